"""The path of any estimator, and the same in the form of scikit-learn's functions."""

import warnings
from collections.abc import Mapping
from inspect import signature
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils import Bunch

from sklearn_psca._estimators.base import LinearEstimator, require_alpha
from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._estimators.regressor import LeastSquares
from sklearn_psca._fitting.fitter import Fitter
from sklearn_psca._fitting.grid import USUAL_COUNT
from sklearn_psca._fitting.task import Path, Task, progress_bar, warn_of_path
from sklearn_psca._inputs.data import check_coef_init
from sklearn_psca._inputs.names import read_by_name
from sklearn_psca._inputs.parameters import (
    COUNT,
    check_parameters,
    is_integer,
)
from sklearn_psca._targets.real import MultiTaskTarget
from sklearn_psca._typing import Array, MatrixLike


def trace_path(
    estimator: LinearEstimator,
    task: Task,
    alphas: Any,
    eps: float,
    most: int | None = None,
    start: Array | None = None,
    stacklevel: int = 3,
) -> tuple[Bunch, Path]:
    """Return what ``regularization_path`` does, for a task that ``estimator`` built.

    Also return the path that it is read from.
    """
    fitter = Fitter(task, is_one_of_many=True)
    n_problems = task.target.n_problems
    grid = fitter.grid(task.penalty, alphas, eps)
    with progress_bar(task.options.verbose > 0, len(grid) * n_problems) as advance:
        path = fitter.solve(task.penalty, grid, start, advance, most)
    warn_of_path(task, path, path.gaps.size, stacklevel)
    coefs, intercepts = estimator._present(task.target, path.coefs, path.intercepts)
    which = 0 if n_problems == 1 else slice(None)
    result = Bunch(
        alphas=grid[: len(path.gaps)],
        coefs=np.moveaxis(coefs, 0, -1),
        intercepts=np.moveaxis(np.asarray(intercepts, coefs.dtype), 0, -1),
        dual_gaps=path.gaps.T[which],
        n_iters=path.n_iters.T[which],
        deviances=2.0 * task.total_weight * path.losses.T[which],
        n_nonzero=path.counts.T[which],
    )
    if task.factors is not None:
        result.coef_names = task.feature_names
    if path.thresholds:
        result.thresholds = np.array(path.thresholds)
    return result, path


@documented
def regularization_path(
    estimator: Any,
    X: MatrixLike,
    y: Any,
    *,
    alphas: Any = 100,
    eps: float = 1e-3,
    max_features: int | None = None,
    sample_weight: Any = None,
    **fit_params: Any,
) -> Bunch:
    """Fit an estimator along a decreasing grid of alphas, each fit from the last.

    Parameters
    ----------
    estimator : estimator
        Any estimator of this package that has an ``alpha``. Its other parameters
        define the model. It is not changed, and need not be fitted.
    {X}
    {y}
    {grid}
    {max_features}
    {sample_weight}
    **fit_params : dict
        Other arguments of the estimator's ``fit``.

    Returns
    -------
    :class:`~sklearn.utils.Bunch`
        Arrays whose last axis is for alpha:

        alphas
            The alphas, in decreasing order. Several targets share them. With MCP or
            SCAD, a likelihood's end before the model fits nearly every row exactly.
        coefs, intercepts
            What ``coef_`` and ``intercept_`` would be at each.
        dual_gaps, n_iters
            The same for ``dual_gap_`` and ``n_iter_``. A nonconvex model has no gap,
            and gives its ``stationarity_`` instead.
        deviances, n_nonzero
            Twice the loss, summed over the rows with their weights: for least squares
            the sum of squares. And the penalised features or groups in use.
        coef_names
            Only with factors: what ``coef_names_`` would be.
        thresholds
            Only for a robust loss: its ``threshold_``.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn_psca import PSCALogisticLasso, regularization_path
    >>> X, y = load_iris(return_X_y=True)
    >>> path = regularization_path(PSCALogisticLasso(), X, y, alphas=5, eps=0.1)
    >>> path.coefs.shape, path.intercepts.shape
    ((3, 4, 5), (3, 5))
    """
    require_alpha("regularization_path", estimator)
    grid = {"alphas": alphas, "eps": eps, "max_features": max_features}
    check_parameters("regularization_path", grid)
    model = clone(estimator)  # a fit draws from its random_state
    with model._fitting():
        task = model._build_task(X, y, sample_weight, **fit_params)
        return trace_path(model, task, alphas, eps, max_features)[0]


def _alphas_of(name: str, alphas: Any, n_alphas: Any) -> Any:
    """Read the forms of the grid that scikit-learn has deprecated too."""
    # "warn" is the default of scikit-learn's signature, which a wrapper may pass on.
    is_unset = alphas is None or (isinstance(alphas, str) and alphas == "warn")
    alphas = USUAL_COUNT if is_unset else alphas
    if n_alphas is None or (isinstance(n_alphas, str) and n_alphas == "deprecated"):
        return alphas
    check_parameters(name, {"n_alphas": n_alphas}, {"n_alphas": COUNT})
    warnings.warn(
        # It starts as scikit-learn's does, so that users' warning filters still apply.
        "'n_alphas' was deprecated in 1.9 and will be removed in 1.11 of scikit-learn. "
        "Pass the count as 'alphas'.",
        FutureWarning,
        stacklevel=4,
    )
    return n_alphas if is_integer(alphas) and alphas == USUAL_COUNT else alphas


def path_as_tuple(
    name: str, kind: type[LeastSquares], given: Mapping[str, Any]
) -> tuple[Any, ...]:
    """Serve the path function ``name``, whose arguments set up a ``kind``."""
    alphas = _alphas_of(name, given["alphas"], given["n_alphas"])
    check_parameters(name, {**given, "alphas": alphas})
    if given["y"] is None:
        raise ValueError(f"{name} requires y to be passed, but the target y is None.")
    # A path's Gram matrix is not checked, as it goes with Xy and may be centred.
    shared = set(signature(kind).parameters).intersection(given) - {"precompute"}
    model = kind(**{key: given[key] for key in shared})
    model._joins_targets = True
    with model._fitting():
        task = model._build_task(given["X"], given["y"], given["sample_weight"])
        shape = task.X.shape[1:]
        if isinstance(task.target, MultiTaskTarget):
            shape = task.target.n_outputs, *shape
            if given["positive"] and task.target.n_outputs > 1:
                raise ValueError(
                    "positive=True is not allowed for multi-output (y.ndim != 1)"
                )
        start = read_by_name(given["coef_init"], task.feature_names, "coef_init")
        start = None if start is None else check_coef_init(start, shape)
        path, _ = trace_path(
            model, task, alphas, given["eps"], None, start, stacklevel=4
        )
    result = [path.alphas, path.coefs, path.dual_gaps]
    if given["return_n_iter"]:
        result.append(path.n_iters.tolist())
    if given["return_intercept"]:
        intercepts = np.broadcast_to(path.intercepts, (*shape[:-1], len(path.alphas)))
        result.append(intercepts.copy() if shape[0] > 1 else intercepts.ravel().copy())
    return tuple(result)
