"""Solve the paths of all folds, and hand their held-out scores to a judge.

A fold is the whole data with no weight on the rows outside it, so nothing is copied,
and the solver's scores already cover the held-out rows.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sklearn_psca._estimators.fitting import Fitter, side_by_side
from sklearn_psca._estimators.progress import progress_bar
from sklearn_psca._estimators.reading import Solved
from sklearn_psca._estimators.targets import RealTarget
from sklearn_psca._estimators.task import Failure
from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._smooth.gram import GramSmooth, Products
from sklearn_psca._typing import Array

# Alphas are judged together while their scores and models stay in the cache.
_STRETCH_ENTRIES = 1 << 18
# The Gram matrices of the parts of the rows hold at most so many numbers.
_MOST_PART_ENTRIES = 1 << 25
# A held-out error from a Gram matrix must be this precise, or the rows are read.
_ERROR_PRECISION = 1e-9


class Fold(NamedTuple):
    """A path to solve on the rows ``train``, and judge on the sorted ``test``."""

    penalty: PenaltySettings
    alphas: Array
    train: Array
    test: Array


class Stretch(NamedTuple):
    """Consecutive alphas of a fold. With ``squared_errors`` there are no scores."""

    fold: int
    variant: int  # which of the values of ``relax``
    alphas: slice
    scores: Array  # by alpha, output and held-out row
    models: tuple[Array, Array] | None  # as the coefs and intercepts of a ``Path``
    squared_errors: Array | None = None


class _Parts:
    """The rows, split so that each fold's rows to fit or to score are whole parts.

    One pass over the parts then gives the products of every fold.
    """

    def __init__(self, fitter: Fitter, folds: Sequence[Fold]) -> None:
        self._fitter, size = fitter, fitter.raw.n_samples
        self._labels, self._products = np.zeros(size, np.intp), None
        splits = {id(rows): rows for fold in folds for rows in (fold.train, fold.test)}
        most = min(len(splits), _MOST_PART_ENTRIES // fitter.raw.n_features**2)
        for rows in splits.values():
            counts = np.bincount(rows, minlength=size)
            mixed = self._labels * (counts.max() + 1) + counts
            is_present = np.bincount(mixed) > 0
            self._labels = (np.cumsum(is_present) - 1)[mixed]
            if np.count_nonzero(is_present) > most:
                return
        weights, self._sizes = fitter.task.weights, np.bincount(self._labels)
        parts = [
            fitter.products_of(weights * (self._labels == k))
            for k in range(len(self._sizes))
        ]
        self._products = [np.array(values) for values in zip(*parts, strict=True)]
        fitter.products = Products(*(values.sum(axis=0) for values in self._products))

    def products(self, rows: Array) -> Products:
        if self._products is None:
            weights = self._fitter.task.weights
            return self._fitter.products_of(
                weights * np.bincount(rows, minlength=len(weights))
            )
        counts = (
            np.bincount(self._labels[rows], minlength=len(self._sizes)) / self._sizes
        )
        return Products(*(np.tensordot(counts, values, 1) for values in self._products))


def _stretches(
    fitter: Fitter,
    solved: Solved,
    rows: Array,
    held_out: Products | None,
    needs_models: bool,
) -> Iterator[tuple[Array, tuple[Array, Array] | None, Array | None]]:
    """Yield the scores, models and squared errors of runs of a bundle's alphas."""
    (smooth, points), count = solved.lowered, len(solved)
    if held_out is not None and isinstance(smooth, GramSmooth):
        found = held_out.errors(solved.blend(smooth.in_products), points.states)
        errors, rounding = np.reshape(found, (2, count, -1)).mean(axis=2)
        if (rounding <= _ERROR_PRECISION * errors).all():
            yield np.empty((count, 0, 0)), None, errors
            return
    size = len(rows) + needs_models * fitter.raw.n_features
    length = max(1, _STRETCH_ENTRIES // (size * fitter.task.target.n_outputs))
    for first in range(0, count, length):
        part = (
            solved
            if length >= count
            else solved.take(np.arange(count)[first : first + length])
        )
        models = fitter.zeros(len(part)) if needs_models else None
        if models is not None:
            part.read(*models)
        yield part.scores(rows), models, None


def solve_folds(
    fitter: Fitter,
    folds: Sequence[Fold],
    judge: Callable[[Stretch], None],
    needs_models: bool,
    relaxes: Sequence[float],
) -> list[Failure]:
    """Call ``judge``, on any thread, for all alphas of the folds with test rows."""
    task, raw, stop = fitter.task, fitter.raw, threading.Event()
    # Seeded in order, so that the threads' timing cannot change the result.
    options = [task.settings.options(is_one_of_many=True) for _ in folds]
    # Polishing least squares costs one more solve, but another loss many.
    if not isinstance(task.target, RealTarget) or not task.has_gap:
        options = [
            replace(o, devices=replace(o.devices, polish=False)) for o in options
        ]
    failures: list[list[Failure]] = [[] for _ in folds]
    total = sum(len(fold.alphas) for fold in folds)
    parts = _Parts(fitter, folds) if fitter.needs_no_rows(total) else None

    def solve(index: int) -> None:
        penalty, alphas, train, test = folds[index]
        weights, judged = task.on(train).weights, task.target.judged_rows(train, test)
        if len(test) == 0:
            return
        run, done = fitter.new_run(options[index], weights), 0
        gram = held_out = None
        if parts is not None:
            gram = fitter.gram(parts.products(train), int(np.count_nonzero(weights)))
            if not needs_models and task.weights[test].any():
                held_out = parts.products(test)
        for solved in run.follow(penalty, alphas, gram=gram):
            failures[index] += solved.failures()
            for variant, relax in enumerate(relaxes):
                first, own = done, replace(solved, relax=relax)
                for scores, models, errors in _stretches(
                    fitter, own, judged, held_out, needs_models
                ):
                    at = slice(first, first := first + len(scores))
                    judge(Stretch(index, variant, at, scores, models, errors))
            if stop.is_set():
                return
            done += len(solved)
            advance(len(solved))

    def solve_or_stop(index: int) -> None:
        try:
            solve(index)
        except BaseException:
            stop.set()
            raise

    with progress_bar(task.settings.verbose > 0, total) as advance:
        side_by_side(solve_or_stop, len(folds), raw, parts is not None)
    return [failure for each in failures for failure in each]
