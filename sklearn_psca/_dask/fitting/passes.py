"""The outer loop for rows that stay with workers: a Newton step for each pass.

A pass brings the gradients of all unfinished alphas of a run, and the Hessians of a
few, the *anchors*. The others interpolate those. The usual solver minimises each model.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sklearn_psca._dask.fitting.expansion import Expansion, Request
from sklearn_psca._dask.fitting.indicators import LONGEST_SHIFT, Profile, damping
from sklearn_psca._dask.fitting.pass_model import PassModel
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._rules import MAX_HESSIAN_SIZE, PASS_ENTRIES, REMOTE_RUN_LENGTH
from sklearn_psca._solver.certificate import NO_GAIN
from sklearn_psca._solver.hessians import NO_COORDINATES, Coordinates
from sklearn_psca._solver.history import History
from sklearn_psca._solver.newton import CONCAVE_TRIES, FARTHEST_LOSS
from sklearn_psca._solver.options import MAX_CUTBACKS, Options
from sklearn_psca._solver.problem import Problem
from sklearn_psca._solver.solutions import Points, Solutions
from sklearn_psca._solver.stopping import PATIENCE, SOLVED, UNFINISHED, Patience
from sklearn_psca._solver.subproblem import cutback, gains_enough
from sklearn_psca._typing import Array

# A Hessian of so many rows costs little beside reading the data.
_CHEAP_ROWS = 1000
# A default search has six paths. Three quarters of each one's share are for Hessians.
_PATH_ENTRIES = PASS_ENTRIES // 6
_MOST_ANCHORS = 8
# If the Hessian has only some blocks, a run ends at this share of its first alpha.
_LONGEST_RUN = 0.1
_MOST_DAMPINGS = 4
# A level without a minimum goes on until this share of the unit is left to gain.
_LEAST_GAIN = 1e-3 * NO_GAIN
# Where a step moves only some blocks, or is one sweep, many may gain nothing.
_PATIENCE_IN_TURNS = 30


class RemoteLoss(NamedTuple):
    # It makes a pass, for so many unfinished fits.
    expand: Callable[[Request, int], list[Expansion]]
    is_quadratic: bool
    # By raw column: the size of its one value other than 0, or 0 if it has several.
    indicator_heights: Array
    threshold: float | None  # that bounds the slopes of Huber's loss

    def losses(self, support: Coordinates, points: Array) -> Array:
        return np.array(
            [each.value for each in self.expand(Request(support, points), 0)]
        )

    def hessians(
        self, of: Coordinates, support: Coordinates, points: Array
    ) -> list[Array]:
        request = Request(support, points, of, tuple(range(len(points))))
        return [found.hessian() for found in self.expand(request, 0)]


@dataclass(eq=False)
class _Fit:
    """An alpha on its way. ``found`` is the expansion at ``coef``."""

    alpha: float
    coef: Array
    found: Expansion
    history: History
    hessians: list[tuple[float, Array]]  # to add up, each with its share
    secant: tuple[Array, Array] | None = (
        None  # the last step, and its gradient's change
    )
    profile: Profile | None = None  # before the last step
    trial: Any = None  # the point to try next
    counts: dict[str, int] = field(
        default_factory=lambda: {"n_steps": 0, "n_cutbacks": 0}
    )
    is_cautious: bool = False  # as in ``Newton``
    n_failures: int = 0  # of the trials of this step
    patience: Patience = field(default_factory=Patience)
    # At ``coef``:
    shortfall: float = math.inf
    objective: float = math.inf
    noise: float = 0.0
    priority: Any = None
    measures: dict[str, float] = field(default_factory=dict)  # as in ``Run``


class PassSolver:
    """It has the interface of ``Solver``."""

    def __init__(self, problem: Problem, penalty: Penalty, options: Options) -> None:
        self.problem, self.penalty, self.options = problem, penalty, options
        self._model = model = PassModel(problem, penalty, options)
        self._ws, self._coef = model.ws, np.zeros(model.size)
        self._found: Any = None  # at ``_coef``
        self._hessians: list[tuple[float, Array]] = []  # near it, of ``_blocks``
        self._is_whole = model.size <= self._most_coordinates(0)
        self._blocks = np.arange(model.ws.n_blocks if self._is_whole else 0)
        self._rng = np.random.default_rng(0)
        self._n_later = 0  # the alphas of later runs

    def _most_coordinates(self, n_support: int) -> int:
        """Return how many a Hessian may have. Every class needs rows of its own."""
        width, cheap = self._model.width, _CHEAP_ROWS * self.problem.width
        return min(max(cheap, 2 * n_support), MAX_HESSIAN_SIZE * width)

    def _expand(self, points: list[Array], alpha: float, n_anchors: int) -> list[Any]:
        """Make a pass. Return the expansions, and the anchors' Hessians by index."""
        model, stacked = self._model, np.array(points)
        support = np.flatnonzero(stacked.any(axis=0))
        working = model.coordinates_of(self._blocks)[:: model.width]
        free = model.unpenalised(alpha)[:: model.width]
        has_free = self.options.has_gap and len(free) <= MAX_HESSIAN_SIZE
        room = max(1, 3 * _PATH_ENTRIES // 4 // (1 + len(working) ** 2 // 2))
        count = min(n_anchors, room, len(points)) if len(working) else 0
        places = np.linspace(0, len(points) - 1, count).round().astype(int)
        request = Request(
            model.describe(support),
            stacked[:, support],
            model.describe(working),
            tuple(places.tolist()),
            model.describe(free) if has_free else NO_COORDINATES,
        )
        found = self.problem.smooth.expand(request, len(points) + self._n_later)
        hessians = {k: found[k].hessian() for k in request.anchors}
        return [[each._replace(packed_hessian=None) for each in found], hessians]

    def _evaluate(self, coef: Array, alpha: float = 1.0) -> None:
        (self._found,), hessians = self._expand([coef], alpha, 1)
        self._coef, self._hessians = coef, [(1.0, each) for each in hessians.values()]

    def start_at(
        self, points: Points, is_trusted: bool = False, gradients: Array | None = None
    ) -> None:
        ws, coef = self._ws, np.zeros(len(self._coef))
        coef[ws.n_intercepts + points.coordinates] = points.values[0]
        coef[: ws.n_intercepts] = points.intercepts[0, : ws.n_intercepts]
        self._evaluate(np.clip(coef, ws.lower[: len(coef)], ws.upper[: len(coef)]))
        if not (is_trusted or self._found.value <= FARTHEST_LOSS * self.problem.unit):
            self._coef, self._found = np.zeros(len(coef)), None

    def set_threshold(self, threshold: float) -> bool:
        return False

    def confine(self, coordinates: Array) -> None:
        self._model.space.confine(self._ws.n_intercepts + coordinates)

    def approach(self, alphas: Array) -> None:
        for alpha in alphas:
            self._solve(np.array([alpha]), max_iter=1)

    def gradients(self) -> Array:
        return np.ascontiguousarray(self._found.gradients[:, :-1])

    def _measure(self, fit: _Fit) -> None:
        rule = self._model.rule
        fit.shortfall = self._model.measure(fit.alpha, fit.coef, fit.found)
        fit.objective = rule.certificate.objective
        fit.noise = rule.subproblem.value_noise
        fit.measures = {
            "problem": 0,
            "status": SOLVED if fit.shortfall <= 1.0 else UNFINISHED,
            "tolerance": rule.tolerance,
            "gap": rule.gap,
            "loss": fit.found.value,
            "unit": self._ws.unit,
            "magnitude": self._ws.magnitude,
            "score_size": rule.subproblem.score_size,
            "spread": fit.found.spread,
            "curvature": fit.found.curvature,
            "held_back": rule.optimality.held_back(),
        }
        fit.priority = rule.optimality.priority[: self._ws.n_blocks].copy()
        fit.patience.count(fit.objective, fit.noise, rule.optimality.progress)

    def _record(self, fit: _Fit) -> None:
        """End an iteration of the fit that was measured last."""
        fit.n_failures, fit.trial, fit.is_cautious = 0, None, False
        n_nonzero = self._model.rule.optimality.n_nonzero
        fit.history.record(
            objective=fit.objective,
            gap=fit.measures["gap"],
            stationarity=self._model.rule.optimality.largest_violation,
            n_nonzero=n_nonzero,
            **fit.counts,
        )

    def _choose_blocks(self, fits: list[_Fit]) -> bool:
        """Choose the Hessian's anew, unless they hold all that would move."""
        ws, priority = self._ws, np.max([fit.priority for fit in fits], axis=0)
        if fits[0].hessians and np.isin(np.flatnonzero(priority), self._blocks).all():
            return False
        sizes = np.diff(ws.starts[: ws.n_blocks + 1])
        blocks = ws.block[: len(self._coef)]
        strengths = (
            np.bincount(blocks, self._model.gradient(fits[-1].found) ** 2) ** 0.5
        )
        nearness = strengths / np.maximum(ws.weights, 1e-150)[: ws.n_blocks]
        n_support = sizes[priority == math.inf].sum()
        most = self._most_coordinates(n_support)
        if n_support > most // 2:  # which then take turns
            nearness = self._rng.random(ws.n_blocks)
            priority = np.minimum(priority, 1e-300)
        nearness[: ws.n_intercepts] = math.inf
        order = np.lexsort((-nearness, priority == 0.0, priority < math.inf))
        count = max(1, np.count_nonzero(sizes[order].cumsum() <= most))
        self._blocks = np.sort(order[:count])
        return True

    def _hessian(self, fit: _Fit) -> Array:
        """Add up the fit's Hessians, and correct the sum by its last step (BFGS)."""
        if len(fit.hessians) == 1 and fit.secant is None:
            return fit.hessians[0][1]
        hessian = np.add.reduce([share * each for share, each in fit.hessians])
        if fit.secant is not None:
            step, change = fit.secant
            product = hessian @ step
            if min(step @ change, step @ product) > fit.noise:
                hessian += np.outer(change, change / (step @ change))
                hessian -= np.outer(product, product / (step @ product))
        return hessian

    @staticmethod
    def _share_hessians(fits: list[_Fit], hessians: dict[int, Array]) -> None:
        """Give each fit those of the anchors on both its sides."""
        anchors = np.array(list(hessians))
        for k, fit in enumerate(fits if hessians else ()):
            shares = [
                np.interp(k, anchors, unit_vector)
                for unit_vector in np.eye(len(anchors))
            ]
            pairs = zip(shares, hessians.values(), strict=True)
            fit.hessians = [pair for pair in pairs if pair[0] > 0.0]
            fit.secant = None if k in hessians else fit.secant

    def _minimise(self, fit: _Fit, hessian: Array) -> Array:
        point, measures = self._model.minimise(
            fit.alpha, self._blocks, fit.coef, fit.found, hessian, fit.is_cautious
        )
        for name in fit.counts:
            fit.counts[name] += int(measures[name][0])
        return point

    def _newton_point(self, fit: _Fit) -> Array:
        """Minimise the fit's model, and correct the steps of indicators."""
        model, ws, hessian = self._model, self._ws, self._hessian(fit)
        if self.problem.is_quadratic:
            return self._minimise(fit, hessian)
        working = model.coordinates_of(self._blocks)
        heights = model.indicator_heights()[working]
        gradient, outputs = model.gradient(fit.found)[working], ws.output[working]
        profile = Profile.of(gradient, hessian, outputs, ws.n_intercepts > 0)
        added = np.zeros(len(working))
        for _ in range(_MOST_DAMPINGS):
            point = self._minimise(
                fit, hessian + np.diag(added) if added.any() else hessian
            )
            shifts = profile.shifts((point - fit.coef)[working], hessian) * heights
            if shifts.max() <= LONGEST_SHIFT:
                break
            added += damping(shifts) * (profile.curvatures + added)
        before, fit.profile = fit.profile, profile
        if before is not None and self.options.accelerate:
            is_free = np.isin(working, model.unpenalised(fit.alpha)) & (heights > 0.0)
            is_free &= np.isinf(ws.lower[working]) & np.isinf(ws.upper[working])
            # Raising a level's only class would repeat the lowering of the others.
            is_free &= (self.problem.width == 1) | (profile.gradients > 0.0)
            point[working] += profile.extension(before, is_free, _LEAST_GAIN * ws.unit)
        return point

    def _step(self, fits: list[_Fit]) -> None:
        """Try a point for each fit in one pass, and never accept a rise or a NaN."""
        model, ws, least = self._model, self._ws, fits[-1].alpha
        is_quadratic = self.problem.is_quadratic
        if self._choose_blocks(fits):
            points = [fit.coef for fit in fits]
            _, hessians = self._expand(
                points, least, 1 if is_quadratic else _MOST_ANCHORS
            )
            for fit in fits:
                fit.trial = fit.secant = fit.profile = None
            self._share_hessians(fits, hessians)
        for fit in fits:
            fit.trial = self._newton_point(fit) if fit.trial is None else fit.trial
        points = [fit.trial for fit in fits]
        found, hessians = self._expand(
            points, least, 0 if is_quadratic else _MOST_ANCHORS
        )
        working = model.coordinates_of(self._blocks)
        for k, (fit, new) in enumerate(zip(fits, found, strict=True)):
            ws.alpha, step = fit.alpha, fit.trial - fit.coef
            of_penalty = ws.change(self._blocks, fit.coef, step)
            rise = new.value - fit.found.value + of_penalty
            promise = min(model.gradient(fit.found) @ step + of_penalty, 0.0)
            if has_gained := gains_enough(rise, promise, fit.noise):
                change = model.gradient(new) - model.gradient(fit.found)
                fit.secant = None if is_quadratic else (step[working], change[working])
                fit.coef, fit.found = fit.trial, new
            else:
                hessians.pop(k, None)
                fit.trial = fit.coef + cutback(rise, promise) * step
                fit.counts["n_cutbacks"] += 1
                fit.n_failures += 1
                if ws.is_concave and fit.n_failures == CONCAVE_TRIES:
                    fit.trial, fit.is_cautious = None, True
            if has_gained or fit.n_failures >= MAX_CUTBACKS:
                self._measure(fit)
                self._record(fit)
        self._share_hessians(fits, hessians)

    def _solve(self, alphas: Array, max_iter: int) -> list[_Fit]:
        """Solve for all these alphas at once, and stay at the last one's solution."""
        if self._found is None or (alphas[-1] == 0.0 and self.options.has_gap):
            self._evaluate(self._coef, alphas[-1])
        start, verbose = (self._coef, self._found), self.options.verbose
        fits = [_Fit(a, *start, History(verbose), self._hessians) for a in alphas]
        for fit in fits:
            fit.patience.restart()
            self._measure(fit)
            if fit.shortfall <= 1.0:
                self._record(fit)
        is_newton = self._is_whole and self.options.accelerate
        patience = PATIENCE if is_newton else _PATIENCE_IN_TURNS
        unfinished = fits
        while unfinished := [
            fit
            for fit in unfinished
            if fit.shortfall > 1.0
            and fit.patience.n_idle < patience
            and len(fit.history.rows) < max_iter
        ]:
            blocks = self._blocks
            self._step(unfinished)
            if self._blocks is not blocks or unfinished[-1] is fits[-1]:
                self._hessians = unfinished[-1].hessians
            for fit in fits:
                fit.hessians = fit.hessians if fit in unfinished else []
        self._coef, self._found = fits[-1].coef, fits[-1].found
        return fits

    def _run_length(self, alphas: Array) -> int:
        if self.penalty.is_concave or not self.options.accelerate or alphas[0] == 0.0:
            return 1  # as the solution, or the work, depends on the start
        n_free = len(self._model.unpenalised(alphas[0])) // self._model.width
        per_point_entries = max(len(self._coef), self.problem.squares.size) + n_free**2
        least = 0.0 if self._is_whole else _LONGEST_RUN * alphas[0]
        if self.options.may_end:
            alphas = alphas[:REMOTE_RUN_LENGTH]
        return max(
            1,
            min(
                _PATH_ENTRIES // 4 // per_point_entries,
                int(np.count_nonzero(alphas > least)),
            ),
        )

    def _solutions(self, fits: list[_Fit]) -> Solutions:
        coefs, first = np.array([fit.coef for fit in fits]), self._ws.n_intercepts
        used = np.flatnonzero(coefs[:, first:].any(axis=0))
        shape = len(fits), self.problem.width
        intercepts = coefs[:, :first] if first else np.zeros(shape)
        rows = [
            fit.measures | fit.history.rows[-1] | {"n_iter": len(fit.history.rows)}
            for fit in fits
        ]
        return Solutions(
            Points(used, coefs[:, first + used], intercepts),
            {name: np.array([row[name] for row in rows]) for name in rows[0]},
            [fit.history.rows[:-1] for fit in fits],
        )

    def path(self, alphas: Array) -> Iterator[Solutions]:
        while len(alphas):
            run, alphas = np.split(alphas, [self._run_length(alphas)])
            self._n_later = len(alphas)
            yield self._solutions(self._solve(run, self.options.max_iter))
