"""Follow the path on halves of the rows, and see which features enter first."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_psca._fitting.fitter import Fitter
from sklearn_psca._fitting.gram import Gram
from sklearn_psca._fitting.paths import PathFitter, grid_from
from sklearn_psca._fitting.remote.subsets import listed_splits
from sklearn_psca._fitting.source import Split
from sklearn_psca._fitting.task import Failure, Task, progress_bar
from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._typing import Array

# A resample has the default grid, and most solve only so many of its alphas.
_N_ALPHAS, _EPS, _USUAL_N_SOLVED = 100, 1e-3, 25
# The resamples that run at once each copy at most this share of a large ``X``.
_COPIED_SHARE = 0.1


def halves(rows: Array, strata: Array, seed: int) -> tuple[Array, Array]:
    """Deal each stratum's rows to two halves in turn, in a random order."""
    rng = np.random.default_rng(seed)
    shuffled = rng.permutation(len(rows))
    dealt = rows[shuffled[np.argsort(strata[shuffled], kind="stable")]]
    first = rng.integers(2)
    return np.sort(dealt[first::2]), np.sort(dealt[1 - first :: 2])


class Resampler:
    """Each of the penalty's weights belongs to a *unit*, which enters as a whole."""

    def __init__(self, task: Task, local: Task, units: Array, most: int) -> None:
        """``local`` is the task with the target and the weights of every row."""
        self._fitter = Fitter(task, is_one_of_many=True)
        self._fitter.raw.copy_at_most(_COPIED_SHARE)
        if not task.remote:  # where each half's products would take a pass of its own
            self._fitter.prepare(1, _USUAL_N_SOLVED)
        self._task = task
        self._target = local.target
        self._units = units
        self._most = most
        self._weights, self._rows = local.weights, np.flatnonzero(local.weights)
        labels = local.target.fold_labels
        self._strata = 0 * self._rows if labels is None else labels[self._rows]
        self.failures: list[Failure] = []

    def _entries(
        self, own: PathFitter, penalty: PenaltySettings, gram: Gram | None, out: Array
    ) -> Iterator[None]:
        """Write the place on the grid where each unit enters, until too many have."""
        columns = range(self._target.n_problems)
        top = max(replace(own, column=k).alpha_max(penalty, gram) for k in columns)
        alphas = grid_from(top, penalty, _N_ALPHAS, _EPS)
        for column in columns:
            own.column, done = column, 1  # as nothing enters at the first alpha
            for solved in own.follow(penalty, alphas[1:], gram=gram):
                self.failures += solved.failures()
                steps, used = solved.in_use(len(self._units))
                is_penalised = penalty.weights[used] > 0.0
                np.minimum.at(
                    out, self._units[used[is_penalised]], done + steps[is_penalised]
                )
                done += len(solved)
                if np.count_nonzero(out < done) > self._most:
                    break
                yield

    def _select(
        self, own: PathFitter, rows: Array, selections: list[Array]
    ) -> Iterator[None]:
        task, entries = self._task, np.full(self._units.max() + 1, _N_ALPHAS)
        is_chosen = np.bincount(rows, minlength=len(self._weights))
        if not self._target.is_constant_at_an_end(self._weights * is_chosen):
            subset: Any = rows
            if task.remote:
                subset = listed_splits([Split(rows, rows)], task.X.chunks.heights)[
                    0
                ].train
            weights = task.adapt(subset) if task.adapt else task.penalty.weights
            own = replace(own, source=self._fitter.source.on(subset))
            products = self._fitter.products_of
            gram = products and self._fitter.gram(products(subset))
            penalty = replace(task.penalty, weights=weights, relax=0.0)
            yield from self._entries(own, penalty, gram, entries)
        end = np.sort(entries)[self._most] if self._most < len(entries) else _N_ALPHAS
        selections.append(entries < end)

    def frequencies(self, seeds: Array, n_resamples: int) -> Array:
        """Return each unit's share of the resamples. Two in a row share a seed."""
        fitter, selections = self._fitter, list[Array]()

        def resample(index: int, own: PathFitter) -> Iterator[None]:
            rows = halves(self._rows, self._strata, seeds[index // 2])[index % 2]
            yield from self._select(own, rows, selections)
            advance(1)

        fitters = (
            fitter.path_fitter(fitter.source, is_fold=True, may_end=True)
            for _ in range(n_resamples)
        )
        jobs = [resample(index, own) for index, own in enumerate(fitters)]
        with progress_bar(
            self._task.settings.verbose > 0, n_resamples, "resample"
        ) as advance:
            fitter.side_by_side(jobs, _USUAL_N_SOLVED)
        return np.sum(selections, axis=0) / n_resamples
