"""From risk scores: Breslow's baseline hazard, and Harrell's concordance."""

import numpy as np

from sklearn_psca._objective.cox import CoxLoss
from sklearn_psca._objective.risk_sets import Timeline
from sklearn_psca._typing import Array

# BLAS can round the scores of equal rows differently. Risks within this share of the
# largest are tied: in float64, and in float32.
_TIED = 1e-10, 2e-6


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


def _rows_by_stratum(strata: Array) -> list[Array]:
    order = np.argsort(strata, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(strata[order])) + 1)


def _logs_at(baseline: tuple[Array, Array], times: Array) -> Array:
    known, logs = baseline
    return np.append(-np.inf, logs)[np.searchsorted(known, times, side="right")]


def cumulative_hazards(
    times: Array,
    baselines: list[tuple[Array, Array]],
    scores: Array,
    strata: Array,
    survived: Array | None,
) -> Array:
    """Return them by row and time, from the time that each row has ``survived``."""
    present, codes = np.unique(strata, return_inverse=True)
    logs = np.array([_logs_at(baselines[k], times) for k in present])[codes]
    if survived is not None:
        spent = np.empty((len(scores), 1))
        for rows in _rows_by_stratum(strata):
            spent[rows, 0] = _logs_at(baselines[strata[rows[0]]], survived[rows])
        with np.errstate(all="ignore"):
            logs = np.where(
                logs > spent, logs + np.log(-np.expm1(spent - logs)), -np.inf
            )
    with np.errstate(over="ignore"):
        return np.exp(logs + scores[:, None])


def median_times(
    baselines: list[tuple[Array, Array]],
    scores: Array,
    strata: Array,
    survived: Array | None,
) -> Array:
    """Return each row's first event time at which its survival has halved."""
    medians, needed = np.empty(len(scores)), np.log(np.log(2.0)) - scores
    survived = np.full(len(scores), -np.inf) if survived is None else survived
    for rows in _rows_by_stratum(strata):
        times, logs = baseline = baselines[strata[rows[0]]]
        goals = np.logaddexp(needed[rows], _logs_at(baseline, survived[rows]))
        firsts = np.searchsorted(times, survived[rows], side="right")
        medians[rows] = np.append(times, np.inf)[
            np.maximum(np.searchsorted(logs, goals), firsts)
        ]
    return medians


def _weight_below(
    ends: Array, ranks: Array, weights: Array, times: Array, limits: Array
) -> Array:
    """Sum the weights of the rows with ``end <= time`` and ``rank < limit``.

    ``limits`` has a column for each time. In the order of their ends, those rows are a
    prefix, which splits into a block for each bit of its length.
    """
    order = np.argsort(ends, kind="stable")
    lengths = np.searchsorted(ends[order], times, side="right")
    ranks = ranks[order]
    weights = weights[order]
    span = int(limits.max()) + 1
    ranks, sums = np.minimum(ranks, span - 1), np.zeros(limits.shape)
    for bit in range(len(ends).bit_length()):
        keys = (np.arange(len(ends)) >> bit) * span + ranks
        order, asks = np.argsort(keys), np.flatnonzero(lengths >> bit & 1)
        running = np.concatenate([[0.0], np.cumsum(weights[order])])
        blocks = (lengths[asks] >> bit) - 1
        found = np.searchsorted(keys[order], blocks * span + limits[:, asks])
        sums[:, asks] += running[found] - running[blocks << bit]
    return sums


def concordance(timeline: Timeline, risks: Array, weights: Array) -> float:
    """Return the share of the pairs in which the event has the higher risk.

    A pair is an event and a row that survives its time, and weighs the product of their
    weights. Equal risks count a half. Without a pair, the result is NaN.
    """
    timeline, rows = timeline.among(weights > 0.0)
    firsts, stops, events, *_ = timeline
    times, weights = stops[events], weights[rows]
    if not (firsts < stops).any():
        return np.nan
    distinct, ranks = np.unique(risks[rows].astype(np.float64), return_inverse=True)
    margin = _TIED[risks.dtype == np.float32] * np.abs(distinct).max()
    ranked = distinct[ranks[events]]
    lows, highs = (
        distinct.searchsorted(ranked - margin),
        distinct.searchsorted(ranked + margin, "right"),
    )
    limits = np.array([lows, highs, np.full_like(times, len(rows))])
    entered, left = (
        _weight_below(ends, ranks, weights, times, limits) for ends in (firsts, stops)
    )
    lower, not_higher, every = (entered - left) @ weights[events]
    return float(np.clip((lower + not_higher) / (2.0 * every), 0.0, 1.0))
