"""
Can I find the true coefficients among gross outliers?
======================================================

A tenth of the targets are far off. Tukey's loss ignores them, and MCP does not shrink
large coefficients. The check is least squares on the clean rows and the true features,
which no real user knows.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import LinearRegression

from sklearn_psca import PSCALassoCV, PSCANonconvexRegressor

rng = np.random.default_rng(0)
X = rng.standard_normal((300, 500))
y = X[:, :8] @ [4, -3, 3, -2, 2, -2, 1.5, 1.5] + 0.5 * rng.standard_normal(300)
y[:30] += 60 * rng.standard_normal(30)

oracle = np.zeros(500)
oracle[:8] = LinearRegression().fit(X[30:, :8], y[30:]).coef_
lasso = PSCALassoCV(eps=0.05).fit(X, y)
robust = PSCANonconvexRegressor(alpha=0.15, loss="tukey").fit(X, y)
print(f"Largest difference from the oracle: {abs(robust.coef_ - oracle).max():.3f}")
assert np.allclose(robust.coef_, oracle, atol=0.05)

_, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
ax.bar(range(20), oracle[:20], color="0.85", label="oracle")
ax.plot(lasso.coef_[:20], "x", label="Lasso, cross-validated")
ax.plot(robust.coef_[:20], "o", label="Tukey with MCP")
ax.set(
    xlabel="the first 20 of 500 features", ylabel="coefficient", xticks=range(0, 20, 2)
)
ax.legend()
plt.show()
