"""A search: the paths of all folds, where their grids end, and the fit on all rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sklearn_psca._fitting.fitter import Fitter, require_an_alpha, within
from sklearn_psca._fitting.fold import FoldPath, NewScorer
from sklearn_psca._fitting.paths import PathFitter
from sklearn_psca._fitting.reading import Solved
from sklearn_psca._fitting.source import Split
from sklearn_psca._fitting.task import Path, Task, progress_bar
from sklearn_psca._inputs.parameters import is_integer
from sklearn_psca._typing import Array


def summarise_folds(scores: Array) -> tuple[Array, Array]:
    """Return the mean over the last axis, and its standard error.

    A fold that has no finite score for any alpha is left out.
    """
    is_scored = np.isfinite(scores).any(axis=tuple(range(scores.ndim - 1)))
    scores, count = scores[..., is_scored], int(is_scored.sum())
    with np.errstate(invalid="ignore", over="ignore"):
        mean = scores.sum(axis=-1) / count
        error = (
            scores.std(axis=-1, ddof=1) / np.sqrt(count) if count > 1 else 0.0 * mean
        )
    return mean, error


def _needed(scores: Array, counts: Array, patience: int) -> int:
    """Return how many alphas a grid needs at least, given the tables of its first.

    It ends once ``patience`` alphas in a row have not beaten the best before them. That
    count starts when some fold has a feature, as a user's grid may begin far above.
    """
    best, highest = 0, -np.inf
    has_begun = np.logical_or.accumulate((counts > 0).any(axis=(0, 2)))
    for index, mean in enumerate(np.fmax.reduce(summarise_folds(scores)[0], axis=0)):
        if mean > highest or highest == -np.inf or not has_begun[index]:
            best, highest = index, np.fmax(mean, highest)
        elif index - best >= patience:
            break
    return best + patience + 1


def _until(path: FoldPath, steps: Iterator[None], count: int) -> Iterator[None]:
    if path.n_done < count:
        for _ in steps:
            if path.n_done >= count:
                return
            yield


@dataclass(frozen=True)
class SearchSettings:
    ratios: Sequence[float]
    relaxes: Sequence[float]
    alphas: Any
    eps: float
    max_features: int | None
    patience: int | None
    keeps_models: bool


class Search:
    """After ``run``, ``grids`` is by ratio and alpha, with NaN past a grid's end.

    ``table`` has squared errors, scores and counts, by ratio, relax, alpha and fold.
    """

    def __init__(
        self, task: Task, splits: Sequence[Split], settings: SearchSettings
    ) -> None:
        self.fitter = fitter = Fitter(task, is_one_of_many=True)
        self._task, self._splits, self._settings = task, splits, settings
        self._penalties = [replace(task.penalty, l1_ratio=r) for r in settings.ratios]
        alphas = settings.alphas
        fitter.prepare(
            len(splits), alphas if is_integer(alphas) else np.size(alphas), splits
        )
        # Where each step takes a pass, the folds and the final fit share those.
        self._shares_passes = bool(task.remote) and not fitter.products_of
        self._sources = [
            fitter.source.on(train) if self._shares_passes else None
            for train, _ in splits
        ]
        starts = (partial(self._start_fold, k) for k in range(len(splits)))
        self.grids, *self._weights = fitter.source.share_passes(
            [self._find_grids, *starts]
        )
        self._ends = [self.grids.shape[1]] * len(self.grids)
        shape = len(self.grids), len(settings.relaxes), self._ends[0], len(splits)
        self.table = np.full((3, *shape), np.nan)
        self._on_all_rows: list[list[Solved]] = [[] for _ in self.grids]
        self._paths: list[list[FoldPath]] = []  # by ratio and fold

    def _find_grids(self) -> Array:
        alphas, eps = self._settings.alphas, self._settings.eps
        return np.array(
            [self.fitter.grid(each, alphas, eps) for each in self._penalties]
        )

    def _start_fold(self, fold: int) -> Array:
        """Return its penalty's weights."""
        task, source = self._task, self._sources[fold]
        weights = (
            task.adapt(self._splits[fold].train) if task.adapt else task.penalty.weights
        )
        if source is not None:
            own = self.fitter.path_fitter(source)
            own.find_start(replace(task.penalty, weights=weights))
        return weights

    def _paths_on_all_rows(self) -> list[Iterator[None]]:
        fitter, most = self.fitter, self._settings.max_features

        def follow(ratio: int, own: PathFitter) -> Iterator[None]:
            penalty = self._penalties[ratio]
            runs = own.follow(penalty, self.grids[ratio], gram=fitter.whole_gram)
            for solved in within(runs, penalty, most):
                self._on_all_rows[ratio] += solved.parts(1)
                yield

        new_fitter = partial(
            fitter.path_fitter,
            fitter.source,
            may_end=most is not None,
            keeps_histories=True,
        )
        return [follow(ratio, new_fitter()) for ratio in range(len(self.grids))]

    def _fold_path(self, ratio: int, fold: int) -> FoldPath:
        return FoldPath(
            self.fitter,
            self._splits[fold],
            self._sources[fold],
            replace(self._penalties[ratio], weights=self._weights[fold]),
            self.grids[ratio, : self._ends[ratio]],
            self._settings.relaxes,
            self.table[:, ratio, :, :, fold],
            self._settings.keeps_models,
        )

    def _goal(self, ratio: int) -> int:
        """Return how many alphas all folds must solve, as far as is known."""
        if (patience := self._settings.patience) is None:
            return self._ends[ratio]
        known = min(path.n_done for path in self._paths[ratio])
        _, scores, counts = self.table[:, ratio, :, :known]
        return min(self._ends[ratio], _needed(scores, counts, patience))

    def _follow_folds(
        self,
        new_scorer: NewScorer | None,
        advance: Callable[[int], Any],
        others: list[Any],
    ) -> None:
        """Go on in rounds, so that only the scores decide where a grid ends."""
        fitter, may_end = self.fitter, self._settings.patience is not None
        # Seeded in order, so that the threads' timing cannot change the result.
        new_fitter = partial(
            fitter.path_fitter, fitter.source, is_fold=True, may_end=may_end
        )
        steps = [
            (ratio, path, path.follow(new_fitter(), new_scorer, advance))
            for ratio, paths in enumerate(self._paths)
            for path in paths
        ]
        while True:
            goals = list(map(self._goal, range(len(self.grids))))
            jobs = [
                _until(path, own, goals[ratio])
                for ratio, path, own in steps
                if path.n_done < goals[ratio]
            ]
            if not jobs:
                break
            fitter.side_by_side(jobs + others, self.grids.shape[1])
            others = []
        self._ends = goals

    def run(self, new_scorer: NewScorer | None) -> None:
        task, settings, others = self._task, self._settings, []
        if settings.max_features is not None:
            self.fitter.side_by_side(self._paths_on_all_rows(), self.grids.shape[1])
            self._ends = list(map(len, self._on_all_rows))
            require_an_alpha(max(self._ends), settings.max_features)
        elif self._shares_passes and task.has_gap and settings.patience is None:
            # A nonconvex fit at one alpha could differ from that point of a path.
            others = self._paths_on_all_rows()
        folds = range(len(self._splits))
        self._paths = [
            [self._fold_path(r, k) for k in folds] for r in range(len(self.grids))
        ]
        with progress_bar(
            task.settings.verbose > 0, sum(self._ends) * len(folds)
        ) as advance:
            self._follow_folds(new_scorer, advance, others)
        for ratio, end in enumerate(self._ends):
            self.grids[ratio, end:] = self.table[:, ratio, :, end:] = np.nan
        self.grids = self.grids[:, : max(self._ends)].copy()
        self.table = self.table[:, :, :, : max(self._ends)].copy()

    @property
    def n_fits(self) -> int:
        return sum(self._ends) * len(self._splits) + 1

    def fit(self, ratio: int, variant: int, index: int) -> Path:
        """Return the fit on all rows at a point of a grid, with the folds' failures."""
        penalty = replace(self._penalties[ratio], relax=self._settings.relaxes[variant])
        if known := self._on_all_rows[ratio]:
            path = self.fitter.read(penalty, known[index])
        else:
            path = self.fitter.solve(penalty, self.grids[ratio, index : index + 1])
        for end, folds in zip(self._ends, self._paths, strict=True):
            path.failures.extend(f for own in folds for k, f in own.failures if k < end)
        return path

    def held_out_scores(
        self, ratio: int, variant: int, index: int, rows: Sequence[Array]
    ) -> list[Array]:
        """Return each fold's scores of its ``rows``, at a point of a grid."""
        pairs = zip(self._paths[ratio], rows, strict=True)
        jobs = [
            partial(path.held_out_scores, index, variant, own) for path, own in pairs
        ]
        return self.fitter.source.share_passes(jobs)
