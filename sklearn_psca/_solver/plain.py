"""An iteration of the paper's algorithm and nothing else: one sweep over all blocks."""

import numpy as np

from sklearn_psca._design.base import MEGABYTE
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._solver.certificate import Certificate
from sklearn_psca._solver.models import ColumnModel
from sklearn_psca._solver.problem import Point, Problem
from sklearn_psca._solver.stepper import Stepper
from sklearn_psca._solver.subproblem import Subproblem


class PlainDescent:
    """Sweeps that read the columns where they lie."""

    def __init__(self, problem: Problem, penalty: Penalty) -> None:
        self._problem = problem
        self._features = penalty.features(np.arange(penalty.n_blocks))
        self._columns, self._slots = problem.design, self._features
        if problem.design.nbytes <= MEGABYTE:
            self._columns = problem.design.take(self._features)
            self._slots = np.arange(len(self._features))
        self._model: ColumnModel | None = None
        self._subproblem: Subproblem | None = None

    def restart(self) -> None:
        """Prepare for another penalty with the same blocks."""
        self._subproblem = None

    def _subproblem_at(self, penalty: Penalty, point: Point) -> Subproblem:
        coef = point.coef[self._features]
        if self._subproblem is None or self._model is None:
            self._model = ColumnModel(self._columns, self._slots, point.state.residual)
            local = penalty.restricted(np.arange(penalty.n_blocks))
            self._subproblem = Subproblem(self._model, local, coef)
        self._model.residual[:] = point.state.residual
        self._subproblem.coef[:] = coef
        return self._subproblem

    def _evaluate(self, subproblem: Subproblem) -> Point:
        coef = np.empty(len(self._features))
        coef[self._features] = subproblem.coef
        return self._problem.point(coef)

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
        return self._evaluate(subproblem)

    def largest_move(self, certificate: Certificate) -> float:
        return np.inf if self._subproblem is None else self._subproblem.largest_move()

    def finish(
        self, penalty: Penalty, point: Point, certificate: Certificate, stepper: Stepper
    ) -> Point:
        """End with best responses, as a step size below 1 never reaches a zero."""
        subproblem = self._subproblem_at(penalty, point)
        subproblem.respond_serially(only_zeros=False)
        subproblem.respond_serially(only_zeros=True)
        return self._evaluate(subproblem)
