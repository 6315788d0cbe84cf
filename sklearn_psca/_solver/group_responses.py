"""A group's best response minimises ``x (H + shift) x / 2 - linear @ x + penalty(x)``.

If it is not 0, then given its signs it is ``x(mu) = (H + shift + mu)^-1 (linear - l1 *
signs)`` with ``mu |x| = l2``. The function ``1 / |x(mu)| - mu / l2`` is concave, so
Newton's method descends to its root. Each group has its own part of every array, so
that threads share nothing.
"""

import math

import numpy as np

from sklearn_psca._kernels.compile import helper, kernel, vector_kernel
from sklearn_psca._kernels.fields import Buffer, IndexBuffer, Indices, Matrix, Vector
from sklearn_psca._kernels.native import LOWER, dpotrf
from sklearn_psca._kernels.vectors import add_multiple, dot, larger, smaller
from sklearn_psca._kernels.views import as_matrix
from sklearn_psca._objective.penalty import (
    block_norm,
    strength,
    tangent,
    tangent_change,
)
from sklearn_psca._rules import MAX_EXACT_GROUP
from sklearn_psca._solver.factor import DAMPING, solve_triangles
from sklearn_psca._solver.models import Model
from sklearn_psca._solver.selection import GREEDY
from sklearn_psca._solver.sweeps import Sweeps, respond_scalar

_MAX_NEWTON_STEPS = 100
# At about this size, exact responses take as long as diagonal ones with support steps.
_MOST_ACCELERATED = 48
# Newton's method squares the error, so a step this small leaves only rounding.
_LAST_STEP = 1e-7
# It starts from the current norm, so this one leaves that share of the move as error,
# and moves no fixed point. It spares most responses a second factor.
_LAST_ACCELERATED_STEP = 0.02


class GroupSweeps(Sweeps):
    """Block ``b`` has its Hessian at ``offsets[b]``, unless it keeps the diagonal."""

    offsets: Indices
    hessians: Vector
    factors: Vector
    model_of: IndexBuffer  # by block: the model and version that its Hessian is from
    version_of: IndexBuffer
    # Of the penalty's tangent: the weights of both norms, and of the square.
    of_sizes: Buffer
    of_norm: Buffer
    shift: Buffer
    mu: Buffer
    linear: Buffer  # by coordinate
    signs: Buffer
    signed: IndexBuffer  # the places in the block that have a sign
    target: Buffer  # over those
    derivative: Buffer
    downhill: Buffer

    def reserve(self, size: int) -> None:
        super().reserve(size)
        ws = self.ws
        sizes = np.diff(ws.starts[: ws.n_blocks + 1])
        # With several outputs, all but one in ``width`` of a Hessian's entries are 0.
        most = MAX_EXACT_GROUP if self.is_plain else _MOST_ACCELERATED
        is_small, couples = sizes * ws.width <= most, sizes > ws.width
        self.is_inexact[: len(sizes)] = couples & ~is_small
        is_kept = couples & is_small
        self.offsets = np.append(0, np.cumsum(sizes**2 * is_kept))
        known, needed = vars(self).get("hessians", np.empty(0)), self.offsets[-1]
        if len(known) < needed:
            self.hessians = np.append(
                known, np.empty(max(needed - len(known), len(known)))
            )
            self.factors = np.empty(len(self.hessians))

    @kernel
    def prepare(self, model: Model) -> None:
        ws = self.ws
        for b in ws.active[: ws.n_active]:
            is_known = self.model_of[b] == model.identity
            if _has_hessian(self, b) and not (
                is_known and self.version_of[b] == model.version
            ):
                hessian = _hessian(self, b)
                model.block(ws.starts[b], hessian)
                # A proximal term for collinear columns, which moves no fixed point.
                for k in range(len(hessian)):
                    hessian[k, k] *= 1.0 + DAMPING
                self.model_of[b], self.version_of[b] = model.identity, model.version

    @vector_kernel
    def respond(self, position: int, model: Model, blocks: Indices) -> None:
        ws, b = self.ws, blocks[position]
        first, last = ws.starts[b], ws.starts[b + 1]
        if last - first == 1:
            respond_scalar(self, model, b)
            return
        model.differentiate(first, last)
        w = ws.trial[first:last]
        x = ws.move[first:last]
        gradient = ws.model_gradient[first:]
        l1, l2, ridge = tangent(ws, b, block_norm(ws, b, ws.trial))
        self.of_sizes[b], self.of_norm[b], is_free = l1, l2, True
        self.shift[b] = ridge + self.proximal
        for c in range(first, last):
            is_free &= l1 + l2 == 0.0 and (ws.lower[c] == 0.0) == (ws.upper[c] == 0.0)
        # A free block is solved for its move. In ``H w``, the rounding error would grow
        # from step to step along a null direction, which nothing holds back.
        for k in range(len(w)):
            product = -ridge * w[k] if is_free else _times(self, model, b, k, w)
            linear = self.linear[first + k] = product - gradient[k]
            over = strength(linear, ws.lower[first + k], ws.upper[first + k]) - l1
            x[k] = math.copysign(over, linear) if over > 0.0 else 0.0
        is_zero = math.sqrt(dot(x, x)) <= l2
        if not is_zero and _has_hessian(self, b):
            self._solve_signed(b)
        elif not is_zero:
            self._solve_diagonal(b, model.diagonal[first:last])
        if not is_free:
            for k in range(len(w)):
                x[k] = -w[k] if is_zero else x[k] - w[k]
        change = tangent_change(ws, b, ws.trial, ws.move)
        self.slope[b] = change + dot(x, gradient)
        self.decrease[b] = -self.slope[b]
        if self.selection == GREEDY:
            for k in range(len(w)):
                self.decrease[b] -= 0.5 * x[k] * _times(self, model, b, k, x)

    @vector_kernel
    def _solve_diagonal(self, b: int, diagonal: Vector) -> None:
        """Turn ``move`` from the thresholded linear term into the response."""
        ws, mu, largest = self.ws, 0.0, 0.0
        x, w = ws.move[ws.starts[b] : ws.starts[b + 1]], ws.trial[ws.starts[b] :]
        l2, shift = self.of_norm[b], self.shift[b]
        if l2 > 0.0:
            for entry in diagonal:
                largest = larger(largest, entry)
            upper = (
                l2 * (largest + shift) / (abs(math.sqrt(dot(x, x)) - l2) + 1e-16 * l2)
            )
            mu = smaller(upper, l2 / math.sqrt(dot(w[: len(x)], w)))
            for _ in range(_MAX_NEWTON_STEPS):
                square = weighted = 0.0
                for k in range(len(x)):
                    inverse = 1.0 / (diagonal[k] + shift + mu)
                    square += (x[k] * inverse) * (x[k] * inverse)
                    weighted += (x[k] * inverse) * (x[k] * inverse) * inverse
                previous, mu = mu, _next_mu(mu, l2, square, weighted, upper)
                if abs(mu - previous) <= _LAST_STEP * mu:
                    break
        for k in range(len(x)):
            x[k] = x[k] / (diagonal[k] + shift + mu) if x[k] != 0.0 else 0.0

    @vector_kernel
    def _solve_smooth(self, b: int, count: int) -> None:
        """Write the minimiser for the given signs to ``target``."""
        hessian, first = _hessian(self, b), self.ws.starts[b]
        x = self.target[first : first + count]
        z = self.derivative[first : first + count]
        signed, l1, l2 = self.signed[first:], self.of_sizes[b], self.of_norm[b]
        factor = as_matrix(self.factors[self.offsets[b] :], count, count)
        square = 0.0
        shift = trace = self.shift[b]
        for a in range(count):
            c, x[a] = first + signed[a], 0.0
            square += (self.linear[c] - l1 * self.signs[c]) ** 2.0
            trace += hessian[signed[a], signed[a]]
        if math.sqrt(square) <= l2:
            return
        upper = l2 * trace / (math.sqrt(square) - l2)
        last_step = _LAST_STEP if self.is_plain else _LAST_ACCELERATED_STEP
        mu = self.mu[b] if 0.0 < self.mu[b] < upper else upper / count
        for _ in range(_MAX_NEWTON_STEPS):
            for a in range(count):
                row, source = factor[a], hessian[signed[a]]
                for k in range(a, count):
                    row[k] = source[signed[k]]
                row[a] += shift + mu
            if dpotrf((LOWER, count, factor, 0)):  # rounding has made it indefinite
                shift = larger(100.0 * shift, DAMPING * trace)
                continue
            for a in range(count):
                x[a] = (
                    self.linear[first + signed[a]] - l1 * self.signs[first + signed[a]]
                )
            solve_triangles(factor, x)
            if l2 == 0.0:
                break
            for a in range(count):
                z[a] = x[a]
            solve_triangles(factor, z)
            change = _next_mu(mu, l2, dot(x, x), dot(x, z), upper) - mu
            mu += change
            if abs(change) <= last_step * mu:
                add_multiple(x, -change, z)
                break
        self.mu[b] = mu

    @kernel
    def _solve_signed(self, b: int) -> None:
        """Do as ``_solve_diagonal``, by an active-set method from ``trial``."""
        ws, first, last = self.ws, self.ws.starts[b], self.ws.starts[b + 1]
        x, w, signs = ws.move[first:last], ws.trial[first:last], self.signs[first:last]
        signed, target = self.signed[first:last], self.target[first:last]
        signs_matter = self.of_sizes[b] > 0.0
        for c in range(first, last):
            signs_matter |= (ws.lower[c] == 0.0) != (ws.upper[c] == 0.0)
        for k in range(len(x)):
            self.downhill[first + k], x[k] = x[k], w[k]
            is_open = ws.lower[first + k] < ws.upper[first + k]
            signs[k] = (w[k] > 0.0) - (w[k] < 0.0) if signs_matter else is_open
        self.mu[b] = self.of_norm[b] / math.sqrt(dot(w, w))
        for _ in range(10 * len(x) + 10):
            if signs_matter and dot(x, x) == 0.0:
                _start_downhill(self, b, x, signs)
            count, step, blocking = 0, 1.0, -1
            for k in range(len(x)):
                if signs[k] != 0.0:
                    signed[count], count = k, count + 1
            self._solve_smooth(b, count)
            for a in range(count):
                k = signed[a]
                if (
                    signs_matter
                    and target[a] * signs[k] < 0.0
                    and x[k] / (x[k] - target[a]) <= step
                ):
                    step, blocking = x[k] / (x[k] - target[a]), k
            for a in range(count):
                k = signed[a]
                x[k] = target[a] if blocking < 0 else x[k] + step * (target[a] - x[k])
                if signs_matter and x[k] * signs[k] < 0.0:
                    x[k] = 0.0
            if blocking >= 0:
                x[blocking] = signs[blocking] = 0.0
            elif not signs_matter or (
                dot(x, x) > 0.0 and not _add_worst_violator(self, b, x, signs)
            ):
                break


@helper
def _has_hessian(s: GroupSweeps, b: int) -> bool:
    return s.offsets[b + 1] > s.offsets[b]


@helper
def _hessian(s: GroupSweeps, b: int) -> Matrix:
    size = s.ws.starts[b + 1] - s.ws.starts[b]
    return as_matrix(s.hessians[s.offsets[b] :], size, size)


@helper
def _times(s: GroupSweeps, model: Model, b: int, k: int, x: Vector) -> float:
    """Return entry ``k`` of the surrogate's Hessian times ``x``."""
    if _has_hessian(s, b):
        return dot(x, _hessian(s, b)[k]) + s.proximal * x[k]
    return (model.diagonal[s.ws.starts[b] + k] + s.proximal) * x[k]


@helper
def _next_mu(
    mu: float, l2: float, square: float, weighted: float, upper: float
) -> float:
    """Take a Newton step, given ``|x|^2`` and ``x (H + shift + mu)^-1 x``."""
    norm = math.sqrt(square)
    derivative = weighted / (square * norm) - 1.0 / l2
    after = mu - (1.0 / norm - mu / l2) / derivative
    if derivative >= 0.0 or after > upper:
        return upper
    return larger(1e-3 * mu, after)


@helper
def _start_downhill(s: GroupSweeps, b: int, x: Vector, signs: Vector) -> None:
    """Put ``x`` at the minimum along the steepest way out of 0."""
    ws, hessian = s.ws, _hessian(s, b)
    way = s.downhill[ws.starts[b] : ws.starts[b + 1]]
    square = dot(way, way)
    curvature = s.shift[b] * square
    for k in range(len(x)):
        curvature += way[k] * dot(way, hessian[k])
    length = (square - s.of_norm[b] * math.sqrt(square)) / curvature
    for k in range(len(x)):
        x[k] = way[k] * length
        signs[k] = (x[k] > 0.0) - (x[k] < 0.0)


@helper
def _add_worst_violator(s: GroupSweeps, b: int, x: Vector, signs: Vector) -> bool:
    ws, worst, largest, sign = s.ws, -1, 0.0, 0.0
    for k in range(len(x)):
        if signs[k] == 0.0:
            c = ws.starts[b] + k
            descent = s.linear[c] - dot(x, _hessian(s, b)[k])
            violation = strength(descent, ws.lower[c], ws.upper[c]) - s.of_sizes[b]
            noise = 1e-13 * (abs(s.linear[c]) + abs(s.linear[c] - descent))
            if violation > largest and violation > noise:
                worst, largest, sign = k, violation, math.copysign(1.0, descent)
    if worst >= 0:
        signs[worst] = sign
    return worst >= 0
