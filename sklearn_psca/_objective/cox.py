"""Minus Cox's log partial likelihood, measured from its least possible value.

A row's *risk* is ``weight * exp(score)``. The loss is a sum over *draws*: one for each
event time under Breslow's rule, and one for each event under Efron's. A draw's *pool*
is the risk of those who survive its time, plus a fraction of the risk of those who
fail then. The loss is ``sum(mass * log(pool))``, less the events' weighted scores.
"""

import math

import numpy as np
from scipy.special import xlogy

from sklearn_psca._objective.loss import Loss, LossState
from sklearn_psca._objective.risk_sets import RiskSets, Timeline
from sklearn_psca._typing import Array

_EPSILON = float(np.finfo(np.float64).eps)
# An event that the model thinks impossible has a pull but next to no curvature.
_LEAST_CURVATURE = 1e-3
# So few event times are each a period, as neighbouring pools then differ much.
_FEW_TIMES = 32


class CoxLoss(Loss):
    """Rows without weight are in no risk set, and do not count as ties.

    The loss ignores a shift of the scores. So the columns are centred as for an
    intercept, which is then always 0.
    """

    magnitude = 1.0

    def __init__(self, timeline: Timeline, is_efron: bool, weights: Array) -> None:
        super().__init__(weights, fit_intercept=True)
        self.timeline, self._rows = timeline.among(weights > 0.0)
        self._sets = RiskSets(self.timeline)
        self._weights = weights[self._rows]
        self._events = events = self.timeline.events
        self._event_times = times = self.timeline.stops[events]
        self._event_weights = self._weights[events]
        counts = np.bincount(times)
        self._first_events = np.cumsum(counts) - counts
        self._failed = np.bincount(times, self._event_weights)
        self._masses: Array
        if is_efron:
            earlier = np.arange(len(times)) - self._first_events[times]
            self._times, self._fractions = times, 1.0 - earlier / counts[times]
            self._masses = (self._failed / counts)[times]
        else:
            self._times = np.arange(len(counts))
            self._fractions = np.ones(len(counts))
            self._masses = self._failed
        is_new = np.diff(self.timeline.strata, prepend=-1) > 0
        self.n_strata, strata = int(is_new.sum()), np.cumsum(is_new) - 1
        self._strata = strata[self._times]
        self._row_strata = strata[self.timeline.firsts]
        self._has_ties = len(counts) < len(times)
        self._least_logs = np.log(self._fractions * self._failed[self._times])
        self._observed = np.zeros(len(weights))
        self._observed[self._rows[events]] = self._event_weights
        self._inverse_roots = (weights > 0.0) / np.sqrt(weights + (weights == 0.0))
        self.tolerance_scale = self.value(np.zeros(len(weights))) + _EPSILON

    def _tops(self, own: Array) -> Array:
        """Return the largest score of each stratum, given those of the rows at risk."""
        if self.n_strata < 2:
            return np.array([own.max(initial=-np.inf)])
        tops = np.full(self.n_strata, -np.inf)
        np.maximum.at(tops, self._row_strata, own)
        return tops

    def _lowered(self, scores: Array) -> Array:
        """Return the scores of the rows at risk, less the largest of their stratum."""
        tops = self._tops(own := scores[self._rows])
        return own - (tops if len(tops) == 1 else tops[self._row_strata])

    def _pools(self, risks: Array) -> Array:
        survivors = self._sets.by_time(risks)
        failing = risks[self._events]
        if not self._has_ties:
            return survivors + failing
        failing = np.add.reduceat(failing, self._first_events)
        return survivors[self._times] + self._fractions * failing[self._times]

    def _expected(self, risks: Array, hazards: Array) -> Array:
        """Return each row's risk times the hazards of the draws that it is in."""
        own = hazards
        if self._has_ties:
            own = np.bincount(self._times, self._fractions * hazards)[self._event_times]
            hazards = np.bincount(self._times, hazards)
        sums = self._sets.by_row(hazards)
        sums[self._events] += own
        return risks * sums

    def _log_failing(self, log_risks: Array) -> Array:
        return np.logaddexp.reduceat(log_risks[self._events], self._first_events)

    def _log_expected(self, log_risks: Array, log_hazards: Array) -> Array:
        starts = np.flatnonzero(np.diff(self._times, prepend=-1))
        own = np.logaddexp.reduceat(log_hazards + np.log(self._fractions), starts)
        sums = self._sets.log_by_row(np.logaddexp.reduceat(log_hazards, starts))
        sums[self._events] = np.logaddexp(sums[self._events], own[self._event_times])
        return log_risks + sums

    def _pools_in_logs(self, log_risks: Array) -> Array:
        failing = np.log(self._fractions) + self._log_failing(log_risks)[self._times]
        return np.logaddexp(self._sets.log_by_time(log_risks)[self._times], failing)

    def _log_pools(self, lowered: Array) -> tuple[Array, tuple[Array, Array] | None]:
        """Also return the risks and the pools, if floats can hold their range."""
        risks = self._weights * np.exp(lowered)
        pools = self._pools(risks)
        if pools.min(initial=np.inf) > self._sets.least_share * risks.sum():
            return np.log(pools), (risks, pools)
        return self._pools_in_logs(np.log(self._weights) + lowered), None

    def _value(self, lowered: Array, log_pools: Array) -> float:
        pooled = self._masses @ (log_pools - self._least_logs)
        return max(float(pooled - self._event_weights @ lowered[self._events]), 0.0)

    def value(self, scores: Array) -> float:
        lowered = self._lowered(scores)
        return self._value(lowered, self._log_pools(lowered)[0])

    def log_hazards(self, scores: Array) -> Array:
        """Return the log of each draw's hazard, for a row whose score is 0."""
        tops = self._tops(scores[self._rows])[self._strata]
        return np.log(self._masses) - self._log_pools(self._lowered(scores))[0] - tops

    def evaluate(self, scores: Array, near: LossState | None = None) -> LossState:
        residual = self._observed.copy()
        if not np.isfinite(scores[self._rows]).all():
            return LossState(scores, 0.0, math.inf, residual)
        lowered = self._lowered(scores)
        log_pools, plain = self._log_pools(lowered)
        if plain is not None:
            expected = self._expected(plain[0], self._masses / plain[1])
        else:
            logs = np.log(self._weights) + lowered, np.log(self._masses) - log_pools
            expected = np.exp(self._log_expected(*logs))
        residual[self._rows] -= expected
        return LossState(scores, 0.0, self._value(lowered, log_pools), residual)

    def curvature(self, state: LossState) -> Array:
        """Return the expected events, whose centred model is above the Hessian.

        The Hessian is the scores' variance within the pools, and the model's is their
        variance in all the pools together.
        """
        least = _LEAST_CURVATURE * np.abs(state.residual) + 1e-100 * self.weights
        return np.maximum(self._observed - state.residual, least)

    def pooled(self, state: LossState, changes: Array) -> Array:
        """Return what the Hessian lacks of the expected events times ``changes``.

        That is, for each row of ``changes``, the expected events times the mean change
        in their pools.
        """
        out = np.zeros(changes.shape)
        lowered = self._lowered(state.scores)
        log_pools, plain = self._log_pools(lowered)
        for change, row in zip(changes[:, self._rows], out, strict=True):
            if plain is not None:
                risks, pools = plain
                means = self._pools(risks * change) / pools
                row[self._rows] = self._expected(risks, self._masses / pools * means)
                continue
            # Logs need positive changes, and a constant is its own mean.
            lift = 2 * np.abs(change).max()
            log_risks = np.log(self._weights) + lowered
            if lift > 0.0:
                log_means = self._pools_in_logs(log_risks + np.log(change + lift))
                logs = np.log(self._masses) - log_pools + (log_means - log_pools)
                row[self._rows] = np.exp(self._log_expected(log_risks, logs))
                row -= lift * (self._observed - state.residual)
        return out

    def contrasts(self, state: LossState, n_periods: int) -> Array | None:
        """Return vectors whose outer products add up to ``pooled``, or a little less.

        Each is the expected events of a period's draws, less its share of them all.
        There are none where the pools need logarithms.
        """
        plain = self._log_pools(self._lowered(state.scores))[1]
        if plain is None or self.n_strata == 0:
            return None
        (risks, pools), masses = plain, self._masses
        left = np.cumsum(masses[::-1])[::-1]
        # Late pools are small and their means move fast, so late periods are short.
        periods = np.floor(n_periods * (1.0 - np.sqrt(left / left[0])))
        keys = periods + self._strata
        if len(self.timeline.times) <= _FEW_TIMES:
            keys = self._times
        starts = np.flatnonzero(np.diff(keys, prepend=-1.0))
        hazards, totals = masses / pools, np.add.reduceat(masses, starts)
        out = np.zeros((len(starts), len(self.weights)))
        for row, key in zip(out, keys[starts], strict=True):
            row[self._rows] = self._expected(risks, hazards * (keys == key))
        out -= np.outer(totals / totals.sum(), out.sum(axis=0))
        out /= np.sqrt(totals)[:, None]
        return out

    def spread(self, state: LossState) -> float:
        # A residual is observed less expected events, and has the rounding of both.
        sizes = (np.abs(state.residual) + self._observed) * self._inverse_roots
        return math.sqrt(sizes @ sizes)

    def fenchel_gap(self, state: LossState, shrink: float) -> float:
        """Add up the draws' gaps, which bounds the gap of their sum.

        A draw picks rows with chances ``p``, and its events have the shares ``q``. Its
        gap is the divergence of ``shrink * p + (1 - shrink) * q`` from ``p``: that of
        the chance to pick an event at all, plus that among tied events.
        """
        rest, lowered = 1.0 - shrink, self._lowered(state.scores)
        if rest == 0.0 or shrink == 0.0 or len(lowered) == 0:
            return rest * state.value
        log_failing = self._log_failing(np.log(self._weights) + lowered)
        log_chances = np.log(self._fractions) + log_failing[self._times]
        log_chances = np.minimum(log_chances - self._log_pools(lowered)[0], 0.0)
        misses = -np.expm1(log_chances)
        mixed = shrink * np.exp(log_chances) + rest
        gaps = mixed * (np.log(mixed) - log_chances) + misses * xlogy(shrink, shrink)
        if self._has_ties:
            times, starts = self._event_times, self._first_events
            shares = self._event_weights / self._failed[times]
            logs = (log_failing - np.log(self._failed))[times] - lowered[self._events]
            # A divergence is convex, and at most the chi-squared distance.
            entropies = np.add.reduceat(shares * logs, starts)[self._times]
            with np.errstate(over="ignore"):
                squares = np.add.reduceat(shares * np.expm1(logs), starts)[self._times]
                gaps += rest * np.minimum(entropies, rest * squares / mixed)
        return max(float(self._masses @ gaps), 0.0)
