"""Breslow's estimator of the baseline hazard, and what follows from it."""

import numpy as np

from sklearn_psca._objective.cox import CoxLoss
from sklearn_psca._objective.risk_sets import Timeline
from sklearn_psca._typing import Array


def breslow(
    timeline: Timeline, scores: Array, weights: Array, n_strata: int
) -> list[tuple[Array, Array]]:
    """Return each stratum's event times, and the log of its cumulative hazard at them.

    That is for the score 0, which may be far from the data: only a log can hold it.
    """
    loss = CoxLoss(timeline, False, weights)
    cuts = np.searchsorted(loss.timeline.strata, np.arange(1, n_strata))
    logs = map(np.logaddexp.accumulate, np.split(loss.log_hazards(scores), cuts))
    return list(zip(np.split(loss.timeline.times, cuts), logs, strict=True))


def cumulative_hazards(
    times: Array, baselines: list[tuple[Array, Array]], scores: Array, strata: Array
) -> Array:
    """Return them by row and time."""
    present, codes = np.unique(strata, return_inverse=True)
    table = np.array(
        [
            np.append(-np.inf, logs)[np.searchsorted(known, times, side="right")]
            for known, logs in map(baselines.__getitem__, present)
        ]
    )
    with np.errstate(over="ignore"):
        return np.exp(table[codes] + scores[:, None])


def median_times(
    baselines: list[tuple[Array, Array]], scores: Array, strata: Array
) -> Array:
    """Return each row's first event time with a cumulative hazard of ``log(2)``."""
    medians, needed = np.empty(len(scores)), np.log(np.log(2.0)) - scores
    order = np.argsort(strata, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(strata[order])) + 1):
        times, logs = baselines[strata[rows[0]]]
        medians[rows] = np.append(times, np.inf)[np.searchsorted(logs, needed[rows])]
    return medians
