"""Find the adaptive Lasso's weights, from all the rows or from a fold's."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone

from sklearn_psca._dask.data.scheduling import is_dask
from sklearn_psca._fitting.fitter import Fitter
from sklearn_psca._fitting.task import Task
from sklearn_psca._inputs.adaptive import AdaptiveWeights
from sklearn_psca._inputs.data import is_lazy, take_rows
from sklearn_psca._inputs.parameters import NON_NEGATIVE, NONE, Rule, check_parameters
from sklearn_psca._typing import Array, MatrixLike

# On standardised columns it tames those that are collinear, and barely shrinks others.
_RIDGE_ALPHA = 0.01
_RULES = {
    "estimator": NONE | Rule("an estimator", lambda value: hasattr(value, "fit")),
    "power": NON_NEGATIVE,
}


@dataclass(frozen=True)
class Adapter:
    """``X`` and its rows' ``values``, by name, are the arguments of ``fit``.

    The weights of the task's penalty are the multipliers.
    """

    settings: AdaptiveWeights
    task: Task
    X: MatrixLike
    values: dict[str, Any]

    def _ridge(self, task: Task) -> Array:
        ridge = task.penalty.plain(task.X.shape[1], l1_ratio=0.0)
        options = task.options._replace(verbose=0, accelerate=True, max_iter=1000)
        fitter = Fitter(replace(task, penalty=ridge, standardize=True, options=options))
        return fitter.solve(ridge, np.array([_RIDGE_ALPHA])).coefs[0]

    def _given(self, rows: Array | None) -> Array:
        X, table = self.X, self.task.X
        values = {name: each for name, each in self.values.items() if each is not None}
        if rows is not None:
            X, rows = (table, np.sort(rows)) if is_lazy(table) else (X, rows)
            for name, each in values.items():
                if is_lazy(table) and is_dask(each):  # which must stay in step with X
                    values[name] = table.take(rows, name)
                elif np.ndim(each):
                    values[name] = take_rows(each, rows)
            X = take_rows(X, rows)
        elif X is table and is_lazy(table):
            return self._given(np.arange(table.shape[0]))
        first = clone(self.settings.estimator)
        if is_dask(X) and X is not self.X and hasattr(first, "categorical_features"):
            first.categorical_features = None  # as a fold's lazy rows are encoded
        first.fit(X, values.pop("y"), **values)
        coef: Any = getattr(first, "coef_", None)
        coef = coef.toarray() if sparse.issparse(coef) else coef
        size, names = self.task.X.shape[1], self.task.feature_names
        if names is not None and hasattr(
            first, "coef_names_"
        ):  # a fold may lack levels
            if others := set(first.coef_names_) - set(names):
                raise ValueError(
                    "The estimator of AdaptiveWeights must have the model's "
                    f"categorical_features, or none. It has a {min(others)!r}."
                )
            places = {name: place for place, name in enumerate(first.coef_names_)}
            padded = np.pad(np.atleast_2d(coef), ((0, 0), (0, 1)))
            coef = padded[:, [places.get(name, -1) for name in names]]
        if np.shape(coef)[-1:] != (size,) or not np.isfinite(coef).all():
            raise ValueError(
                "The estimator of AdaptiveWeights must have a finite coef_ for each "
                f"of the {size} features once it is fitted. {first!r} has not."
            )
        return np.atleast_2d(coef)

    def weights(self, rows: Array | None = None) -> Array:
        """Return each block's weight, from a fit on these rows or on all."""
        check_parameters("AdaptiveWeights", vars(self.settings), _RULES)
        task = self.task if rows is None else self.task.on(rows)
        coef = (
            self._ridge(task)
            if self.settings.estimator is None
            else self._given(getattr(rows, "indices", rows))
        )
        squares = (coef.astype(np.float64) ** 2).sum(axis=0)
        if task.standardize:
            scale = Fitter(task).source.design.scale[: len(squares)]
            squares = np.divide(squares, scale**2, out=0.0 * squares, where=scale > 0)
        if (grouping := task.penalty.grouping) is not None:
            of_members = (
                squares if grouping.columns is None else squares[grouping.columns]
            )
            squares = np.bincount(grouping.group_of, of_members)
        with np.errstate(divide="ignore", over="ignore"):
            weights = np.where(
                squares > 0.0, squares ** (-self.settings.power / 2), np.inf
            )
        multipliers = task.penalty.weights
        is_fixed = (multipliers == 0.0) | np.isinf(multipliers)
        return multipliers * np.where(is_fixed, 1.0, weights)
