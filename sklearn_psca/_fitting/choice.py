"""Choose a point of a search, from the scores of its folds."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sklearn_psca._fitting.grid import Tables, ties
from sklearn_psca._fitting.source import Split
from sklearn_psca._typing import Array


def summarise_folds(scores: Array, distinct_share: float = 1.0) -> tuple[Array, Array]:
    """Return the mean over the last axis, and its standard error.

    A fold that has no finite score for any alpha is left out. Splits that hold out the
    same rows again are no new evidence, so only their ``distinct_share`` counts.
    """
    is_scored = np.isfinite(scores).any(axis=tuple(range(scores.ndim - 1)))
    scores, count = scores[..., is_scored], int(is_scored.sum())
    with np.errstate(invalid="ignore", over="ignore"):
        mean = scores.sum(axis=-1) / count
        error = (
            scores.std(axis=-1, ddof=1) / np.sqrt(count * distinct_share)
            if count > 1
            else 0.0 * mean
        )
    return mean, error


def distinct_share(splits: Sequence[Split]) -> float:
    """Return how many rows are held out, over how many times they are."""
    tests = [getattr(test, "indices", test) for _, test in splits]
    if tests[0] is None or not any(map(len, tests)):  # dealt folds are disjoint
        return 1.0
    rows = np.concatenate(tests)
    return np.count_nonzero(np.bincount(rows)) / len(rows)


class Choice(NamedTuple):
    """The places of a ratio and a ``relax``, and of the alphas of both rules."""

    ratio: int
    variant: int
    best: int
    simplest: int  # within a standard error of the best

    @classmethod
    def of(cls, tables: Tables, distinct_share: float) -> Self:
        """Where scores tie, as ranks and counts do, the default loss decides."""
        scores, errors = summarise_folds(tables.scores, distinct_share)
        if not np.isfinite(scores).any():
            raise ValueError("No alpha has a finite score. Check scoring and cv.")
        losses, loss_errors = summarise_folds(tables.losses, distinct_share)
        losses = np.nan_to_num(losses, nan=np.inf)

        def least_loss(is_tied: Array, losses: Array) -> int:
            places = np.flatnonzero(is_tied)
            return int(places[losses.ravel()[places].argmin()])

        highest = np.nanmax(scores)
        place = least_loss((scores == highest) | ties(scores, highest), losses)
        ratio, variant, best = map(int, np.unravel_index(place, scores.shape))
        scores, errors, losses, loss_errors = (
            each[ratio, variant, : best + 1]
            for each in (scores, errors, losses, loss_errors)
        )
        first = scores[(scores >= scores[best] - errors[best]).argmax()]
        is_tied = (scores == first) | ties(scores, first)
        other = least_loss(is_tied, losses)
        is_near = losses <= losses[other] + np.fmax(loss_errors[other], 0.0)
        return cls(ratio, variant, best, int((is_tied & is_near).argmax()))
