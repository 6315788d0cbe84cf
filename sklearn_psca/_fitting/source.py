"""Where a fit's rows are, behind what fits and folds need from them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from sklearn_psca._design.base import Design
from sklearn_psca._fitting.reading import Solved
from sklearn_psca._fitting.task import Task
from sklearn_psca._objective.robust import RobustLoss, robust_scale
from sklearn_psca._smooth.base import Points, Smooth
from sklearn_psca._smooth.gram import Products
from sklearn_psca._smooth.rows import RowSmooth
from sklearn_psca._solver import costs
from sklearn_psca._targets.base import Target
from sklearn_psca._typing import Array

# Alphas are judged together while their scores stay in the cache.
STRETCH_ENTRIES = 1 << 18
# The Gram matrices of the parts of the rows hold at most so many numbers.
_MOST_PART_ENTRIES = 1 << 25


class Split(NamedTuple):
    """The rows to fit, and the sorted rows to score, in the form of their source."""

    train: Any
    test: Any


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
    raw: Design  # of which fits read only the size and the costs
    n_rows_used: int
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
    def pose(self, target: Target, column: int = 0) -> tuple[Smooth, Points]:
        """Return a problem's smooth part, and the point 0 of each of its targets."""

    @abstractmethod
    def robust_scale(self, smooth: Smooth | None = None, point: Any = None) -> float:
        """Return that of a point's errors, or of the target."""

    @abstractmethod
    def needs_no_rows(self, n_solves: int) -> bool:
        """Tell whether so many least-squares fits are best made on the products."""

    @abstractmethod
    def products(
        self, splits: Sequence[Split]
    ) -> Callable[[Any], tuple[Products, int]]:
        """Return a function from a split's rows, or None for all, to their products.

        It also gives how many of them have weight. If it can, it makes one pass in all.
        """

    @abstractmethod
    def judge(self, solved: Solved, split: Split) -> Array:
        """Return the models' held-out squared errors, and their default losses."""


class LocalSource(Source):
    """The target and the weights are in this process, wherever ``raw`` is."""

    def __init__(self, task: Task, raw: Design) -> None:
        self.task, self.raw = task, raw
        self._prepared: Design | None = None
        self.n_rows_used = int(np.count_nonzero(task.weights))

    def on(self, rows: Array) -> Self:
        return type(self)(self.task.on(rows), self.raw)

    @cached_property
    def _first(self) -> tuple[Smooth, Points]:
        """The first pass of one problem serves its grid, its path and the others."""
        return self._pose(self.task.target, 0)

    @property
    def design(self) -> Design:
        return self._first[0].design

    def pose(self, target: Target, column: int = 0) -> tuple[Smooth, Points]:
        is_first = target is self.task.target and column == 0
        return self._first if is_first else self._pose(target, column)

    def _pose(self, target: Target, column: int) -> tuple[Smooth, Points]:
        task, raw = self.task, target.arrange(self.raw)
        loss = target.loss(target.weigh(task.weights), task.fit_intercept, column)
        states = loss.null_states(raw.n_samples)
        residuals = np.array([state.residual for state in states])
        pulls = np.empty((0, 0))
        if self._prepared is None:
            self._prepared, first = raw.prepared(
                loss.weights,
                residuals[0],
                centred=loss.fit_intercept,
                standardize=task.standardize,
            )
            pulls = first[None]
        if len(pulls) < len(states):
            pulls = self._prepared.correlate(residuals)
        smooth = target.smooth(self._prepared, loss)
        return smooth, smooth.points(np.zeros(pulls.shape), pulls, states)

    def robust_scale(self, smooth: Smooth | None = None, point: Any = None) -> float:
        values = self.task.target.y
        if isinstance(smooth, RowSmooth) and isinstance(smooth.loss, RobustLoss):
            values = smooth.loss.errors(point.states[0])
        return robust_scale(values, self.task.weights)

    def needs_no_rows(self, n_solves: int) -> bool:
        return self.task.settings.accelerate and costs.needs_no_rows(self.raw, n_solves)

    def _origins(self, targets: Array) -> Array:
        """Return what centring takes from each row. A constant one becomes just 0."""
        if not self.task.fit_intercept:
            return np.zeros(len(targets))
        weights = self.task.weights
        first = targets[:, weights.argmax()]
        height = max(1, STRETCH_ENTRIES // len(targets))
        bands = (slice(top, top + height) for top in range(0, len(weights), height))
        return first + sum(
            (targets[:, band] - first[:, None]) @ weights[band] for band in bands
        )

    def products(
        self, splits: Sequence[Split]
    ) -> Callable[[Any], tuple[Products, int]]:
        weights = self.task.weights
        targets = self.task.target.y.reshape(len(weights), -1).T
        self.origins = origins = self._origins(targets)
        design = self.design
        most = min(2 * len(splits), _MOST_PART_ENTRIES // self.raw.n_features**2)
        labels = cut_into_parts(splits, len(weights), most) if splits else None

        def read(rows: Array | None) -> tuple[Products, int]:
            own = (
                design.weights
                if rows is None
                else weights * np.bincount(rows, minlength=len(weights))
            )
            n_used = int(np.count_nonzero(own))
            return Products.of(design, own, targets, origins), n_used

        if labels is None:
            return read
        sizes = np.bincount(labels)
        parts = [
            Products.of(design, weights * (labels == k), targets, origins)
            for k in range(len(sizes))
        ]
        n_used = np.bincount(labels, weights > 0)

        def add_up(rows: Array | None) -> tuple[Products, int]:
            counts = (
                np.ones(len(sizes))
                if rows is None
                else counts_of_parts(labels, sizes, rows)
            )
            return Products.sum(counts, parts), int(n_used @ (counts > 0))

        return add_up

    def judge(self, solved: Solved, split: Split) -> Array:
        target, weights = self.task.target, self.task.weights
        rows = target.judged_rows(*split)
        stretches = solved.stretches(STRETCH_ENTRIES // (len(rows) * target.n_outputs))
        return np.hstack(
            [target.judge(part.scores(rows), *split, weights) for part in stretches]
        )
