"""Quadratic models of the loss over some features, in Gram or column form."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from sklearn_psca._design.base import MAX_CALL_COST, MEGABYTE, Design
from sklearn_psca._design.dense import DenseDesign
from sklearn_psca._kernels.matrices import add_rows, copy_submatrix
from sklearn_psca._kernels.models import GramForm
from sklearn_psca._objective.group_penalty import MAX_EXACT_GROUP
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._solver.selection import Batches
from sklearn_psca._typing import Array


class Model(ABC):
    """A quadratic function of the coefficients, expanded at their current value."""

    diagonal: Array
    # The mean number of elements read to respond in a coordinate, and to move it.
    response_work: float
    move_work: float
    entry_cost: float
    # Whether threads can share the moves of a batch, as well as its responses.
    moves_in_parallel = True
    can_repeat_sweeps = True

    @abstractmethod
    def forms(
        self, batches: Batches, penalty: Penalty, n_lanes: int
    ) -> Iterator[tuple[Any, Batches]]:
        """Yield runs of the batches, each with a kernels' model that covers it."""

    @abstractmethod
    def pulls(self, coordinates: Array) -> Array:
        """Return minus the gradient in these coordinates."""

    @abstractmethod
    def hessian(self, coordinates: Array) -> Array:
        """Return a new array with the Hessian in these coordinates."""

    @abstractmethod
    def hessian_cost(self, coordinates: Array) -> float:
        """Return the cost of the Hessian in these coordinates."""

    @abstractmethod
    def probe(self, coordinates: Array, move: Array) -> tuple[float, float, Array]:
        """Return the gain and curvature along a move, and its effect for ``shift``."""

    @abstractmethod
    def shift(self, effect: Array, step: float) -> None:
        """Expand the model at the point that ``step`` times a probed move leads to."""


class GramModel(Model):
    """A model whose Hessian is the top left corner of ``gram``."""

    response_work = 0.0

    def __init__(self, gram: Array, pulls: Array) -> None:
        self.gram, self.all_pulls = gram, pulls
        self.diagonal = gram.diagonal()[: len(pulls)].astype(np.float64)
        self.move_work, self.entry_cost = len(pulls), 0.03 * gram.itemsize

    def forms(
        self, batches: Batches, penalty: Penalty, n_lanes: int
    ) -> Iterator[tuple[Any, Batches]]:
        yield GramForm(self.gram, self.all_pulls, n_lanes), batches

    def pulls(self, coordinates: Array) -> Array:
        return self.all_pulls[coordinates]

    def hessian(self, coordinates: Array) -> Array:
        if len(coordinates) <= 32:
            return self.gram[coordinates[:, None], coordinates].astype(np.float64)
        out = np.empty((len(coordinates),) * 2)
        copy_submatrix(self.gram, coordinates, coordinates, out)
        return out

    def hessian_cost(self, coordinates: Array) -> float:
        return float(len(coordinates) ** 2)

    def probe(self, coordinates: Array, move: Array) -> tuple[float, float, Array]:
        size = len(self.all_pulls)
        if size <= 128:
            effect = move @ self.gram[coordinates, :size]
        else:
            effect = np.zeros(size)
            add_rows(self.gram, coordinates, move, effect)
        gain, curvature = self.all_pulls[coordinates] @ move, effect[coordinates] @ move
        return float(gain), float(curvature), effect

    def shift(self, effect: Array, step: float) -> None:
        self.all_pulls -= step * effect


class ColumnModel(Model):
    """A model that reads columns ``slots`` of a design and updates the residual."""

    def __init__(self, design: Design, slots: Array, residual: Array) -> None:
        self._design, self._slots = design, slots
        self.residual = residual.copy()
        self.diagonal = design.sq_norms[slots]
        self.entry_cost = design.entry_cost
        self.can_repeat_sweeps = design.has_columns and not design.steps_in_settle
        self.moves_in_parallel = isinstance(design, DenseDesign)
        self.response_work = self.move_work = design.n_entries(slots) / len(slots)

    def _runs(self, batches: Batches, n_blocks: int) -> Iterator[Batches]:
        """Cut a sweep into calls that are short, and that gather little at a time."""
        (order, cuts), size = batches, len(self._slots)
        width = min(size / n_blocks, MAX_EXACT_GROUP)
        cost = size * (
            self.entry_cost * self.response_work * max(1, width / 4) + width**2
        )
        n_runs = int(cost / MAX_CALL_COST)
        if not self._design.has_columns:
            n_runs = max(n_runs, min(16, self._design.nbytes // MEGABYTE))
        n_runs = min(n_runs * len(order) // n_blocks, len(cuts) - 1)
        if n_runs <= 1:
            yield batches
            return
        ends = np.arange(n_runs + 1) * (len(cuts) - 1) // n_runs
        for first, last in pairwise(ends):
            yield Batches(
                order[cuts[first] : cuts[last]], cuts[first : last + 1] - cuts[first]
            )

    def forms(
        self, batches: Batches, penalty: Penalty, n_lanes: int
    ) -> Iterator[tuple[Any, Batches]]:
        for run in self._runs(batches, penalty.n_blocks):
            design, slots = self._design, self._slots
            if not design.has_columns:
                needed = penalty.features(np.unique(run.order))
                design, slots = design.take(slots[needed]), np.zeros_like(slots)
                slots[needed] = np.arange(len(needed))
            form = design.column_form(slots, self.residual, n_lanes)
            yield form, run
            design.settle(form)

    def pulls(self, coordinates: Array) -> Array:
        return self._design.correlate(self.residual)[self._slots[coordinates]]

    def hessian(self, coordinates: Array) -> Array:
        return self._design.gram(self._slots[coordinates])

    def hessian_cost(self, coordinates: Array) -> float:
        return self._design.gram_cost(self._slots[coordinates])

    def probe(self, coordinates: Array, move: Array) -> tuple[float, float, Array]:
        change = self._design.combine(self._slots[coordinates], move)
        effect = self._design.weigh(change)
        return float(self.residual @ change), float(effect @ change), effect

    def shift(self, effect: Array, step: float) -> None:
        self.residual -= step * effect
