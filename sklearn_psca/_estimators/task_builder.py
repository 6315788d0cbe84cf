"""From an estimator's parameters and the arguments of ``fit``, to a task."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, is_classifier, is_regressor

from sklearn_psca._dask.data.row_order import check_in_step
from sklearn_psca._dask.data.scheduling import is_dask
from sklearn_psca._dask.fitting.reader import Reader
from sklearn_psca._dask.fitting.row_summary import METADATA
from sklearn_psca._dask.fitting.source import RemoteRows
from sklearn_psca._fitting.adapter import Adapter
from sklearn_psca._fitting.source import source_of
from sklearn_psca._fitting.task import Task
from sklearn_psca._inputs.adaptive import AdaptiveWeights
from sklearn_psca._inputs.data import (
    check_matrix,
    check_sample_weight,
    count_observations,
    fill_unweighted,
    is_lazy,
    read_sample_weight,
    table_of,
)
from sklearn_psca._inputs.factors import Factors
from sklearn_psca._inputs.frames import warn_of_numeric_categories
from sklearn_psca._inputs.groups import read_groups
from sklearn_psca._inputs.names import check_same_index, column_labels, feature_names
from sklearn_psca._inputs.parameters import read_options, snapped
from sklearn_psca._inputs.penalty import (
    PenaltySettings,
    read_bounds,
    read_penalty_weights,
)
from sklearn_psca._inputs.shape import read_shape
from sklearn_psca._inputs.survival import read_strata
from sklearn_psca._objective.shapes import Shape
from sklearn_psca._targets.base import Target
from sklearn_psca._typing import Array, MatrixLike


class TaskBuilder(BaseEstimator):
    """A model implements ``_read_target``, and may extend ``_read_penalty``."""

    # Whether the loss is a sum over the rows, which workers can then share.
    _sums_over_rows: ClassVar[bool] = True
    # Further arguments of ``fit`` with a value for each row, for ``_read_target``.
    _row_arguments: ClassVar[tuple[str, ...]] = ()

    def _read_target(self, y: Any, weights: Array, **row_arguments: Any) -> Target:
        raise NotImplementedError

    def _shares(self, name: str, default: float) -> list[float]:
        """Return a parameter's one value, or those that a search chooses from."""
        return [
            float(snapped(share)) for share in np.ravel(getattr(self, name, default))
        ]

    def _read_penalty(
        self, sizes: Array, names: Array | None, has_factors: bool
    ) -> PenaltySettings:
        """The input's columns have these names, and so many coefficients each."""
        n_columns, grouping = len(sizes), None
        if hasattr(self, "groups"):
            grouping = read_groups(self.groups, n_columns, names, overlap=self.overlap)
            if self.groups is None and has_factors and names is not None:
                grouping = grouping._replace(labels=names)
        # Unless standardised, a factor's indicators share a variance of about 1.
        variances = sizes if self.standardize else np.ones(n_columns)
        weights = read_penalty_weights(self.penalty_weights, variances, names, grouping)
        limits = getattr(self, "bounds", None), getattr(self, "positive", False)
        bounds = read_bounds(*limits, n_columns, names)
        if has_factors:
            bounds = bounds.take(np.arange(n_columns).repeat(sizes))
            weights = weights.repeat(sizes) if grouping is None else weights
            grouping = grouping and grouping.expanded(sizes)
        ends = sizes.cumsum()
        return PenaltySettings(
            weights,
            grouping,
            l1_ratio=self._shares("l1_ratio", 1.0)[0],
            is_tied=bool(getattr(self, "tie_classes", False)),
            relax=max(self._shares("relax", 0.0)),
            sparse_ratio=float(snapped(getattr(self, "sparse_ratio", 0.0))),
            bounds=bounds,
            factors=[
                range(ends[j] - sizes[j], ends[j]) for j in np.flatnonzero(sizes > 1)
            ],
        )

    def _null_curvature(self, task: Task) -> float:
        if task.target.is_quadratic:
            return 1.0
        return source_of(task, False).problem(task.target).curvature

    def _read_shape(self, task: Task) -> Shape | None:
        ratios = self._shares("l1_ratio", 1.0)
        return read_shape(self, ratios, partial(self._null_curvature, task))

    def _completed(self, task: Task) -> Task:
        """Add the settings whose defaults depend on the data."""
        task.penalty.shape = self._read_shape(task)
        return task

    def _read_rows(
        self, checked: MatrixLike, values: dict[str, Any], metadata: Mapping[str, Any]
    ) -> tuple[MatrixLike, RemoteRows | None, Target, Array, tuple[float, float]]:
        """Return ``X``, its rows if workers keep them, the target and the weights.

        Last come their total, and the number of observations.
        """
        remote = None
        if is_lazy(checked):
            if isinstance(values["sample_weight"], Real):
                read_sample_weight(values.pop("sample_weight"), 1)
            for name in self._row_arguments:
                if isinstance(values.get(name), Real):
                    checked.measure()
                    values[name] = np.broadcast_to(values[name], checked.shape[:1])
            may_stay = self._sums_over_rows and values["y"] is not None
            lazy = {k: each for k, each in values.items() if may_stay or is_dask(each)}
            lazy |= {
                METADATA + k: each for k, each in metadata.items() if is_dask(each)
            }
            if not may_stay:
                check_in_step(checked.collection, values)
            checked = table_of(checked, lazy, self.verbose > 0)
            if may_stay:
                remote = RemoteRows(checked, Reader(is_classifier(self)))
                values, weights = remote.digest()
            else:
                values |= checked.fetch([name for name in values if name in lazy])
        else:
            check_in_step(checked, values | dict(metadata))
        if remote is not None:
            summary = remote.summary
            sizes = summary.n_used, summary.columns.total, summary.has_whole_weights
        else:
            given, n_rows = values.pop("sample_weight", None), checked.shape[0]
            sizes = n_rows, n_rows, True
            if given is not None:
                given = read_sample_weight(given, n_rows)
                total = float(np.minimum(given, 2.0**53).sum())
                if is_regressor(self):
                    values = {
                        k: fill_unweighted(each, given) for k, each in values.items()
                    }
                sizes = np.count_nonzero(given), total, not (given % 1.0).any()
            weights = check_sample_weight(given, n_rows)
        target = self._read_target(values.pop("y"), weights, **values)
        return checked, remote, target, weights, (sizes[1], count_observations(*sizes))

    def _build_task(
        self,
        X: MatrixLike,
        y: Any,
        sample_weight: Any,
        metadata: Mapping[str, Any] | None = None,
        /,
        **params: Any,
    ) -> Task:
        """Check the arguments of ``fit``. The estimator is not changed.

        Lazy ``metadata`` for a splitter or a scorer joins the table of a lazy ``X``.
        """
        if unknown := sorted(set(params) - set(self._row_arguments)):
            raise TypeError(f"{type(self).__name__}.fit does not take {unknown}.")
        names = feature_names(X)
        values = {"y": y, "sample_weight": sample_weight, **params}
        check_same_index(X, values | dict(metadata or {}))
        factors = Factors.find(self.categorical_features, X, names)
        checked = (
            factors.encode(X, True) if factors else check_matrix(X, self, for_fit=True)
        )
        checked, remote, target, weights, totals = self._read_rows(
            checked, values.copy(), metadata or {}
        )
        warn_of_numeric_categories(X, factors.levels if factors else ())
        sizes = factors.sizes if factors else np.ones(checked.shape[1], np.intp)
        task = Task(
            checked,
            factors.coef_names if factors else names,
            target,
            weights,
            *totals,
            self._read_penalty(sizes, column_labels(X), factors is not None),
            fit_intercept=bool(self.fit_intercept),
            standardize=bool(self.standardize),
            options=read_options(vars(self)),
            remote=remote,
            factors=factors,
        )
        task = self._completed(task)
        if not isinstance(self.penalty_weights, AdaptiveWeights):
            return task
        first = self.penalty_weights.estimator
        needs_numbers = factors and getattr(first, "categorical_features", None) is None
        rows = checked if sparse.issparse(X) or needs_numbers else X
        adapt = Adapter(self.penalty_weights, task, rows, values).weights
        return replace(
            task, penalty=replace(task.penalty, weights=adapt()), adapt=adapt
        )

    def _with_every_row(self, task: Task) -> tuple[Task, dict[str, Any]]:
        """Return the task with the target and the weights of all rows in this process.

        Also return the weights as given, and the metadata, if a Dask table has those.
        """
        if not is_lazy(task.X):
            return task, {}
        names = [
            k for k in task.X.values if k == "sample_weight" or k.startswith(METADATA)
        ]
        values = task.X.fetch(list(task.X.values) if task.remote else names)
        rest = {name: values.pop(name) for name in names}
        if task.remote:
            weights = check_sample_weight(rest.get("sample_weight"), task.X.shape[0])
            target = self._read_target(values.pop("y"), weights, **values)
            task = replace(
                task, target=task.target.with_rows_of(target), weights=weights
            )
        return task, rest

    def _build_clustered(
        self,
        X: MatrixLike,
        y: Any,
        sample_weight: Any,
        clusters: Any,
        params: dict[str, Any],
    ) -> tuple[Task, Task, Array | None]:
        """Return the task, the same with every row, and the clusters as numbers."""
        metadata = {} if clusters is None else {"clusters": clusters}
        task = self._build_task(X, y, sample_weight, metadata, **params)
        local, fetched = self._with_every_row(task)
        if clusters is None:
            return task, local, None
        if is_lazy(task.X) and not is_dask(clusters):
            check_in_step(task.X.chunks.collection, metadata)
        labels = fetched.get(METADATA + "clusters", clusters)
        return task, local, read_strata(labels, len(local.weights), "clusters")[1]
