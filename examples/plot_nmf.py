"""
Can I bring my own surrogate?
=============================

Sparse non-negative matrix factorisation of the digits: minimise
``|X - W H|^2 / 2 + alpha (sum(W) + sum(H))`` over non-negative ``W`` and ``H``. With
the rest fixed, a column of ``W`` or a row of ``H`` has a best response in closed form.
The check is scikit-learn's ``NMF`` on the same objective, from the same start.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.decomposition import NMF

from sklearn_psca import minimize
from sklearn_psca.penalties import L1

X, rank, alpha = load_digits().data[:500] / 16, 8, 0.5
n, p = X.shape
sizes = [n] * rank + [p] * rank
blocks = np.repeat(np.arange(2 * rank), sizes)


def factors(x):
    return x[: n * rank].reshape(rank, n).T, x[n * rank :].reshape(rank, p)


def loss_and_gradient(x):
    W, H = factors(x)
    error = W @ H - X
    return np.sum(error**2) / 2, np.r_[(H @ error.T).ravel(), (W.T @ error).ravel()]


def best_response(x, indices):
    (W, H), k = factors(x), blocks[indices[0]]
    data, own, other = (X, W, H) if k < rank else (X.T, H.T, W.T)
    partner = other[k % rank]
    descent = data @ partner - own @ (other @ partner) - alpha
    # A tiny proximal term keeps the surrogate strongly convex if the partner is 0.
    return np.maximum(x[indices] + descent / (partner @ partner + 1e-9), 0)


x0 = 0.4 * np.random.default_rng(0).random(sum(sizes))
result = minimize(
    loss_and_gradient,
    x0,
    jac=True,
    blocks=blocks,
    penalty=L1(alpha),
    bounds=(0, None),
    surrogate=best_response,
    batch_size=1,
    tol=1e-2,
)

# scikit-learn multiplies its strengths by the other dimension.
peer = NMF(rank, init="custom", alpha_W=alpha / p, alpha_H=alpha / n, l1_ratio=1)
W0, H0 = (factor.copy() for factor in factors(x0))
W = peer.set_params(max_iter=5000, tol=1e-5).fit_transform(X, W=W0, H=H0)
theirs = np.r_[W.T.ravel(), peer.components_.ravel()]
objective = loss_and_gradient(theirs)[0] + alpha * theirs.sum()
print(f"Objective: {result.fun:.2f}; scikit-learn's: {objective:.2f}")
assert result.success
assert np.isclose(result.fun, objective, rtol=1e-4)

_, axes = plt.subplots(2, rank, figsize=(8, 2.3), layout="constrained")
rows = {"minimize": factors(result.x)[1], "NMF": peer.components_}
for row, (name, H) in zip(axes, rows.items(), strict=True):
    row[0].set_ylabel(name)
    for ax, part in zip(row, H, strict=True):
        ax.imshow(part.reshape(8, 8), cmap="gray_r")
        ax.set(xticks=[], yticks=[])
plt.show()
