"""Minimise ``x (H + shift) x / 2 - reach . x + l1 |x|_1 + l2 |x|_2`` over one group.

The caller has found that the minimiser is not 0. Given its signs it is then
``x(mu) = (H + shift + mu)^-1 (reach - l1 * signs)`` with ``mu |x| = l2``. The function
``1 / |x(mu)| - mu / l2`` is concave, so Newton's method descends to its root.
``x`` is the group's part of ``move``, and comes in as the soft-thresholded reach.
"""

import math

from sklearn_psca._kernels.board import ALPHA, PROXIMAL
from sklearn_psca._kernels.compile import helper, kernel, vector_kernel
from sklearn_psca._kernels.records import Call, Record, call
from sklearn_psca._kernels.responses import strength
from sklearn_psca._kernels.vectors import dot
from sklearn_psca._typing import Array

_MAX_NEWTON_STEPS = 100
# Newton's method squares the error, so a step this small leaves only rounding.
_LAST_STEP = 1e-7


class Spectra(Record):
    """``H`` is ``diagonal``, in the basis that the rows of ``rotations`` give."""

    board: Array
    starts: Array
    coef: Array
    move: Array
    l2: Array
    ridge: Array
    diagonal: Array


class Rotations(Record):
    starts: Array
    offsets: Array
    move: Array
    reach: Array
    rotations: Array
    solve: Call


@helper
def _next_mu(mu: float, l2: float, square: float, bend: float, upper: float) -> float:
    """Take a Newton step; ``square`` is ``|x|^2``, ``bend`` is ``x (H + ...)^-1 x``."""
    norm = math.sqrt(square)
    derivative = bend / (square * norm) - 1.0 / l2
    after = mu - (1.0 / norm - mu / l2) / derivative
    if derivative >= 0.0 or after > upper:
        return upper
    return after if after > 1e-3 * mu else 1e-3 * mu


@vector_kernel
def solve_diagonal(s: Spectra, b: int, _: int) -> float:
    first, last = s.starts[b], s.starts[b + 1]
    x, w, diagonal = s.move[first:last], s.coef[first:last], s.diagonal[first:last]
    l2 = s.board[ALPHA] * s.l2[b]
    shift = s.board[ALPHA] * s.ridge[b] + s.board[PROXIMAL]
    mu = largest = 0.0
    if l2 > 0.0:
        for entry in diagonal:
            largest = entry if entry > largest else largest
        upper = l2 * (largest + shift) / (abs(math.sqrt(dot(x, x)) - l2) + 1e-16 * l2)
        mu = l2 / math.sqrt(dot(w, w))
        mu = mu if mu < upper else upper
        for _ in range(_MAX_NEWTON_STEPS):
            square = bend = 0.0
            for k in range(len(x)):
                softness = 1.0 / (diagonal[k] + shift + mu)
                square += (x[k] * softness) * (x[k] * softness)
                bend += (x[k] * softness) * (x[k] * softness) * softness
            previous, mu = mu, _next_mu(mu, l2, square, bend, upper)
            if abs(mu - previous) <= _LAST_STEP * mu:
                break
    for k in range(len(x)):
        if x[k] != 0.0:
            x[k] /= diagonal[k] + shift + mu
    return 0.0


@vector_kernel
def solve_rotated(s: Rotations, b: int, _: int) -> float:
    """Solve in the basis of the eigenvectors, which takes a plain norm penalty."""
    first, last = s.starts[b], s.starts[b + 1]
    x, spare, size = s.move[first:last], s.reach[first:last], last - first
    for k in range(size):
        x[k] = dot(spare, s.rotations[s.offsets[b] + k * size :])
    call(s.solve, b, b + 1)
    for k in range(size):
        spare[k], x[k] = x[k], 0.0
    for k in range(size):
        row = s.rotations[s.offsets[b] + k * size :]
        for j in range(size):
            x[j] += spare[k] * row[j]
    return 0.0


class Factors(Record):
    """Each group has its own part of every array, so that threads share nothing."""

    board: Array
    starts: Array
    offsets: Array
    coef: Array
    move: Array
    reach: Array
    hessians: Array
    l1: Array
    l2: Array
    ridge: Array
    lower: Array
    upper: Array
    mus: Array
    factors: Array
    active: Array  # the coordinates that have a sign
    signs: Array
    target: Array  # over the active coordinates
    spare: Array
    downhill: Array
    solve: Call  # the kernel below the one that has this record


@vector_kernel
def solve_shifted(s: Factors, b: int, count: int) -> float:
    """Write ``x(mu)`` to ``target`` and ``-dx / dmu`` to ``spare``, by Cholesky."""
    first, size = s.starts[b], s.starts[b + 1] - s.starts[b]
    hessian, lower = s.hessians[s.offsets[b] :], s.factors[s.offsets[b] :]
    active, x, z = s.active[first:], s.target[first:], s.spare[first:]
    shift = s.board[ALPHA] * s.ridge[b] + s.board[PROXIMAL] + s.mus[b]
    for a in range(count):
        row, k = lower[a * size :], active[a]
        for c in range(a + 1):
            entry = hessian[k * size + active[c]] - dot(row[:c], lower[c * size :])
            # The diagonal holds the inverses of the pivots.
            row[c] = entry * lower[c * size + c] if c < a else entry + shift
        row[a] = 1.0 / math.sqrt(row[a]) if row[a] > 0.0 else 0.0
        x[a] = s.reach[first + k] - s.board[ALPHA] * s.l1[b] * s.signs[first + k]
    for vector in (x, z):
        for a in range(count):
            vector[a] = (x[a] - dot(vector[:a], lower[a * size :])) * lower[
                a * size + a
            ]
        for a in range(count - 1, -1, -1):
            vector[a] *= lower[a * size + a]
            for c in range(a):
                vector[c] -= vector[a] * lower[a * size + c]
    return 0.0


@vector_kernel
def solve_smooth(s: Factors, b: int, count: int) -> float:
    """Write the minimiser for the given signs to ``target``."""
    first, size = s.starts[b], s.starts[b + 1] - s.starts[b]
    x, z = s.target[first : first + count], s.spare[first:]
    l1, l2 = s.board[ALPHA] * s.l1[b], s.board[ALPHA] * s.l2[b]
    square, trace = 0.0, s.board[ALPHA] * s.ridge[b] + s.board[PROXIMAL]
    for a in range(count):
        k, x[a] = s.active[first + a], 0.0
        square += (s.reach[first + k] - l1 * s.signs[first + k]) ** 2
        trace += s.hessians[s.offsets[b] + k * size + k]
    if math.sqrt(square) <= l2:
        return 0.0
    upper = l2 * trace / (math.sqrt(square) - l2)
    s.mus[b] = s.mus[b] if 0.0 < s.mus[b] < upper else upper / count
    for _ in range(_MAX_NEWTON_STEPS):
        call(s.solve, b, count)
        if l2 == 0.0:
            break
        change = _next_mu(s.mus[b], l2, dot(x, x), dot(x, z), upper) - s.mus[b]
        s.mus[b] += change
        if abs(change) <= _LAST_STEP * s.mus[b]:
            for a in range(count):
                x[a] -= change * z[a]
            break
    return 0.0


@helper
def _start_downhill(s: Factors, b: int, x: Array, signs: Array) -> None:
    """Put ``x`` at the minimum along the steepest way out of 0."""
    way = s.downhill[s.starts[b] : s.starts[b + 1]]
    square = dot(way, way)
    curvature = (s.board[ALPHA] * s.ridge[b] + s.board[PROXIMAL]) * square
    for k in range(len(x)):
        curvature += way[k] * dot(way, s.hessians[s.offsets[b] + k * len(x) :])
    length = (square - s.board[ALPHA] * s.l2[b] * math.sqrt(square)) / curvature
    for k in range(len(x)):
        x[k] = way[k] * length
        signs[k] = (x[k] > 0.0) - (x[k] < 0.0)


@helper
def _add_worst_violator(s: Factors, b: int, x: Array, signs: Array) -> bool:
    worst, largest, sign = -1, 0.0, 0.0
    for k in range(len(x)):
        if signs[k] == 0.0:
            reach = s.reach[s.starts[b] + k]
            force = reach - dot(x, s.hessians[s.offsets[b] + k * len(x) :])
            j = s.starts[b] + k
            excess = strength(force, s.lower[j], s.upper[j]) - s.board[ALPHA] * s.l1[b]
            if excess > largest and excess > 1e-13 * (abs(reach) + abs(reach - force)):
                worst, largest, sign = k, excess, math.copysign(1.0, force)
    if worst >= 0:
        signs[worst] = sign
    return worst >= 0


@kernel
def solve_signed(s: Factors, b: int, _: int) -> float:
    """Solve by an active-set method that starts at the coefficients."""
    first, last = s.starts[b], s.starts[b + 1]
    x, w, signs = s.move[first:last], s.coef[first:last], s.signs[first:last]
    active, target = s.active[first:last], s.target[first:last]
    signs_matter = s.board[ALPHA] * s.l1[b] > 0.0
    for j in range(first, last):
        signs_matter |= s.lower[j] == 0.0 or s.upper[j] == 0.0
    for k in range(len(x)):
        s.downhill[first + k], x[k] = x[k], w[k]
        signs[k] = (w[k] > 0.0) - (w[k] < 0.0) if signs_matter else 1.0
    s.mus[b] = s.board[ALPHA] * s.l2[b] / math.sqrt(dot(w, w))
    for _ in range(10 * len(x) + 10):
        if signs_matter and dot(x, x) == 0.0:
            _start_downhill(s, b, x, signs)
        count, step, blocking = 0, 1.0, -1
        for k in range(len(x)):
            if signs[k] != 0.0:
                active[count], count = k, count + 1
        call(s.solve, b, count)
        for a in range(count if signs_matter else 0):
            k = active[a]
            if target[a] * signs[k] < 0.0 and x[k] / (x[k] - target[a]) <= step:
                step, blocking = x[k] / (x[k] - target[a]), k
        for a in range(count):
            k = active[a]
            x[k] = target[a] if blocking < 0 else x[k] + step * (target[a] - x[k])
            if signs_matter and x[k] * signs[k] < 0.0:
                x[k] = 0.0
        if blocking >= 0:
            x[blocking] = signs[blocking] = 0.0
        elif not signs_matter or (
            dot(x, x) > 0.0 and not _add_worst_violator(s, b, x, signs)
        ):
            break
    return 0.0
