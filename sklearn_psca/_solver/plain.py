"""An iteration of the paper's algorithm and nothing else: one sweep over all blocks."""

import numpy as np

from sklearn_psca._design.base import MAX_GRAM_SIZE, MEGABYTE, Design
from sklearn_psca._design.stacked import StackedDesign
from sklearn_psca._objective.loss import Loss, LossState
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._solver.certificate import Certificate
from sklearn_psca._solver.line_search import backtrack
from sklearn_psca._solver.models import ColumnModel, GramModel, Model
from sklearn_psca._solver.problem import Point, Problem
from sklearn_psca._solver.selection import Batches, consecutive
from sklearn_psca._solver.stepper import Stepper
from sklearn_psca._solver.subproblem import Subproblem
from sklearn_psca._typing import Array


class _LossSubproblem(Subproblem):
    """Steps whose surrogates have the loss's own gradient, tested on the loss."""

    loss: Loss
    state: LossState
    columns: Design
    slots: Array

    def take_steps(
        self,
        batches: Batches,
        gamma: float,
        proximal: float,
        only_zeros: bool = False,
        goal: float = np.inf,
    ) -> tuple[float, int, int]:
        progress, n_cutbacks = 0.0, 0
        for batch in batches.split():
            features = self.penalty.features(batch)
            old = self.coef[features]
            alone = consecutive(batch, len(batch))
            gained, halved, _ = super().take_steps(alone, gamma, proximal, only_zeros)
            if (self.coef[features] != old).any():
                progress += gained
                n_cutbacks += halved + self._test_step(features, old)
        return progress, n_cutbacks, 1

    def _test_step(self, features: Array, old: Array) -> int:
        coef, move = self.coef, np.zeros(len(self.coef))
        move[features], coef[features] = coef[features] - old, old
        change = self.columns.combine(self.slots[features], move[features])
        step = backtrack(
            self.loss, self.penalty.majorised(coef), self.state, coef, move, change
        )
        coef[features] += step.size * move[features]
        self.state = step.state
        if isinstance(self.model, ColumnModel):
            self.model.residual[:] = step.state.residual
        elif isinstance(self.model, GramModel):
            self.model.all_pulls[:] = self.columns.correlate(step.state.residual)[
                self.slots
            ]
        return step.n_cutbacks


class PlainDescent:
    """Sweeps that read the columns where they lie, or else their Gram matrix."""

    def __init__(self, problem: Problem, penalty: Penalty) -> None:
        self._problem, design = problem, problem.design
        self._features = penalty.features(np.arange(penalty.n_blocks))
        self._columns, self._slots = design, self._features
        if not design.is_local and design.n_features > MAX_GRAM_SIZE:
            raise MemoryError(
                f"On Dask, accelerate=False needs the Gram matrix of all "
                f"{design.n_features} features; the bound is {MAX_GRAM_SIZE}."
            )
        # Other losses than least squares come back to the columns for every batch.
        needs_copy = not problem.loss.is_quadratic and (
            not design.has_columns or isinstance(design, StackedDesign)
        )
        if design.is_local and (design.nbytes <= MEGABYTE or needs_copy):
            self._columns = design.take(self._features)
            self._slots = np.arange(len(self._features))
        self._gram: Array | None = None
        self._subproblem: Subproblem | None = None

    def restart(self) -> None:
        """Prepare for another penalty with the same blocks."""
        self._subproblem = None

    def _model_at(self, point: Point) -> Model:
        loss, columns, state = self._problem.loss, self._columns, point.state
        if not loss.is_quadratic:
            columns, _ = columns.reweighted(loss.curvature(state), state.residual)
        if columns.is_local:
            return ColumnModel(columns, self._slots, state.residual)
        if self._gram is None or not loss.is_quadratic:
            self._gram = columns.gram(self._slots)
        return GramModel(self._gram, point.correlations[self._features])

    def _subproblem_at(self, penalty: Penalty, point: Point) -> Subproblem:
        coef, loss, old = (
            point.coef[self._features],
            self._problem.loss,
            self._subproblem,
        )
        if loss.is_quadratic and old is not None and isinstance(old.model, ColumnModel):
            old.model.residual[:], old.coef[:] = point.state.residual, coef
            return old
        local = penalty.restricted(np.arange(penalty.n_blocks))
        if loss.is_quadratic:
            self._subproblem = Subproblem(self._model_at(point), local, coef)
        else:
            self._subproblem = new = _LossSubproblem(self._model_at(point), local, coef)
            new.loss, new.state = loss, point.state
            new.columns, new.slots = self._columns, self._slots
        return self._subproblem

    def _evaluate(self, subproblem: Subproblem, near: Point) -> Point:
        coef = np.empty(len(self._features))
        coef[self._features] = subproblem.coef
        return self._problem.point(coef, near=near.state)

    def advance(
        self,
        penalty: Penalty,
        point: Point,
        certificate: Certificate,
        stepper: Stepper,
        reduction: float,
    ) -> Point:
        subproblem = self._subproblem_at(penalty, point)
        stepper.sweep(subproblem)
        return self._evaluate(subproblem, point)

    def largest_move(self, certificate: Certificate) -> float:
        return np.inf if self._subproblem is None else self._subproblem.largest_move()

    def finish(
        self, penalty: Penalty, point: Point, certificate: Certificate, stepper: Stepper
    ) -> Point:
        """End with best responses, as a step size below 1 never reaches a zero."""
        subproblem = self._subproblem_at(penalty, point)
        subproblem.respond_serially(only_zeros=False)
        subproblem.respond_serially(only_zeros=True)
        return self._evaluate(subproblem, point)
