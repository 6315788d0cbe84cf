"""Solve the paths of all folds, and score them on their held-out rows.

A fold is the whole data with no weight on the rows outside it, so nothing is copied.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sklearn_psca._fitting.fitter import Fitter
from sklearn_psca._fitting.gram import Products
from sklearn_psca._fitting.progress import progress_bar
from sklearn_psca._fitting.reading import Models, Solved
from sklearn_psca._fitting.source import Split
from sklearn_psca._fitting.task import Failure
from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._typing import Array

# A held-out error from a Gram matrix must be this precise, or the rows are read.
_ERROR_PRECISION = 1e-9


class Fold(NamedTuple):
    """A path to solve and to score."""

    penalty: PenaltySettings
    alphas: Array
    split: Split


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


def solve_folds(
    fitter: Fitter,
    folds: Sequence[Fold],
    relaxes: Sequence[float],
    new_scorer: Callable[[Split], Callable[[Solved], list[float]]] | None,
) -> tuple[Array, list[Failure]]:
    """Return the held-out squared errors and scores, by fold, relax and alpha.

    They are NaN for a fold whose held-out rows have no weight.
    """
    # Seeded in order, so that the threads' timing cannot change the result.
    fitters = [fitter.path_fitter(fitter.source, is_fold=True) for _ in folds]
    failures: list[list[Failure]] = [[] for _ in folds]
    table = np.full((2, len(folds), len(relaxes), len(folds[0].alphas)), np.nan)

    def solve(index: int) -> Iterator[None]:
        (penalty, alphas, split), done = folds[index], 0
        own = replace(fitters[index], source=fitter.source.on(split.train))
        if np.size(getattr(split.test, "indices", split.test)) == 0:
            return
        gram = fitter.products_of and fitter.gram(fitter.products_of(split.train))
        held_out, scorer = _HeldOutLoss(fitter, split), new_scorer and new_scorer(split)
        for solved in own.follow(penalty, alphas, gram=gram):
            failures[index] += solved.failures()
            at = slice(done, done := done + len(solved))
            for variant, relax in enumerate(relaxes):
                models = (
                    solved if relax == solved.relax else replace(solved, relax=relax)
                )
                table[:, index, variant, at] = held_out(models) * [[1.0], [-1.0]]
                if scorer is not None:
                    table[1, index, variant, at] = scorer(models)
            advance(len(solved))
            if done < len(alphas):
                yield

    with progress_bar(fitter.task.settings.verbose > 0, table[0, :, 0].size) as advance:
        fitter.side_by_side(list(map(solve, range(len(folds)))), table.shape[-1])
    return table, [failure for each in failures for failure in each]
