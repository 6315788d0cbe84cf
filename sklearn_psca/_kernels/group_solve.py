"""Minimise ``x (H + shift) x / 2 - reach . x + l1 |x|_1 + l2 |x|_2`` over one group.

The callers have found that the minimiser is not 0. Given its signs it is then
``x(mu) = (H + shift + mu)^-1 (reach - l1 * signs)`` with ``mu |x| = l2``. The function
``1 / |x(mu)| - mu / l2`` is concave, so Newton's method descends to its root.
"""

import numpy as np

from sklearn_psca._kernels.cholesky import DAMPING, factorise, solve_lower, solve_upper
from sklearn_psca._kernels.compile import helper
from sklearn_psca._kernels.vectors import dot
from sklearn_psca._typing import Array

_MAX_NEWTON_STEPS = 100


@helper()
def _next_multiplier(
    mu: float, l2: float, norm: float, bend: float, upper: float
) -> float:
    """Take a Newton step in ``mu``; ``bend`` is ``x (H + shift + mu)^-1 x / |x|^2``."""
    derivative = bend / norm - 1.0 / l2
    if derivative >= 0.0:
        return upper
    return min(upper, max(1e-3 * mu, mu - (1.0 / norm - mu / l2) / derivative))


@helper()
def solve_diagonal(diagonal: Array, shift: float, l2: float, x: Array) -> None:
    """Solve for a diagonal ``H``; ``x`` comes in as the soft-thresholded reach."""
    mu = 0.0
    if l2 > 0.0:
        largest = 0.0
        for k in range(len(x)):
            largest = max(largest, diagonal[k])
        upper = mu = l2 * (largest + shift) / max(np.sqrt(dot(x, x)) - l2, 1e-16 * l2)
        for _ in range(_MAX_NEWTON_STEPS):
            square = bend = 0.0
            for k in range(len(x)):
                stiffness = diagonal[k] + shift + mu
                square += (x[k] / stiffness) ** 2
                bend += (x[k] / stiffness) ** 2 / stiffness
            previous = mu
            mu = _next_multiplier(mu, l2, np.sqrt(square), bend / square, upper)
            if abs(mu - previous) <= 1e-9 * mu:
                break
    for k in range(len(x)):
        if x[k] != 0.0:
            x[k] /= diagonal[k] + shift + mu


@helper()
def _solve_smooth(
    hessian: Array, rhs: Array, l2: float, mu: float, factor: Array, x: Array, z: Array
) -> float:
    """Minimise ``x H x / 2 - rhs . x + l2 |x|_2``; refine and return ``mu``."""
    size = len(rhs)
    excess, trace = np.sqrt(dot(rhs, rhs)) - l2, 0.0
    for k in range(size):
        x[k] = 0.0
        trace += hessian[k, k]
    if excess <= 0.0:
        return 0.0
    upper = l2 * trace / excess
    mu = min(mu, upper) if mu > 0.0 else upper / size
    for _ in range(_MAX_NEWTON_STEPS):
        for k in range(size):
            for j in range(k, size):
                factor[k, j] = hessian[k, j]
            factor[k, k] += mu
            x[k] = rhs[k]
        factorise(factor, size)
        solve_lower(factor, x)
        solve_upper(factor, x)
        if l2 == 0.0:
            break
        for k in range(size):
            z[k] = x[k]
        solve_lower(factor, z)
        square = dot(x, x)
        change = (
            _next_multiplier(mu, l2, np.sqrt(square), dot(z, z) / square, upper) - mu
        )
        mu += change
        if abs(change) <= 1e-7 * mu:
            # The last step is small enough to follow to first order.
            solve_upper(factor, z)
            for k in range(size):
                x[k] -= change * z[k]
            break
    return mu


@helper()
def _start_downhill(
    hessian: Array, shift: float, l2: float, direction: Array, x: Array, signs: Array
) -> None:
    """Put ``x`` at the minimum along the steepest way out of 0."""
    size, square = len(x), dot(direction, direction)
    curvature = shift * square
    for k in range(size):
        row = hessian[k * size : (k + 1) * size]
        curvature += direction[k] * (
            dot(row, direction) + DAMPING * row[k] * direction[k]
        )
    for k in range(size):
        x[k] = direction[k] * (square - l2 * np.sqrt(square)) / curvature
        signs[k] = np.sign(x[k])


@helper()
def _add_worst_violator(
    hessian: Array, reach: Array, l1: float, positive: bool, x: Array, signs: Array
) -> bool:
    size = len(x)
    worst, largest, sign = -1, 0.0, 0.0
    for k in range(size):
        if signs[k] == 0.0:
            explained = dot(hessian[k * size : (k + 1) * size], x)
            force = reach[k] - explained
            excess = (force if positive else abs(force)) - l1
            if excess > max(largest, 1e-13 * (abs(reach[k]) + abs(explained))):
                worst, largest, sign = k, excess, np.sign(force)
    if worst >= 0:
        signs[worst] = sign
    return worst >= 0


@helper(allocate=True)
def solve_exact(
    hessian: Array,
    shift: float,
    reach: Array,
    l1: float,
    l2: float,
    positive: bool,
    w: Array,
    x: Array,
) -> None:
    """Solve for a full, flat ``hessian`` by an active-set method that starts at ``w``.

    ``x`` comes in as the soft-thresholded reach. A proximal term of relative size
    ``DAMPING`` around ``w`` keeps collinear columns solvable and moves no fixed point.
    """
    size = len(w)
    space = np.empty((2 * size + 5, size))
    reduced, factor = space[:size], space[size : 2 * size]
    downhill, signs, rhs, target, z = (
        space[-1],
        space[-2],
        space[-3],
        space[-4],
        space[-5],
    )
    active = np.empty(size, np.intp)
    signs_matter = positive or l1 > 0.0
    for k in range(size):
        downhill[k], x[k] = x[k], w[k]
        signs[k] = np.sign(w[k]) if signs_matter else 1.0
    norm = np.sqrt(dot(w, w))
    mu = l2 / norm if norm > 0.0 else 0.0
    for _ in range(10 * size + 10):
        if signs_matter and dot(x, x) == 0.0:
            _start_downhill(hessian, shift, l2, downhill, x, signs)
        count = 0
        for k in range(size):
            if signs[k] != 0.0:
                active[count] = k
                count += 1
        for a in range(count):
            k = active[a]
            for b in range(a, count):
                reduced[a, b] = hessian[k * size + active[b]]
            damping = DAMPING * reduced[a, a]
            reduced[a, a] += shift + damping
            rhs[a] = reach[k] - l1 * signs[k] + damping * w[k]
        mu = _solve_smooth(
            reduced, rhs[:count], l2, mu, factor, target[:count], z[:count]
        )

        step, blocking = 1.0, -1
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
            dot(x, x) > 0.0
            and not _add_worst_violator(hessian, reach, l1, positive, x, signs)
        ):
            return
