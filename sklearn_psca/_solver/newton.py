"""The second loop: Newton rounds, which minimise on a working set by quadratic models.

Least squares is its own model. Another loss is expanded anew from round to round.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sklearn_psca._design.hessians import GramHessian
from sklearn_psca._kernels import board as at
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._smooth.base import Patch, Smooth
from sklearn_psca._solver.acceleration.queue import solve_each
from sklearn_psca._solver.acceleration.support_step import SupportStep
from sklearn_psca._solver.blocks import GroupHessians
from sklearn_psca._solver.bundle import TALLY, Bundle
from sklearn_psca._solver.costs import FORCING
from sklearn_psca._solver.line_search import backtrack
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.sweeps import Goals, Sweeps
from sklearn_psca._typing import Array

_MOST_ROUNDS = 30
# Within this factor of the floor, an error that stops falling is taken for rounding.
_NEAR_FLOOR = 1e8
# A Hessian serves another round if the last cut the error to this share.
_FAST_RATE = 0.1
# Newton's step leaves about this multiple of the squared relative error.
_NEWTON_CONSTANT = 100


class Point(NamedTuple):
    """A point in the coordinates of a patch."""

    coef: Array
    pulls: Array
    state: Any


class Newton:
    """Rounds on a patch. They keep its model, and the factor of its support."""

    def __init__(self, smooth: Smooth, patch: Patch, options: Options) -> None:
        self._patch, self._options = patch, options
        self._is_quadratic = smooth.is_quadratic
        self.board = options.new_board()
        self.support_step = SupportStep(smooth.rank, options.devices.support_step)
        self._model: Sweeps | None = None
        self._last: Sweeps | None = None
        self._rate, self._groups = 1.0, GroupHessians()

    def follow(self, penalty: Penalty, has_only_grown: bool = False) -> None:
        """Prepare for a patch that has changed, and now has this penalty."""
        self._penalty, self._last = penalty, None
        self._drop_model()
        if not has_only_grown:
            self._groups = GroupHessians()

    def _drop_model(self) -> None:
        if self._model is not None:
            self._patch.expect(self._model.n_sweeps)
        self._model = None

    def minimise_each(
        self, bundle: Bundle, starts: Point, goals: Array
    ) -> Array | None:
        """Return the ends of a bundle's problems, if a kernel can solve them all."""
        if not (self._is_quadratic and self._options.sweeps_alike):
            return None
        first = Point(*(values[0] for values in starts))
        model = self._pose(bundle.alphas[0], first, Goals._make(goals[0]))
        if not isinstance(model.hessian, GramHessian):
            return None
        boards = np.tile(self._options.new_board(), (len(goals), 1))
        boards[:, at.ALPHA], boards[:, TALLY] = bundle.alphas, bundle.tallies
        boards[:, at.LOSS : at.ALLOWANCE + 1] = goals
        ends = solve_each(model, self.support_step, boards, starts[:2], bundle.trend)
        bundle.tallies[:] = boards[:, TALLY]
        bundle.moves[:] = boards[:, at.LARGEST_MOVE]
        return ends

    def minimise(
        self, alpha: float, point: Point, goals: Goals, lead: Array | None
    ) -> Point:
        """Lower the objective to the goals. ``lead`` is a move to try first."""
        if not self._is_quadratic:
            return self._take_rounds(alpha, self._lead(alpha, point, lead), goals)
        model = self._pose(alpha, point, goals)
        if lead is not None:
            model.jump(lead)
        model = self._solve(model, point.state, goals)
        return Point(model.coef.copy(), model.hessian.pulls.copy(), point.state)

    def _take_rounds(self, alpha: float, point: Point, goals: Goals) -> Point:
        board, patch = self.board, self._patch
        start, first, error, was_cut = board[at.SPENT], math.nan, math.inf, False
        for n_done in range(_MOST_ROUNDS):
            is_old = self._model is not None
            model = self._pose(alpha, point, goals)
            previous, error = error, model.survey()
            first = first if n_done else error
            self._rate = error / previous if n_done else self._rate
            is_spent = board[at.SPENT] - start >= goals.allowance
            enough = max(goals.floor, is_spent * goals.forcing * first)
            is_stuck = previous <= error < _NEAR_FLOOR * goals.floor
            if board[at.SHORTFALL] <= 1.0 or not error > enough or is_stuck:
                break
            trust = min(FORCING, _NEWTON_CONSTANT * error / max(goals.loss, error))
            inexact = goals._replace(forcing=trust, allowance=0.0)
            if is_old and (was_cut or self._is_stale()):
                self._drop_model()
            model = self._pose(alpha, point, inexact, convex=was_cut)
            model = self._solve(model, point.state, inexact)
            point, was_cut = self._accept(model, point)
            board[at.SPENT] += patch.round_cost()
        return point

    def _is_stale(self) -> bool:
        keeps = self._options.devices.old_hessians and self._penalty.is_convex
        return self._rate > _FAST_RATE or not keeps

    def _new_model(self, state: Any, as_gram: bool) -> Sweeps:
        if not self._is_quadratic:
            self.support_step.forget()
            self._groups = GroupHessians()
        hessian = self._patch.hessian(state, as_gram)
        model, penalty = self._last, self._penalty
        # Kernels that are bound to a matrix need not know that its entries are new.
        is_bound = model and model.hessian is hessian and model.penalty is penalty
        if model is None or not (is_bound and penalty.is_scalar):
            model = Sweeps(hessian, penalty, self._options, self.board, self._groups)
        model.n_sweeps, self._model, self._last = 0.0, model, model
        return model

    def _pose(
        self, alpha: float, point: Point, goals: Goals, convex: bool = False
    ) -> Sweeps:
        """Return the model, at ``point``."""
        model = self._model
        if model is None or (
            self._is_quadratic and not model.is_gram and self._patch.gram_price() == 0.0
        ):
            model = self._new_model(point.state, self._patch.gram_price() == 0.0)
        # Only with a convex penalty is a short enough step sure to gain.
        if convex and not self._penalty.is_convex:
            tangent = self._penalty.scaled(alpha).majorised(point.coef)
            model = Sweeps(model.hessian, tangent, self._options, self.board)
            alpha = 1.0
        model.start(alpha, point.coef, point.pulls)
        model.set_goals(
            goals._replace(allowance=self.board[at.SPENT] + goals.allowance)
        )
        return model

    def _solve(self, model: Sweeps, state: Any, goals: Goals) -> Sweeps:
        """Sweep over the columns until a Gram matrix is the better buy."""
        patch, board, start = self._patch, self.board, self.board[at.SPENT]
        if model.is_gram:
            model.solve(self.support_step, math.inf)
            return model
        is_solved = model.solve(self.support_step, patch.gram_price() or math.inf)
        patch.spend(board[at.SPENT] - start)
        if is_solved:
            return model
        old, model = model, self._new_model(state, as_gram=True)
        if old.penalty is not model.penalty:
            model = Sweeps(model.hessian, old.penalty, self._options, board)
        model.start(board[at.ALPHA], old.coef, old.pulls())
        model.solve(self.support_step, math.inf)
        return model

    def _moved(self, point: Point, coef: Array, state: Any) -> Point:
        return Point(
            coef, point.pulls + self._patch.pull_change(point.state, state), state
        )

    def _accept(self, model: Sweeps, point: Point) -> tuple[Point, bool]:
        """Step towards the model's solution, and tell whether that fell short of it."""
        penalty = model.penalty.scaled(self.board[at.ALPHA])
        move = model.coef - point.coef
        step = backtrack(self._patch.line(point.state, move), penalty, point.coef, move)
        self.board[at.N_CUTBACKS] += step.n_cutbacks
        if step.size == 1.0:
            return self._moved(point, model.coef.copy(), step.state), False
        coef, state = point.coef + step.size * move, step.state
        # A short step has only gone part of the way to 0 or to a bound.
        ends = np.where(
            (model.coef == 0.0) | penalty.bounds.holds(model.coef), model.coef, coef
        )
        remnants = ends - coef
        if remnants.any() and (zeroed := self._try(penalty, coef, state, remnants)):
            coef, state = ends, zeroed[0]
        return self._moved(point, coef, state), True

    def _try(self, penalty: Penalty, coef: Array, state: Any, move: Array) -> list[Any]:
        """Return the state after the move, unless that raises the objective."""
        line = self._patch.line(state, move)
        if line.longest < 1.0:
            return []
        change, state = line.at(1.0)
        change += penalty.change(slice(None), coef, move)
        return [state] if line.is_within(change, 0.0) else []

    def _lead(self, alpha: float, point: Point, move: Array | None) -> Point:
        """Return the point after a predicted move, if that lowers the objective."""
        if move is None:
            return point
        found = self._try(self._penalty.scaled(alpha), point.coef, point.state, move)
        coef = self._penalty.bounds.land(point.coef, move)
        return self._moved(point, coef, found[0]) if found else point
