"""
Which method finds the true features?
=====================================

Eight of 200 correlated features matter. Each method chooses its alpha by
cross-validation, on five such data sets. All find nearly all the true features, but the
plain Lasso adds many false ones. :doc:`../guide/choosing_features` says which to use.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_psca import AdaptiveWeights, PSCALassoCV, PSCANonconvexRegressorCV

grid = {"alphas": 30, "eps": 0.02}
first = PSCALassoCV(rule="1se", **grid)
methods = {
    "Lasso": PSCALassoCV(**grid),
    'Lasso, rule="1se"': first,
    "relaxed": PSCALassoCV(relax=[0, 0.5, 1], **grid),
    "adaptive": PSCALassoCV(penalty_weights=AdaptiveWeights(first), **grid),
    "MCP": PSCANonconvexRegressorCV(**grid),
}

rng, columns = np.random.default_rng(0), np.arange(200)
covariance = 0.5 ** abs(columns[:, None] - columns)
is_true = columns % 25 == 0
counts = np.zeros((5, len(methods), 2))
for trial in counts:
    X = rng.multivariate_normal(np.zeros(200), covariance, 150, method="cholesky")
    y = X[:, is_true] @ np.linspace(0.5, 2, 8) + rng.standard_normal(150)
    for row, model in zip(trial, methods.values(), strict=True):
        is_kept = model.fit(X, y).coef_ != 0
        row[:] = (is_kept & is_true).sum(), (is_kept & ~is_true).sum()

true, false = counts.mean(axis=0).T
_, ax = plt.subplots(figsize=(7, 3), layout="constrained")
ax.bar_label(ax.barh(list(methods), true, label="true"), label_type="center", color="w")
ax.bar_label(ax.barh(list(methods), false, left=true, label="false"), false, padding=3)
ax.set(xlabel="features kept, on average", xlim=(0, 1.1 * max(true + false)))
ax.invert_yaxis()
ax.legend()
plt.show()
