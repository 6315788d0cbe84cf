"""When to stop: a small gap, or for a nonconvex problem a small violation."""

from typing import NamedTuple

import numpy as np

from sklearn_psca._design.base import ROUNDING
from sklearn_psca._kernels import measure as of
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._smooth.base import Points, Smooth
from sklearn_psca._solver.certificate import Certificates, certify, measure
from sklearn_psca._solver.options import Options
from sklearn_psca._typing import Array

# No tolerance asks for more than the arithmetic gives, unless that is above this.
HIGHEST_FLOOR = 1e-11
# The same for a move, relative to the largest coefficient.
_LEAST_MOVE = 1e-13
# The steps aim at this share of the tolerance, as they see only a model of the gap.
_AIM = 0.5
# A sweep's progress is rounding error below this share of the squared noise.
_PROGRESS_FLOOR = 0.01


class Verdicts(NamedTuple):
    """A row for each point."""

    tolerances: Array
    is_close: Array  # whether the gap, or what stands for it, is small enough
    is_still: Array  # whether no best response is far away
    errors: Array  # these fall as long as the iterations gain


class GapRule:
    """As in scikit-learn: a small duality gap, and no distant best response."""

    has_gap = True

    def __init__(self, smooth: Smooth, penalty: Penalty, options: Options) -> None:
        self._smooth, self._penalty, self._tol = smooth, penalty, options.tol
        self._has_floor = options.tol > 0 or options.accelerate
        self._has_ridge = bool(penalty.ridge.any())

    def certify(self, alphas: Array, points: Points) -> Certificates:
        return certify(self._smooth, self._penalty, alphas, points)

    def _floors(self, points: Points, measures: Array) -> Array:
        reach = points.magnitudes + measures[:, of.REACH]
        return np.minimum(4 * ROUNDING * reach**2, HIGHEST_FLOOR * points.units)

    def tolerances(self, points: Points, measures: Array) -> Array:
        floors = self._floors(points, measures) * self._has_floor
        return np.maximum(self._tol * points.units, floors)

    def goals(self, points: Points, measures: Array, strictness: float) -> Array:
        """Return the first five fields of ``Goals``, for each point."""
        goals, aim = np.empty((len(measures), 5)), _AIM * strictness
        goals[:, 0] = points.values
        goals[:, 1] = aim * self.tolerances(points, measures)
        goals[:, 2] = aim * max(self._tol, _LEAST_MOVE)
        goals[:, 3] = np.inf
        noise = ROUNDING * (points.magnitudes + measures[:, of.REACH])
        goals[:, 4] = _PROGRESS_FLOOR * np.minimum(noise**2, ROUNDING * points.units)
        return goals

    def judge(self, points: Points, found: Certificates, moves: Array) -> Verdicts:
        measures = found.measures
        tolerances = self.tolerances(points, found.measures)
        moves = np.maximum(moves, measures[:, of.MOVE])
        allowed = max(self._tol, _LEAST_MOVE) * measures[:, of.LARGEST]
        # With a ridge term the gap is of second order, and hides small errors.
        left = found.objectives if self._has_ridge else found.gaps
        is_still = (moves <= allowed) | (left <= self._floors(points, measures))
        return Verdicts(tolerances, found.gaps <= tolerances, is_still, found.gaps)


class StationaryRule(GapRule):
    """No pull is far from the penalty's subdifferential.

    The largest such distance takes the place of the gap. Blocks must be scalars.
    """

    has_gap = False

    def certify(self, alphas: Array, points: Points) -> Certificates:
        smooth, noise = self._smooth, self._smooth.noise(points)
        found, excess = measure(smooth, self._penalty, alphas, points, -noise)
        noise = ROUNDING * (points.magnitudes + found[:, of.REACH])
        distances, self._errors = np.zeros((2, len(alphas)))
        for k, alpha in enumerate(alphas):
            live = np.flatnonzero(excess[k] > 0.0)
            penalty = self._penalty.restricted(live)
            coef = points.coefs[k, live]
            pulls = points.pulls[k, live]
            violations = np.abs(
                pulls - penalty.scaled(alpha).nearest_subgradient(coef, pulls)
            )
            # Both a small pull, and a small move to the best response.
            squares = smooth.sq_norms[live]
            reach = np.sqrt(points.units[k] * squares)
            allowed = self._tol * np.minimum(reach, found[k, of.LARGEST] * squares)
            allowed = np.maximum(allowed, 10 * noise[k] * smooth.sizes[live] + 1e-300)
            with np.errstate(over="ignore"):
                self._errors[k] = (violations / allowed).max(initial=0.0)
            distances[k] = violations.max(initial=0.0)
        objectives = points.values + found[:, of.PENALTY]
        return Certificates(objectives, distances, noise, found, excess)

    def tolerances(self, points: Points, measures: Array) -> Array:
        return self._tol * np.sqrt(points.units * self._smooth.sq_norms.max())

    def goals(self, points: Points, measures: Array, strictness: float) -> Array:
        goals = super().goals(points, measures, strictness)
        goals[:, 1], goals[:, 3] = np.inf, goals[:, 2] ** 2 * points.units
        return goals

    def judge(self, points: Points, found: Certificates, moves: Array) -> Verdicts:
        tolerances = self.tolerances(points, found.measures)
        is_close = self._errors <= 1.0
        return Verdicts(tolerances, is_close, is_close, self._errors)
