"""Solve all the problems of a task. A fit is a path of one alpha."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sklearn_psca._design.tiles import even_cuts
from sklearn_psca._fitting.estimability import (
    centre_on_finite_levels,
    unbounded_columns,
    undetermined_columns,
)
from sklearn_psca._fitting.gram import Gram, Products
from sklearn_psca._fitting.grid import spaced
from sklearn_psca._fitting.paths import PathFitter
from sklearn_psca._fitting.reading import Solved
from sklearn_psca._fitting.robust import RobustPathFitter
from sklearn_psca._fitting.source import Source, Split, source_of
from sklearn_psca._fitting.task import Failure, Path, Task
from sklearn_psca._inputs.parameters import check_alphas, is_integer
from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._kernels.threads import take_turns
from sklearn_psca._rules import TINY_ENTRIES, side_by_side_work
from sklearn_psca._targets.real import RobustTarget
from sklearn_psca._typing import Array

# Many targets make so many jobs, each of which sets up one solver.
_MOST_JOBS = 8
# A robust path comes back to Python for every few alphas. On fewer entries, threads
# would mostly wait for the interpreter.
_LEAST_ROBUST_ENTRIES = 30_000


def within(
    runs: Iterator[Solved], penalty: PenaltySettings, most: int | None
) -> Iterator[Solved]:
    """Yield a path until it uses more than ``most`` penalised features or groups."""
    for solved in runs:
        if (
            most is not None
            and (is_over := solved.count_penalised(penalty) > most).any()
        ):
            if count := int(is_over.argmax()):
                yield solved.take(slice(count))
            return
        yield solved


def require_an_alpha(count: int, most: int | None) -> None:
    if count == 0:
        raise ValueError(
            f"Even the largest of the alphas uses more than max_features={most}. Raise "
            "that, or add larger alphas."
        )


class Fitter:
    """The problems of a task, on all its rows."""

    def __init__(self, task: Task, is_one_of_many: bool = False) -> None:
        self.task, self._is_one_of_many = task, is_one_of_many
        self.source = source_of(task, is_one_of_many)
        self.raw = self.source.raw
        # If least squares is solved without the rows: from some rows to their products.
        self.products_of: Callable[[Any], Products] | None = None
        self.whole_gram: Gram | None = None

    def path_fitter(
        self,
        source: Source,
        column: int = 0,
        is_fold: bool = False,
        may_end: bool = False,
        keeps_histories: bool = False,
    ) -> PathFitter:
        """Return one with a generator of its own. Its path ``may_end`` early."""
        task = self.task
        is_tiny = self.raw.n_entries <= TINY_ENTRIES
        # A nonconvex path could turn off to another stationary point. On a cluster,
        # the fit on all rows makes the last passes anyway.
        is_loose = is_fold and task.has_gap and not (is_tiny or source.shares_passes)
        # A fit without a penalty is compared digit by digit with lm, glm or coxph. Wide
        # data does not determine those digits, and on a cluster they would cost passes.
        is_tall = self.raw.n_samples > self.raw.n_features
        options = replace(
            task.settings.options(self._is_one_of_many, is_loose),
            has_gap=task.has_gap,
            is_exact=is_tiny,
            is_exact_at_zero=is_tall and not (is_fold or source.shares_passes),
            keeps_histories=keeps_histories,
            may_end=may_end,
            tracks_held_back=is_fold,
        )
        kind = RobustPathFitter if isinstance(task.target, RobustTarget) else PathFitter
        return kind(source, options, column)

    @property
    def n_entries(self) -> int:
        """The size of what a path reads."""
        return self.raw.n_features**2 if self.products_of else self.raw.n_entries

    def side_by_side(
        self, jobs: Sequence[Iterator[int]], n_alphas: int, are_abreast: bool = False
    ) -> None:
        """Run paths at once, where that gains more than threads within each would.

        Each yields how many alphas it has solved.
        """
        raw = self.raw
        if raw.is_remote and not self.products_of:
            self.source.share_passes([partial(list, job) for job in jobs])
            return
        work = side_by_side_work(self.n_entries * self.task.target.width, n_alphas)
        if (
            isinstance(self.task.target, RobustTarget)
            and self.n_entries < _LEAST_ROBUST_ENTRIES
        ):
            work = 0.0
        take_turns(jobs, work, are_abreast)

    def prepare(
        self, n_paths: int, n_alphas: int, splits: Sequence[Split] = ()
    ) -> None:
        """Compute the products, if so many paths of each problem gain from them."""
        if self.products_of is not None or not self.task.target.is_quadratic:
            return
        if self.source.prefers_gram(n_paths, n_alphas):
            self.products_of = self.source.products(splits)
            self.whole_gram = self.gram(self.products_of(None))

    def gram(self, products: Products) -> Gram | None:
        """Return least squares on the rows of ``products``, if they have the digits."""
        if products.total == 0:
            raise ValueError("The training rows of a fold have no weight.")
        gram = Gram(
            self.source.design, products, self.source.origins, self.task.standardize
        )
        return gram if gram.is_reliable else None

    def gram_on(self, source: Source, rows: Any) -> Gram | None:
        """Return that of some ``rows``, which have all the weight in ``source``."""
        if self.products_of is None:
            return None
        if (gram := self.gram(self.products_of(rows))) or source.shares_passes:
            return gram
        # Centred for these rows alone, a column keeps its digits, or is known as empty.
        products = source.products(())(None)
        gram = Gram(source.design, products, source.origins, self.task.standardize)
        return gram if gram.is_reliable else None

    def _blank_path(self, penalty: PenaltySettings, n_alphas: int) -> Path:
        """Allocate first, so that a path too large for the memory fails at once."""
        count, raw = self.task.target.n_problems, self.raw
        shape = (n_alphas, self.task.target.n_outputs)
        gaps = np.zeros((n_alphas, count))
        return Path(
            coefs=np.zeros((*shape, raw.n_features), raw.dtype),
            intercepts=np.zeros(shape, raw.dtype),
            gaps=gaps,
            n_iters=gaps.astype(int),
            thresholds=[],
            histories=[{}] * count,
            failures=[],
            undetermined=[],
            unbounded=[],
            units=np.zeros(count),
            in_use=np.zeros((n_alphas, len(penalty.weights)), dtype=bool),
        )

    def alpha_max(self, penalty: PenaltySettings) -> float:
        """Return the smallest alpha that zeroes every penalised coefficient."""
        if self.source.shares_passes:  # where a pass for the gradient is dear
            self.prepare(1, 2)
        return max(
            self.path_fitter(self.source, column).alpha_max(penalty, self.whole_gram)
            for column in range(self.task.target.n_problems)
        )

    def grid(self, penalty: PenaltySettings, alphas: Any, eps: float) -> Array:
        """Return decreasing alphas: those given, or so many from all zeros on."""
        if not is_integer(alphas):
            return check_alphas(alphas)
        if penalty.l1_ratio == 0:
            raise ValueError(
                "Automatic alpha grid generation is not supported for l1_ratio=0. "
                "Please supply a grid by providing your estimator with the appropriate "
                "`alphas=` argument."
            )
        return spaced(self.alpha_max(penalty), alphas, eps)

    def _write(self, path: Path, solved: Solved, first: int, k: int) -> list[Failure]:
        """Write solutions of problem ``k`` into a path, from its ``first`` alpha on."""
        width, at = self.task.target.width, slice(first, first + len(solved))
        own, solutions = slice(k * width, (k + 1) * width), solved.solutions
        path.gaps[at, k], failures = solved.read(
            path.coefs[at, own], path.intercepts[at, own]
        )
        path.n_iters[at, k] = solutions.n_iters
        path.thresholds.extend(
            [solved.threshold] * len(solved) if solved.threshold else []
        )
        path.in_use[at][solved.in_use(path.in_use.shape[1])] = True
        if at.stop == len(path.gaps):
            path.histories[k] = solutions.histories[-1]
            path.units[k] = solved.problem.unit
            path.histories[k]["gap"][-1] = path.gaps[-1, k]
        return failures

    def read(self, penalty: PenaltySettings, solved: Solved, alpha: float) -> Path:
        """Return what ``solve`` would, for a solution of a task's only problem."""
        path = self._blank_path(penalty, 1)
        solved = replace(solved, relax=penalty.relax)
        path.failures.extend(self._write(path, solved, 0, 0))
        return self._diagnosed(path, penalty, solved, alpha)

    def _diagnosed(
        self, path: Path, penalty: PenaltySettings, last: Solved, alpha: float
    ) -> Path:
        """Add what the ``last`` solution of the first problem shows to mean nothing."""
        path.undetermined.extend(undetermined_columns(last, penalty, alpha))
        if self.task.target.may_be_separated and (last.collinearity or last.relax):
            columns, wholes = unbounded_columns(last, penalty, alpha)
            path.unbounded.extend(columns)
            if last.collinearity and penalty.bounds.is_open:
                free = last.collinearity.columns
                wholes = [own for own in wholes if np.isin(own, free).all()]
                centre_on_finite_levels(path.coefs, path.intercepts, columns, wholes)
        return path

    def solve(
        self,
        penalty: PenaltySettings,
        alphas: Array,
        start: Array | None = None,
        advance: Callable[[int], Any] = lambda count: None,
        most: int | None = None,
    ) -> Path:
        """Follow decreasing alphas from ``start``, which has a row for each output.

        The path ends before it uses more than ``most`` penalised features or groups.
        """
        n_problems, width = self.task.target.n_problems, self.task.target.width
        path = self._blank_path(penalty, len(alphas))
        self.prepare(1, len(alphas))
        # Seeded in order, so that the threads' timing cannot change the result.
        cuts = even_cuts(n_problems, min(n_problems, _MOST_JOBS))
        fitters: list[Any] = [
            self.path_fitter(self.source, may_end=most is not None) for _ in cuts[1:]
        ]
        failures: list[list[Failure]] = [[] for _ in range(n_problems)]
        ends: list[int] = []
        lasts: list[tuple[Solved, float]] = []
        if n_problems > 1:
            _ = self.source.design  # before the threads that share it

        def solve_problem(fitter: PathFitter, k: int) -> Iterator[int]:
            fitter.column = k
            own, done = slice(k * width, (k + 1) * width), 0
            first = None if start is None else start[own]
            for solved in within(
                fitter.follow(penalty, alphas, first, self.whole_gram), penalty, most
            ):
                failures[k] += self._write(path, solved, done, k)
                advance(len(solved))
                if k == 0:
                    lasts[:] = [(solved, alphas[done + len(solved) - 1])]
                if (done := done + len(solved)) < len(alphas):
                    yield done
            ends.append(done)

        def solve_problems(job: int) -> Iterator[int]:
            fitter = fitters[job]
            fitters[job] = None  # which frees its memory at the end
            for k in range(*cuts[job : job + 2]):
                yield from solve_problem(fitter, k)

        self.side_by_side(
            list(map(solve_problems, range(len(fitters)))), len(alphas) * cuts[1]
        )
        path.failures.extend(failure for each in failures for failure in each)
        if most is not None:  # which all the problems must keep to together
            counts = path.count_penalised(penalty)
            require_an_alpha(
                end := min(*ends, *np.flatnonzero(counts > most), len(alphas)), most
            )
            path = path.first(end)
        return self._diagnosed(path, penalty, *lasts[0])
