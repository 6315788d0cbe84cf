"""The path that an estimator's own parameters define."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from sklearn_psca._design import make_design
from sklearn_psca._estimators.base import LinearEstimator
from sklearn_psca._estimators.fitting import to_model, warn_unless_converged
from sklearn_psca._estimators.nonconvex import PSCANonconvexRegressor
from sklearn_psca._estimators.tracing import alpha_grid
from sklearn_psca._inputs.data import check_sample_weight
from sklearn_psca._inputs.parameters import check_parameters, solver_options
from sklearn_psca._inputs.penalty import penalty_family
from sklearn_psca._typing import Array, MatrixLike


class Path(NamedTuple):
    alphas: Array
    coefs: Array
    names: Any
    alpha: float | None  # the estimator's own


def _row_of(model: Any, label: Any) -> int:
    classes = list(getattr(model, "classes_", ()))
    if label is not None and (len(classes) < 3 or label not in classes):
        raise ValueError(
            f"label must be a class of a multinomial model. Got {label!r}."
        )
    return -1 if label is None else classes.index(label)


def estimator_path(
    estimator: Any, X: MatrixLike, y: Any, sample_weight: Any, alphas: Any, label: Any
) -> Path:
    if not isinstance(estimator, LinearEstimator) or isinstance(
        estimator, PSCANonconvexRegressor
    ):
        raise ValueError(
            "A path needs a convex estimator of sklearn_psca, such as PSCALasso. Got "
            f"{type(estimator).__name__}."
        )
    model, settings = clone(estimator), estimator.get_params()
    settings["l1_ratio"] = getattr(
        estimator, "l1_ratio_", settings.get("l1_ratio", 1.0)
    )
    settings["alphas"] = settings.get("alphas", 100) if alphas is None else alphas
    check_parameters(type(model).__name__, settings)
    with model._fitting():
        raw = make_design(model._check_training_matrix(X))
        weights = check_sample_weight(sample_weight, raw.n_samples)
        target, names = (
            model._read_target(y, weights),
            getattr(model, "feature_names_in_", None),
        )
        row, grouping = _row_of(model, label), None
        if settings.get("groups") is not None:
            grouping = model._read_groups(settings["groups"])
            names = grouping.labels[grouping.group_of]
        family = target.extend(penalty_family(raw.n_features, settings, grouping))
        solver = target.start(
            raw, weights, family, solver_options(settings, True), model
        )
        grid = alpha_grid(solver, family, settings["alphas"], settings.get("eps", 1e-3))
        coefs, solutions = np.zeros((len(grid), raw.n_features)), []
        for k, solution in enumerate(solver.follow(family, grid)):
            coef = to_model(solver, 0.0).coef(solver.problem.design.n_features)
            coefs[k] = coef.reshape(-1, raw.n_features)[row]
            solutions.append(solution)
    warn_unless_converged(solutions, stacklevel=3)
    return Path(grid, coefs.T, names, getattr(estimator, "alpha_", None))
