"""Solve the paths of all folds, and hand their held-out scores to a judge.

A fold is the whole data with no weight on the rows outside it, so nothing is copied,
and the solver's scores already cover the held-out rows.
"""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sklearn import config_context, get_config

from sklearn_psca._design.base import MEGABYTE
from sklearn_psca._estimators.fitting import Fitter
from sklearn_psca._estimators.progress import progress_bar
from sklearn_psca._estimators.targets import RealTarget
from sklearn_psca._estimators.task import Failure
from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._kernels.threads import available_threads, thread_budget
from sklearn_psca._solver.options import Devices
from sklearn_psca._typing import Array

# Folds run side by side on data between these sizes. Smaller fits hold the
# interpreter's lock, and larger ones are all passes, which the kernels thread.
_SIDE_BY_SIDE_BYTES = 4 * MEGABYTE, 256 * MEGABYTE
# Alphas are judged together while their scores and models stay in the cache.
_STRETCH_ENTRIES = 1 << 17


class Fold(NamedTuple):
    """A path to solve on the rows ``train``, and to judge on the rows ``test``."""

    penalty: PenaltySettings
    alphas: Array
    train: Array
    test: Array


class Stretch(NamedTuple):
    """Consecutive alphas of a fold."""

    fold: int
    alphas: slice
    scores: Array  # by alpha, output and held-out row
    models: tuple[Array, Array] | None  # as the coefs and intercepts of a ``Path``


def _run_all(
    job: Callable[[int], None], count: int, n_threads: int, stop: threading.Event
) -> None:
    """Run ``job`` for each index. If one fails, set ``stop`` and wait for the rest."""
    if n_threads == 1:
        for index in range(count):
            job(index)
        return
    config = get_config()

    def run(index: int) -> None:
        try:
            with config_context(**config):
                job(index)
        except BaseException:
            stop.set()
            raise

    # joblib would raise at once, while the other threads still hold BLAS to one.
    with ThreadPoolExecutor(n_threads) as pool:
        try:
            list(pool.map(run, range(count)))
        finally:
            stop.set()


def solve_folds(
    fitter: Fitter,
    folds: Sequence[Fold],
    judge: Callable[[Stretch], None],
    needs_models: bool,
) -> list[Failure]:
    """Call ``judge``, on any thread, for all alphas of the folds with test rows."""
    task, raw, stop = fitter.task, fitter.raw, threading.Event()
    # Polishing least squares costs one more solve, but another loss many.
    devices = Devices(polish=type(task.target) is RealTarget)
    # Seeded in order, so that the threads' timing cannot change the result.
    options = [task.settings.options(is_one_of_many=True) for _ in folds]
    failures: list[list[Failure]] = [[] for _ in folds]

    def solve(index: int) -> None:
        penalty, alphas, train, test = folds[index]
        weights = task.weights * np.bincount(train, minlength=raw.n_samples)
        if not weights.any():
            raise ValueError("The training rows of a fold have no weight.")
        if len(test) == 0 or stop.is_set():
            return
        run = fitter.new_run(
            replace(options[index], devices=devices), weights / weights.sum()
        )
        n_outputs = task.target.n_outputs
        size = n_outputs * (len(test) + needs_models * raw.n_features)
        length = max(1, _STRETCH_ENTRIES // size)
        with thread_budget(task.settings.n_jobs):
            solutions = run.follow(penalty, alphas)
            for first in range(0, len(alphas), length):
                count = min(length, len(alphas) - first)
                scores = np.empty((count, n_outputs, len(test)))
                models = fitter.zeros(count) if needs_models else None
                for k in range(count):
                    if stop.is_set():
                        return
                    next(solutions)
                    scores[k] = run.scores(test)
                    if models is not None:
                        run.read(models[0][k], models[1][k])
                    advance()
                judge(Stretch(index, slice(first, first + count), scores, models))
        failures[index] = run.failures

    least, most = _SIDE_BY_SIDE_BYTES
    is_medium = raw.is_local and least < raw.nbytes < most
    n_threads = min(available_threads(), len(folds)) if is_medium else 1
    total = sum(len(fold.alphas) for fold in folds)
    with progress_bar(task.settings.verbose > 0, total) as advance:
        _run_all(solve, len(folds), n_threads, stop)
    return [failure for each in failures for failure in each]
