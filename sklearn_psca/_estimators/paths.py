"""Regularisation paths."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sklearn_psca._design import make_design
from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._estimators.fitting import (
    start_solver,
    to_model,
    warn_unless_converged,
)
from sklearn_psca._estimators.tracing import alpha_grid, progress_bar
from sklearn_psca._inputs.data import (
    check_coef_init,
    check_matrix,
    check_sample_weight,
    check_targets,
    feature_names,
)
from sklearn_psca._inputs.groups import read_groups
from sklearn_psca._inputs.parameters import check_parameters, solver_options
from sklearn_psca._inputs.penalty import penalty_family
from sklearn_psca._kernels.threads import thread_budget
from sklearn_psca._objective.loss import SquaredLoss
from sklearn_psca._solver.step_size import Gamma
from sklearn_psca._typing import MatrixLike


def _path(name: str, given: Mapping[str, Any]) -> tuple[Any, ...]:
    """Compute the path for the arguments ``given`` to the function called ``name``."""
    check_parameters(name, given)
    with thread_budget(given["n_jobs"]):
        raw = make_design(check_matrix(given["X"], name, for_fit=True))
        n_samples, n_features = raw.n_samples, raw.n_features
        y = check_targets(given["y"], n_samples, name)
        if y.size > n_samples:
            raise ValueError(
                f"{name} takes one target, but y has {y.shape[1]} columns. It does not "
                "solve the multi-task problem; call it once for each column."
            )
        weights = check_sample_weight(given["sample_weight"], n_samples)
        loss = SquaredLoss(y.ravel(), weights, bool(given["fit_intercept"]))
        grouping = None
        if "groups" in given:
            names = feature_names(given["X"])
            grouping = read_groups(given["groups"], n_features, names)
        family = penalty_family(n_features, given, grouping)
        options = solver_options(given, is_one_of_many=True)
        solver = start_solver(raw, loss, family, options, given["standardize"])
        alphas = alpha_grid(solver, family, given["alphas"], given["eps"])
        if given["coef_init"] is not None:
            solver.move_to(
                check_coef_init(given["coef_init"], n_features), family.positive
            )

        # Allocated first, so that a path too large for the memory fails at once.
        coefs = np.zeros((len(alphas), n_features), raw.dtype)
        gaps, intercepts = np.zeros(len(alphas)), np.zeros(len(alphas), raw.dtype)
        solutions = []
        with progress_bar(given["verbose"], len(alphas)) as advance:
            for k, solution in enumerate(solver.follow(family, alphas)):
                support, values, intercepts[k], gaps[k] = to_model(solver, solution.gap)
                coefs[k, support] = values
                solutions.append(solution)
                advance()
    warn_unless_converged(solutions, stacklevel=3)
    result: list[Any] = [alphas, coefs.T if y.ndim == 1 else coefs.T[None], gaps]
    if given["return_n_iter"]:
        result.append([solution.n_iter for solution in solutions])
    if given["return_intercept"]:
        result.append(intercepts)
    return tuple(result)


@documented
def lasso_path(
    X: MatrixLike,
    y: Any,
    *,
    penalty_weights: Any = None,
    eps: float = 1e-3,
    alphas: Any = 100,
    precompute: Any = "auto",
    Xy: Any = None,
    copy_X: bool = True,
    check_input: bool = True,
    coef_init: Any = None,
    return_n_iter: bool = False,
    return_intercept: bool = False,
    fit_intercept: bool = False,
    sample_weight: Any = None,
    positive: bool = False,
    standardize: bool = False,
    max_iter: int = 1000,
    tol: float = 1e-4,
    selection: str = "cyclic",
    gamma: Gamma = "auto",
    batch_size: int | str = "auto",
    proximal: float = 0.0,
    accelerate: bool = True,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> tuple[Any, ...]:
    """Fit :class:`PSCALasso` along a decreasing grid of alphas.

    Parameters
    ----------
    {X}
    y : array-like of shape (n_samples,)
        The target.
    {feature_weights}
    {grid}
    {path_compatibility}
    {path}
    {sample_weight}
    {positive}
    {standardize}
    {stopping}
    {solver}

    {path_returns}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_psca import lasso_path
    >>> X, y = load_diabetes(return_X_y=True)
    >>> alphas, coefs, gaps = lasso_path(X, y, alphas=4)
    >>> (coefs != 0).sum(axis=0).tolist()
    [0, 5, 8, 10]
    """
    return _path("lasso_path", locals())


@documented
def enet_path(
    X: MatrixLike,
    y: Any,
    *,
    l1_ratio: float = 0.5,
    penalty_weights: Any = None,
    eps: float = 1e-3,
    alphas: Any = 100,
    precompute: Any = "auto",
    Xy: Any = None,
    copy_X: bool = True,
    check_input: bool = True,
    coef_init: Any = None,
    return_n_iter: bool = False,
    return_intercept: bool = False,
    fit_intercept: bool = False,
    sample_weight: Any = None,
    positive: bool = False,
    standardize: bool = False,
    max_iter: int = 1000,
    tol: float = 1e-4,
    selection: str = "cyclic",
    gamma: Gamma = "auto",
    batch_size: int | str = "auto",
    proximal: float = 0.0,
    accelerate: bool = True,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> tuple[Any, ...]:
    """Fit :class:`PSCAElasticNet` along a decreasing grid of alphas.

    Parameters
    ----------
    {X}
    y : array-like of shape (n_samples,)
        The target.
    {l1_ratio}
    {feature_weights}
    {grid}
    {path_compatibility}
    {path}
    {sample_weight}
    {positive}
    {standardize}
    {stopping}
    {solver}

    {path_returns}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_psca import enet_path
    >>> X, y = load_diabetes(return_X_y=True)
    >>> alphas, coefs, gaps = enet_path(X, y, alphas=4)
    >>> (coefs != 0).sum(axis=0).tolist()
    [0, 9, 10, 10]
    """
    return _path("enet_path", locals())


@documented
def group_lasso_path(
    X: MatrixLike,
    y: Any,
    *,
    groups: Any = None,
    sparse_ratio: float = 0.0,
    penalty_weights: Any = None,
    eps: float = 1e-3,
    alphas: Any = 100,
    precompute: Any = "auto",
    Xy: Any = None,
    copy_X: bool = True,
    check_input: bool = True,
    coef_init: Any = None,
    return_n_iter: bool = False,
    return_intercept: bool = False,
    fit_intercept: bool = False,
    sample_weight: Any = None,
    positive: bool = False,
    standardize: bool = False,
    max_iter: int = 1000,
    tol: float = 1e-4,
    selection: str = "cyclic",
    gamma: Gamma = "auto",
    batch_size: int | str = "auto",
    proximal: float = 0.0,
    accelerate: bool = True,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> tuple[Any, ...]:
    """Fit :class:`PSCAGroupLasso` along a decreasing grid of alphas.

    Parameters
    ----------
    {X}
    y : array-like of shape (n_samples,)
        The target.
    {groups}
    {grid}
    {path_compatibility}
    {path}
    {sample_weight}
    {positive}
    {standardize}
    {stopping}
    {solver}

    {path_returns}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_psca import group_lasso_path
    >>> X, y = load_diabetes(return_X_y=True)
    >>> alphas, coefs, gaps = group_lasso_path(X, y, alphas=4, groups=2)
    >>> (coefs != 0).sum(axis=0).tolist()
    [0, 8, 10, 10]
    """
    return _path("group_lasso_path", locals())
