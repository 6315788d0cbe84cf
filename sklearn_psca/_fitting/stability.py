"""Follow the path on halves of the rows, and see which features enter first."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sklearn_psca._fitting.fitter import Fitter
from sklearn_psca._fitting.fold import HeldOutLoss
from sklearn_psca._fitting.gram import Gram
from sklearn_psca._fitting.grid import USUAL_COUNT, USUAL_EPS, spaced
from sklearn_psca._fitting.paths import PathFitter
from sklearn_psca._fitting.reading import Solved
from sklearn_psca._fitting.remote.subsets import listed_splits
from sklearn_psca._fitting.source import Split
from sklearn_psca._fitting.task import Failure, Task, progress_bar
from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._rules import EPSILON
from sklearn_psca._typing import Array

# Most resamples solve only so many alphas.
_USUAL_N_SOLVED = 25
# Nothing that matters is left to enter once every gradient that the penalty holds back
# is below this share of its standard error.
_NEGLIGIBLE_STATISTIC = 0.01
_NEVER = np.iinfo(np.intp).max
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

    def _holds_back(self, solved: Solved, split: Split) -> bool:
        """Test the last alpha, with the dispersion that the other half shows."""
        last = solved.take(slice(-1, None))
        held_out = HeldOutLoss(self._fitter, split)
        (dispersion,) = self._target.dispersion(held_out(last)[1])
        # Without any noise, the rounding errors take its place.
        variance = max(dispersion, EPSILON * last.problem.unit)
        variance /= self._task.n_observations / 2
        return bool(last.held_back[0] > _NEGLIGIBLE_STATISTIC * variance**0.5)

    def _entries(
        self,
        own: PathFitter,
        penalty: PenaltySettings,
        gram: Gram | None,
        split: Split,
        out: Array,
    ) -> Iterator[int]:
        """Write the place on the grid where each unit enters, until too many have."""
        columns = range(self._target.n_problems)
        top = max(replace(own, column=k).alpha_max(penalty, gram) for k in columns)
        n_units = len(np.unique(self._units[penalty.weights > 0.0]))
        most = min(self._most, n_units - 1)
        for column in columns:
            own.column, done = column, 1  # as nothing enters at the first alpha
            alphas, start = spaced(top, USUAL_COUNT, USUAL_EPS)[1:], None
            while np.count_nonzero(out < done) <= most:
                for solved in own.follow(penalty, alphas, start, gram):
                    self.failures += solved.failures()
                    steps, used = solved.in_use(len(self._units))
                    is_penalised = penalty.weights[used] > 0.0
                    np.minimum.at(
                        out, self._units[used[is_penalised]], done + steps[is_penalised]
                    )
                    done += len(solved)
                    if np.count_nonzero(out < done) > most:
                        break
                    yield done
                else:
                    if top == 0.0 or not self._holds_back(solved, split):
                        break
                    alphas = USUAL_EPS * alphas
                    start = solved.fits.last_raw(solved.problem.scale)

    def _select(
        self, own: PathFitter, split: Split, selections: list[Array]
    ) -> Iterator[int]:
        task, entries = self._task, np.full(self._units.max() + 1, _NEVER)
        is_chosen = np.bincount(split.train, minlength=len(self._weights))
        if not self._target.is_constant_at_an_end(self._weights * is_chosen):
            if task.remote:
                (split,) = listed_splits([split], task.X.chunks.heights)
            weights = task.adapt(split.train) if task.adapt else task.penalty.weights
            own = replace(own, source=self._fitter.source.on(split.train))
            gram = self._fitter.gram_on(own.source, split.train)
            penalty = replace(task.penalty, weights=weights, relax=0.0)
            yield from self._entries(own, penalty, gram, split, entries)
        end = np.sort(entries)[self._most] if self._most < len(entries) else _NEVER
        selections.append(entries < end)

    def frequencies(self, seeds: Array, n_resamples: int) -> Array:
        """Return each unit's share of the resamples. Two in a row share a seed."""
        fitter, selections = self._fitter, list[Array]()

        def resample(index: int, own: PathFitter) -> Iterator[int]:
            pair = halves(self._rows, self._strata, seeds[index // 2])
            split = Split(pair[index % 2], pair[1 - index % 2])
            yield from self._select(own, split, selections)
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
