"""scikit-survival's Coxnet, a port of glmnet."""

import numpy as np

from benchmarks.problem import Problem
from benchmarks.solvers.common import MANY, SHORT_PATH, Fit, Settings, survival_records

PACKAGE = "sksurv"
FIRST_TOL = 1e-2


def settings_to_try(problem: Problem) -> list[Settings]:
    if problem.loss != "cox" or problem.group_size > 1 or problem.job == "cv":
        return []
    return [{}] if problem.job == "path" else [{}, {"n_alphas": SHORT_PATH}]


def fit(problem: Problem, tol: float, n_alphas: int = 1) -> Fit:
    """With ``n_alphas`` above 1, reach a single alpha along a path."""
    from sksurv.linear_model import CoxnetSurvivalAnalysis

    alphas = np.array(problem.alphas)
    if n_alphas > 1:
        alphas = np.geomspace(problem.alpha_max(), problem.alpha, n_alphas)
    model = CoxnetSurvivalAnalysis(
        alphas=alphas,
        l1_ratio=problem.l1_ratio,
        tol=tol * 1e-4,  # it bounds a squared change
        max_iter=MANY,
    )
    model.fit(problem.X, survival_records(problem.y))
    if len(model.alphas_) < len(alphas):
        raise RuntimeError("scikit-survival stopped before the end of the path")
    return model.coef_.T[-len(problem.alphas) :], 0.0
