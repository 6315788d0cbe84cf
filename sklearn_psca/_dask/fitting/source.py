"""Rows that stay with the workers, and are known here by a summary and a digest."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, wraps
from typing import Any, Self, cast

import numpy as np

from sklearn_psca._dask.data.chunk_tasks import add
from sklearn_psca._dask.data.design import DaskDesign
from sklearn_psca._dask.data.table import RowBlock, Table
from sklearn_psca._dask.fitting.expansion import (
    Expansion,
    Request,
    merge_expansions,
)
from sklearn_psca._dask.fitting.median import remote_median
from sklearn_psca._dask.fitting.passes import PassSolver, RemoteLoss
from sklearn_psca._dask.fitting.reader import Reader
from sklearn_psca._dask.fitting.row_summary import RowSummary, merge_summaries
from sklearn_psca._dask.fitting.subsets import Subset, dealt_splits, listed_splits
from sklearn_psca._design.base import Design
from sklearn_psca._fitting.gram import Products
from sklearn_psca._fitting.reading import LinearModels
from sklearn_psca._fitting.source import (
    NO_MODEL,
    FoldCounts,
    RowFunction,
    Source,
    Split,
)
from sklearn_psca._fitting.task import Task
from sklearn_psca._objective.glm import intercept_from
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._objective.robust import NORMAL_SCALE
from sklearn_psca._rules import MAX_HESSIAN_SIZE
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.problem import Problem
from sklearn_psca._solver.solver import Solver
from sklearn_psca._targets.base import Target
from sklearn_psca._targets.classes import ClassTarget
from sklearn_psca._targets.real import RealTarget, RobustTarget
from sklearn_psca._typing import Array

# For so many columns, even one fit is best made on the whole Gram matrix.
_FEW_COLUMNS = 1000
# The Gram matrices of the parts of the rows hold at most so many numbers.
_MOST_PART_ENTRIES = 1 << 27
# The relative rounding error of a variance.
_TWO_VALUES = 1e-10


def _computed_once(method: Callable[[Any], Any]) -> Any:
    key = f"_known{method.__name__}"

    @wraps(method)
    def read(self: Any) -> Any:
        if key not in vars(self):
            setattr(self, key, method(self))
        return getattr(self, key)

    return property(read)


def _add_logs(*parts: Array | None) -> Array | None:
    given = [part for part in parts if part is not None]
    return np.logaddexp.reduce(given) if given else None


class RemoteRows:
    """A table, or a subset of it, and what its first pass has found."""

    def __init__(
        self, table: Table, reader: Reader, subset: Subset | None = None
    ) -> None:
        self.table, self.subset = table, subset
        self.reader = replace(reader, counts=None if subset is None else subset.counts)

    def reduce(
        self,
        job: Callable[[RowBlock], Any],
        merge: Callable[..., Any] = add,
        *sizes: int,
    ) -> Any:
        arguments = self.subset and self.subset.labellers
        return self.table.reduce(job, merge, arguments, *sizes)

    @_computed_once
    def summary(self) -> RowSummary:
        summary = self.reduce(self.reader.summarise, merge_summaries)
        self.table.chunks.heights = summary.heights
        if not any(summary.heights):
            raise ValueError(
                f"X needs a sample, but has shape {self.table.chunks.shape}."
            )
        if summary.n_used == 0 and self.subset:
            raise ValueError("The training rows of a fold have no weight.")
        if summary.n_used == 0:
            raise ValueError(
                "Sample weights must contain at least one non-zero number."
            )
        return summary

    def digest(self) -> tuple[dict[str, Array], Array]:
        """Return the values and weights of a few rows that pass any check as all do.

        They are one of each class, or else the extremes and, if there are values
        between those, the mean.
        """
        summary, totals = self.summary, self.summary.label_weights
        if not self.reader.has_labels:
            least, most = summary.extremes["y"].reshape(4, -1)[2:, 0]
            # With the first target's true mean, they give an intercept to start from.
            mean = summary.targets.moments.mean[0]
            share = (mean - least) / (most - least) if least < mean < most else 0.5
            values = {
                name: ends[[0, 1, 2, 3, 3]] for name, ends in summary.extremes.items()
            }
            # Only two values give the largest variance that their range allows.
            variance = summary.targets.moments.variance[0]
            if variance**0.5 < (1.0 - _TWO_VALUES) * (share * (1.0 - share)) ** 0.5 * (
                most - least
            ):
                values["y"][-1] = summary.targets.moments.mean.reshape(
                    values["y"].shape[1:]
                )
            return values, np.array([0.0, 0.0, 1.0 - share, share, 0.0])
        labels = sorted(totals)
        weights = np.array([totals[label] for label in labels])
        kind = type(labels[0])
        return {
            "y": np.array(labels, object if kind is str else None)
        }, weights / weights.sum()

    def on(self, subset: Subset, target: Target) -> Self:
        return type(self)(self.table, replace(self.reader, target=target), subset)

    @staticmethod
    def source(task: Task) -> "RemoteSource":
        return RemoteSource(task)

    def dealt(
        self, n_folds: int | None, target: Target, interleaves: bool
    ) -> list[Split]:
        """Return the folds of a ``Dealer``."""
        self.table.fix_order()
        if target.fold_labels is None:
            heights = np.array(self.summary.heights)[:, None]
            return dealt_splits(heights, np.array([0]), n_folds, interleaves)
        blocks, classes = self.summary.labels, list(getattr(target, "classes", (0, 1)))
        first = dict.fromkeys(label for counts in blocks for label in counts)
        strata = np.array([[counts[label] for label in classes] for counts in blocks])
        order = np.array([classes.index(label) for label in first])
        return dealt_splits(
            strata, order, n_folds, interleaves, isinstance(target, ClassTarget)
        )


class RemoteSource(Source):
    """The task's target and weights are those of the digest."""

    raw: DaskDesign
    shares_passes = True

    def __init__(self, task: Task) -> None:
        self.task, self._rows = task, task.remote
        self.raw = DaskDesign(task.X)

    def on(self, rows: Subset) -> Self:
        return type(self)(self.task.on(rows))

    @property
    def n_rows_used(self) -> int:  # type: ignore[override]
        return self._rows.summary.n_used

    @_computed_once
    def _weighed(self) -> tuple[Reader, RowSummary, Array]:
        """A reader whose weights sum to 1, the summary under them, and the digest's."""
        rows, target = self._rows, self.task.target
        summary, given = rows.summary, rows.digest()[1]
        reader = replace(
            rows.reader, target=target, factors=1.0 / summary.columns.total
        )
        shares = target.weigh(given) if isinstance(target, ClassTarget) else given
        if not np.allclose(shares, given, rtol=1e-14, atol=0.0):
            reader = replace(
                reader, factors=reader.factors * shares / np.maximum(given, 1e-300)
            )
            summary = rows.reduce(reader.summarise, merge_summaries)
        return reader, summary, shares

    @_computed_once
    def design(self) -> DaskDesign:
        moments, task = self._weighed[1].columns.moments, self.task
        return self.raw.with_moments(moments, task.fit_intercept, task.standardize)

    @property
    def _reader(self) -> Reader:
        return replace(self._weighed[0], scaling=self.design.scaling)

    @_computed_once
    def _median(self) -> Array:
        errors = partial(self._reader.errors, NO_MODEL, None)
        return np.array([remote_median(self._rows.reduce, errors)])

    @_computed_once
    def origins(self) -> Array:  # type: ignore[override]
        target, (_, summary, shares) = self.task.target, self._weighed
        if not self.task.fit_intercept:
            return np.zeros(target.n_outputs)
        if isinstance(target, RobustTarget):
            return self._median
        if isinstance(target, RealTarget):
            return summary.targets.moments.mean
        return target.origins(shares, True)

    def _expand(
        self, target: Target, origins: Array, request: Request, n_fits: int
    ) -> list[Expansion]:
        job = partial(replace(self._reader, target=target).expand, origins, request)
        size = request.n_entries(len(origins) * self.raw.n_features)
        return self._rows.reduce(job, merge_expansions, size, n_fits)

    def problem(self, target: Target) -> Problem:
        if target is self.task.target:
            return self._first
        return self._build(target)

    @_computed_once
    def _first(self) -> Problem:
        return self._build(self.task.target)

    def _intercept_beside_offset(self, target: Target) -> Array:
        logs = self._rows.reduce(
            replace(self._reader, target=target).log_sums, _add_logs
        )
        return np.array([intercept_from(*logs)])

    def _indicator_heights(self) -> Array:
        summary = self._weighed[1]
        (means, variances, _), peaks = summary.columns.moments, summary.peaks
        is_indicator = np.isclose(variances + means**2, np.abs(means) * peaks, atol=0.0)
        return peaks * is_indicator

    def _build(self, target: Target) -> Problem:
        design, origins = self.design, self.origins[target.outputs]
        n_intercepts = len(origins) if self.task.fit_intercept else 0
        is_exact = target.has_exact_origins
        if n_intercepts and "offset" in target.row_arguments:
            origins = self._intercept_beside_offset(target)
            is_exact = getattr(target, "has_closed_origin", True)
        job = partial(replace(self._reader, target=target).at_origins, origins)
        unit, square, curvature, gradients = self._rows.reduce(job)
        smooth = RemoteLoss(
            partial(self._expand, target, origins),
            target.is_quadratic,
            self._indicator_heights(),
            getattr(target, "threshold", None),
        )
        columns = design.sq_norms, design.sizes, design.raw_sizes, design.scale
        return Problem(
            *(design, smooth, origins, n_intercepts, unit, square**0.5, *columns),
            gradients if is_exact else None,
            curvature,
        )

    def solver(self, problem: Problem, penalty: Penalty, options: Options) -> Solver:
        if isinstance(problem.smooth, RemoteLoss):
            return cast(Solver, PassSolver(problem, penalty, options))
        return Solver(problem, penalty, options)

    def averager(self, model: LinearModels) -> Callable[[RowFunction], float]:
        job = partial(self._reader.weighted_sum, model)
        return lambda function: self._rows.reduce(partial(job, function))

    def listed(self, splits: Sequence[Split]) -> list[Split]:
        return listed_splits(splits, self.task.X.chunks.heights)

    def robust_scales(self, design: Design, models: LinearModels) -> Array:
        singles = (models.take(slice(k, k + 1)) for k in range(len(models.coefs)))
        return np.array(list(map(self._robust_scale, singles)))

    def _robust_scale(self, model: LinearModels) -> float:
        reader, reduce = self._reader, self._rows.reduce
        middle = remote_median(reduce, partial(reader.errors, model, None))
        spread = NORMAL_SCALE * remote_median(
            reduce, partial(reader.errors, model, middle)
        )
        return spread or reduce(partial(reader.mean_error, model, middle))

    def prefers_gram(self, n_paths: int, n_alphas: int) -> bool:
        n_fits = n_paths * self.task.target.n_outputs * n_alphas
        is_single = n_fits == 1 and self.task.options.accelerate
        return self.raw.n_features <= (_FEW_COLUMNS if is_single else MAX_HESSIAN_SIZE)

    def products(self, splits: Sequence[Split]) -> Callable[[Any], Products]:
        table, reader, origins = self._rows.table, self._reader, self.origins

        def read(rows: Subset | None) -> Products:
            rows = rows or self._rows.subset
            counted = replace(reader, counts=rows and rows.counts)  # type: ignore[arg-type]
            found = table.reduce(
                partial(counted.all_products, origins), add, rows and rows.labellers
            )
            return (
                Products(*found) if found else read(None)._replace(total=np.zeros(()))
            )

        n_parts = len(splits[0].train.counts) if splits else np.inf
        if n_parts * self.raw.n_features**2 > _MOST_PART_ENTRIES:
            return read
        parts = table.reduce(
            partial(reader.products, origins), add, splits[0].train.labellers
        )
        return lambda rows: Products.sum(
            np.ones(len(parts)) if rows is None else rows.counts[list(parts)],
            list(parts.values()),
        )

    def fold_counts(self, splits: Sequence[Split]) -> FoldCounts:
        targets = self._rows.summary.targets
        is_robust = isinstance(self.task.target, RobustTarget)
        job = partial(
            self._reader.fold_counts,
            np.array([test.counts for _, test in splits]),
            self._median if is_robust else targets and targets.moments.mean,
            bool(self.task.penalty.factors),
        )
        return FoldCounts(*self._rows.table.reduce(job, add, splits[0].test.labellers))

    def held_out_loss(
        self, split: Split, null: LinearModels | None = None
    ) -> Callable[[Design, LinearModels], Array]:
        def losses(design: Design, models: LinearModels) -> Array:
            reader = replace(self._reader, counts=split.test.counts)
            job = partial(reader.losses, models.moved(design, self.design), null)
            found = self._rows.table.reduce(job, add, split.test.labellers)
            return (
                found[0] / found[1]
                if found and found[1] > 0.0
                else np.full((2, len(models.coefs)), np.nan)
            )

        return losses
