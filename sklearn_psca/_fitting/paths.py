"""Follow the path of one problem of a task, under some row weights."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sklearn_psca._fitting.gram import Gram
from sklearn_psca._fitting.least_norm import find_collinearity, shortened
from sklearn_psca._fitting.reading import Models, Solved
from sklearn_psca._fitting.refit import Refitter
from sklearn_psca._fitting.source import Source
from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._objective.blocks import Partition
from sklearn_psca._objective.penalty import Penalty, build_penalty
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.problem import Point, Problem
from sklearn_psca._solver.solver import Solver
from sklearn_psca._solver.start import (
    alpha_max,
    approach_alphas,
    held_back_at_most,
    null_fit,
)
from sklearn_psca._targets.base import Target
from sklearn_psca._typing import Array

_NOTHING = np.empty(0, np.intp), np.empty(0)


@dataclass
class PathFitter:
    """Problem ``column`` of a source's task."""

    source: Source
    options: Options
    column: int = 0

    def __post_init__(self) -> None:
        self._penalties: dict[int, tuple[PenaltySettings, Penalty]] = {}
        self._solvers: dict[tuple[Any, ...], Solver] = {}

    def _penalty(self, settings: PenaltySettings) -> Penalty:
        if id(settings) not in self._penalties:
            self._penalties[id(settings)] = (
                settings,
                penalty_for(self.source.task.target, settings),
            )
        return self._penalties[id(settings)][1]

    def _solver(self, problem: Problem, penalty: Penalty, options: Options) -> Solver:
        """Return a solver at 0. Setting one up can take longer than a small fit."""
        key = id(penalty), id(options), id(problem.design), type(problem.smooth)
        if key not in self._solvers or not self._solvers[key].renew(problem):
            self._solvers[key] = self.source.solver(problem, penalty, options)
        return self._solvers[key]

    def _problem(self, gram: Gram | None) -> Problem:
        target = self.source.task.target
        if gram is None:
            return self.source.problem(target, self.column)
        return gram.problem(slice(self.column, self.column + target.n_tasks))

    def _null(
        self, problem: Problem, penalty: Penalty, start: Array | None = None
    ) -> Point:
        if problem.null_gradients is not None and len(penalty.free_blocks) == 0:
            return Point(*_NOTHING, None, problem.null_gradients)
        if start is not None:
            point = point_of(penalty, start, problem.scale)
            return null_fit(self._solver, problem, penalty, point)
        if (key := penalty.free_blocks.tobytes()) not in problem.null_fits:
            problem.null_fits[key] = null_fit(self._solver, problem, penalty)
        return problem.null_fits[key]

    def find_start(self, settings: PenaltySettings) -> None:
        """Do the part of a path's work that needs no alphas."""
        self._null(self._problem(None), self._penalty(settings))

    def alpha_max(self, settings: PenaltySettings, gram: Gram | None) -> float:
        # Unpenalised features may need the rows' digits.
        problem = self._problem(gram if settings.weights.all() else None)
        penalty = self._penalty(settings)
        return alpha_max(problem, penalty, self._null(problem, penalty))

    def null_model(self, settings: PenaltySettings) -> Models:
        problem, penalty = self._problem(None), self._penalty(settings)
        return Models.at(problem, penalty, self._null(problem, penalty))

    def null_strengths(self, settings: PenaltySettings) -> Array:
        """Return each column's gradient in the null model, over its usual size."""
        problem, penalty = self._problem(None), self._penalty(settings)
        gradients = np.abs(np.asarray(self._null(problem, penalty).gradients))
        return gradients.max(axis=0) / np.maximum(
            problem.sizes * problem.magnitude, 1e-300
        )

    def held_back_at_most(self, settings: PenaltySettings) -> float:
        problem, penalty = self._problem(None), self._penalty(settings)
        return held_back_at_most(problem, penalty, self._null(problem, penalty))

    def _start(self, solver: Solver, alphas: Array, start: Array | None) -> Solver:
        problem = solver.problem
        penalty = solver.penalty
        accelerate = self.options.accelerate
        point = None if start is None else point_of(penalty, start, problem.scale)
        blocks = penalty.blocks_of(_NOTHING[0] if point is None else point.coordinates)
        if point is not None and not np.isin(blocks, penalty.free_blocks).all():
            solver.start_at(point)
        elif accelerate or len(alphas) > 1 or point is not None:
            # From the null model, a fit at the top of the grid has exact zeros.
            null = self._null(problem, penalty, start)
            if null.intercepts is not None:
                solver.start_at(null, is_trusted=True)
            if accelerate and start is None:
                has_gap = self.options.has_gap
                solver.approach(
                    approach_alphas(problem, penalty, null, alphas[0], has_gap)
                )
        return solver

    def _started(
        self, problem: Problem, penalty: Penalty, alphas: Array, start: Array | None
    ) -> Solver:
        return self._start(self._solver(problem, penalty, self.options), alphas, start)

    def _solve(
        self, solver: Solver, settings: PenaltySettings, alphas: Array
    ) -> Iterator[Solved]:
        problem, penalty, options = solver.problem, solver.penalty, self.options
        refitter = (
            Refitter(self.source, problem, settings.bounds) if settings.relax else None
        )
        for own in filter(len, (alphas[alphas > 0.0], alphas[alphas == 0.0])):
            found = find_collinearity(problem, penalty, settings, own[0] == 0.0)
            shorten = partial(shortened, problem, found)
            for solutions in solver.path(own):
                fits = shorten(Models.of(problem, penalty, *solutions[:3]))
                refits = None if refitter is None else shorten(refitter.refit(fits))
                rest = options, settings.bounds, found, refits, settings.relax
                yield Solved(problem, penalty, solutions, fits, *rest)

    def follow(
        self,
        settings: PenaltySettings,
        alphas: Array,
        start: Array | None = None,
        gram: Gram | None = None,
    ) -> Iterator[Solved]:
        """Solve for one alpha after another: on ``gram``, while that has the digits."""
        penalty = self._penalty(settings)
        if gram is not None:
            solver = self._started(self._problem(gram), penalty, alphas, start)
            for solved in self._solve(solver, settings, alphas):
                if not solved.solutions.converged.all() and any(
                    failure.is_stalled for failure in solved.failures()
                ):
                    break
                yield solved
                if len(alphas := alphas[len(solved) :]) == 0:
                    return
                start = solved.fits.last_raw(solved.problem.scale)
        solver = self._started(self._problem(None), penalty, alphas, start)
        yield from self._solve(solver, settings, alphas)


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
        knots=settings.knots,
    )
    if (penalty.has_groups or columns is not None) and _bounds_a_group(penalty):
        raise ValueError(
            "With a group norm, bounds may only be 0 or infinite. Bound the signs "
            "alone in a group or a factor, or drop groups and tie_classes."
        )
    return penalty


def point_of(penalty: Penalty, coefs: Array, scale: Array) -> Point:
    """Read raw ``coefs``, by output. A shared column goes to its first group."""
    coordinates = np.flatnonzero((coefs != 0.0)[penalty.output, penalty.column])
    columns, outputs = penalty.column[coordinates], penalty.output[coordinates]
    _, first = np.unique(outputs * len(scale) + columns, return_index=True)
    first = first[scale[columns[first]] > 0.0]
    with np.errstate(over="ignore"):
        values = coefs[outputs[first], columns[first]] / scale[columns[first]]
    return Point(coordinates[first], values)
