"""How far the working set's point is from optimal, and which blocks are active."""

import math

from sklearn_psca._kernels.compile import helper, kernel
from sklearn_psca._kernels.fields import Buffer
from sklearn_psca._kernels.records import Record
from sklearn_psca._kernels.vectors import larger, smaller, total_of
from sklearn_psca._objective.penalty import (
    block_norm,
    has_ridge_term,
    is_unpenalised,
    strength,
    tangent,
    terms,
    violation_of,
)
from sklearn_psca._solver.working_set import WorkingSet, is_kinked

# A Newton step lets in as many violators as the support has blocks, or else so many.
_LEAST_ENTERING = 50
_MOST_BISECTIONS = 40  # for the priority that lets in so many
# No fit leaves a squared gradient below this share of the one at the optimum.
_CLEARLY_LESS = 0.9


class Optimality(Record):
    """A *violation* is the distance from minus the gradient to the subdifferential.

    Those within the rounding of the scores count in ``progress`` alone.
    """

    ws: WorkingSet
    progress: float  # about that of a sweep: the sum of squared violations over squares
    largest_violation: float
    largest_relative: float  # the same over the column's norm
    largest_move: float  # and over its square
    largest_coef: float
    largest_share: float  # of a penalised block's violation, in its penalty
    largest_unpenalised: float  # violation, over its column's norm
    weakest_penalty: float  # of the blocks that are active, over their columns' norms
    n_unpenalised: int  # blocks, the intercepts among them
    n_nonzero: int
    n_violators: int  # among the blocks at 0
    # A coefficient whose best response is 0 or a bound, or a 0 that nothing holds.
    has_inexact_zero: bool
    priority: Buffer  # by block: infinite in the support
    slope: Buffer  # the size of an active block's penalty

    @kernel
    def _count(self, c: int, violation: float, curvature: float, noise: float) -> float:
        """Return the violation's square, or 0 if it is rounding error."""
        ws, size = self.ws, abs(violation)
        self.progress += size * (size / curvature)
        if size <= noise * ws.size[c]:
            return 0.0
        self.largest_violation = larger(self.largest_violation, size)
        relative = size / math.sqrt(curvature)
        self.largest_relative = larger(self.largest_relative, relative)
        self.largest_move = larger(self.largest_move, size / curvature)
        w = ws.coef[c]
        new = w - violation / curvature
        is_crossing = w != 0.0 and new * w <= 0.0 and is_kinked(ws, c)
        self.has_inexact_zero |= is_crossing or not ws.lower[c] <= new <= ws.upper[c]
        return size * size

    @kernel
    def _compare(self, b: int, violation: float, coef_size: float) -> None:
        """Set a block's violation beside its penalty's slope at ``coef_size``."""
        ws = self.ws
        first, last = ws.starts[b], ws.starts[b + 1]
        l1, l2, ridge = terms(ws, b)
        slope = l1 * math.sqrt(last - first) + l2 + ridge * coef_size
        self.slope[b], norm = slope, math.sqrt(total_of(ws.square[first:last]) + 1e-300)
        if is_unpenalised(ws, b):
            self.n_unpenalised += 1
            self.largest_unpenalised = larger(
                self.largest_unpenalised, violation / norm
            )
        elif slope > 0.0:
            self.largest_share = larger(self.largest_share, violation / slope)
            self.weakest_penalty = smaller(self.weakest_penalty, slope / norm)
        elif violation > 0.0:
            self.largest_share = larger(self.largest_share, 1.0)

    @kernel
    def measure(self, noise: float, nearness: float) -> None:
        """A block at 0 gets a priority if it would violate at this share of alpha."""
        ws = self.ws
        self.progress = self.largest_violation = self.largest_relative = 0.0
        self.largest_move = self.largest_coef = 0.0
        self.largest_share = self.largest_unpenalised = 0.0
        self.n_nonzero, self.n_violators, self.has_inexact_zero = 0, 0, False
        self.weakest_penalty, self.n_unpenalised = math.inf, 0
        # A ridge term has no slope at 0, so small coefficients count as typical ones.
        typical = _typical_coef(ws) if ws.has_ridge else 0.0
        for b in range(ws.n_blocks):
            first, last, l1 = ws.starts[b], ws.starts[b + 1], terms(ws, b)[0]
            self.priority[b] = 0.0
            if (
                last - first == 1
                and ws.coef[first] == 0.0
                and abs(ws.gradient[first]) < nearness * l1
            ):
                continue
            norm = block_norm(ws, b, ws.coef)
            l1, l2, ridge = local = tangent(ws, b, norm)
            is_violator, share, square = False, 1.0, 0.0
            if l2 > 0.0:
                length = _thresholded_norm(ws, b, l1)
                if norm > 0.0 and length <= l2:  # unless that is a tie, up to rounding
                    error = noise * block_norm(ws, b, ws.size)
                    self.has_inexact_zero |= l2 - length > error
                share = 1.0 if norm > 0.0 else larger(1.0 - l2 / length, 0.0)
            for c in range(first, last):
                w = ws.coef[c]
                violation = share * violation_of(ws, c, local, w, norm, ws.gradient[c])
                if w != 0.0 and b >= ws.n_intercepts:
                    self.largest_coef = larger(self.largest_coef, abs(w))
                    self.n_nonzero += 1
                if violation != 0.0:
                    square += self._count(c, violation, ws.square[c] + ridge, noise)
                    is_violator = True
            self._compare(b, math.sqrt(square), larger(norm, typical))
            self.has_inexact_zero |= norm + l1 + l2 == 0.0 and ridge * square > 0.0
            if norm > 0.0 or b < ws.n_intercepts:
                self.priority[b] = math.inf
            else:
                over = larger(
                    _thresholded_norm(ws, b, nearness * l1) - nearness * l2, 0.0
                )
                self.priority[b] = over / math.sqrt(
                    total_of(ws.square[first:last]) + 1e-300
                )
                self.n_violators += is_violator

    @kernel
    def held_back(self) -> float:
        """Return the largest gradient that the penalty holds back, over its norm.

        At the optimum that is within the penalty's slope, which spares it the fit's
        error. What a bound holds back would stay so at any alpha.
        """
        ws, largest = self.ws, 0.0
        for c in range(ws.n_intercepts, ws.n_coordinates):
            if ws.gradient[c] * ws.gradient[c] < _CLEARLY_LESS * largest * ws.square[c]:
                continue
            b, w = ws.block[c], ws.coef[c]
            norm = block_norm(ws, b, ws.coef) if ws.is_concave else 0.0
            l1, l2, ridge = tangent(ws, b, norm)
            slope = l1 + l2 + ridge * abs(w)
            if w == 0.0:
                slope = smaller(
                    slope, strength(-ws.gradient[c], ws.lower[c], ws.upper[c])
                )
            elif not ws.lower[c] < w < ws.upper[c]:
                continue
            elif l2 > 0.0:
                slope = smaller(slope, abs(ws.gradient[c]))
            largest = larger(largest, slope * slope / (ws.square[c] + 1e-300))
        return math.sqrt(largest)

    @kernel
    def choose_active(self, takes_all: bool) -> bool:
        """List the support and the worst violators; tell whether those are all."""
        ws, priority = self.ws, self.priority[: self.ws.n_blocks]
        n_support, n_near, low, high = 0, 0, 0.0, 0.0
        for each in priority:
            n_support += each == math.inf
            n_near += 0.0 < each < math.inf
            high = larger(high, each if each < math.inf else 0.0)
        most = n_support if n_support > _LEAST_ENTERING else _LEAST_ENTERING
        if n_near > most and not takes_all:
            for _ in range(_MOST_BISECTIONS):
                middle = larger(math.sqrt(low) * math.sqrt(high), high / 16)
                count = -n_support
                for each in priority:
                    count += each > middle
                low, high = (middle, high) if count >= 0.8 * most else (low, middle)
                if 0.8 * most <= count <= most:
                    break
        n_active = n_moving = 0
        for b in range(ws.n_blocks):
            if takes_all or priority[b] > low:
                ws.active[n_active], n_active = b, n_active + 1
                for c in range(ws.starts[b], ws.starts[b + 1]):
                    ws.moving[n_moving], n_moving = c, n_moving + 1
        ws.n_active, ws.n_moving = n_active, n_moving
        return self.n_violators <= 0.8 * most or low == 0.0


@helper
def _typical_coef(ws: WorkingSet) -> float:
    """Return the root mean square of the support's norms that have a ridge term."""
    square, count = 0.0, 0
    for b in range(ws.n_blocks):
        norm = block_norm(ws, b, ws.coef)
        if has_ridge_term(ws, b) and norm > 0.0:
            square, count = square + norm * norm, count + 1
    return math.sqrt(square / count) if count else 0.0


@helper
def _thresholded_norm(ws: WorkingSet, b: int, l1: float) -> float:
    """Return what a group's ``l2`` must resist, for a proximal step to end at 0."""
    square = 0.0
    for c in range(ws.starts[b], ws.starts[b + 1]):
        linear = ws.square[c] * ws.coef[c] - ws.gradient[c]
        over = strength(linear, ws.lower[c], ws.upper[c]) - l1
        square += over * over if over > 0.0 else 0.0
    return math.sqrt(square)
