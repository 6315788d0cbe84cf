"""The penalty's share of a duality gap, and how far each block is from optimal."""

import math

from sklearn_psca._kernels.compile import helper, kernel
from sklearn_psca._kernels.records import Record
from sklearn_psca._kernels.responses import concave_slope, strength
from sklearn_psca._typing import Array

# The columns of ``out``.
(
    PENALTY,  # g(w)
    ALIGNMENT,  # w . pulls
    SHRINK,  # the largest share of the pulls that every penalised block resists
    CONJUGATE,  # g*(pulls), over the penalised blocks
    N_FREE,  # how many blocks feel a pull that no penalty resists
    MOVE,  # the largest move of a proximal gradient step, block by block
    LARGEST,  # max |w|
    REACH,  # sizes . |w|
    N_NONZERO,
    N_MEASURES,
) = range(10)


class Measures(Record):
    """Points, a row each. Block ``b`` is ``members[starts[b]:starts[b + 1]]``.

    A pull counts as ``noise * sizes`` stronger than it is. ``excess`` gets by how much
    the pulls overcome each block at 0, and infinity for a block in the support.
    """

    coefs: Array
    pulls: Array
    alphas: Array
    noise: Array
    sizes: Array
    diagonal: Array
    members: Array
    starts: Array
    l1: Array
    l2: Array
    ridge: Array
    is_scalar: bool
    lower: Array
    upper: Array
    start: float
    end: float
    excess: Array
    out: Array


@helper
def _thresholded(s: Measures, j: int, reach: float, l1: float) -> float:
    over = strength(reach, s.lower[j], s.upper[j]) - l1
    return math.copysign(over, reach) if over > 0.0 else 0.0


@helper
def _add_block(s: Measures, k: int, b: int, l1: float, over: float) -> None:
    """Count a block that is not at rest at 0. The pulls overcome it by ``over``."""
    coef, pulls, out = s.coefs[k], s.pulls[k], s.out[k]
    l2, ridge = s.alphas[k] * s.l2[b], s.alphas[k] * s.ridge[b]
    members = s.members[s.starts[b] : s.starts[b + 1]]
    j = members[0]
    w, pull = abs(coef[j]), pulls[j] if coef[j] > 0.0 else -pulls[j]
    is_held = w > 0.0 and (coef[j] == s.lower[j] or coef[j] == s.upper[j])
    if is_held and pull - s.noise[k] * s.sizes[j] >= l1 + ridge * w:
        # The bound takes what the penalty does not, so g*(pull) is w * pull - g(w).
        out[ALIGNMENT] += w * (l1 + 0.5 * ridge * w - pull)
    elif over > 0.0:
        if l1 + l2 + ridge == 0.0:
            out[N_FREE] += 1
        else:
            out[CONJUGATE] += 0.5 * over * (over / ridge)
            if (l1 + l2) / (l1 + l2 + over) < out[SHRINK]:
                out[SHRINK] = (l1 + l2) / (l1 + l2 + over)
    stiffness = square = length = 0.0
    for j in members:
        stiffness += s.diagonal[j]
        square += coef[j] * coef[j]
        out[PENALTY] += l1 * abs(coef[j])
        out[ALIGNMENT] += coef[j] * pulls[j]
        out[REACH] += s.sizes[j] * abs(coef[j])
        out[N_NONZERO] += coef[j] != 0.0
        if abs(coef[j]) > out[LARGEST]:
            out[LARGEST] = abs(coef[j])
    out[PENALTY] += l2 * math.sqrt(square) + 0.5 * ridge * square
    if s.end > 0.0:  # the area between the slope and its value here
        full = s.alphas[k] * s.l1[b]
        out[PENALTY] += (full - l1) * (
            s.start * full + (s.end - s.start) * (full - l1) / 2
        )
    for j in members if l2 else members[:0]:
        length += _thresholded(s, j, pulls[j] + stiffness * coef[j], l1) ** 2
    share = 1.0 - l2 / math.sqrt(length) if length > l2 * l2 else 1.0 * (l2 == 0.0)
    for j in members if stiffness + ridge > 0.0 else members[:0]:
        reach = share * _thresholded(s, j, pulls[j] + stiffness * coef[j], l1)
        reach /= stiffness + ridge
        reach = s.upper[j] if reach > s.upper[j] else reach
        move = abs((s.lower[j] if reach < s.lower[j] else reach) - coef[j])
        out[MOVE] = move if move > out[MOVE] else out[MOVE]


@kernel
def measure(s: Measures, first: int, last: int) -> float:
    for k in range(first, last):
        coef, pulls, alpha, noise = s.coefs[k], s.pulls[k], s.alphas[k], s.noise[k]
        for column in range(N_MEASURES):
            s.out[k, column] = column == SHRINK
        for b in range(len(s.l1)):
            if s.is_scalar and coef[b] == 0.0:  # most blocks end here
                over = abs(pulls[b]) + noise * s.sizes[b] - alpha * s.l1[b]
                s.excess[k, b] = over
                if over <= 0.0:
                    continue
            l1, square, over, is_active = alpha * s.l1[b], 0.0, 0.0, False
            for j in s.members[s.starts[b] : s.starts[b + 1]]:
                l1 = concave_slope(l1, s.start, s.end, coef[j])
                over = strength(pulls[j], s.lower[j], s.upper[j])
                over += noise * s.sizes[j] - l1
                square += over * over if over > 0.0 else 0.0
                is_active |= coef[j] != 0.0
            if s.starts[b + 1] - s.starts[b] > 1:
                over = math.sqrt(square)
            over -= alpha * s.l2[b]
            s.excess[k, b] = math.inf if is_active else over
            if is_active or over > 0.0:
                _add_block(s, k, b, l1, over)
    return 0.0
