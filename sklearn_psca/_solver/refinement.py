"""Close a gap that the steps cannot: Newton's method in the precision of the rows.

A *faint* block has no penalty, or one so weak beside the rounding of its pull that a
shrunk residual makes a poor dual point. Here the residual is moved instead, until the
pulls on such blocks are exactly what optimality asks. Nearly dependent columns, on
which the steps stall, are solved the same way.
"""

import math
from typing import Any

import numpy as np

from sklearn_psca._design.base import MAX_GRAM_SIZE, ROUNDING
from sklearn_psca._kernels import measure as of
from sklearn_psca._objective.bounds import Bounds
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._smooth.base import Line, Points, Smooth
from sklearn_psca._solver.certificate import Certificates, certify
from sklearn_psca._solver.line_search import Step, backtrack
from sklearn_psca._solver.whitening import whiten
from sklearn_psca._typing import Array

_MOST_STEPS = 40
# Rounding may take up this share of the tolerance before a block counts as faint.
_NOISE_SHARE = 0.25
# A pull within this multiple of its noise is not known to differ from its aim.
_DOUBT = 10.0
# Steps go on while each cuts the distance that is left to this share.
_PROGRESS = 0.9
# A parabola falls by half its slope. A longer step is tried if the loss falls further.
_BEYOND_NEWTON = 0.55


class Refiner:
    """Works on one point at a time. ``penalty`` is that of ``alpha = 1``."""

    def __init__(self, smooth: Smooth, penalty: Penalty) -> None:
        self._smooth, self._penalty = smooth, penalty
        self._sizes = penalty.block_norms(smooth.sizes)
        self._known: tuple[Array, Array, Array | None] | None = None

    def faint_blocks(
        self, alpha: float, point: Points, found: Certificates, tolerance: float
    ) -> Array:
        # The last digits of the coefficients decide how finely a pull can be set.
        noise = (found.noise[0] + ROUNDING * found.measures[0, of.REACH]) * self._sizes
        penalty = self._penalty
        radius, ridge = alpha * penalty.radius, alpha * penalty.ridge
        # Shrinking by a share ``s`` opens the gap by ``s * g(w) + s**2 * f(w)``.
        room = _NOISE_SHARE * tolerance
        linear = found.measures[0, of.PENALTY]
        square = abs(point.values[0])
        share = room / max(linear, math.sqrt(room) * math.sqrt(square), room, 1e-300)
        is_faint = (share * radius <= noise) & (
            room * ridge <= penalty.n_blocks * noise**2
        )
        is_near = found.excess[0] > -_DOUBT * noise
        return np.flatnonzero(is_faint & is_near & (noise > 0.0))

    def _basis(
        self, state: Any, features: Array, bend: Array | None
    ) -> tuple[Array, Array | None]:
        """Return the Hessian, plus ``bend`` if there is one, and its whitening."""
        smooth, known = self._smooth, self._known
        if bend is None and known is not None and np.array_equal(known[0], features):
            return known[1:]
        hessian = smooth.hessian(state, features) + (0.0 if bend is None else bend)

        def times(moves: Array) -> Array:
            products = smooth.times_hessian(state, features, moves)
            return products if bend is None else products + moves @ bend

        sizes = smooth.sizes[features], smooth.raw_sizes[features]
        basis = whiten(hessian, times if smooth.is_exact else None, *sizes)
        if smooth.is_quadratic and bend is None:
            self._known = features, hessian, basis
        return hessian, basis

    def _newton_move(
        self, point: Points, features: Array, penalty: Penalty, frees_none: bool
    ) -> tuple[Array, float]:
        """Return the move and its length in the Hessian, or 0 if that is only noise."""
        smooth = self._smooth
        coef = point.coefs[0, features]
        pulls = point.pulls[0, features]
        force = pulls - penalty.nearest_subgradient(coef, pulls)
        move = np.zeros(len(coef))
        is_at_kink = (penalty.has_kink() & (coef == 0.0)) | penalty.bounds.holds(coef)
        moving = np.flatnonzero(~(is_at_kink & ((force == 0.0) | frees_none)))
        bend = None
        if not penalty.is_piecewise_quadratic or penalty.ridge.any():
            inside = np.flatnonzero(coef[moving])
            bend, part = np.zeros((len(moving),) * 2), np.zeros((len(inside),) * 2)
            penalty.add_hessian(moving[inside], coef, part)
            bend[np.ix_(inside, inside)] = part
        if len(moving) == 0:
            return move, 0.0
        if (basis := self._basis(point.states[0], features[moving], bend)[1]) is None:
            return move, 0.0
        whitened = basis @ force[moving]
        move[moving] = whitened @ basis
        distance = float(np.linalg.norm(whitened))
        noise = np.abs(basis) @ (
            smooth.noise(point)[0] * smooth.sizes[features[moving]]
        )
        # The noise of a weak direction must not hide the force in a strong one.
        return move, distance if (np.abs(whitened) > noise / 4).any() else 0.0

    def settle(self, alpha: float, point: Points, blocks: Array) -> Points:
        """Minimise over these blocks, to rounding error."""
        smooth, features = self._smooth, self._penalty.features(blocks)
        penalty = self._penalty.restricted(blocks).scaled(alpha)
        # After a step that ends at a kink, the others are solved before any is freed.
        was_blocked, last = False, math.inf
        for _ in range(_MOST_STEPS if 0 < len(features) <= MAX_GRAM_SIZE else 0):
            move, distance = self._newton_move(point, features, penalty, was_blocked)
            if distance == 0.0 or (smooth.is_quadratic and distance > _PROGRESS * last):
                if not was_blocked:
                    break
                was_blocked = False
                continue
            coef, coefs = point.coefs[0, features], point.coefs.copy()
            step, new = _search(smooth.line(point, features, move), penalty, coef, move)
            if step.size == 0.0 and was_blocked:
                break
            is_fixed = (new == 0.0) | penalty.bounds.holds(new)
            was_blocked = step.size == 0.0 or bool((is_fixed & (move != 0.0)).any())
            last = math.inf if was_blocked else distance
            coefs[0, features] = new
            point = smooth.arrive(np.arange(coefs.shape[1]), coefs, [step.state])
        return point

    def certify(
        self, alpha: float, point: Points, blocks: Array
    ) -> Certificates | None:
        """Certify a point with the pulls on these blocks pinned to their aims."""
        smooth, features = self._smooth, self._penalty.features(blocks)
        penalty = self._penalty.restricted(blocks).scaled(alpha)
        coef = point.coefs[0, features]
        pulls = point.pulls[0, features]
        sizes = smooth.sizes[features]
        aims = penalty.nearest_subgradient(coef, pulls)
        force, noise = pulls - aims, smooth.noise(point)[0] * sizes
        if len(features) > MAX_GRAM_SIZE:
            # Too many to factorise: a force within the scores' rounding is none.
            reach = point.magnitudes[0] + np.abs(point.coefs[0]) @ smooth.sizes
            distance = 0.0
            is_known = bool((np.abs(force) <= _DOUBT * ROUNDING * reach * sizes).all())
        else:
            hessian, basis = self._basis(point.states[0], features, None)
            if is_known := basis is not None:
                whitened = basis @ force
                distance = float(
                    np.linalg.norm(np.abs(whitened) + np.abs(basis) @ noise)
                )
                if len(basis) < len(features) and penalty.radius.any():
                    # No residual can bring about aims along a null direction.
                    unmet = force - hessian @ (whitened @ basis)
                    aims = aims + unmet * (np.abs(unmet) > _DOUBT * noise)
        if not is_known:
            return None
        pinned = point._replace(pulls=point.pulls.copy())
        pinned.pulls[0, features] = aims
        return certify(
            smooth, self._penalty, np.array([alpha]), pinned, features, distance
        )


def _search(
    line: Line, penalty: Penalty, coef: Array, move: Array
) -> tuple[Step, Array]:
    """Take the whole move, or more while that gains, or else stop at the first kink."""

    def room(bounds: Bounds) -> tuple[Array, Array]:
        ends = np.where(move > 0.0, bounds.upper, bounds.lower)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return ends, np.where(move != 0.0, (ends - coef) / move, math.inf)

    ends, kinks = room(penalty.limits(coef))
    everything = slice(None)
    kink = float(kinks.min())
    longest = min(line.longest, room(penalty.bounds)[1].min())

    def attempt(size: float) -> Step:
        change, state = line.at(size)
        return Step(
            size, state, change + penalty.change(everything, coef, size * move), 0
        )

    step = attempt(min(1.0, longest))
    if kink < step.size and (early := attempt(kink)).change < step.change - line.slack:
        step = early
    if not step.change <= line.slack:
        step = backtrack(line, penalty, coef, move, step.size / 2)
    # Where some rows can be separated, the loss falls all the way along the line.
    while 1.0 <= step.size <= longest / 2 and step.change < _BEYOND_NEWTON * line.slope:
        if not (further := attempt(2 * step.size)).change < step.change - line.slack:
            break
        step = further
    new = penalty.bounds.clip(coef + step.size * move)
    return step, np.where(kinks == step.size, ends, new)
