"""Hold a working set's columns, and choose the cheapest model of the loss on them."""

import math

import numpy as np

from sklearn_psca._design.base import MAX_GRAM_SIZE, MEGABYTE, Design, rough_damping
from sklearn_psca._design.dense import DenseDesign
from sklearn_psca._design.growing import GrowingColumns
from sklearn_psca._design.sparse import CscDesign
from sklearn_psca._objective.loss import LossState
from sklearn_psca._solver.models import ColumnModel, GramModel, Model
from sklearn_psca._solver.options import Devices
from sklearn_psca._solver.problem import Problem
from sklearn_psca._typing import Array

# A Gram matrix is built at once if it costs no more than this many column sweeps.
_SURE_SWEEPS = 4
_NO_GRAM = np.empty((0, 0))


def _suits_float32(design: Design) -> bool:
    """Tell whether Gram matrices will be costly, and within the range of float32."""
    n, p = design.n_samples, design.n_features
    if not design.has_rough_gram or n < 256 or n * p < 1e6:
        return False
    squares = design.sq_norms
    return bool(((squares < 1e20) & ((squares > 1e-20) | (squares == 0.0))).all())


class Workspace:
    """The data behind some features: ``columns`` of a design, at ``slots``."""

    def __init__(self, problem: Problem, devices: Devices) -> None:
        self._problem, self._devices = problem, devices
        design = problem.design
        self.features = np.empty(0, np.intp)
        self.columns, self.slots = design, self.features
        self._growing: GrowingColumns | None = None
        self._gram = _NO_GRAM
        self._expansion: tuple[LossState, tuple[Design, Array]] | None = None
        # What sweeps over the columns have cost, or would have, less the Gram matrices.
        self._savings = 0.0
        self.is_rough = devices.rough_gram and _suits_float32(design)
        # Gathering from tall data would copy much of it for little gain.
        self.streams = not design.is_local or (
            isinstance(design, DenseDesign)
            and devices.gram
            and design.n_samples >= 10 * design.n_features
            and design.nbytes > 4 * MEGABYTE
        )

    @property
    def is_gathered(self) -> bool:
        return self.columns is not self._problem.design

    def load(self, features: Array, kept: Array | None) -> None:
        """Follow the working set.

        ``features`` starts with the old ones, or with those at the positions ``kept``.
        """
        if kept is not None and self._growing is not None:
            self._growing.keep(kept)
        if not isinstance(self.columns, CscDesign):
            self._gram = _NO_GRAM
        elif kept is not None:
            known = kept[kept < len(self._gram)]
            self._gram = self._gram[known[:, None], known]
        self.features, self._expansion = features, None
        self.columns, self.slots = self._problem.design, features
        if not self.streams:
            self._gather()

    def _gather(self) -> None:
        design, features = self._problem.design, self.features
        self._expansion = None
        if not design.can_take(features):
            self._growing = None
            return
        if isinstance(design, DenseDesign) and not self.streams:
            self._growing = self._growing or GrowingColumns(design, self.is_rough)
            self.columns = self._growing.extend(features)
        else:
            self.columns = design.take(features)
        self.slots = np.arange(len(features))

    def demand_precision(self) -> None:
        """Give up float32 arithmetic."""
        self.is_rough, self._gram = False, _NO_GRAM
        if self._growing is not None:
            self._growing.set_precision(rough=False)

    def _sweep_cost(self) -> float:
        return self.columns.entry_cost * self.columns.n_entries(self.slots)

    def count_sweeps(self, n_sweeps: float) -> None:
        if self._problem.loss.is_quadratic:  # or else no Gram matrix is used twice
            self._savings += n_sweeps * self._sweep_cost()

    def _gram_cost(self) -> float:
        if len(self._gram) == len(self.slots):
            return 0.0
        if self._growing is not None and self._problem.loss.is_quadratic:
            return self._growing.gram_cost()
        cost = self.columns.gram_cost(self.slots, self.is_rough)
        return cost - 0.7 * self.columns.gram_cost(self.slots[: len(self._gram)])

    def gram_price(self) -> float:
        """Return what column sweeps may cost before a Gram matrix is the better buy."""
        columns, size = self.columns, len(self.features)
        if not columns.is_local:
            if size > MAX_GRAM_SIZE:
                raise MemoryError(
                    f"The working set has grown to {size} features, but a fit on Dask "
                    f"can hold the Gram matrix of at most {MAX_GRAM_SIZE}. Raise "
                    "alpha, or fit on data in memory."
                )
            return 0.0
        is_bulky = (
            size > MAX_GRAM_SIZE or size**2 > 8 * columns.n_entries(self.slots) + 1e4
        )
        if is_bulky or not self._devices.gram:
            return math.inf
        n_sweeps = _SURE_SWEEPS * (4 if self.streams and not self.is_gathered else 1)
        # A Gram matrix that serves one round must also pay for the sweeps over it.
        cost = self._gram_cost() * (1 if self._problem.loss.is_quadratic else 2)
        return (
            0.0 if cost <= n_sweeps * self._sweep_cost() + 5e4 else cost - self._savings
        )

    def _fresh_gram(self, columns: Design) -> Array:
        gram = columns.gram(self.slots, self.is_rough)
        if self.is_rough:
            gram.flat[:: len(gram) + 1] *= 1.0 + rough_damping(len(gram))
        return gram

    def _kept_gram(self) -> Array:
        if self._growing is not None:
            return self._growing.gram()
        if len(self._gram) < len(self.slots):
            if isinstance(self.columns, CscDesign) and self.is_gathered:
                self._gram = self.columns.extended_gram(self._gram)
            else:
                self._gram = self._fresh_gram(self.columns)
        return self._gram

    def _expand(self, state: LossState) -> tuple[Design, Array]:
        """Return the columns weighted by the curvature, and their correlations."""
        if self._expansion is None or self._expansion[0] is not state:
            curvature = self._problem.loss.curvature(state)
            self._expansion = state, self.columns.reweighted(curvature, state.residual)
        return self._expansion[1]

    def model(self, state: LossState, pulls: Array, use_gram: bool) -> Model:
        """Return the model at ``state``; a Gram model starts with these ``pulls``."""
        if not use_gram and not self.is_gathered:
            self._gather()
        is_quadratic = self._problem.loss.is_quadratic
        columns = self.columns if is_quadratic else self._expand(state)[0]
        if not use_gram:
            return ColumnModel(columns, self.slots, state.residual)
        self._savings = max(0.0, self._savings - self._gram_cost())
        gram = self._kept_gram() if is_quadratic else self._fresh_gram(columns)
        return GramModel(gram, pulls.copy())

    def pulls(self, state: LossState) -> Array:
        return self._expand(state)[1][self.slots]

    def round_cost(self) -> float:
        """Return the cost of a new state, and of the pulls there."""
        return 1e5 + 2 * self.columns.pass_cost + 50.0 * self.columns.n_samples

    def scores(self, coef: Array) -> Array:
        """Return the scores of coefficients on the features held."""
        support = np.flatnonzero(coef)
        return self.columns.combine(self.slots[support], coef[support])
