"""Pose one problem of a task to the solver, under some row weights."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklearn_psca._fitting.posing import family_of, lifted, unit_penalty
from sklearn_psca._fitting.reading import Solved
from sklearn_psca._fitting.source import Source
from sklearn_psca._fitting.task import Task
from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._objective.robust import HuberLoss
from sklearn_psca._smooth.base import Points, Smooth
from sklearn_psca._smooth.gram import GramSmooth
from sklearn_psca._solver.options import DEFAULT_OPTIONS, Options
from sklearn_psca._solver.outer import Solver
from sklearn_psca._solver.path import approach, follow, null_strengths, warm_starts
from sklearn_psca._solver.refit import Refitter
from sklearn_psca._targets.real import RobustTarget
from sklearn_psca._typing import Array

# The top of a grid allows for the rounding of the pulls, and for an inexact fit of the
# unpenalised blocks.
_TOP_MARGIN, _FITTED_MARGIN = 1e-13, 1e-9
# A robust scale has settled when a pilot fit leaves it above this share of the last.
_SETTLED_SHARE = 0.95
_MOST_PILOTS = 8
# Below this share of the scale of y, that of the residuals may be rounding error.
_LEAST_SCALE = 1e-4


def refitter(smooth: Smooth, penalty: PenaltySettings) -> Callable[[Solved], Solved]:
    """Return what gives solutions their refits, if the penalty is relaxed."""
    if penalty.relax == 0.0:
        return lambda solved: solved
    features = np.arange(len(smooth.scale)) % len(penalty.bounds.lower)
    engine = Refitter(smooth, penalty.bounds.take(features).over(smooth.scale))

    def refit(solved: Solved) -> Solved:
        refits = engine.refit(solved.lowered[1], solved.smooth.n_tasks)
        return replace(solved, refits=refits, relax=penalty.relax)

    return refit


@dataclass
class Run:
    """Problem ``column`` of a source's task."""

    source: Source
    options: Options
    column: int = 0

    @property
    def task(self) -> Task:
        return self.source.task

    @cached_property
    def on_rows(self) -> tuple[Smooth, Points]:
        return self.source.pose(self.task.target, self.column)

    def _on_gram(self, gram: GramSmooth) -> tuple[Smooth, Points]:
        return gram, gram.start(self.column + np.arange(self.task.target.n_tasks))

    def _top(self, smooth: Smooth, start: Points, penalty: PenaltySettings) -> float:
        target = self.task.target
        unit = unit_penalty(target, replace(penalty, bend=None), smooth)
        top = family_of(target, penalty).alpha_max(null_strengths(smooth, unit, start))
        return top * (1.0 + (_TOP_MARGIN if unit.radius.all() else _FITTED_MARGIN))

    def alpha_max(self, penalty: PenaltySettings, gram: GramSmooth | None) -> float:
        # Unpenalised features may need the rows' digits.
        posed = self._on_gram(gram) if gram and penalty.weights.all() else self.on_rows
        return self._top(*lifted(self.task.target, penalty, *posed), penalty)

    def _follow(
        self,
        smooth: Smooth,
        cold: Points,
        penalty: PenaltySettings,
        alphas: Array,
        start: Array | None,
    ) -> Iterator[Solved]:
        task, options, inner = self.task, self.options, smooth
        smooth, first = lifted(task.target, penalty, smooth, cold)
        unit = unit_penalty(task.target, penalty, smooth)
        solver = Solver(smooth, unit, options, task.has_gap)
        refit = refitter(inner, penalty)
        if start is not None:
            first = warm_starts(smooth, unit, first, start.reshape(1, -1))
        elif not unit.is_convex and options.accelerate:
            first = approach(
                solver, self._top(smooth, first, penalty), alphas[0], first
            )
        for solutions in follow(solver, alphas, first):
            yield refit(
                Solved(
                    smooth, solutions, task.has_gap, options.max_iter, penalty.bounds
                )
            )

    def follow(
        self,
        penalty: PenaltySettings,
        alphas: Array,
        start: Array | None = None,
        gram: GramSmooth | None = None,
    ) -> Iterator[Solved]:
        """Solve for one alpha after another: on ``gram``, while that has the digits."""
        if gram is not None:
            for solved in self._follow(*self._on_gram(gram), penalty, alphas, start):
                if any(failure.is_stalled for failure in solved.failures()):
                    break
                yield solved
                alphas = alphas[len(solved) :]
                start = solved.solutions.points.coefs[-1] * solved.smooth.scale
        if len(alphas):
            yield from self._follow(*self.on_rows, penalty, alphas, start)


class RobustRun(Run):
    """Each alpha has its own loss, as Huber fits at that alpha find its threshold."""

    def _restart(
        self, penalty: PenaltySettings, alpha_for: Callable[[Smooth, Points], float]
    ) -> tuple[Smooth, Points, Array | None, float]:
        """Return the loss, the point 0, a start for Tukey's loss, and the threshold."""
        target, source, coef = self.task.target, self.source, None
        assert isinstance(target, RobustTarget)
        is_tukey, factor = target.kind == "tukey", target.loss_class.efficient_threshold
        options = replace(
            DEFAULT_OPTIONS, tol=min(self.options.tol, DEFAULT_OPTIONS.tol)
        )
        scale = (
            self._first_scale if target.threshold is None else target.threshold / factor
        )
        for _ in range(_MOST_PILOTS if target.threshold is None else int(is_tukey)):
            threshold = HuberLoss.efficient_threshold * scale
            smooth, cold = source.pose(
                replace(target, kind="huber", threshold=threshold)
            )
            alphas = np.array([alpha_for(smooth, cold)])
            unit = unit_penalty(target, penalty, smooth)
            end = (
                Solver(smooth, unit, options, has_gap=False).solve(alphas, cold).points
            )
            coef, previous = end.coefs[0] * smooth.scale, scale
            if target.threshold is None:
                scale = max(
                    source.robust_scale(smooth, end), _LEAST_SCALE * self._first_scale
                )
            if scale > _SETTLED_SHARE * previous:
                break
        threshold = float(target.threshold or factor * scale)
        smooth, cold = source.pose(replace(target, threshold=threshold))
        return smooth, cold, coef if is_tukey else None, threshold

    @cached_property
    def _first_scale(self) -> float:
        return self.source.robust_scale() or 1.0

    def alpha_max(self, penalty: PenaltySettings, gram: GramSmooth | None) -> float:
        """Return the smallest alpha at which the pilot fits are empty too."""
        penalty, tops = replace(penalty, bend=None), []

        def at_top(smooth: Smooth, start: Points) -> float:
            tops.append(self._top(smooth, start, penalty))
            return tops[-1]

        smooth, cold, pilot, _ = self._restart(penalty, at_top)
        unit = unit_penalty(self.task.target, penalty, smooth)
        at_top(
            smooth,
            cold if pilot is None else warm_starts(smooth, unit, cold, pilot[None]),
        )
        return max(tops)

    def follow(
        self,
        penalty: PenaltySettings,
        alphas: Array,
        start: Array | None = None,
        gram: GramSmooth | None = None,
    ) -> Iterator[Solved]:
        for alpha in alphas:
            smooth, cold, pilot, threshold = self._restart(penalty, lambda *_: alpha)  # noqa: B023
            # Tukey's loss is flat around a start that another fit has left.
            start = start if pilot is None else pilot
            (solved,) = self._follow(smooth, cold, penalty, np.array([alpha]), start)
            yield replace(solved, threshold=threshold)
            start = solved.solutions.points.coefs[0] * smooth.design.scale
