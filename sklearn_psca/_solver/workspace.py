"""Hold a working set's columns, and choose the cheapest model of the loss on them."""

import math

import numpy as np

from sklearn_psca._design.base import MEGABYTE, Design
from sklearn_psca._design.dense import DenseDesign
from sklearn_psca._design.growing import GrowingColumns
from sklearn_psca._objective.loss import LossState
from sklearn_psca._solver.models import MAX_GRAM_SIZE, ColumnModel, GramModel, Model
from sklearn_psca._solver.options import Devices
from sklearn_psca._solver.problem import Problem
from sklearn_psca._typing import Array

# A Gram matrix is built at once if it costs no more than this many column sweeps.
_EXPECTED_SWEEPS = 25


class Workspace:
    """The data behind some features: ``columns`` of a design, at ``slots``."""

    def __init__(self, problem: Problem, devices: Devices) -> None:
        self._problem, self._devices = problem, devices
        design = problem.design
        self.features = np.empty(0, np.intp)
        self.columns, self.slots = design, self.features
        self._growing: GrowingColumns | None = None
        self._gram: Array | None = None
        self._may_be_rough = devices.rough_gram and isinstance(design, DenseDesign)
        self.is_rough = False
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

    def load(self, features: Array, kept: Array | None) -> bool:
        """Follow the working set; return whether the old Gram entries still stand.

        ``features`` starts with the old ones, or with those at the positions ``kept``.
        """
        if kept is None and len(features) == len(self.features):
            return True
        if kept is not None and self._growing is not None:
            self._growing.keep(kept)
        self.features, self._gram = features, None
        self.columns, self.slots = self._problem.design, features
        if not self.streams:
            self._gather()
        return kept is None and self._growing is not None

    def _gather(self) -> None:
        design, features = self._problem.design, self.features
        if not design.can_take(features):
            self._growing = None
            return
        if isinstance(design, DenseDesign) and not self.streams:
            self._growing = self._growing or GrowingColumns(design)
            self.columns = self._growing.extend(features)
        else:
            self.columns = design.take(features)
        self.slots = np.arange(len(features))

    def demand_precision(self) -> None:
        """Give up float32 arithmetic, which this problem is too ill-conditioned for."""
        self._may_be_rough, self._gram = False, None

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
        n_entries = columns.n_entries(self.slots)
        if (
            not self._devices.gram
            or size > MAX_GRAM_SIZE
            or size**2 > 8 * n_entries + 1e4
        ):
            return math.inf
        is_quadratic = self._problem.loss.is_quadratic
        if self._gram is not None:
            cost = 0.0
        elif self._growing is not None and is_quadratic:
            cost = self._growing.gram_cost()
        else:
            cost = columns.gram_cost(self.slots)
        n_sweeps = _EXPECTED_SWEEPS if is_quadratic else _EXPECTED_SWEEPS / 3
        if not isinstance(columns, DenseDesign):
            n_sweeps /= 3  # it would be rebuilt whenever the set changes
        return 0.0 if cost <= n_sweeps * columns.entry_cost * n_entries else cost

    def _fresh_gram(self, columns: Design) -> Array:
        size = len(self.slots)
        self.is_rough = (
            self._may_be_rough and size >= 64 and columns.gram_cost(self.slots) > 2e6
        ) and columns.n_samples >= 4 * size
        gram = columns.gram(self.slots, self.is_rough)
        if self.is_rough:
            # A proximal term above the rounding error keeps the surrogate convex.
            gram.flat[:: size + 1] *= 1.0 + 5e-7 * math.sqrt(size)
        return gram

    def model(
        self, state: LossState, pulls: Array | None, use_gram: bool
    ) -> tuple[Model, Design]:
        """Return the model at ``state``, and the design whose centring it uses."""
        loss = self._problem.loss
        self.is_rough = self.is_rough and use_gram and self._gram is not None
        if not use_gram and not self.is_gathered:
            self._gather()
        columns = self.columns
        if not loss.is_quadratic:
            columns, correlations = columns.reweighted(
                loss.curvature(state), state.residual
            )
            pulls = correlations[self.slots]
        if not use_gram:
            return ColumnModel(columns, self.slots, state.residual), columns
        assert pulls is not None
        if not loss.is_quadratic:
            gram = self._fresh_gram(columns)
        elif self._growing is not None:
            gram = self._growing.gram()
        else:
            gram = self._gram = (
                self._fresh_gram(columns) if self._gram is None else self._gram
            )
        return GramModel(gram, pulls), columns

    def scores(self, coef: Array) -> Array:
        """Return the scores of coefficients on the features held."""
        support = np.flatnonzero(coef)
        return self.columns.combine(self.slots[support], coef[support])
