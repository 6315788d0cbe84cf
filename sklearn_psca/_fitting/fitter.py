"""Solve all the problems of a task. A fit is a path of one alpha."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sklearn_psca._design import make_design
from sklearn_psca._design.base import Design
from sklearn_psca._design.tiles import count_tiles, even_cuts
from sklearn_psca._fitting.posing import lifted_start, unit_penalty
from sklearn_psca._fitting.reading import Solved
from sklearn_psca._fitting.remote.source import RemoteSource
from sklearn_psca._fitting.runs import RobustRun, Run
from sklearn_psca._fitting.source import LocalSource, Source, Split
from sklearn_psca._fitting.task import Failure, Path, Task
from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._kernels.threads import available_threads, share
from sklearn_psca._smooth.gram import GramSmooth, Products
from sklearn_psca._solver import costs
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.outer import Solver
from sklearn_psca._solver.path import count_together, warm_starts
from sklearn_psca._targets.real import MultiTaskTarget, RealTarget, RobustTarget
from sklearn_psca._typing import Array

# A bundle of targets must bind its own kernels, so it is larger than a tile of a pass.
_TILES_PER_BUNDLE = 40


class Fitter:
    """The problems of a task, on all its rows."""

    def __init__(self, task: Task, is_one_of_many: bool = False) -> None:
        self.task, self._is_one_of_many = task, is_one_of_many
        self.source = (
            RemoteSource(task)
            if task.remote
            else LocalSource(task, make_design(task.X))
        )
        self.raw = self.source.raw
        self._first = self.new_run(self._options(), self.source)
        # If least squares is solved without the rows: from some rows to their products.
        self.products_of: Callable[[Any], tuple[Products, int]] | None = None
        self._gram: GramSmooth | None = None

    def _options(self) -> Options:
        return self.task.settings.options(self._is_one_of_many)

    def new_run(self, options: Options, source: Source, column: int = 0) -> Run:
        kind = RobustRun if isinstance(self.task.target, RobustTarget) else Run
        return kind(source, options, column)

    def _run(self, column: int, options: Options) -> Run:
        return self.new_run(options, self.source, column) if column else self._first

    def expect(self, n_solves: int, splits: Sequence[Split] = ()) -> None:
        """Compute the products, if so many fits of each output are cheaper on those."""
        target, may_use_gram = self.task.target, self._first.options.devices.gram
        is_squared = type(target) in (RealTarget, MultiTaskTarget)
        if self.products_of is not None or not (may_use_gram and is_squared):
            return
        if self.source.needs_no_rows(n_solves * target.n_outputs):
            self.products_of = self.source.products(splits)
            self._gram = self.gram(*self.products_of(None))

    def gram(self, products: Products, n_rows: int) -> GramSmooth | None:
        """Return least squares on the rows of ``products``, if they have the digits."""
        if products.total == 0:
            raise ValueError("The training rows of a fold have no weight.")
        design, origins = self.source.design, self.source.origins
        smooth = GramSmooth(design, products, origins, n_rows, self.task.standardize)
        return smooth if smooth.is_reliable else None

    def zeros(self, n_alphas: int) -> tuple[Array, Array]:
        """Return room for the coefficients and the intercepts of so many models."""
        shape, dtype = (n_alphas, self.task.target.n_outputs), self.raw.dtype
        return np.zeros((*shape, self.raw.n_features), dtype), np.zeros(shape, dtype)

    def _blank_path(self, penalty: PenaltySettings, n_alphas: int) -> Path:
        """Allocate first, so that a path too large for the memory fails at once."""
        count, columns = self.task.target.n_problems, penalty.repeated_columns
        coefs, intercepts = self.zeros(n_alphas)
        gaps = np.zeros((n_alphas, count))
        histories = [dict[str, Array]()] * count
        in_use = np.zeros(
            coefs.shape[2] if columns is None else len(columns), dtype=bool
        )
        n_iters, units = gaps.astype(int), np.zeros(count)
        return Path(coefs, intercepts, gaps, n_iters, [], histories, [], units, in_use)

    def alpha_max(self, penalty: PenaltySettings) -> float:
        """Return the smallest alpha that zeroes every penalised coefficient."""
        columns = range(self.task.target.n_problems)
        options = self._first.options
        if self.task.remote:  # where a pass for the pulls is dear, and a path follows
            self.expect(n_solves=2)
        return max(
            self._run(k, options).alpha_max(penalty, self._gram) for k in columns
        )

    def solve(
        self,
        penalty: PenaltySettings,
        alphas: Array,
        start: Array | None = None,
        advance: Callable[[int], Any] = lambda count: None,
    ) -> Path:
        """Follow decreasing alphas from ``start``, which has a row for each output."""
        n_problems, width = self.task.target.n_problems, self.task.target.width
        path = self._blank_path(penalty, len(alphas))
        start = lifted_start(penalty, start)
        coefs, intercepts = path.coefs, path.intercepts
        self.expect(len(alphas))
        gram, columns = self._gram, np.arange(n_problems)
        is_plain = penalty.repeated_columns is None and penalty.relax == 0.0
        if gram and is_plain and len(alphas) == 1 and n_problems > 1:
            columns = self._solve_together(gram, penalty, alphas[0], start, path)
            advance(n_problems - len(columns))
            gram = None
        runs = [self._run(column, self._options()) for column in columns.tolist()]
        failures: list[list[Failure]] = [[] for _ in runs]
        if len(runs) > 1:
            _ = self.source.design  # before the threads that share it

        def solve_problem(index: int) -> None:
            run, runs[index], done = runs[index], self._first, 0
            own = slice(run.column * width, (run.column + 1) * width)
            first = None if start is None else start[own]
            for solved in run.follow(penalty, alphas, first, gram):
                at = slice(done, done := done + len(solved))
                path.gaps[at, run.column], failed = solved.read(
                    coefs[at, own], intercepts[at, own]
                )
                path.n_iters[at, run.column] = solved.solutions.n_iters
                path.thresholds.extend([solved.threshold] if solved.threshold else [])
                failures[index] += failed
                advance(len(solved))
            end = solved.solutions.points
            path.histories[run.column] = solved.solutions.history(-1)
            path.units[run.column] = end.units[-1]
            path.in_use[end.coefs[-1].reshape(width, -1).any(axis=0)] = True

        side_by_side(solve_problem, len(runs), self.raw, bool(gram))
        path.failures.extend(failure for each in failures for failure in each)
        return path

    def _solve_together(
        self,
        gram: GramSmooth,
        penalty: PenaltySettings,
        alpha: float,
        start: Array | None,
        path: Path,
    ) -> Array:
        """Solve for many targets in bundles, and return those that need the rows."""
        task = self.task
        unit = unit_penalty(self.task.target, penalty, gram)
        count, options = task.target.n_problems, self._first.options
        cost = count * costs.gram_solve_cost(self.raw.n_features)
        most = count_together(Solver(gram, unit, options, task.has_gap))
        cuts = even_cuts(
            count,
            min(count, max(count_tiles(cost / _TILES_PER_BUNDLE), -(-count // most))),
        )
        all_options = [self._options() for _ in cuts[1:]]
        is_left = np.zeros(count, dtype=bool)

        def solve_bundle(index: int) -> None:
            own = slice(*cuts[index : index + 2])
            points = gram.start(np.arange(count)[own])
            if start is not None:
                points = warm_starts(gram, unit, points, start[own])
            solver = Solver(gram, unit, all_options[index], task.has_gap)
            solutions = solver.solve(np.full(len(points.states), alpha), points)
            solved = Solved(
                gram, solutions, task.has_gap, options.max_iter, penalty.bounds
            )
            models = path.coefs[0, own, None], path.intercepts[0, own, None]
            path.gaps[0, own], failed = solved.read(*models)
            path.n_iters[0, own] = solutions.n_iters
            path.histories[own] = map(solutions.history, range(len(solved)))
            is_left[own] = ~solutions.converged
            path.in_use[solutions.points.coefs[solutions.converged].any(axis=0)] = True
            if failed and solutions.converged.all():
                path.failures.extend(failed)

        share(solve_bundle, len(cuts) - 1, cost)
        path.coefs[0, is_left] = 0.0
        return np.flatnonzero(is_left)


def side_by_side(
    job: Callable[[int], None], count: int, raw: Design, on_gram: bool
) -> None:
    """Run fits at once, where that gains more than threads within each would."""
    n_threads = (
        available_threads()
        if count > 1 and costs.suits_side_by_side(raw, on_gram)
        else 1
    )
    # Those that would leave threads idle come last, with all threads each.
    n_shared = (
        0
        if n_threads == 1
        else count - count % n_threads * (count > n_threads and not on_gram)
    )
    share(job, n_shared, np.inf)
    for index in range(n_shared, count):
        job(index)
