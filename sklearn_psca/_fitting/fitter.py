"""Solve all the problems of a task. A fit is a path of one alpha."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from sklearn_psca._design.tiles import even_cuts
from sklearn_psca._fitting.gram import Gram, Products
from sklearn_psca._fitting.grid import spaced
from sklearn_psca._fitting.paths import PathFitter, penalty_for
from sklearn_psca._fitting.reading import Solved
from sklearn_psca._fitting.report import Report
from sklearn_psca._fitting.robust import RobustPathFitter
from sklearn_psca._fitting.source import Source, Split, source_of
from sklearn_psca._fitting.task import Path, Task
from sklearn_psca._inputs.parameters import check_alphas, is_integer
from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._kernels.threads import take_turns
from sklearn_psca._rules import TINY_ENTRIES, side_by_side_work
from sklearn_psca._solver.options import Options, penalty_tol
from sklearn_psca._targets.real import RobustTarget
from sklearn_psca._typing import Array

# Problems on one Gram matrix make a batch for so much work, beside which setting up its
# solver is little, and at most so many. A fit has some work whatever its size.
_BATCH_WORK, _MOST_BATCHES, _LEAST_FIT_WORK = 1e7, 8, 2e4
# A robust path comes back to Python for every few alphas. On fewer entries, threads
# would mostly wait for the interpreter.
_LEAST_ROBUST_ENTRIES = 30_000


def within(
    runs: Iterator[Solved], task: Task, most: int | None, has_begun: bool = False
) -> Iterator[Solved]:
    """Yield a path until it uses more than ``most`` penalised features or groups.

    Past its first alpha, it also ends before it saturates.
    """
    for solved in runs:
        is_over = solved.is_saturated & task.may_saturate
        is_over[0] &= has_begun
        if most is not None:
            is_over |= solved.count_penalised(task.penalty) > most
        if is_over.any():
            if count := int(is_over.argmax()):
                yield solved.take(slice(count))
            return
        has_begun = True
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

    def options(self, is_fold: bool = False, may_end: bool = False) -> Options:
        """Return those of a path, with a generator of their own.

        Ask in a fixed order, so that the threads' timing cannot change a result.
        """
        given, shares_passes = self.task.options, self.source.shares_passes
        is_tiny = self.raw.n_entries <= TINY_ENTRIES
        # A nonconvex path could turn off to another stationary point. On a cluster,
        # the fit on all rows makes the last passes anyway.
        is_loose = is_fold and self.task.has_gap and not (is_tiny or shares_passes)
        # A fit without a penalty is compared digit by digit with lm, glm or coxph. Wide
        # data does not determine those digits, and on a cluster they would cost passes.
        is_tall = self.raw.n_samples > self.raw.n_features
        return given.seeded()._replace(
            # A progress bar stands for many fits, which print from ``verbose=2`` on.
            verbose=max(0, given.verbose - self._is_one_of_many),
            has_gap=self.task.has_gap,
            is_exact=is_tiny,
            is_exact_at_zero=is_tall and not (is_fold or shares_passes),
            penalty_tol=penalty_tol(given.tol, is_loose),
            is_fold=is_loose,
            may_end=may_end,
            tracks_held_back=is_fold,
        )

    def path_fitter(
        self,
        penalty: PenaltySettings,
        options: Options | None = None,
        rows: Any = None,
        source: Source | None = None,
    ) -> PathFitter:
        """Return one for all rows, or for some, whose ``source`` may be known."""
        target, gram = self.task.target, self.whole_gram
        if rows is not None:
            source = source or self.source.on(rows)
            gram = self._gram_on(source, rows)
        source = source or self.source
        kind = RobustPathFitter if isinstance(target, RobustTarget) else PathFitter
        rest = penalty_for(target, penalty), options or Options(), gram
        return kind(source, source.task.target, penalty, *rest)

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

    def _gram_on(self, source: Source, rows: Any) -> Gram | None:
        """Return that of some ``rows``, which have all the weight in ``source``."""
        if self.products_of is None:
            return None
        if (gram := self.gram(self.products_of(rows))) or source.shares_passes:
            return gram
        # Centred for these rows alone, a column keeps its digits, or is known as empty.
        products = source.products(())(None)
        gram = Gram(source.design, products, source.origins, self.task.standardize)
        return gram if gram.is_reliable else None

    def alpha_max(self, penalty: PenaltySettings) -> float:
        """Return the smallest alpha that zeroes every penalised coefficient."""
        if self.source.shares_passes:  # where a pass for the gradient is dear
            self.prepare(1, 2)
        return self.path_fitter(penalty).alpha_max()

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

    def _cut_into_batches(self, whole: PathFitter, alphas: Array) -> Sequence[int]:
        count = self.task.target.n_problems
        if (
            count == 1
            or whole.gram is None
            or whole.options.may_end
            or not whole.is_plain(alphas)
        ):
            return range(count + 1)
        work = side_by_side_work(self.n_entries, len(alphas)) + _LEAST_FIT_WORK * len(
            alphas
        )
        n_batches = min(count, _MOST_BATCHES, 1 + int(count * work / _BATCH_WORK))
        return even_cuts(count, n_batches)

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
        task, ends = replace(self.task, penalty=penalty), []
        may_end = most is not None or (task.may_saturate and len(alphas) > 1)
        report = Report(task.target, penalty, alphas, self.raw, self._is_one_of_many)
        self.prepare(1, len(alphas))
        whole = self.path_fitter(penalty, self.options(may_end=may_end))

        def follow(batch: PathFitter, first: int) -> Iterator[int]:
            n_done, outputs = 0, batch.target.outputs
            runs = batch.follow(alphas, None if start is None else start[outputs])
            for solved in within(runs, task, most) if may_end else runs:
                report.write(solved, first * len(alphas) + n_done)
                advance(len(solved))
                yield (n_done := n_done + len(solved))
            ends.append(n_done)

        cuts = self._cut_into_batches(whole, alphas)
        if len(cuts) == 2:
            deque(follow(whole, 0), maxlen=0)
        else:
            _ = self.source.design  # before the threads that share it
            jobs = []
            for first, last in pairwise(cuts):
                batch = whole.take(slice(first, last))
                batch.options = self.options(may_end=may_end)
                jobs.append(follow(batch, first))
            self.side_by_side(jobs, len(alphas) * cuts[1])
        if not may_end:
            return report.path()
        require_an_alpha(min(ends), most)
        path = report.path().first(min(ends))
        if most is None:
            return path
        # All the problems must keep to the limit together.
        end = int(np.append(path.count_penalised(penalty) > most, True).argmax())
        require_an_alpha(end, most)
        return path.first(end)
