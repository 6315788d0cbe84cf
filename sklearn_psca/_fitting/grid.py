"""The alphas of a search, and the tests that decide where they end."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from sklearn_psca._inputs.parameters import check_alphas, is_auto, is_integer
from sklearn_psca._rules import EPSILON
from sklearn_psca._typing import Array

USUAL_COUNT, USUAL_EPS = 100, 1e-3
# A grid that goes on ends at this share of its first alpha, at the latest.
_LEAST_EPS = 1e-9
# Ridge never gives zeros, so its grid starts where that of this ratio would.
RIDGE_L1_RATIO = 1e-3
_TIE = 64 * EPSILON
# Once a step gains less than this share of the loss, all later ones gain about 1%.
_LEAST_GAIN = 1e-3


def spaced(top: float, count: int, eps: float, n_most: int = 0) -> Array:
    """Return ``count`` alphas to ``top * eps``, even on a log scale, then any more."""
    if top == 0.0:  # any alpha gives zeros
        return np.full(max(count, n_most), np.finfo(np.float64).resolution)
    usual = np.geomspace(top, top * eps, count)
    further = np.arange(1, n_most - count + 1) / max(count - 1, 1)
    return np.append(usual, usual[-1] * eps**further)


class Tables(NamedTuple):
    """What the folds have found. The last axes are for relax, alpha and fold."""

    squared_errors: Array
    scores: Array
    losses: Array
    counts: Array  # of penalised features or groups
    # The largest gradient that the penalty holds back, over the root of its curvature.
    held_back: Array


def _over_folds(table: Array) -> tuple[Array, Array]:
    """Return the mean of the folds that have a value, and its standard error.

    One fold has no standard error, so it can never show that a model overfits.
    """
    is_known = ~np.isnan(table)
    counts = is_known.sum(axis=-1)
    with np.errstate(all="ignore"):
        means = table.sum(axis=-1, where=is_known) / counts
        squares = ((table - means[..., None]) ** 2).sum(axis=-1, where=is_known)
        return means, np.sqrt(squares / (counts - 1) / counts)


def ties(scores: Any, other: Any) -> Any:
    """Tell where mean scores are equal, but for the order in which they were added."""
    with np.errstate(invalid="ignore"):
        return np.abs(scores - other) <= _TIE * np.minimum(
            np.abs(scores), np.abs(other)
        )


def _best_so_far(values: Array) -> Array:
    """Return, for each place, that of the first of the highest values up to it."""
    highest = np.fmax.accumulate(values)
    is_record = np.append(True, ~(values[1:] <= highest[:-1]) & ~np.isnan(values[1:]))
    return np.maximum.accumulate(np.arange(len(values)) * is_record)


class Curve(NamedTuple):
    """By alpha, for the best value of ``relax`` at each."""

    losses: Array
    errors: Array  # their standard errors
    scores: Array
    has_features: Array
    held_back: Array

    @classmethod
    def of(cls, tables: Tables, distinct_share: float) -> Self:
        means, errors = _over_folds(np.array(tables[1:]))
        scores, losses, counts, held_back = means
        best = np.nan_to_num(losses, nan=np.inf).argmin(axis=0), range(losses.shape[1])
        scores = np.fmax.reduce(scores, axis=0)
        error = errors[1][best] / distinct_share**0.5
        return cls(losses[best], error, scores, counts[0] > 0, held_back[0])

    def overfits(self) -> Array:
        """Mark the alphas that are a standard error worse than the best before them.

        That is the larger error of the two, so that one fold alone cannot decide.
        """
        best = _best_so_far(-self.losses)
        is_worse = self.losses > self.losses[best] + np.fmax(
            self.errors[best], self.errors
        )
        return is_worse & ~ties(self.scores, np.fmax.accumulate(self.scores))

    def improves(self) -> Array:
        """Mark the alphas whose loss is clearly below that of the one before."""
        return np.append(
            False, self.losses[1:] < (1.0 - _LEAST_GAIN) * self.losses[:-1]
        )

    def end_by_patience(self, patience: int, starts_empty: bool) -> float:
        """Return the count at which so many alphas in a row have not beaten the best.

        The loss settles ties. Nothing counts until a model scores above the empty one.
        """
        is_known = starts_empty or not self.has_features[0]
        empty = np.fmax(self.scores[0], -np.inf) if is_known else -np.inf
        best = 0
        for k, (score, loss) in enumerate(zip(self.scores, self.losses, strict=True)):
            highest = self.scores[best]
            if (
                loss < self.losses[best]
                if ties(score, highest)
                else score > np.fmax(highest, -np.inf)
            ):
                best = k
            elif k - best >= patience and highest > empty and not ties(highest, empty):
                return k + 1
        return math.inf


@dataclass(frozen=True)
class Grid:
    """It has ``n_usual`` alphas, unless it ends early or goes on, up to ``n_most``."""

    given: Array | None
    eps: float
    n_usual: int
    n_most: int
    ends_early: bool

    @classmethod
    def of(cls, alphas: Any, eps: Any, has_patience: bool) -> Self:
        if not (is_auto(alphas) or is_integer(alphas)):
            given = check_alphas(alphas)
            return cls(given, 1.0, len(given), len(given), False)
        count = USUAL_COUNT if is_auto(alphas) else int(alphas)
        if not is_auto(eps):
            return cls(None, eps, count, count, False)
        n_most = 1 + (count - 1) * round(math.log(_LEAST_EPS, USUAL_EPS))
        ends_early = is_auto(alphas) and not has_patience
        return cls(None, USUAL_EPS, count, n_most, ends_early)

    def alphas_from(self, top: float) -> Array:
        return spaced(top, self.n_usual, self.eps, self.n_most)

    def steps_to_fall(self, factor: float) -> int:
        """Return after how many more alphas they have fallen by this factor."""
        if not factor > 1.0 or self.n_most == self.n_usual:
            return 0
        steps = (self.n_usual - 1) * math.log(factor) / -math.log(self.eps)
        return math.ceil(min(steps, self.n_most))

    def end(self, overfits: Array, holds_back: Array) -> float:
        """Return the number of alphas, or infinity if these first ones do not tell."""
        counts = np.arange(1, len(overfits) + 1)
        is_last = np.where(
            counts < self.n_usual,
            self.ends_early & overfits & ~holds_back,
            overfits | ~holds_back,
        )
        return counts[is_last.argmax()] if is_last.any() else math.inf
