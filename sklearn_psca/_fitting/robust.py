"""Paths of a robust loss, whose threshold follows the scale of Huber fits' errors."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from sklearn_psca._fitting.paths import PathFitter
from sklearn_psca._fitting.reading import LinearModels, Solved
from sklearn_psca._rules import REMOTE_RUN_LENGTH, RUN_ENTRIES
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.problem import Problem
from sklearn_psca._solver.solutions import Points
from sklearn_psca._solver.solver import Solver
from sklearn_psca._solver.start import Null, alpha_max
from sklearn_psca._targets.real import RobustTarget
from sklearn_psca._typing import Array

# A fit's scale must be that of its own errors, within this difference of their logs.
_SCALE_TOLERANCE = -math.log(0.95)
_MOST_TRIALS = 12
# A Tukey fit whose errors are so many times its scale has lost its line. The scale then
# rises by the second factor, which costs little resistance to outliers.
_LOST_LINE, _RISE = 1.5, 1.2
# Below this share of the scale of y, that of the errors may be rounding error.
_LEAST_SCALE = 1e-4
# The user's choices of these govern the fit, and not its pilots.
_PILOT_DEFAULTS = (
    *("selection", "gamma", "batch_size", "proximal", "accelerate"),
    *("max_iter", "random_state", "verbose"),
)

# A solver's point, raw coefficients, or nothing: the last fit, if there is one.
Start: TypeAlias = Points | Array | None


def find_scale(scale: float, scale_of_errors: Callable[[float], float]) -> None:
    """Try scales, and end with one that the fit's errors have too.

    Too low a threshold cannot resist the penalty, so that the errors grow again. The
    trials then bisect the scales that have proved too low and too high.
    """
    low, high = 0.0, math.inf
    for count in range(1, _MOST_TRIALS + 1):
        change = math.log((found := scale_of_errors(scale)) / scale)
        if abs(change) <= _SCALE_TOLERANCE:
            return
        low, high = (scale, high) if change > 0.0 else (low, scale)
        if count == _MOST_TRIALS or high <= low * math.exp(_SCALE_TOLERANCE):
            break
        scale = math.sqrt(low * high) if low > 0.0 and high < math.inf else found
    if scale == low and high < math.inf:
        scale_of_errors(high)


class _Trial(NamedTuple):
    solved: Solved
    scales: Array  # of its errors, by alpha


@dataclass
class RobustPathFitter(PathFitter):
    """Huber fits find the scale. Along a Huber path, they are the result.

    Otherwise they are *pilots*: the fit starts from one, at the scale of its errors.
    """

    _scale_of_y: float = 0.0  # until it is known

    def __post_init__(self) -> None:
        self._last: dict[str, tuple[Solver, Solved]] = {}  # by kind of loss

    @property
    def _target(self) -> RobustTarget:
        assert isinstance(self.target, RobustTarget)
        return self.target

    @property
    def _first_scale(self) -> float:
        if self._target.threshold is not None:
            return self._target.threshold / self._target.loss_class.efficient_threshold
        self._scale_of_y = self._scale_of_y or self.source.robust_scale() or 1.0
        return self._scale_of_y

    def _scales(self, problem: Problem, models: LinearModels) -> Array:
        """Return those of the models' errors, unless a threshold is given."""
        if self._target.threshold is not None:
            return np.full(len(models.coefs), self._first_scale)
        scales = self.source.robust_scales(problem.design, models)
        return np.maximum(scales, _LEAST_SCALE * self._first_scale)

    def _target_at(self, kind: str, scale: float) -> RobustTarget:
        if kind == self._target.kind and self._target.threshold is not None:
            return self._target
        target = replace(self._target, kind=kind)
        return replace(target, threshold=target.loss_class.efficient_threshold * scale)

    def find_start(self) -> None:
        """Every alpha has a threshold, and so a start, of its own."""

    def held_back_at_most(self) -> float:
        return 0.0  # as a guess would take more passes than it saves

    def alpha_max(self) -> float:
        """Return the smallest alpha at which the fits of all trials are empty."""
        penalty = self.penalty
        nulls: list[tuple[Problem, Null]] = []
        scales: list[float] = []

        def fit_null(kind: str, scale: float) -> float:
            problem = self.source.problem(self._target_at(kind, scale))
            null = self._null(problem, nulls[-1][1].points if nulls else None)
            nulls.append((problem, null))
            scales.extend(
                self._scales(problem, LinearModels.of(problem, penalty, null.points))
            )
            return scales[-1]

        find_scale(self._first_scale, partial(fit_null, "huber"))
        fit_null(self._target.kind, scales[-1])
        return max(alpha_max(problem, penalty, null) for problem, null in nulls)

    def _solve_at(
        self,
        target: RobustTarget,
        alphas: Array,
        start: Start,
    ) -> Iterator[Solved]:
        """Keep the solver of this kind of loss, if it can change its threshold."""
        solver, last = self._last.get(target.kind, (None, None))
        threshold, penalty = float(target.threshold or 0.0), self.penalty
        if solver is None or not solver.set_threshold(threshold):
            solver = self.source.solver(
                self.source.problem(target), penalty, self.options
            )
            if last is not None and not isinstance(start, Points):
                start = last.solutions.points.single(-1)
            if not isinstance(start, Points):
                self._start(solver, alphas, start)
        if isinstance(start, Points):
            solver.start_at(start, is_trusted=True)
        for solved in self._runs(solver, alphas):
            self._last[target.kind] = solver, solved
            yield replace(solved, threshold=threshold)

    def _try(self, scale: float, alphas: Array, start: Start) -> _Trial:
        """Make Huber fits at this scale, for the first few alphas or for all."""
        target = self._target_at("huber", scale)
        solved = next(self._solve_at(target, alphas, start))
        return _Trial(solved, self._scales(solved.problem, solved.fits))

    def _settle(self, scale: float, alpha: Array, start: Start) -> _Trial:
        """Return the fit at one alpha whose scale is that of its errors."""
        trials: list[_Trial] = []
        # MCP and SCAD would keep what the outliers let in while the threshold was high.
        is_afresh = not self._last and self.penalty.is_concave

        def scale_of_errors(scale: float) -> float:
            if is_afresh:
                self._last.clear()
            trial = self._try(scale, alpha, start if is_afresh or not trials else None)
            if (
                is_afresh
                and trials
                and trial.scales[0] > scale * math.exp(_SCALE_TOLERANCE)
            ):
                # Below a threshold of about alpha, features can stay but not enter.
                best = min(trials, key=lambda each: each.scales[0])
                trial = self._try(scale, alpha, best.solved.solutions.points.single(0))
            trials.append(trial)
            return trial.scales[0]

        find_scale(scale, scale_of_errors)
        return trials[-1]

    def _huber_path(self, alphas: Array, start: Start) -> Iterator[_Trial]:
        """Solve runs of alphas, each at the scale that its errors should have."""
        scale, length, latest = self._first_scale, 1, 0.0
        longest = max(1, RUN_ENTRIES // self.source.raw.n_samples)
        while len(alphas):
            if length == 1:
                (solved, scales), count = (
                    self._settle(scale, alphas[:1], start),
                    1,
                )
            else:
                solved, scales = self._try(scale, alphas[:length], None)
                is_near = np.abs(np.log(scales / scale)) <= _SCALE_TOLERANCE
                count = int(np.append(is_near, False).argmin())
            if count:
                yield _Trial(solved.take(slice(count)), scales[:count])
            if count < len(solved):
                start, scale, length = (
                    solved.solutions.points.single(count),
                    scales[count],
                    1,
                )
            else:
                rate = math.log(scales[-1] / (latest or scales[-1])) / count
                n_served = _SCALE_TOLERANCE / max(abs(rate), _SCALE_TOLERANCE / longest)
                start, length = None, max(1, min(2 * length, int(n_served)))
                # A fall that is faster than alpha's is a jump, and will not last.
                rate = np.clip(rate, -2 * _SCALE_TOLERANCE, 0.0)
                scale = scales[-1] * math.exp(rate * (length + 1) / 2)
            alphas, latest = alphas[count:], scales[count - 1] if count else latest

    def _from_pilot(self, scale: float, alpha: Array, pilot: Points) -> Solved:
        """Raise the scale if the penalty drags the fit until it rejects its rows."""
        for _ in range(_MOST_TRIALS):
            target = self._target_at(self._target.kind, scale)
            (solved,) = self._solve_at(target, alpha, pilot)
            if target.kind == "huber":  # which rejects none
                break
            if self._scales(solved.problem, solved.fits)[0] <= _LOST_LINE * scale:
                break
            scale *= _RISE
        return solved

    def follow(
        self,
        alphas: Array,
        start: Array | None = None,
    ) -> Iterator[Solved]:
        fitter = replace(self, _scale_of_y=self._first_scale)
        if self.source.shares_passes and len(alphas) > 1:
            # One after another, the alphas would each take dozens of passes.
            step = REMOTE_RUN_LENGTH if self.options.may_end else len(alphas)
            for top in range(0, len(alphas), step):
                jobs = [
                    partial(next, fitter.follow(each, start))
                    for each in alphas[top : top + step, None]
                ]
                yield from self.source.share_passes(jobs)
            return
        kind, done, pilots = self._target.kind, 0, fitter
        if kind == "huber" and self._target.threshold is not None:
            yield from fitter._solve_at(self._target, alphas, start)
            return
        if kind == "tukey" or len(alphas) == 1 or not self.options.accelerate:
            defaults = {name: getattr(Options(), name) for name in _PILOT_DEFAULTS}
            tol = min(self.options.tol, Options().tol)
            pilots = replace(fitter, options=self.options._replace(tol=tol, **defaults))
        # Tukey's loss is flat around what another fit has left, so it starts anew.
        for run, scales in pilots._huber_path(
            alphas, None if kind == "tukey" else start
        ):
            if pilots is fitter:
                yield run
                continue
            for k, scale in enumerate(scales):
                alpha, done = alphas[done : done + 1], done + 1
                yield fitter._from_pilot(scale, alpha, run.solutions.points.single(k))
