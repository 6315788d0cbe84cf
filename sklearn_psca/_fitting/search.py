"""Solve the paths of all folds, and score them on their held-out rows.

A fold is the whole data with no weight on the rows outside it, so nothing is copied.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from sklearn_psca._fitting.fitter import Fitter
from sklearn_psca._fitting.gram import Products
from sklearn_psca._fitting.paths import PathFitter
from sklearn_psca._fitting.progress import progress_bar
from sklearn_psca._fitting.reading import Models, Solved
from sklearn_psca._fitting.source import Split
from sklearn_psca._fitting.task import Failure, Path, Task
from sklearn_psca._inputs.parameters import check_alphas, is_integer
from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._typing import Array

# A held-out error from a Gram matrix must be this precise, or the rows are read.
_ERROR_PRECISION = 1e-9
NewScorer = Callable[[Split], Callable[[Solved], list[float]]]


def alpha_grid(
    fitter: Fitter, penalty: PenaltySettings, alphas: Any, eps: float
) -> Array:
    """Return decreasing alphas: those given, or so many from all zeros on."""
    if not is_integer(alphas):
        return check_alphas(alphas)
    if penalty.l1_ratio == 0:
        raise ValueError(
            "Automatic alpha grid generation is not supported for l1_ratio=0. Please "
            "supply a grid by providing your estimator with the appropriate `alphas=` "
            "argument."
        )
    top = fitter.alpha_max(penalty)
    if top == 0.0:  # any alpha gives zeros
        return np.full(alphas, np.finfo(np.float64).resolution)
    return np.geomspace(top, top * eps, alphas)


class _HeldOutLoss:
    """Finds models' squared errors and default losses on a fold's held-out rows."""

    def __init__(self, fitter: Fitter, split: Split) -> None:
        self._source, self._from_rows = (
            fitter.source,
            fitter.source.held_out_loss(split),
        )
        self._products: Products | None = fitter.products_of and fitter.products_of(
            split.test
        )

    def _losses(self, solved: Solved, models: Models) -> Array:
        design, products = solved.problem.design, self._products
        if products is not None and products.total > 0:
            moved = models.moved(design, self._source.design)
            errors, rounding = products.errors(moved, self._source.origins)
            if (rounding <= _ERROR_PRECISION * errors).all():
                return np.array([errors, errors])
        return self._from_rows(design, models)

    def __call__(self, solved: Solved) -> Array:
        # BLAS could round equal models differently, and so break ties between alphas.
        models, is_new = solved.models, np.ones(len(solved), dtype=bool)
        is_new[1:] = (models.coefs[1:] != models.coefs[:-1]).any(axis=(1, 2))
        is_new[1:] |= (models.intercepts[1:] != models.intercepts[:-1]).any(axis=1)
        return self._losses(solved, models.take(is_new))[:, is_new.cumsum() - 1]


class Search:
    """A path for each of some penalties, on each fold."""

    def __init__(
        self,
        task: Task,
        penalties: Sequence[PenaltySettings],
        splits: Sequence[Split],
        alphas: Any,
        eps: float,
    ) -> None:
        self.fitter = fitter = Fitter(task, is_one_of_many=True)
        self._task, self._penalties, self._splits = task, penalties, splits
        fitter.prepare(
            len(splits), alphas if is_integer(alphas) else np.size(alphas), splits
        )
        # Where each step takes a pass, the folds and the final fit share those.
        self._shares_passes = bool(task.remote) and not fitter.products_of
        self._sources = [
            fitter.source.on(train) if self._shares_passes else None
            for train, _ in splits
        ]

        def find_grids() -> Array:
            return np.array(
                [alpha_grid(fitter, each, alphas, eps) for each in penalties]
            )

        starts = (partial(self._start_fold, k) for k in range(len(splits)))
        self.grids, *self._weights = fitter.source.share_passes([find_grids, *starts])
        self._on_all_rows: list[list[Solved]] = [[] for _ in penalties]
        self._failures: list[Failure] = []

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

    def _follow_all_rows(self, ratio: int, own: PathFitter) -> Iterator[None]:
        for solved in own.follow(self._penalties[ratio], self.grids[ratio]):
            self._on_all_rows[ratio] += solved.parts(1)
            yield

    def score(self, relaxes: Sequence[float], new_scorer: NewScorer | None) -> Array:
        """Return held-out squared errors and scores, by ratio, relax, alpha and fold.

        They are NaN for a fold whose held-out rows have no weight.
        """
        fitter, (n_ratios, n_alphas) = self.fitter, self.grids.shape
        table = np.full(
            (2, n_ratios, len(relaxes), n_alphas, len(self._splits)), np.nan
        )
        paths = list(product(range(n_ratios), range(len(self._splits))))
        failures: dict[Any, list[Failure]] = {path: [] for path in paths}

        def follow(ratio: int, fold: int, own: PathFitter) -> Iterator[None]:
            split, done = self._splits[fold], 0
            own = replace(
                own, source=self._sources[fold] or fitter.source.on(split.train)
            )
            if np.size(getattr(split.test, "indices", split.test)) == 0:
                return
            gram = fitter.products_of and fitter.gram(fitter.products_of(split.train))
            held_out, scorer = (
                _HeldOutLoss(fitter, split),
                new_scorer and new_scorer(split),
            )
            penalty = replace(self._penalties[ratio], weights=self._weights[fold])
            for solved in own.follow(penalty, self.grids[ratio], gram=gram):
                failures[ratio, fold] += solved.failures()
                at = slice(done, done := done + len(solved))
                for variant, relax in enumerate(relaxes):
                    models = replace(solved, relax=relax)
                    table[:, ratio, variant, at, fold] = held_out(models) * [
                        [1.0],
                        [-1.0],
                    ]
                    if scorer is not None:
                        table[1, ratio, variant, at, fold] = scorer(models)
                advance(len(solved))
                if done < n_alphas:
                    yield

        # Seeded in order, so that the threads' timing cannot change the result.
        jobs = [
            follow(*path, fitter.path_fitter(fitter.source, is_fold=True))
            for path in paths
        ]
        # A nonconvex fit at one alpha can differ from that point of a path.
        for ratio in range(
            n_ratios if self._shares_passes and self._task.has_gap else 0
        ):
            jobs.append(self._follow_all_rows(ratio, fitter.path_fitter(fitter.source)))
        is_shown = self._task.settings.verbose > 0
        with progress_bar(is_shown, len(paths) * n_alphas) as advance:
            fitter.side_by_side(jobs, n_alphas)
        self._failures = [failure for each in failures.values() for failure in each]
        return table

    def fit(self, ratio: int, relax: float, alpha: float) -> Path:
        """Return the fit on all rows at a point of a grid, with the folds' failures."""
        penalty = replace(self._penalties[ratio], relax=relax)
        if known := self._on_all_rows[ratio]:
            path = self.fitter.read(
                penalty, known[(self.grids[ratio] == alpha).argmax()]
            )
        else:
            path = self.fitter.solve(penalty, np.array([alpha]))
        path.failures.extend(self._failures)
        return path
