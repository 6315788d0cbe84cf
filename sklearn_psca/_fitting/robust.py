"""Paths of a robust loss, whose threshold Huber fits find anew for each alpha."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sklearn_psca._fitting.gram import Gram
from sklearn_psca._fitting.paths import PathFitter
from sklearn_psca._fitting.reading import Models, Solved
from sklearn_psca._fitting.source import AnySolver
from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._objective.robust import HuberLoss
from sklearn_psca._rules import REMOTE_RUN_LENGTH
from sklearn_psca._solver.options import DEFAULT_OPTIONS
from sklearn_psca._solver.problem import Point, Problem
from sklearn_psca._solver.start import alpha_max
from sklearn_psca._targets.real import RobustTarget
from sklearn_psca._typing import Array

# A scale has converged when a pilot fit leaves it above this share of the last.
_CONVERGED_SHARE = 0.95
_MOST_PILOTS = 8
# Below this share of the scale of y, that of the residuals may be rounding error.
_LEAST_SCALE = 1e-4


@dataclass
class RobustPathFitter(PathFitter):
    """The first, second and later pilot fits each follow a path of their own."""

    _scale_of_y: float = 0.0  # until it is known

    @property
    def _target(self) -> RobustTarget:
        assert isinstance(self.source.task.target, RobustTarget)
        return self.source.task.target

    @property
    def _first_scale(self) -> float:
        self._scale_of_y = self._scale_of_y or self.source.robust_scale() or 1.0
        return self._scale_of_y

    def _pilot(
        self,
        pilots: dict[int, AnySolver],
        stage: int,
        penalty: Penalty,
        threshold: float,
        nearby: Point | None,
    ) -> AnySolver:
        if stage not in pilots or not pilots[stage].set_threshold(threshold):
            problem = self.source.problem(
                replace(self._target, kind="huber", threshold=threshold)
            )
            options = replace(
                DEFAULT_OPTIONS,
                tol=min(self.options.tol, DEFAULT_OPTIONS.tol),
                has_gap=False,
                is_exact=self.options.is_exact,
                is_exact_at_zero=self.options.is_exact_at_zero,
            )
            pilots[stage] = self.source.solver(problem, penalty, options)
            # On a cluster, a null fit would take more passes than the pilot itself.
            first = nearby if self.source.task.remote else self._null(problem, penalty)
            if first is not None:
                pilots[stage].start_at(first, is_trusted=True)
        return pilots[stage]

    def _calibrate(
        self,
        pilots: dict[int, AnySolver],
        penalty: Penalty,
        alpha_for: Callable[[Problem], float],
    ) -> tuple[float, Array | None]:
        """Return the threshold, and a start for Tukey's loss."""
        target, start, nearby = self._target, None, None
        is_tukey, factor = target.kind == "tukey", target.loss_class.efficient_threshold
        scale = (
            self._first_scale if target.threshold is None else target.threshold / factor
        )
        for stage in range(_MOST_PILOTS if target.threshold is None else int(is_tukey)):
            solver = self._pilot(
                pilots, stage, penalty, HuberLoss.efficient_threshold * scale, nearby
            )
            problem, previous = solver.problem, scale
            (end,) = solver.path(np.array([alpha_for(problem)]))
            nearby = end.point(0)
            if is_tukey:
                start = Models.of(problem, penalty, end).last_raw(problem.scale)
            if target.threshold is None:
                scale = max(
                    self.source.robust_scale(solver, end),
                    _LEAST_SCALE * self._first_scale,
                )
            if scale > _CONVERGED_SHARE * previous:
                break
        return float(target.threshold or factor * scale), start

    def _problem_at(self, threshold: float) -> Problem:
        return self.source.problem(replace(self._target, threshold=threshold))

    def find_start(self, settings: PenaltySettings) -> None:
        """Every alpha has a threshold, and so a start, of its own."""

    def held_back_at_most(self, settings: PenaltySettings) -> float:
        return 0.0  # as a guess would take more passes than it saves

    def alpha_max(self, settings: PenaltySettings, gram: Gram | None) -> float:
        """Return the smallest alpha at which the pilot fits are empty too."""
        penalty, tops = self._penalty(replace(settings, knots=(0.0, 0.0))), []

        def at_top(problem: Problem, start: Array | None = None) -> float:
            tops.append(
                alpha_max(problem, penalty, self._null(problem, penalty, start))
            )
            return tops[-1]

        threshold, start = self._calibrate({}, penalty, at_top)
        at_top(self._problem_at(threshold), start)
        return max(tops)

    def follow(
        self,
        settings: PenaltySettings,
        alphas: Array,
        start: Array | None = None,
        gram: Gram | None = None,
    ) -> Iterator[Solved]:
        if self.source.task.remote and len(alphas) > 1:
            # One after another, the alphas would each take dozens of passes.
            step = REMOTE_RUN_LENGTH if self.options.may_end else len(alphas)
            for top in range(0, len(alphas), step):
                jobs = [
                    partial(
                        next,
                        replace(self, _scale_of_y=self._first_scale).follow(
                            settings, own, start
                        ),
                    )
                    for own in alphas[top : top + step, None]
                ]
                yield from self.source.share_passes(jobs)
            return
        penalty, pilots, solver = self._penalty(settings), dict[int, AnySolver](), None
        for k, alpha in enumerate(alphas):
            threshold, pilot = self._calibrate(pilots, penalty, lambda _: alpha)  # noqa: B023
            if solver is None or not solver.set_threshold(threshold):
                first = start if pilot is None else pilot
                solver = self._started(
                    self._problem_at(threshold), penalty, alphas[k : k + 1], first
                )
            elif (
                pilot is not None
            ):  # Tukey's loss is flat around what another fit has left
                self._start(solver, alphas[k : k + 1], pilot)
            (solved,) = self._solve(solver, settings, alphas[k : k + 1])
            yield replace(solved, threshold=threshold)
            start = solved.fits.last_raw(solver.problem.scale)
