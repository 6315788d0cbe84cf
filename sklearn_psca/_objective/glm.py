"""Half the Tweedie deviance with a log link, from Poisson's (power 1) to Gamma's (2).

With ``a = 2 - power``, ``c = power - 1`` and ``t = log(mean / y)``, a row's loss is::

    y**a * (expm1(a * t) / a + expm1(-c * t) / c)

or ``mean**a / a`` if ``y`` is 0. The first term pushes the score down and the second
lifts it, each with a *force* that is an exponential in the score.
"""

import math
from functools import cached_property

import numpy as np

from sklearn_psca._objective.loss import Loss, LossState
from sklearn_psca._typing import Array

_EPSILON = float(np.finfo(np.float64).eps)
# The intercept where all y are 0. Such a mean is next to 0, but a metric can divide.
_LOG_OF_NOTHING = math.log(1e-30)
# Below this share of its terms, a value has lost digits that a line search needs.
_CANCELLATION = 0.05
# A row far from its mean has a pull but next to no curvature. It gets this share.
_LEAST_CURVATURE = 1e-3


class _Term:
    """The forces ``masses * exp(rate * t)`` on the rows that have a mass."""

    def __init__(self, masses: Array, rate: float) -> None:
        self.rows = slice(None) if masses.all() else np.flatnonzero(masses)
        self.masses, self.rate = masses[self.rows], rate

    def forces(self, t: Array) -> Array:
        if self.rate == 0.0:
            return self.masses
        return self.masses * np.exp(self.rate * t[self.rows])

    def scaled_forces(self, t: Array) -> tuple[Array, float]:
        """Return forces that cannot overflow, and the log of the factor they lack."""
        if self.rate == 0.0:
            return self.masses, 0.0
        exponents = self.rate * t[self.rows]
        exponents -= (top := float(exponents.max()))
        return self.masses * np.exp(exponents, out=exponents), top


class GLMLoss(Loss):
    """Rows without weight are never read. The weights need not sum to 1."""

    magnitude = 1.0

    def __init__(
        self,
        y: Array,
        offset: Array | None,
        power: float,
        weights: Array,
        fit_intercept: bool,
    ) -> None:
        super().__init__(weights, fit_intercept)
        is_positive = y > 0.0
        levels = np.where(is_positive, y, 1.0)
        self._base = (0.0 if offset is None else offset) - np.log(levels)
        masses = weights * levels ** (2.0 - power)
        self._masses = masses * is_positive
        self._push = _Term(masses, 2.0 - power)
        self._lift = _Term(self._masses, 1.0 - power)
        self._total = float(self._masses.sum())
        self._zeros = np.flatnonzero(~is_positive[self._push.rows])
        self._inverse_roots = (weights > 0.0) / np.sqrt(weights + (weights == 0.0))

    @cached_property
    def tolerance_scale(self) -> float:  # type: ignore[override]
        """The loss without features, or its rounding error if ``y`` is constant."""
        null = self.evaluate(np.zeros(len(self.weights))).value
        return null + _EPSILON * self._total

    def _balanced(self, t: Array) -> tuple[float, Array, Array]:
        """Return the intercept at which both forces have the same sum, and them."""
        pushes, log_push = self._push.scaled_forces(t)
        lifts, log_lift = self._lift.scaled_forces(t)
        push, lift = pushes.sum(), lifts.sum()
        # The two rates differ by 1.
        intercept = float(np.log(lift / push) + log_lift - log_push)
        level = lift * np.exp(log_lift + self._lift.rate * intercept)
        return intercept, pushes * (level / push), lifts * (level / lift)

    def _value(self, t: Array, pushes: Array, lifts: Array) -> float:
        value = bulk = 0.0
        for term, forces, sign in (self._push, pushes, 1.0), (self._lift, lifts, -1.0):
            if term.rate == 0.0:
                value += sign * float(self._masses @ t)
            else:
                force = forces.sum()
                value += (force - self._total) / abs(term.rate)
                bulk += force / abs(term.rate)
        if not value < _CANCELLATION * bulk:
            return float(value)
        a, c, t = self._push.rate, -self._lift.rate, t[self._lift.rows]
        terms = (np.expm1(a * t) / a if a else t) + (np.expm1(-c * t) / c if c else -t)
        of_zeros = pushes[self._zeros].sum() / a if a else 0.0
        return float(self._lift.masses @ terms + of_zeros)

    def evaluate(self, scores: Array, near: LossState | None = None) -> LossState:
        residual, intercept = np.zeros(len(scores)), 0.0
        if self.fit_intercept and self._total == 0.0:
            return LossState(scores, _LOG_OF_NOTHING, 0.0, residual)
        with np.errstate(all="ignore"):
            t = scores + self._base
            if self.fit_intercept:
                intercept, pushes, lifts = self._balanced(t)
                t += intercept
            else:
                pushes, lifts = self._push.forces(t), self._lift.forces(t)
            value = self._value(t, pushes, lifts)
        if not math.isfinite(value):
            return LossState(scores, 0.0, math.inf, residual)
        residual[self._lift.rows] = lifts
        residual[self._push.rows] -= pushes
        return LossState(scores, intercept, value, residual)

    def _second_derivatives(self, state: LossState) -> Array:
        t = state.scores + self._base + state.intercept
        out = np.zeros(len(self._base))
        with np.errstate(over="ignore"):
            for term in self._push, self._lift:
                if term.rate != 0.0:
                    out[term.rows] += abs(term.rate) * term.forces(t)
        return out

    def curvature(self, state: LossState) -> Array:
        if state.value == math.inf:  # no step ends here
            return self.weights
        least = _LEAST_CURVATURE * np.abs(state.residual) + 1e-100 * self.weights
        return np.maximum(self._second_derivatives(state), least)

    def spread(self, state: LossState) -> float:
        # A residual is a difference of forces near the masses, and has their rounding.
        sizes = (np.abs(state.residual) + self._masses) * self._inverse_roots
        with np.errstate(over="ignore"):
            return math.sqrt(sizes @ sizes)

    def fenchel_gap(self, state: LossState, shrink: float) -> float:
        """Bound the gap by Newton's model of it, or by a chord to the dual point 0.

        Let ``d = (1 - shrink) * residual / second derivative``. Forces that grow by
        the shares ``u = rate * d`` give the shrunk residual. Each term's gap is then
        ``force / |rate|`` times ``(1 + u) log(1 + u) - u <= u**2 / (2 + min(u, 0))``.
        """
        if shrink == 1.0:
            return 0.0
        rows = np.flatnonzero(state.residual)
        change = (1.0 - shrink) * state.residual[rows]
        with np.errstate(all="ignore"):
            d = change / self._second_derivatives(state)[rows]
            least = np.minimum(self._push.rate * d, self._lift.rate * d)
            gap = float(change @ (d / (2.0 + least)))
        chord = (1.0 - shrink) * state.value
        return gap if 0.0 <= gap < chord else chord
