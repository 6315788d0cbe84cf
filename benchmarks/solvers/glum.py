"""glum, for Poisson's loss. Its tolerance is absolute, on the whole subgradient."""

from benchmarks.problem import Problem
from benchmarks.solvers.common import Fit, Settings, fitted

PACKAGE = "glum"
FIRST_TOL = 1e-2
# Newton steps, of which it needs tens.
_MAX_ITER = 1000


def settings_to_try(problem: Problem) -> list[Settings]:
    has_model = problem.loss == "poisson" and problem.group_size == 1
    return [{}] if has_model and problem.job != "cv" else []


def fit(problem: Problem, tol: float) -> Fit:
    from glum import GeneralizedLinearRegressor

    is_path = problem.job == "path"
    model = GeneralizedLinearRegressor(
        family="poisson",
        alpha=problem.alphas if is_path else problem.alpha,
        alpha_search=is_path,
        l1_ratio=problem.l1_ratio,
        fit_intercept=problem.fit_intercept,
        gradient_tol=tol,
        max_iter=_MAX_ITER,
    )
    if not is_path:
        return fitted(model, problem)
    model.fit(problem.X, problem.y)
    return model.coef_path_, model.intercept_path_
