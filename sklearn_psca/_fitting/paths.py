"""Follow the path of a batch of problems, under some row weights."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from sklearn_psca._fitting.gram import Gram
from sklearn_psca._fitting.least_norm import find_collinearity, shortened
from sklearn_psca._fitting.reading import LinearModels, Solved
from sklearn_psca._fitting.refit import Refitter
from sklearn_psca._fitting.source import Source
from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._objective.blocks import Partition
from sklearn_psca._objective.layout import build_penalty
from sklearn_psca._objective.loss import Loss
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.problem import Problem
from sklearn_psca._solver.solutions import Points
from sklearn_psca._solver.solver import Solver
from sklearn_psca._solver.start import (
    Null,
    alpha_max,
    approach_alphas,
    held_back_at_most,
    null_fit,
)
from sklearn_psca._targets.base import Target
from sklearn_psca._typing import Array


@dataclass
class PathFitter:
    """The problems of a ``target``, which is the source's or a batch of it.

    Several can only be followed at once on a ``gram``, for a path that ``is_plain``.
    """

    source: Source
    target: Target
    settings: PenaltySettings
    penalty: Penalty
    options: Options
    gram: Gram | None

    def take(self, problems: slice) -> Self:
        return replace(self, target=self.target.take(problems))

    def singles(self) -> list[Self]:
        return [self.take(slice(k, k + 1)) for k in range(self.target.n_problems)]

    def is_plain(self, alphas: Array) -> bool:
        """Tell whether Python has nothing to do between one problem and the next."""
        has_one_kind = alphas[-1] > 0.0 or alphas[0] == 0.0
        return has_one_kind and not (self.settings.relax or self.penalty.is_concave)

    def _problem(self, gram: Gram | None = None) -> Problem:
        return (gram or self.source).problem(self.target)

    def _null(self, problem: Problem, start: Points | None = None) -> Null:
        return null_fit(self.source.solver, problem, self.penalty, start)

    def find_start(self) -> None:
        """Do the part of a path's work that needs no alphas."""
        self._null(self._problem())

    def alpha_max(self) -> float:
        """Return the smallest alpha that zeroes every penalised coefficient."""
        # Unpenalised features may need the rows' digits.
        gram = self.gram if self.settings.weights.all() else None
        problems = (single._problem(gram) for single in self.singles())
        return max(alpha_max(each, self.penalty, self._null(each)) for each in problems)

    def null_model(self) -> LinearModels:
        problem = self._problem()
        return LinearModels.of(problem, self.penalty, self._null(problem).points)

    def null_strengths(self) -> Array:
        """Return each column's gradient in the null model, over its usual size."""
        problem = self._problem()
        usual = np.maximum(problem.sizes * problem.magnitude, 1e-300)
        return np.abs(self._null(problem).gradients).max(axis=0) / usual

    def held_back_at_most(self) -> float:
        problem = self._problem()
        return held_back_at_most(problem, self.penalty, self._null(problem))

    def _start(self, solver: Solver, alphas: Array, start: Array | None) -> None:
        problem, penalty, options = solver.problem, self.penalty, self.options
        points = None if start is None else points_of(problem, penalty, start)
        if points and not penalty.marks_free(False)[points.coordinates].all():
            solver.start_at(points)
        elif options.accelerate or len(alphas) > 1 or points:
            # From the null model, a fit at the top of the grid has exact zeros.
            null = self._null(problem, points)
            if null.is_fitted:
                solver.start_at(null.points, True, null.gradients)
            if options.accelerate and start is None and problem.n_problems == 1:
                solver.approach(
                    approach_alphas(problem, penalty, null, alphas[0], options.has_gap)
                )

    def _runs(self, solver: Solver, alphas: Array) -> Iterator[Solved]:
        problem, penalty, settings = solver.problem, self.penalty, self.settings
        refitter = None
        if settings.relax:
            refitter = Refitter(self.source, problem, settings.bounds)
        for part in filter(len, (alphas[alphas > 0.0], alphas[alphas == 0.0])):
            found = find_collinearity(problem, penalty, settings, part[0] == 0.0)
            for solutions in solver.path(part):
                points, measures, _ = solutions
                shorten = partial(shortened, problem, found, measures["unit"])
                fits = shorten(
                    LinearModels.of(problem, penalty, points, measures["problem"])
                )
                refits = shorten(refitter.refit(fits)) if refitter else None
                rest = self.options, settings.bounds, found, refits, settings.relax
                yield Solved(problem, penalty, solutions, fits, *rest)

    def _follow_on(
        self, gram: Gram | None, alphas: Array, start: Array | None
    ) -> Iterator[Solved]:
        problem = self._problem(gram)
        if self.options.may_end and isinstance(problem.smooth, Loss):
            # Such paths of several ratios run side by side, and a loss has a state.
            problem = replace(problem, smooth=problem.smooth.copy())
        solver = self.source.solver(problem, self.penalty, self.options)
        self._start(solver, alphas, start)
        return self._runs(solver, alphas)

    def _follow_on_gram(self, alphas: Array, start: Array | None) -> Iterator[Solved]:
        """Turn to the rows once the Gram matrix lacks the digits."""
        n_done, last, width = 0, None, self.target.width
        for solved in self._follow_on(self.gram, alphas, start):
            if any(failure.is_stalled for failure in solved.failures().values()):
                break
            yield solved
            n_done, last = n_done + len(solved), solved
        first, step = divmod(n_done, len(alphas))
        for k in range(first, self.target.n_problems):
            point = None if start is None else start[k * width : (k + 1) * width]
            if last and step:
                point = last.fits.last_raw(last.problem.scale)
            yield from self.take(slice(k, k + 1))._follow_on(None, alphas[step:], point)
            step = 0

    def follow(self, alphas: Array, start: Array | None = None) -> Iterator[Solved]:
        """Yield runs, problem after problem, from a ``start`` for each output."""
        if self.gram is None:
            return self._follow_on(None, alphas, start)
        return self._follow_on_gram(alphas, start)


def _bounds_a_group(penalty: Penalty) -> bool:
    """Tell whether a finite bound is on a coefficient that shares its block."""
    sizes = np.diff(penalty.starts)
    places = penalty.output * (penalty.column.max() + 1) + penalty.column
    is_shared = (sizes > 1).repeat(sizes) | (np.bincount(places) > 1)[places]
    sides = np.abs([penalty.lower, penalty.upper])[:, is_shared]
    return bool(((sides > 0.0) & (sides < np.inf)).any())


def penalty_for(target: Target, settings: PenaltySettings) -> Penalty:
    grouping, columns = settings.grouping, settings.repeated_columns
    penalty = build_penalty(
        settings.weights,
        settings.bounds,
        l1_ratio=settings.l1_ratio,
        sparse_ratio=settings.sparse_ratio,
        partition=None if grouping is None else Partition(grouping.group_of),
        columns=columns,
        n_outputs=target.width,
        is_tied=settings.is_tied or target.n_tasks > 1,
        shape=settings.shape,
    )
    if (penalty.has_groups or columns is not None) and _bounds_a_group(penalty):
        raise ValueError(
            "With a group norm, bounds may only be 0 or infinite. Bound the signs "
            "alone in a group or a factor, or drop groups and tie_classes."
        )
    return penalty


def points_of(problem: Problem, penalty: Penalty, coefs: Array) -> Points:
    """Read raw ``coefs``, by output. A shared column goes to its first group."""
    scale, coefs = problem.scale, coefs.reshape(-1, problem.width, len(problem.scale))
    is_used = coefs.any(axis=0) & (scale > 0.0)
    coordinates = np.flatnonzero(is_used[penalty.output, penalty.column])
    columns, outputs = penalty.column[coordinates], penalty.output[coordinates]
    _, first = np.unique(outputs * len(scale) + columns, return_index=True)
    with np.errstate(over="ignore"):
        values = coefs[:, outputs[first], columns[first]] / scale[columns[first]]
    return Points(coordinates[first], values, np.zeros(coefs.shape[:2]))
