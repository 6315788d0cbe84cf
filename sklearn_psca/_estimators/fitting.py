"""Carry a task to the solver, and its solutions back to the user's units.

A fit, a path and a fold are all solved here: a fit is a path of one alpha.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_psca._design import make_design
from sklearn_psca._design.base import Design
from sklearn_psca._design.stacked import StackedDesign
from sklearn_psca._estimators.targets import ClassTarget, RobustTarget
from sklearn_psca._estimators.task import Failure, Path, Task
from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._objective.concave import ConcavePenalty
from sklearn_psca._objective.family import PenaltyFamily
from sklearn_psca._objective.group_penalty import Partition
from sklearn_psca._objective.logistic import LogisticLoss
from sklearn_psca._objective.loss import Loss, SquaredLoss
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._objective.robust import HuberLoss, TukeyLoss, robust_scale
from sklearn_psca._objective.softmax import SoftmaxLoss
from sklearn_psca._solver.loop import Solution, Solver
from sklearn_psca._solver.options import DEFAULT_OPTIONS, Options
from sklearn_psca._solver.problem import Point, Problem
from sklearn_psca._solver.stationary import StationarySolver
from sklearn_psca._typing import Array

# The fit of the unpenalised blocks is not exact, so neither are the others' pulls.
_TOP_MARGIN = 1e-9
# A robust scale has settled when a pilot fit leaves it above this share of the last.
_SETTLED_SHARE = 0.95
_MOST_PILOTS = 8
# Below this share of the scale of y, that of the residuals may be rounding error.
_LEAST_SCALE = 1e-4


def _family(task: Task, penalty: PenaltySettings) -> PenaltyFamily:
    family = PenaltyFamily(penalty.weights, penalty.l1_ratio, penalty.positive)
    if penalty.grouping is not None:
        group_of = penalty.grouping.group_of
        if not np.array_equal(group_of, np.arange(len(group_of))):
            partition, ratio = Partition(group_of), penalty.sparse_ratio
            family = replace(family, partition=partition, sparse_ratio=ratio)
    n_rows = task.target.n_outputs // task.target.n_problems
    return family if n_rows == 1 else family.repeated(n_rows)


def _penalty_at(
    family: PenaltyFamily, penalty: PenaltySettings, alpha: float
) -> Penalty:
    convex = family.at(alpha)
    if penalty.bend is None:
        return convex
    return ConcavePenalty(convex.radius, *penalty.bend, convex.positive)


def _alpha_max(solver: Solver, family: PenaltyFamily) -> float:
    unit = family.at(1.0)
    top = family.alpha_max(solver.null_strengths(unit))
    return top if unit.radius.all() else top * (1.0 + _TOP_MARGIN)


class Run:
    """One problem of a task, under some row weights. It stays at its last solution."""

    threshold: float | None = None

    def __init__(
        self, task: Task, raw: Design, options: Options, weights: Array, column: int
    ) -> None:
        self._task, self._raw, self._options = task, raw, options
        self._weights, self._column = task.target.weigh(weights), column
        self.failures: list[Failure] = []
        self._solver: Any = None

    def _loss(self) -> tuple[Design, Loss]:
        target, raw = self._task.target, self._raw
        weights, fit_intercept = self._weights, self._task.fit_intercept
        if not isinstance(target, ClassTarget):
            y = target.y.reshape(raw.n_samples, -1)[:, self._column]
            return raw, SquaredLoss(y, weights, fit_intercept)
        codes, count = target.among_live().codes, target.n_outputs
        if count == 1:
            return raw, LogisticLoss(codes == 1, weights, fit_intercept)
        return StackedDesign(raw, count), SoftmaxLoss(
            codes, count, weights, fit_intercept
        )

    def _start(
        self, raw: Design, loss: Loss, family: PenaltyFamily, options: Options
    ) -> Solver:
        """Make the first pass over the data, and start at 0."""
        state = loss.evaluate(np.zeros(raw.n_samples))
        design, pulls = raw.prepared(
            loss.weights,
            state.residual,
            centred=loss.fit_intercept,
            standardize=self._task.standardize,
            excluded=family.excluded,
        )
        start = Point(np.zeros(raw.n_features), np.empty(0, np.intp), state, pulls)
        kind = Solver if self._task.has_gap else StationarySolver
        return kind(Problem(design, loss), options, start)

    def _started(self, family: PenaltyFamily) -> Solver:
        if self._solver is None:
            self._solver = self._start(*self._loss(), family, self._options)
        return self._solver

    def alpha_max(self, penalty: PenaltySettings) -> float:
        family = _family(self._task, penalty)
        return _alpha_max(self._started(family), family)

    def _solutions(
        self, penalty: PenaltySettings, alphas: Array, start: Array | None
    ) -> Iterator[Solution]:
        family = _family(self._task, penalty)
        solver = self._started(family)
        if start is not None:
            solver.move_to(start, family.positive)
        if self._task.has_gap:
            return solver.follow(family, alphas)
        return (solver.solve(_penalty_at(family, penalty, alpha)) for alpha in alphas)

    def follow(
        self, penalty: PenaltySettings, alphas: Array, start: Array | None = None
    ) -> Iterator[Solution]:
        """Solve for one alpha after another."""
        for each in self._solutions(penalty, alphas, start):
            if not each.converged:
                self.failures.append(Failure(each.gap, each.tolerance, each.n_iter))
            yield each

    def scores(self, rows: Array) -> Array:
        """Return the scores of these rows, whatever their weights, by output."""
        state, origin = self._solver.point.state, self._solver.problem.loss.origin
        scores = state.scores.reshape(-1, self._raw.n_samples)[:, rows]
        return scores + np.reshape(origin + state.intercept, (-1, 1))

    def read(self, coef: Array, intercept: Array, gap: float = 0.0) -> float:
        """Write the model into arrays of zeros; return ``gap`` as it holds for that."""
        problem, point = self._solver.problem, self._solver.point
        support, dtype = point.support, coef.dtype
        with np.errstate(over="ignore", invalid="ignore"):
            values = (point.coef[support] * problem.design.scale[support]).astype(dtype)
            offset = problem.design.offset(support, values)
            exact = problem.loss.origin + point.state.intercept - offset
            coef.flat[support], intercept[:] = values, exact
        if not all(np.isfinite(each).all() for each in (intercept, values, gap)):
            raise ValueError(f"The fitted model overflows {dtype}. Rescale X or y.")
        if dtype == np.float64 or not self._task.has_gap:
            return gap
        # The gap must bound the error of the rounded model too.
        epsilon, largest = float(np.finfo(dtype).eps), float(np.finfo(dtype).max)
        score_error = epsilon * problem.reach(point) if len(support) else 0.0
        # The first-order change is a relative epsilon of terms that the gap bounds.
        first_order = score_error * np.sqrt(2 * gap) + 2 * epsilon * gap
        squares = score_error**2 + ((intercept - np.float64(exact)) ** 2).sum()
        return float(dtype.type(min(gap + first_order + squares / 2, largest)))


class RobustRun(Run):
    """Each alpha has its own loss, as Huber fits at that alpha find its threshold."""

    def _restart(
        self, family: PenaltyFamily, penalty_for: Callable[[Solver], Penalty]
    ) -> Array | None:
        """Start a solver at 0; for Tukey's loss, return a Huber fit to move it to."""
        target, weights, raw = self._task.target, self._weights, self._raw
        assert isinstance(target, RobustTarget)
        y, fit_intercept = target.y, self._task.fit_intercept
        kind = HuberLoss if target.loss == "huber" else TukeyLoss
        options = replace(
            DEFAULT_OPTIONS, tol=min(self._options.tol, DEFAULT_OPTIONS.tol)
        )
        scale, coef = robust_scale(y, weights) or 1.0, None
        least_scale, n_pilots = _LEAST_SCALE * scale, _MOST_PILOTS
        if target.threshold is not None:
            scale = target.threshold / kind.efficient_threshold
            n_pilots = int(kind is TukeyLoss)
        for _ in range(n_pilots):
            threshold = HuberLoss.efficient_threshold * scale
            pilot = HuberLoss(y, weights, fit_intercept, threshold)
            solver = self._start(raw, pilot, family, options)
            solver.solve(penalty_for(solver))
            coef, previous = solver.point.coef * solver.problem.design.scale, scale
            if target.threshold is None:
                errors = pilot.errors(solver.point.state)
                scale = max(robust_scale(errors, weights), least_scale)
            if scale > _SETTLED_SHARE * previous:
                break
        self.threshold = float(target.threshold or kind.efficient_threshold * scale)
        loss = kind(y, weights, fit_intercept, self.threshold)
        self._solver = self._start(raw, loss, family, self._options)
        return coef if kind is TukeyLoss else None

    def alpha_max(self, penalty: PenaltySettings) -> float:
        """Return the smallest alpha at which the pilot fits are empty too."""
        family, tops = _family(self._task, penalty), []

        def at_top(solver: Solver) -> Penalty:
            tops.append(_alpha_max(solver, family))
            return family.at(tops[-1])

        if (pilot := self._restart(family, at_top)) is not None:
            self._solver.move_to(pilot, family.positive)
        at_top(self._solver)
        return max(tops)

    def _solutions(
        self, penalty: PenaltySettings, alphas: Array, start: Array | None
    ) -> Iterator[Solution]:
        family = _family(self._task, penalty)
        for alpha in alphas:
            current = _penalty_at(family, penalty, alpha)
            pilot = self._restart(family, lambda _: current)  # noqa: B023
            # Tukey's loss is flat around a start that another fit has left.
            start = start if pilot is None else pilot
            if start is not None:
                self._solver.move_to(start, family.positive)
            yield self._solver.solve(current)
            start = self._solver.point.coef * self._solver.problem.design.scale


class Fitter:
    """Solve all the problems of a task, on all its rows."""

    def __init__(self, task: Task, is_one_of_many: bool = False) -> None:
        self.task, self.raw = task, make_design(task.X)
        self._options = task.settings.options(is_one_of_many)
        # The first pass of one problem serves both its grid and its path.
        self._first = self.new_run(self._options, task.weights)

    def new_run(self, options: Options, weights: Array, column: int = 0) -> Run:
        kind = RobustRun if isinstance(self.task.target, RobustTarget) else Run
        return kind(self.task, self.raw, options, weights, column)

    def _runs(self) -> Iterator[Run]:
        yield self._first
        for column in range(1, self.task.target.n_problems):
            yield self.new_run(self._options, self.task.weights, column)

    def zeros(self, n_alphas: int) -> tuple[Array, Array]:
        """Return room for the coefficients and the intercepts of so many models."""
        shape, dtype = (n_alphas, self.task.target.n_outputs), self.raw.dtype
        return np.zeros((*shape, self.raw.n_features), dtype), np.zeros(shape, dtype)

    def alpha_max(self, penalty: PenaltySettings) -> float:
        """Return the smallest alpha that zeroes every penalised coefficient."""
        return max(run.alpha_max(penalty) for run in self._runs())

    def solve(
        self,
        penalty: PenaltySettings,
        alphas: Array,
        start: Array | None = None,
        advance: Callable[[], Any] = lambda: None,
    ) -> Path:
        """Follow decreasing alphas from ``start``, which has a row for each output."""
        target = self.task.target
        shape, width = (
            (len(alphas), target.n_problems),
            target.n_outputs // target.n_problems,
        )
        # Allocated first, so that a path too large for the memory fails at once.
        coefs, intercepts = self.zeros(len(alphas))
        path = Path(
            coefs, intercepts, np.zeros(shape), np.zeros(shape, int), [], [], []
        )
        for column, run in enumerate(self._runs()):
            outputs = slice(column * width, (column + 1) * width)
            first = None if start is None else start[outputs].ravel()
            for k, solution in enumerate(run.follow(penalty, alphas, first)):
                gap = run.read(coefs[k, outputs], intercepts[k, outputs], solution.gap)
                path.gaps[k, column], path.n_iters[k, column] = gap, solution.n_iter
                if run.threshold is not None:
                    path.thresholds.append(run.threshold)
                advance()
            path.histories.append(solution.history)
            path.failures.extend(run.failures)
        return path
