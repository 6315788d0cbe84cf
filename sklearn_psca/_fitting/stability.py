"""Follow the path on halves of the rows, and see which features enter first."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from sklearn_psca._fitting.fitter import Fitter
from sklearn_psca._fitting.fold import HeldOutLoss
from sklearn_psca._fitting.grid import USUAL_COUNT, USUAL_EPS, spaced
from sklearn_psca._fitting.paths import PathFitter
from sklearn_psca._fitting.reading import Solved
from sklearn_psca._fitting.source import Split
from sklearn_psca._fitting.task import Failure, Task, progress_bar
from sklearn_psca._rules import EPSILON
from sklearn_psca._solver.options import Options
from sklearn_psca._typing import Array

# Most resamples solve only so many alphas.
_USUAL_N_SOLVED = 25
# Nothing that matters is left to enter once every gradient that the penalty holds back
# is below this share of its standard error.
_NEGLIGIBLE_STATISTIC = 0.01
# Beside unpenalised columns, a gradient below this share of its usual size is none.
# So is a difference between two columns' products with a random vector.
_NOTHING = 1e-9
# The resamples that run at once each copy at most this share of a large ``X``.
_COPIED_SHARE = 0.1


def halves(members: Array, strata: Array, seed: int) -> tuple[Array, Array]:
    """Deal each stratum's members to two halves in turn, in a random order."""
    rng = np.random.default_rng(seed)
    shuffled = rng.permutation(len(members))
    dealt = members[shuffled[np.argsort(strata[shuffled], kind="stable")]]
    first = rng.integers(2)
    return np.sort(dealt[first::2]), np.sort(dealt[1 - first :: 2])


class Clusters(NamedTuple):
    """Rows that have weight, and the clusters that they are in, numbered from 0."""

    rows: Array
    codes: Array  # by those rows
    strata: Array  # by cluster

    @classmethod
    def of(cls, task: Task, codes: Array | None) -> Self:
        """Without ``codes``, each row is one. A stratum is a cluster's rarest label."""
        rows, labels = np.flatnonzero(task.weights), task.target.fold_labels
        labels = 0 * rows if labels is None else labels[rows]
        if codes is None:
            return cls(rows, np.arange(len(rows)), labels)
        codes = np.unique(codes[rows], return_inverse=True)[1]
        order = np.lexsort((labels, np.bincount(labels)[labels], codes))
        firsts = np.unique(codes[order], return_index=True)[1]
        return cls(rows, codes, labels[order[firsts]])

    def halves(self, seed: int) -> tuple[Array, Array]:
        is_first = np.zeros(len(self.strata), dtype=bool)
        is_first[halves(np.arange(len(self.strata)), self.strata, seed)[0]] = True
        return self.rows[is_first[self.codes]], self.rows[~is_first[self.codes]]


def _place_in_step(solved: Solved) -> Array:
    """Rank the pairs of ``in_use`` between 0 and 1, by a block's size over its penalty.

    That is how far alpha has fallen since it entered, if columns are orthogonal. An
    unpenalised one is last of all.
    """
    penalty, (coordinates, coefs, _) = solved.penalty, solved.solutions.points
    steps, places = coefs.nonzero()
    blocks = penalty.blocks_of(coordinates)[places]
    terms = (
        coefs[steps, places]
        * solved.problem.squares[penalty.column[coordinates[places]]]
    )
    pairs = np.unique(steps * penalty.n_blocks + blocks, return_inverse=True)[1]
    sizes = np.sqrt(np.bincount(pairs, terms**2))[pairs]
    slopes = penalty.kinks[blocks]
    falls = sizes / np.where(slopes > 0.0, slopes, np.inf)
    return np.where(
        slopes > 0.0, 0.5 - np.arctan(np.log(falls + 1e-300)) / np.pi, np.inf
    )


class Resampler:
    """Each of the penalty's weights belongs to a *unit*, which enters as a whole."""

    def __init__(
        self, task: Task, local: Task, units: Array, clusters: Clusters
    ) -> None:
        """``local`` is the task with the target and the weights of every row."""
        self._fitter = Fitter(task, is_one_of_many=True)
        self._fitter.raw.copy_at_most(_COPIED_SHARE)
        # On a cluster, each half's products would take a pass of its own.
        if not self._fitter.source.shares_passes:
            self._fitter.prepare(1, _USUAL_N_SOLVED)
        self._task = task
        self._target = local.target
        self._units = units
        self._weights, self._clusters = local.weights, clusters
        self.failures: list[Failure] = []

    def count_candidates(self) -> int:
        """Return how many units can enter. Copies of one another count once."""
        fitter, penalty = self._fitter, self._task.penalty
        design, grouping = fitter.source.design, penalty.grouping
        can_enter = (design.scale > 0.0) & (penalty.bounds.lower < penalty.bounds.upper)
        if not penalty.weights.all():  # which may explain other columns entirely
            singles = fitter.path_fitter(penalty).singles()
            strengths = [single.null_strengths() for single in singles]
            can_enter &= np.max(strengths, axis=0) > _NOTHING
        probe = np.random.default_rng(0).standard_normal((1, len(self._weights)))
        marks = np.abs(design.rmatvec(self._weights * probe)[0]) * can_enter
        marks /= np.sqrt(np.maximum(design.sq_norms, 1e-300))
        if grouping is not None:
            of_members = marks if grouping.columns is None else marks[grouping.columns]
            marks = np.bincount(grouping.group_of, of_members)
        # An adaptive weight of infinity is a finding, and so counts as a candidate.
        is_finite = np.isfinite(penalty.weights) | bool(self._task.adapt)
        marks = np.sort(
            np.bincount(self._units, marks * ((penalty.weights > 0.0) & is_finite))
        )
        return int(np.count_nonzero(np.diff(marks, prepend=0.0) > _NOTHING * marks))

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
        self, whole: PathFitter, split: Split, most: int, out: Array
    ) -> Iterator[int]:
        """Write the place on the grid where each unit enters, until ``most`` have.

        Within a step of the grid, one that has grown more has entered earlier.
        """
        top = whole.alpha_max()
        n_units = len(np.unique(self._units[whole.settings.weights > 0.0]))
        most = min(most, n_units)
        for single in whole.singles():
            done = 1  # as nothing enters at the first alpha
            alphas, start = spaced(top, USUAL_COUNT, USUAL_EPS)[1:], None
            while np.count_nonzero(out < done) < most:
                for solved in single.follow(alphas, start):
                    self.failures += solved.failures().values()
                    steps, used = solved.in_use(len(self._units))
                    places = done + steps + _place_in_step(solved)
                    np.minimum.at(out, self._units[used], places)
                    done += len(solved)
                    if np.count_nonzero(out < done) >= most:
                        break
                    yield done
                else:
                    if top == 0.0 or not self._holds_back(solved, split):
                        break
                    alphas = USUAL_EPS * alphas
                    start = solved.fits.last_raw(solved.problem.scale)

    def _select(
        self, options: Options, split: Split, most: int, selections: list[Array]
    ) -> Iterator[int]:
        task, entries = self._task, np.full(self._units.max() + 1, np.inf)
        is_chosen = np.bincount(split.train, minlength=len(self._weights))
        if not self._target.is_constant_at_an_end(self._weights * is_chosen):
            (split,) = self._fitter.source.listed([split])
            weights = task.adapt(split.train) if task.adapt else task.penalty.weights
            penalty = replace(task.penalty, weights=weights, relax=0.0)
            whole = self._fitter.path_fitter(penalty, options, split.train)
            yield from self._entries(whole, split, most, entries)
        firsts = np.argsort(entries, kind="stable")[:most]
        selections.append(firsts[np.isfinite(entries[firsts])])

    def frequencies(self, seeds: Array, n_resamples: int, most: int) -> Array:
        """Return each unit's share of the resamples. Two in a row share a seed."""
        fitter, selections = self._fitter, list[Array]()

        def resample(index: int, options: Options) -> Iterator[int]:
            pair = self._clusters.halves(seeds[index // 2])
            split = Split(pair[index % 2], pair[1 - index % 2])
            yield from self._select(options, split, most, selections)
            advance(1)

        jobs = [
            resample(index, fitter.options(is_fold=True, may_end=True))
            for index in range(n_resamples)
        ]
        with progress_bar(
            self._task.options.verbose > 0, n_resamples, "resample"
        ) as advance:
            fitter.side_by_side(jobs, _USUAL_N_SOLVED)
        counts = np.bincount(
            np.concatenate(selections), minlength=self._units.max() + 1
        )
        return counts / n_resamples
