"""
Can I recover a sparse signal from squared measurements?
========================================================

Phase retrieval sees only ``(A @ x) ** 2``, so its loss is not convex. An L1 penalty
finds the support from fewer measurements than unknowns, and a second run without the
penalty removes the shrinkage. The check is the true signal, up to its sign.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_psca import minimize
from sklearn_psca.penalties import L1

rng = np.random.default_rng(0)
A, signal = rng.standard_normal((250, 300)), np.zeros(300)
signal[rng.choice(300, 5, replace=False)] = [1.5, -1.0, 0.8, 0.7, -0.5]
measured = (A @ signal) ** 2


def loss(x, A):
    return np.mean(((A @ x) ** 2 - measured) ** 2) / 4


def gradient(x, A):
    scores = A @ x
    return A.T @ ((scores**2 - measured) * scores) / len(A)


# Start on the column that goes most with large measurements.
x0 = np.zeros(300)
x0[(measured @ A**2).argmax()] = np.sqrt(measured.mean())
sparse = minimize(loss, x0, jac=gradient, args=(A,), penalty=L1(0.5))
support = np.flatnonzero(sparse.x)
refit = minimize(loss, sparse.x[support], jac=gradient, args=(A[:, support],))

found = np.zeros(300)
found[support] = refit.x * np.sign(refit.x @ signal[support])
print(f"Largest error: {abs(found - signal).max():.0e}")
assert np.allclose(found, signal, atol=1e-5)

_, ax = plt.subplots(figsize=(7, 3), layout="constrained")
ax.stem(signal, markerfmt=" ", basefmt="C0-", label="signal")
ax.plot(support, found[support], "C1o", label="recovered")
ax.set(xlabel="index", ylabel="value")
ax.legend()
plt.show()
