"""Solve the paths of all folds, and score them on their held-out rows.

A fold is the whole data with no weight on the rows outside it, so nothing is copied,
and the solver's scores already cover the held-out rows.
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sklearn_psca._fitting.fitter import Fitter, side_by_side
from sklearn_psca._fitting.progress import progress_bar
from sklearn_psca._fitting.reading import Solved
from sklearn_psca._fitting.source import Split
from sklearn_psca._fitting.task import Failure
from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._smooth.gram import GramSmooth, Products
from sklearn_psca._targets.real import RealTarget
from sklearn_psca._typing import Array

# A held-out error from a Gram matrix must be this precise, or the rows are read.
_ERROR_PRECISION = 1e-9


class Fold(NamedTuple):
    """A path to solve and to score."""

    penalty: PenaltySettings
    alphas: Array
    split: Split


def _judge(
    fitter: Fitter, solved: Solved, split: Split, held_out: Products | None
) -> Array:
    """Return the models' squared errors and default losses."""
    smooth, points = solved.lowered
    if held_out is not None and held_out.total > 0 and isinstance(smooth, GramSmooth):
        found = held_out.errors(solved.blend(smooth.in_products), points.states)
        errors, rounding = np.reshape(found, (2, len(solved), -1)).mean(axis=2)
        if (rounding <= _ERROR_PRECISION * errors).all():
            return np.array([errors, errors])
    return fitter.source.judge(solved, split)


def solve_folds(
    fitter: Fitter,
    folds: Sequence[Fold],
    relaxes: Sequence[float],
    new_scorer: Callable[[Split], Callable[[Solved], list[float]]] | None,
) -> tuple[Array, list[Failure]]:
    """Return the held-out squared errors and scores, by fold, relax and alpha.

    They are NaN for a fold whose held-out rows have no weight.
    """
    task = fitter.task
    stop = threading.Event()
    products_of = fitter.products_of
    # Seeded in order, so that the threads' timing cannot change the result.
    options = [task.settings.options(is_one_of_many=True) for _ in folds]
    # Polishing least squares costs one more solve, but another loss many.
    if not isinstance(task.target, RealTarget) or not task.has_gap:
        options = [
            replace(o, devices=replace(o.devices, polish=False)) for o in options
        ]
    failures: list[list[Failure]] = [[] for _ in folds]
    table = np.full((2, len(folds), len(relaxes), len(folds[0].alphas)), np.nan)

    def solve(index: int) -> None:
        (penalty, alphas, split), gram, held_out, done = folds[index], None, None, 0
        run = fitter.new_run(options[index], fitter.source.on(split.train))
        if np.size(getattr(split.test, "indices", split.test)) == 0:
            return
        if products_of is not None:
            gram = fitter.gram(*products_of(split.train))
            held_out = products_of(split.test)[0]
        scorer = new_scorer and new_scorer(split)
        for solved in run.follow(penalty, alphas, gram=gram):
            failures[index] += solved.failures()
            for variant, relax in enumerate(relaxes):
                own = table[:, index, variant, done:][:, : len(solved)]
                models = replace(solved, relax=relax)
                own[:] = _judge(fitter, models, split, held_out) * [[1.0], [-1.0]]
                if scorer is not None:
                    own[1] = scorer(models)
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

    with progress_bar(task.settings.verbose > 0, table[0, :, 0].size) as advance:
        side_by_side(
            solve_or_stop, len(folds), fitter.source.raw, products_of is not None
        )
    return table, [failure for each in failures for failure in each]
