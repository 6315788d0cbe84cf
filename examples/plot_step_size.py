"""
Which step size should I use?
=============================

``gamma`` changes the time, not the converged model. So a grid search can choose it in
two ways: by the time of a converged fit, or by the score after a few plain iterations.
"""

import warnings

import matplotlib.pyplot as plt
from sklearn.datasets import make_regression
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from sklearn_psca import PSCALasso

X, y = make_regression(400, 1000, n_informative=20, noise=10, random_state=0)
grid = {"gamma": [0.03, 0.1, 0.3, 1.0, "diminishing", "auto"]}


def fastest(results):
    return results["mean_fit_time"].argmin()


PSCALasso(gamma=0.1).fit(X, y)  # compile before timing
by_time = GridSearchCV(PSCALasso(), grid, refit=fastest).fit(X, y)

with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
    by_score = GridSearchCV(PSCALasso(accelerate=False, max_iter=5), grid).fit(X, y)

print("Fastest to converge:", by_time.best_params_)
print("Best after five sweeps:", by_score.best_params_)

# %%
# Converged, every step size has the same score.

names = [str(gamma) for gamma in grid["gamma"]]
_, axes = plt.subplots(1, 3, figsize=(9, 3), sharey=True, layout="constrained")
axes[0].barh(names, by_time.cv_results_["mean_test_score"])
axes[0].set(xlabel="$R^2$, converged", ylabel="gamma")
axes[1].barh(names, 1000 * by_time.cv_results_["mean_fit_time"])
axes[1].set(xlabel="milliseconds to converge")
axes[2].barh(names, by_score.cv_results_["mean_test_score"])
axes[2].set(xlabel="$R^2$ after five sweeps")
plt.show()
