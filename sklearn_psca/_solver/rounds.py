"""Minimise on a working set by a sequence of quadratic models of the loss.

Least squares is its own model. Another loss is expanded anew in each round.
"""

import math

import numpy as np

from sklearn_psca._objective.loss import LossState
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._solver.inner import Accuracy, InnerSolver
from sklearn_psca._solver.line_search import backtrack
from sklearn_psca._solver.problem import ROUNDING, Point, Problem
from sklearn_psca._solver.stepper import Stepper
from sklearn_psca._solver.subproblem import Subproblem
from sklearn_psca._solver.workspace import Workspace
from sklearn_psca._typing import Array

_MAX_ROUNDS = 30
# A model that is not exact is worth solving only to this share of its first progress.
_FORCING = 0.01


class Rounds:
    """Lower the objective over ``coef``, the coefficients of a workspace's features."""

    subproblem: Subproblem

    def __init__(
        self,
        problem: Problem,
        workspace: Workspace,
        inner: InnerSolver,
        penalty: Penalty,
        point: Point,
    ) -> None:
        self._problem, self._workspace, self._inner = problem, workspace, inner
        self._penalty, self._state = penalty, point.state
        # Only with a convex penalty is a short enough step sure to gain.
        self._was_cut = False
        self.coef: Array = point.coef[workspace.features]
        self._pulls = point.correlations[workspace.features]

    def _solve_model(self, stepper: Stepper, accuracy: Accuracy) -> None:
        """Sweep over the columns until a Gram matrix is the better buy."""
        workspace, inner = self._workspace, self._inner
        penalty = self._penalty.majorised(self.coef) if self._was_cut else self._penalty
        price = workspace.gram_price()
        model = workspace.model(self._state, self._pulls, use_gram=price <= 0)
        self.subproblem = Subproblem(model, penalty, self.coef.copy())
        budget = price if price > 0 else math.inf
        rest = inner.solve(self.subproblem, stepper, accuracy, budget)
        if rest is not None:
            workspace.count_sweeps(self.subproblem.n_sweeps)
            pulls = model.pulls(np.arange(len(self.coef)))
            model = workspace.model(self._state, pulls, use_gram=True)
            self.subproblem = Subproblem(model, penalty, self.subproblem.coef)
            inner.solve(self.subproblem, stepper, rest)
        workspace.count_sweeps(self.subproblem.n_sweeps)

    def _accept_solution(self, stepper: Stepper) -> None:
        loss, state, target = self._problem.loss, self._state, self.subproblem.coef
        move = target - self.coef
        change = self._workspace.scores(move)
        step = backtrack(loss, self.subproblem.penalty, state, self.coef, move, change)
        self._was_cut = step.size < 1.0
        stepper.n_cutbacks += step.n_cutbacks
        self.coef = target if step.size == 1.0 else self.coef + step.size * move
        self._state = step.state
        self._inner.active_set.forget()
        if step.size < 1.0:
            self._drop_remnants(np.flatnonzero((target == 0.0) & (self.coef != 0.0)))

    def _drop_remnants(self, remnants: Array) -> None:
        """Zero what a short step has only shrunk, unless that raises the objective."""
        if len(remnants) == 0:
            return
        coef, old = self.coef.copy(), self._state
        coef[remnants] = 0.0
        new = self._problem.loss.evaluate(
            old.scores + self._workspace.scores(coef - self.coef), old
        )
        saving = -self.subproblem.penalty.change(
            remnants, self.coef, -self.coef[remnants]
        )
        if new.value - saving <= old.value * (1.0 + ROUNDING):
            self.coef, self._state = coef, new

    def _error(self) -> float:
        """Return about the progress that a sweep would make."""
        norms = self._penalty.block_norms(self._problem.norms[self._workspace.features])
        violations = self._penalty.violations(self.coef, self._pulls)
        relative = violations / np.maximum(norms, 1e-150)
        return float(relative @ relative)

    def _forcing(self, error: float, goal: float) -> float:
        """Return how far to solve a model: as far as Newton's step can be trusted."""
        if error == 0.0:
            return _FORCING
        trusted = error / max(self._problem.loss.tolerance_scale, error)
        return min(_FORCING, max(100 * trusted, 0.1 * goal / error))

    def run(self, stepper: Stepper, accuracy: Accuracy) -> None:
        if self._problem.loss.is_quadratic:
            self._solve_model(stepper, accuracy)
            self.coef = self.subproblem.coef
            return
        error, start = self._error(), self._inner.spent
        goals = accuracy.absolute(error)
        for n_done in range(1, _MAX_ROUNDS + 1):
            forcing = self._forcing(error, goals.wanted)
            self._solve_model(stepper, Accuracy(forcing, forcing, 0.0, accuracy.floor))
            self._accept_solution(stepper)
            self._pulls = self._workspace.pulls(self._state)
            previous, error = error, self._error()
            is_stuck = previous <= error < 1e8 * accuracy.floor
            spent = self._inner.spent - start + n_done * self._workspace.round_cost()
            if error <= goals.after(spent) or is_stuck:
                break

    def state(self) -> LossState:
        """Return the loss at ``coef``, free of the rounds' accumulated rounding."""
        return self._problem.loss.evaluate(
            self._workspace.scores(self.coef), self._state
        )
