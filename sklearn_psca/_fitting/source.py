"""Where a fit's rows are, behind what fits and folds need from them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self, cast

import numpy as np

from sklearn_psca._dask.data.design import DaskDesign
from sklearn_psca._design.base import Design
from sklearn_psca._design.sparse import local_design
from sklearn_psca._fitting.gram import Products
from sklearn_psca._fitting.reading import LinearModels
from sklearn_psca._fitting.task import Task
from sklearn_psca._fitting.within import Within, WithinSolver
from sklearn_psca._inputs.data import is_lazy
from sklearn_psca._objective.loss import SquaredLoss, weighted_means
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._objective.robust import robust_scales
from sklearn_psca._rules import PRODUCT_WORK, batches_pay, prefers_gram
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.problem import Problem
from sklearn_psca._solver.solver import Solver
from sklearn_psca._targets.base import Target
from sklearn_psca._typing import Array

# Models are scored together while their scores stay in the cache.
SCORE_ENTRIES = 1 << 17
# The Gram matrices of the parts of the rows hold at most so many numbers.
_MOST_PART_ENTRIES = 1 << 25
# Adding up a part is about so much work in Python, beside that of its numbers.
_PART_WORK = 4e4
# And reading rows is so much, beside that of their entries.
_READ_WORK = 1e6
NO_MODEL = LinearModels(np.empty(0, np.intp), np.zeros((1, 1, 0)), np.zeros((1, 1)))
RowFunction = Callable[[Target, Array], Array]


class Split(NamedTuple):
    """The rows to fit, and the sorted rows to score, in the form of their source."""

    train: Any
    test: Any


class FoldCounts(NamedTuple):
    """What each fold holds out, among the rows that have weight."""

    rows: Array
    above_middle: Array  # by column of the target's ordered values
    columns: Array  # the sums of the raw ones, if there are factors

    @classmethod
    def of(
        cls, design: Design | None, values: Array | None, middles: Any, members: Array
    ) -> Self:
        """``members`` marks the rows of each fold."""
        above = columns = members[:, :0]
        if values is not None:
            above = members @ (values > middles)
        if design is not None:
            scale = np.where(design.scale > 0.0, design.scale, np.inf)
            columns = design.rmatvec(members) / scale
            columns += members.sum(axis=1, keepdims=True) * design.centre
        return cls(members.sum(axis=1), above, columns)


def cut_into_parts(splits: Sequence[Split], size: int, most: float) -> Array | None:
    """Label the rows so that each split is of whole parts, if ``most`` are enough."""
    labels = np.zeros(size, np.intp)
    for rows in (rows for split in splits for rows in split):
        counts = np.bincount(rows, minlength=size)
        mixed = labels * (counts.max() + 1) + counts
        is_present = np.bincount(mixed) > 0
        labels = (np.cumsum(is_present) - 1)[mixed]
        if np.count_nonzero(is_present) > most:
            return None
    return labels


def counts_of_parts(labels: Array, sizes: Array, rows: Array) -> Array:
    """Return how often ``rows`` have each part, whose sizes are given."""
    return np.bincount(labels[rows], minlength=len(sizes)) / sizes


class Source(ABC):
    """The weighted rows of a task."""

    task: Task
    raw: Design  # of which fits read only the size
    n_rows_used: int
    # Whether each step of a solver is a pass on a cluster, which fits can share.
    shares_passes = False
    # The targets' means, which the products are measured from.
    origins: Array

    @abstractmethod
    def on(self, rows: Any) -> Self:
        """Return the source with no weight on the other rows."""

    @property
    @abstractmethod
    def design(self) -> Design:
        """The centred and scaled columns."""

    @abstractmethod
    def problem(self, target: Target) -> Problem:
        """Return that of the task's target, of one of its problems, or of a variant."""

    @abstractmethod
    def solver(self, problem: Problem, penalty: Penalty, options: Options) -> Solver:
        """Return a solver at 0."""

    def listed(self, splits: Sequence[Split]) -> list[Split]:
        """Return splits of row indices in this source's form."""
        return list(splits)

    def share_passes(self, jobs: Sequence[Callable[[], Any]]) -> list[Any]:
        """Return the results of jobs, each of which may read the rows."""
        if self.raw.is_remote:
            return self.task.X.share_passes(jobs)
        return [job() for job in jobs]

    @abstractmethod
    def robust_scales(self, design: Design, models: LinearModels) -> Array:
        """Return those of the errors of models of this design's columns."""

    @abstractmethod
    def averager(self, model: LinearModels) -> Callable[[RowFunction], float]:
        """Return what takes the weighted mean of a function of the model's scores."""

    def ruled_out(
        self, target: Target, train: Array, test: Array, null: LinearModels
    ) -> Array:
        """Mark the ``test`` rows that a fold's ``null`` model finds impossible."""
        return target.ruled_out(
            lambda rows: null.scores(self.design, rows)[0], train, test
        )

    def robust_scale(self) -> float:
        """Return that of the target."""
        return float(self.robust_scales(self.design, NO_MODEL)[0])

    @abstractmethod
    def prefers_gram(self, n_paths: int, n_alphas: int) -> bool:
        """Tell whether so many least-squares paths are best made on the products."""

    @abstractmethod
    def products(self, splits: Sequence[Split]) -> Callable[[Any], Products]:
        """Return a function from a split's rows, or None for all, to their products.

        If it can, it makes one pass in all.
        """

    @abstractmethod
    def fold_counts(self, splits: Sequence[Split]) -> FoldCounts:
        """Count, in one pass at most."""

    @abstractmethod
    def held_out_loss(
        self, split: Split, null: LinearModels | None = None
    ) -> Callable[[Design, LinearModels], Array]:
        """Return what gives models' held-out squared errors and default losses.

        It leaves out the rows that the ``null`` model of our design rules out.
        """


class LocalSource(Source):
    """The target and the weights are in this process, wherever ``raw`` is."""

    def __init__(self, task: Task, raw: Design) -> None:
        self.task, self.raw = task, raw
        self._design: Design | None = None
        self._first: Problem | None = None
        self._sizes = np.empty(0), np.empty(0)
        self._withins: dict[bytes, Within | None] = {}  # by unpenalised blocks

    @property
    def n_rows_used(self) -> int:  # type: ignore[override]
        return int(np.count_nonzero(self.task.weights))

    def on(self, rows: Array) -> Self:
        return type(self)(self.task.on(rows), self.raw)

    @property
    def design(self) -> Design:
        return self._design or self.problem(self.task.target.take(slice(1))).design

    def problem(self, target: Target) -> Problem:
        if target is not self.task.target:
            return self._build(target)
        # The first pass of one problem serves its grid, its path and the others.
        self._first = self._first or self._build(target)
        return self._first

    def _build(self, target: Target) -> Problem:
        task, weights, gradients = self.task, target.weigh(self.task.weights), None
        origins = target.origins(weights, task.fit_intercept)
        loss = target.loss(weights, origins)
        unit, square = loss.units()
        curvature = 1.0 if loss.is_quadratic else loss.mean_curvature()
        if self._design is None:
            self._design, first = self.raw.prepared(
                weights,
                loss.derivatives[0],
                centred=task.fit_intercept or target.ignores_shifts,
                standardize=task.standardize,
            )
            gradients = first[None]
            self._sizes = (self._design.sizes, self._design.raw_sizes)
        design = self._design
        if not target.has_exact_origins:
            gradients = None
        elif gradients is None or len(origins) > 1:
            gradients = design.rmatvec(loss.derivatives)
        columns = design.sq_norms, *self._sizes, design.scale
        n_intercepts = len(origins) if task.fit_intercept else 0
        units = unit, square**0.5
        return Problem(
            design, loss, origins, n_intercepts, *units, *columns, gradients, curvature
        )

    def solver(self, problem: Problem, penalty: Penalty, options: Options) -> Solver:
        is_squared = isinstance(problem.smooth, SquaredLoss) and not self.raw.is_remote
        if is_squared and options.accelerate and (key := penalty.free_blocks.tobytes()):
            if key not in self._withins:
                factors = self.task.penalty.factors
                self._withins[key] = Within.of(problem, penalty, factors)
            if within := self._withins[key]:
                return cast(Solver, WithinSolver(within, problem, penalty, options))
        return Solver(problem, penalty, options)

    def robust_scales(self, design: Design, models: LinearModels) -> Array:
        rows = np.flatnonzero(self.task.weights)
        errors = self.task.target.y[rows] - models.scores(design, rows)[:, 0]
        return robust_scales(errors, self.task.weights[rows])

    def averager(self, model: LinearModels) -> Callable[[RowFunction], float]:
        target, weights = self.task.target, self.task.weights
        rows, scores = weights > 0.0, model.scores(self.design)[0, 0]
        scores[~rows] = 0.0
        return lambda function: float(weights @ function(target, scores))

    def prefers_gram(self, n_paths: int, n_alphas: int) -> bool:
        raw, target = self.raw, self.task.target
        sizes = raw.shape, raw.n_entries
        return (self.task.options.accelerate and not raw.is_remote) and (
            prefers_gram(*sizes, n_paths, target.n_outputs, n_alphas)
            or (n_paths == 1 and batches_pay(*sizes, target.n_problems))
        )

    def products(self, splits: Sequence[Split]) -> Callable[[Any], Products]:
        weights = self.task.weights
        targets = self.task.target.y.reshape(len(weights), -1).T
        self.origins = origins = np.zeros(len(targets))
        if self.task.fit_intercept:
            step = max(1, SCORE_ENTRIES // len(weights))
            for first in range(0, len(targets), step):
                batch = slice(first, first + step)
                origins[batch] = weighted_means(targets[batch], weights)
        design = self.design
        # A fold adds up the parts only while that is less work than reading its rows.
        size = self.raw.n_features * (self.raw.n_features + len(targets))
        read_work = _READ_WORK + self.raw.n_entries * (
            1 + PRODUCT_WORK * size / self.raw.n_features
        )
        most = min(
            2 * len(splits), read_work / (size + _PART_WORK), _MOST_PART_ENTRIES / size
        )
        labels = cut_into_parts(splits, len(weights), most) if splits else None

        def read(rows: Array | None) -> Products:
            counts = 1.0 if rows is None else np.bincount(rows, minlength=len(weights))
            return Products.of(design, weights * counts, targets, origins)

        if labels is None:
            return read
        sizes = np.bincount(labels)
        parts = [read(np.flatnonzero(labels == k)) for k in range(len(sizes))]
        return lambda rows: Products.sum(
            np.ones(len(sizes))
            if rows is None
            else counts_of_parts(labels, sizes, rows),
            parts,
        )

    def fold_counts(self, splits: Sequence[Split]) -> FoldCounts:
        task, values = self.task, self.task.target.ordered_values
        members = np.zeros((len(splits), len(task.weights)))
        for member, (_, test) in zip(members, splits, strict=True):
            member[test] = task.weights[test] > 0.0
        middles = None if values is None else task.target.middles(task.weights)
        design = self.design if task.penalty.factors else None
        return FoldCounts.of(design, values, middles, members)

    def held_out_loss(
        self, split: Split, null: LinearModels | None = None
    ) -> Callable[[Design, LinearModels], Array]:
        target, (train, test) = self.task.target, split
        if null is not None:
            test = test[~self.ruled_out(target, train, test, null)]
        rows, loss = target.held_out_loss(train, test, target.weigh(self.task.weights))
        step = max(1, SCORE_ENTRIES // (max(1, len(rows)) * target.n_outputs))

        def losses(design: Design, models: LinearModels) -> Array:
            starts = range(0, len(models.coefs), step)
            parts = (models.take(slice(first, first + step)) for first in starts)
            return np.hstack([loss(part.scores(design, rows)) for part in parts])

        return losses


def source_of(task: Task, is_one_of_many: bool) -> Source:
    if task.remote:
        return task.remote.source(task)
    raw = DaskDesign(task.X) if is_lazy(task.X) else local_design(task.X)
    is_many = is_one_of_many or task.target.n_problems > 1
    return LocalSource(task, raw.for_many_fits() if is_many else raw)
