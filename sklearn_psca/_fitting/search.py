"""A search: the paths of all folds, where their grids end, and the fit on all rows."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from sklearn_psca._fitting.choice import distinct_share
from sklearn_psca._fitting.fitter import Fitter, require_an_alpha, within
from sklearn_psca._fitting.fold import FoldPath, NewScorer
from sklearn_psca._fitting.grid import RIDGE_L1_RATIO, Curve, Grid, Tables
from sklearn_psca._fitting.reading import Solved
from sklearn_psca._fitting.report import path_of
from sklearn_psca._fitting.sorted_rows import has_sorted_rows
from sklearn_psca._fitting.source import Split
from sklearn_psca._fitting.task import Path, Task, progress_bar
from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._rules import fit_in_memory
from sklearn_psca._solver.options import Options
from sklearn_psca._typing import Array

# Paths that cannot all keep their solvers start anew in each round. A round has at
# least so many alphas, and so many rounds double their number.
_SHORTEST_ROUND, _ROUNDS_TO_DOUBLE = 10, 4


@dataclass(frozen=True)
class SearchSettings:
    ratios: Sequence[float]
    relaxes: Sequence[float]
    grid: Grid
    max_features: int | None
    patience: int | None
    keeps_models: bool
    looks_for_order: bool
    may_saturate: bool

    @property
    def has_limits(self) -> bool:
        return self.patience is not None or self.max_features is not None

    @property
    def may_end(self) -> bool:
        return self.grid.ends_early or self.has_limits or self.may_saturate


@dataclass
class _WholePath:
    """The path on all rows. It ends before it uses more than ``most`` features."""

    fitter: Fitter
    options: Options
    penalty: PenaltySettings
    most: int | None
    solved: list[Solved] = field(default_factory=list)  # by alpha
    end: float = math.inf

    @property
    def n_done(self) -> int:
        return len(self.solved)

    def follow(self, alphas: Array) -> Iterator[int]:
        goal, start = self.n_done + len(alphas), None
        if self.solved:
            start = self.solved[-1].fits.last_raw(self.solved[-1].problem.scale)
        runs = self.fitter.path_fitter(self.penalty, self.options).follow(alphas, start)
        task = replace(self.fitter.task, penalty=self.penalty)
        for solved in within(runs, task, self.most, self.n_done > 0):
            self.solved += solved.parts(1)
            yield 0  # as the progress bar counts the folds' fits
        if self.n_done < goal:
            self.end = self.n_done
            yield 0


class Search:
    """After ``run``, ``grids`` is by ratio and alpha, with NaN past a grid's end.

    The ``tables`` are by ratio, relax, alpha and fold.

    Paths go on in rounds, and stop once the alphas that all of them have solved show
    the end. So the threads' timing changes only what is solved in vain.
    """

    def __init__(
        self, task: Task, splits: Sequence[Split], settings: SearchSettings
    ) -> None:
        self.fitter = fitter = Fitter(task, is_one_of_many=True)
        self._task, self._splits, self._settings = task, splits, settings
        self._penalties = [replace(task.penalty, l1_ratio=r) for r in settings.ratios]
        self._grid = grid = settings.grid
        self.distinct_share = distinct_share(splits)
        _ = fitter.source.design  # before the jobs that share it
        jobs: list[Callable[[], bool | None]] = [self._prepare]
        if settings.looks_for_order:
            jobs.append(partial(has_sorted_rows, fitter.source, splits))
        self.has_sorted_rows = any(fitter.source.share_passes(jobs))
        shape = len(self.grids), len(settings.relaxes), grid.n_most, len(splits)
        self.tables = Tables(*np.full((len(Tables._fields), *shape), np.nan))
        self._folds: list[list[FoldPath]] = []  # by ratio and fold
        self._whole_paths: list[_WholePath] = []  # by ratio, if they are needed
        # By ratio: the alphas that were judged, the end by the grid's tests and by the
        # user's limits, and the last gradient held back, over its standard error.
        self._n_judged = [0] * len(self.grids)
        self._tested_ends = [math.inf] * len(self.grids)
        self._limits: list[float] = [grid.n_most] * len(self.grids)
        self._statistics = [0.0] * len(self.grids)
        self._lock = threading.Lock()

    def _prepare(self) -> None:
        fitter, splits = self.fitter, self._splits
        fitter.prepare(len(splits), self._grid.n_usual, splits)
        # Where each step takes a pass, the folds and the final fit share those.
        self._shares_passes = fitter.source.shares_passes and not fitter.products_of
        self._sources = [
            fitter.source.on(train) if self._shares_passes else None
            for train, _ in splits
        ]
        starts = (partial(self._start_fold, k) for k in range(len(splits)))
        self.grids, *self._weights = fitter.source.share_passes(
            [self._find_grids, *starts]
        )

    def _find_grids(self) -> Array:
        if self._grid.given is not None:
            return np.array([self._grid.given] * len(self._penalties))
        tops = [
            self.fitter.alpha_max(replace(p, l1_ratio=p.l1_ratio or RIDGE_L1_RATIO))
            for p in self._penalties
        ]
        return np.array([self._grid.alphas_from(top) for top in tops])

    def _start_fold(self, fold: int) -> Array:
        """Return its penalty's weights."""
        task, source = self._task, self._sources[fold]
        weights = (
            task.adapt(self._splits[fold].train) if task.adapt else task.penalty.weights
        )
        if source is not None:
            penalty = replace(task.penalty, weights=weights)
            self.fitter.path_fitter(penalty, source=source).find_start()
        return weights

    def _make_paths(self, new_scorer: NewScorer | None) -> None:
        """Seed them in order, so that the threads' timing cannot change the result."""
        fitter, settings = self.fitter, self._settings
        may_end = settings.has_limits if self._shares_passes else settings.may_end
        new = partial(fitter.options, may_end=may_end)
        # A nonconvex fit at one alpha could differ from that point of a path.
        if settings.max_features is not None or (
            self._shares_passes and self._task.has_gap
        ):
            self._whole_paths = [
                _WholePath(fitter, new(), p, settings.max_features)
                for p in self._penalties
            ]
        self._folds = [
            [
                FoldPath(
                    fitter,
                    new(is_fold=True),
                    split,
                    self._sources[k],
                    replace(penalty, weights=self._weights[k]),
                    settings.relaxes,
                    Tables(*(table[ratio, :, :, k] for table in self.tables)),
                    new_scorer,
                    settings.keeps_models,
                )
                for k, split in enumerate(self._splits)
            ]
            for ratio, penalty in enumerate(self._penalties)
        ]

    def _paths(self, ratio: int) -> list[FoldPath | _WholePath]:
        return [*self._whole_paths[ratio : ratio + 1], *self._folds[ratio]]

    def _judge(self, ratio: int) -> None:
        """Look for the end among the alphas that all of a ratio's paths have solved."""
        limit = min(self._limits[ratio], *(path.end for path in self._paths(ratio)))
        self._limits[ratio], grid = limit, self._grid
        count = min(path.n_done for path in self._paths(ratio))
        if count <= self._n_judged[ratio]:
            return
        known = Tables(*(table[ratio, :, :count] for table in self.tables))
        curve = Curve.of(known, self.distinct_share)
        if (patience := self._settings.patience) is not None:
            self._limits[ratio] = min(
                limit, curve.end_by_patience(patience, grid.given is None)
            )
        dispersions = self._task.target.dispersion(np.fmin.accumulate(curve.losses))
        with np.errstate(all="ignore"):
            statistics = curve.held_back * np.sqrt(
                self._task.n_observations / dispersions
            )
        holds_back = statistics > 1.0
        if self._penalties[ratio].l1_ratio == 0.0:
            # Ridge spreads its bias over all features, so that no gradient shows it.
            holds_back |= curve.improves()
        self._tested_ends[ratio] = grid.end(curve.overfits(), holds_back)
        self._n_judged[ratio], self._statistics[ratio] = count, statistics[-1]

    def _end(self, ratio: int) -> int:
        """Return how many alphas a ratio has at most. The tests give all one length."""
        common = max(map(min, self._tested_ends, self._limits))
        return int(min(common, self._limits[ratio]))

    def _goal(self, n_done: int, are_abreast: bool) -> int:
        """Return how far the paths go in the next round, unless they end before."""
        grid = self._grid
        if self._shares_passes and n_done == 0 and grid.n_most > grid.n_usual:
            # Another round would take far more passes than more alphas do.
            paths = map(self.fitter.path_fitter, self._penalties)
            most = [path.held_back_at_most() for path in paths]
            statistic = (most * self.grids[:, 0]).max() * self._task.n_observations**0.5
            return max(grid.n_usual, grid.steps_to_fall(statistic))
        # What is held back falls about as alpha does.
        n_left = max(map(grid.steps_to_fall, self._statistics))
        if are_abreast and n_done:
            return n_done + n_left + grid.n_usual
        if n_done < grid.n_usual and (are_abreast or not self._settings.may_end):
            return grid.n_usual
        goal = n_done + max(n_left, _SHORTEST_ROUND, n_done // _ROUNDS_TO_DOUBLE)
        return min(goal, grid.n_usual) if n_done < grid.n_usual else goal

    def _follow(
        self, ratio: int, path: Any, goal: int, advance: Callable[[int], Any]
    ) -> Iterator[int]:
        steps = path.follow(self.grids[ratio, path.n_done : goal])
        while path.n_done < min(goal, self._end(ratio)):
            advance(next(steps))
            with self._lock:
                self._judge(ratio)
            if path.n_done < goal:
                yield path.n_done

    def run(self, new_scorer: NewScorer | None) -> None:
        self._make_paths(new_scorer)
        fitter, ratios, n_done = self.fitter, range(len(self.grids)), 0
        n_paths = len(ratios) * len(self._splits)
        sizes = fitter.raw.shape, fitter.n_entries, self._task.target.width
        are_abreast = self._shares_passes or (
            self._settings.may_end and fit_in_memory(n_paths, *sizes)
        )
        is_shown, total = self._task.options.verbose > 0, n_paths * self._grid.n_usual
        with progress_bar(is_shown, total) as advance:
            while n_done < max(map(self._end, ratios)):
                goal = self._goal(n_done, are_abreast)
                jobs = [
                    self._follow(ratio, path, min(goal, self._end(ratio)), advance)
                    for ratio in ratios
                    for path in self._paths(ratio)
                ]
                fitter.side_by_side(jobs, goal - n_done, are_abreast)
                n_done = goal
        self._ends = ends = list(map(self._end, ratios))
        require_an_alpha(max(ends), self._settings.max_features)
        self.grids = self.grids[:, : max(ends)].copy()
        self.tables = Tables(
            *(table[:, :, : max(ends)].copy() for table in self.tables)
        )
        for ratio, end in enumerate(ends):
            self.grids[ratio, end:] = np.nan
            for table in self.tables:
                table[ratio, :, end:] = np.nan

    @property
    def n_fits(self) -> int:
        return sum(self._ends) * len(self._splits) + 1

    def fit(self, ratio: int, variant: int, index: int) -> Path:
        """Return the fit on all rows at a point of a grid, with the folds' failures."""
        penalty = replace(self._penalties[ratio], relax=self._settings.relaxes[variant])
        if self._whole_paths:
            solved = self._whole_paths[ratio].solved[index]
            path = path_of(self._task.target, penalty, solved, self.grids[ratio, index])
        else:
            path = self.fitter.solve(penalty, self.grids[ratio, index : index + 1])
        for end, folds in zip(self._ends, self._folds, strict=True):
            path.failures.extend(
                f for fold in folds for k, f in fold.failures if k < end
            )
        return path

    def held_out_scores(
        self, ratio: int, variant: int, index: int, rows: Sequence[Array]
    ) -> list[Array]:
        """Return each fold's scores of its ``rows``, at a point of a grid."""
        pairs = zip(self._folds[ratio], rows, strict=True)
        jobs = [
            partial(path.held_out_scores, index, variant, fold_rows)
            for path, fold_rows in pairs
        ]
        return self.fitter.source.share_passes(jobs)
