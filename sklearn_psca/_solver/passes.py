"""The outer loop for rows that stay with workers: one Newton step for each pass.

A pass brings a gradient and a Hessian. The usual solver minimises their model.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._rules import EPSILON, MAX_HESSIAN_SIZE, ROUNDING, VALUE_ROUNDING
from sklearn_psca._solver.certificate import NO_GAIN
from sklearn_psca._solver.expansion import Expansion, Request
from sklearn_psca._solver.history import History
from sklearn_psca._solver.newton import LOWER_PROGRESS, PATIENCE
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.problem import Point, Problem, Quadratic, Solutions
from sklearn_psca._solver.solver import FARTHEST_LOSS, Solver
from sklearn_psca._solver.step_size import MAX_CUTBACKS
from sklearn_psca._solver.stopping import gradient_resolution
from sklearn_psca._solver.workspace import Workspace
from sklearn_psca._typing import Array

# A Hessian of so many rows costs little beside reading the data.
_CHEAP_ROWS = 1000
# Where a step moves only some blocks, or is one sweep, many may gain nothing.
_PATIENCE_IN_TURNS = 30


class RemoteLoss(NamedTuple):
    expand: Callable[[Request], Expansion]  # which makes a pass
    is_quadratic: bool


class PassSolver:
    """It has the interface of ``Solver``. Its working set is all the blocks."""

    def __init__(self, problem: Problem, penalty: Penalty, options: Options) -> None:
        self.problem, self.penalty, self.options = problem, penalty, options
        assert isinstance(problem.smooth, RemoteLoss)
        self._loss = problem.smooth
        n_outputs = len(problem.origins)
        self._width = n_outputs if self._loss.is_quadratic else 1
        # It only measures points, so it needs no loss.
        nothing = Quadratic(np.empty((0, 0)), np.empty((n_outputs, 0)), 0.0)
        self._space = Workspace(replace(problem, smooth=nothing), penalty, options)
        self._space.append(np.arange(penalty.n_blocks))
        self._ws = ws = self._space.ws
        ws.column[: ws.n_intercepts] = -1
        self._coef = ws.coef[: ws.n_coordinates]
        self._found: Any = None  # at ``_coef``
        self._blocks = np.arange(
            ws.n_blocks if ws.n_coordinates <= self._most(0) else 0
        )
        self._hessian: Any = None  # of those
        self._counts = {"n_steps": 0, "n_cutbacks": 0}
        self._rng = np.random.default_rng(0)

    def _most(self, n_support: int) -> int:
        return min(
            max(_CHEAP_ROWS * self._width, 2 * n_support),
            MAX_HESSIAN_SIZE * self._width,
        )

    def _coordinates(self, blocks: Array) -> Array:
        is_chosen = np.zeros(self._ws.n_blocks, dtype=bool)
        is_chosen[blocks] = True
        return np.flatnonzero(is_chosen[self._ws.block[: len(self._coef)]])

    def _expand(self, coef: Array, wants_hessian: bool) -> Expansion:
        ws, used = self._ws, np.flatnonzero(coef)
        leaders = self._coordinates(self._blocks[: len(self._blocks) * wants_hessian])
        leaders = leaders[:: self._width]
        rows = (ws.column[leaders], ws.output[leaders])
        return self._loss.expand(
            Request(ws.column[used], ws.output[used], coef[used], *rows)
        )

    def start_at(self, point: Point, is_trusted: bool = False) -> None:
        ws, coef = self._ws, np.zeros(len(self._coef))
        coef[ws.n_intercepts + point.coordinates] = point.values
        if point.intercepts is not None:
            coef[: ws.n_intercepts] = point.intercepts[: ws.n_intercepts]
        coef = np.clip(coef, ws.lower[: len(coef)], ws.upper[: len(coef)])
        self._accept(coef, self._expand(coef, self._wants_hessian))
        if not (is_trusted or self._found.value <= FARTHEST_LOSS * self.problem.unit):
            self._coef[:], self._found = 0.0, None

    def renew(self, problem: Problem) -> bool:
        return False

    def set_threshold(self, threshold: float) -> bool:
        return False

    def confine(self, coordinates: Array) -> None:
        self._space.confine(self._ws.n_intercepts + coordinates)

    def approach(self, alphas: Array) -> None:
        for alpha in alphas:
            self._measure(alpha)
            self._step()

    def gradients(self) -> Array:
        return np.ascontiguousarray(self._found.gradients[:, :-1])

    @property
    def _wants_hessian(self) -> bool:
        return self._hessian is None or not self._loss.is_quadratic

    def _accept(self, coef: Array, found: Expansion) -> None:
        self._coef[:], self._found = coef, found
        if len(found.hessian):
            self._hessian = found.hessian

    def _distance(self, free: Array) -> float:
        """Return the projection's length in the Hessian's norm, if it is known."""
        ws, found, noise = self._ws, self._found, self._space.newton.subproblem.noise
        gradient, known = ws.gradient[free], self._coordinates(self._blocks)
        if (np.abs(gradient) <= noise * ws.size[free]).all():
            return 0.0
        if self._hessian is None or not np.isin(free, known).all():
            return math.inf
        rows = np.searchsorted(known, free[:: self._width]) // self._width
        hessian = self._hessian[np.ix_(rows, rows)]
        roots = np.sqrt(np.maximum(hessian.diagonal(), 1e-300))
        values, vectors = np.linalg.eigh(hessian / np.outer(roots, roots))
        vectors /= roots[:, None]
        along = vectors.T @ gradient.reshape(len(rows), -1)
        errors = np.abs(vectors.T) @ (noise * ws.grain[free[:: self._width]])
        along[np.abs(along) <= errors[:, None]] = 0.0
        steps = along / np.maximum(values - 4 * EPSILON * len(rows), 1e-150)[:, None]
        with np.errstate(over="ignore"):
            square = float((steps * along).sum())
        is_short = (
            self._loss.is_quadratic
            or found.peaks[rows] @ np.abs(vectors @ steps)[:, 0] <= 0.5
        )
        return (
            math.sqrt(square) if is_short or square <= NO_GAIN * ws.unit else math.inf
        )

    def _measure(self, alpha: float) -> float:
        """Return the shortfall, and leave the gap and the objective with the rule."""
        ws, rule, count = self._ws, self._space.newton.rule, len(self._coef)
        if self._found is None:
            self._accept(self._coef, self._expand(self._coef, self._wants_hessian))
        found, coef, size = self._found, self._coef, ws.size[:count]
        ws.alpha = alpha
        gradient = ws.gradient[:count] = found.gradients[
            ws.output[:count], ws.column[:count]
        ]
        score_size, noise = float(np.abs(coef) @ size), ROUNDING * found.spread
        rule.subproblem.update(
            {
                name: getattr(found, name)
                for name in ("value", "pearson", "spread", "curvature")
            }
            | {"score_size": score_size, "noise": noise}
            | {
                "value_noise": VALUE_ROUNDING * found.value
                + noise * (score_size + ws.magnitude)
            }
        )
        rule.optimality.measure(gradient_resolution(rule.subproblem), 1.0)
        is_free = (alpha * (ws.l1 + ws.l2 + ws.ridge) == 0.0)[ws.block[:count]]
        free = np.flatnonzero(
            is_free & (ws.lower[:count] < coef) & (coef < ws.upper[:count])
        )
        distance = self._distance(free) if self.options.has_gap else 0.0
        # By Cauchy and Schwarz, the projection changes no other gradient by more.
        slack = min(distance * math.sqrt(found.steepest), 1e100) * np.sqrt(
            ws.square[:count]
        )
        projected = gradient + np.copysign(slack, gradient)
        projected[free] = slack[free] = 0.0
        gap = rule.certificate.gap_at(projected, distance, False)
        objective = rule.certificate.objective
        gap = min(gap + 2.0 * float(slack @ np.abs(coef)), max(gap, objective))
        return rule.shortfall(gap)

    def _choose_blocks(self) -> None:
        """Keep the Hessian's blocks while they hold all that would move."""
        ws, priority = (
            self._ws,
            self._space.newton.optimality.priority[: self._ws.n_blocks],
        )
        if (
            self._hessian is not None
            and np.isin(np.flatnonzero(priority), self._blocks).all()
        ):
            return
        sizes, count = np.diff(ws.starts[: ws.n_blocks + 1]), len(self._coef)
        strengths = np.bincount(ws.block[:count], ws.gradient[:count] ** 2) ** 0.5
        nearness = (
            strengths / np.maximum(ws.l1 + ws.l2 + ws.ridge, 1e-150)[: ws.n_blocks]
        )
        n_support = sizes[priority == math.inf].sum()
        most = self._most(n_support)
        if n_support > most // 2:  # which then take turns
            nearness = self._rng.random(ws.n_blocks)
            priority = np.minimum(priority, 1e-300)
        nearness[: ws.n_intercepts] = math.inf
        order = np.lexsort((-nearness, priority == 0.0, priority < math.inf))
        self._blocks = np.sort(
            order[: max(1, np.count_nonzero(sizes[order].cumsum() <= most))]
        )
        self._accept(self._coef, self._expand(self._coef, True))

    def _minimise_model(self, coordinates: Array) -> Array:
        ws, blocks, width, coef = (
            self._ws,
            self._blocks,
            self._width,
            self._coef[coordinates],
        )
        rows, tasks = np.divmod(np.arange(len(coordinates)), width)
        penalty = Penalty(
            n_blocks=len(blocks),
            n_coordinates=len(coordinates),
            starts=np.append(
                np.searchsorted(coordinates, ws.starts[blocks]), len(rows)
            ),
            column=rows,
            output=tasks,
            **{name: getattr(ws, name)[blocks] for name in ("l1", "l2", "ridge")},
            **{name: getattr(ws, name)[coordinates] for name in ("lower", "upper")},
            **{
                name: getattr(ws, name)
                for name in ("first_knot", "last_knot", "has_groups", "has_ridge")
            },
        )
        linear = (
            coef.reshape(-1, width).T @ self._hessian
            - ws.gradient[coordinates].reshape(-1, width).T
        )
        squares = (
            np.abs(self._hessian.diagonal()) + 1e-15 * ws.square[coordinates[::width]]
        )
        model = replace(
            self.problem,
            smooth=Quadratic(self._hessian, np.ascontiguousarray(linear), ws.unit),
            origins=np.zeros(width),
            n_intercepts=0,
            magnitude=math.sqrt(ws.unit),
            squares=squares,
            sizes=np.sqrt(squares),
            raw_sizes=np.sqrt(squares),
            scale=np.ones(len(squares)),
        )
        options = replace(
            self.options,
            max_iter=2 if self.options.accelerate else 1,
            verbose=0,
            has_gap=False,
            is_exact=True,
            tol=0.0,
        )
        solver = Solver(model, penalty, options)
        solver.start_at(Point(np.arange(len(coef)), coef), is_trusted=True)
        (solutions,) = solver.path(np.array([ws.alpha]))
        for name in "n_steps", "n_cutbacks":
            self._counts[name] += solutions.history[name][-1]
        new = np.zeros(len(coef))
        new[solutions.coordinates] = solutions.coefs[0]
        return new

    def _step(self) -> None:
        """Move towards the model's minimum, and never accept a rise or a NaN."""
        self._choose_blocks()
        ws, coef, coordinates = self._ws, self._coef, self._coordinates(self._blocks)
        trial, noise = coef.copy(), self._space.newton.subproblem.value_noise
        trial[coordinates] = self._minimise_model(coordinates)
        for _ in range(MAX_CUTBACKS if (trial != coef).any() else 0):
            found = self._expand(trial, self._wants_hessian)
            change = (
                found.value
                - self._found.value
                + ws.change(self._blocks, coef, trial - coef)
            )
            if change <= noise:
                return self._accept(trial, found)
            trial = coef + (0.5 if change < ws.unit else 0.1) * (trial - coef)
            self._counts["n_cutbacks"] += 1
        return None

    def _solve(self, alpha: float, history: History) -> Solutions:
        rule, options, first = (
            self._space.newton.rule,
            self.options,
            self._ws.n_intercepts,
        )
        self._counts, n_iter = dict.fromkeys(self._counts, 0), 0
        shortfall, n_idle, lowest = self._measure(alpha), 0, math.inf
        while True:
            before = rule.certificate.objective - rule.subproblem.value_noise
            if shortfall > 1.0:
                self._step()
                shortfall = self._measure(alpha)
            objective, progress = rule.certificate.objective, rule.optimality.progress
            has_gained = objective < before or progress < LOWER_PROGRESS * lowest
            n_idle, lowest = 0 if has_gained else n_idle + 1, min(lowest, progress)
            n_iter, n_nonzero = n_iter + 1, rule.optimality.n_nonzero
            history.record(
                objective=objective, gap=rule.gap, n_nonzero=n_nonzero, **self._counts
            )
            is_whole = len(self._blocks) == self._ws.n_blocks and options.accelerate
            is_stalled = n_idle >= (PATIENCE if is_whole else _PATIENCE_IN_TURNS)
            if shortfall <= 1.0 or is_stalled or n_iter >= options.max_iter:
                break
        used, coef = np.flatnonzero(self._coef[first:]), self._coef[None].copy()
        intercepts = (
            coef[:, :first] if first else np.zeros((1, len(self.problem.origins)))
        )
        results = (
            rule.gap,
            rule.tolerance,
            shortfall <= 1.0,
            n_iter,
            rule.subproblem.score_size,
        )
        by_alpha = (np.array([each]) for each in results)
        return Solutions._make(
            [used, coef[:, first + used], intercepts, *by_alpha, history.arrays()]
        )

    def path(self, alphas: Array) -> Iterator[Solutions]:
        history = History(self.options.verbose)
        return (self._solve(alpha, history.restarted()) for alpha in alphas)
