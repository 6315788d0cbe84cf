"""An active-set method on a Gram matrix, with a Cholesky factor that it keeps.

Each round is a support step; then the worst violators join the support.
"""

import math

from sklearn_psca._kernels.compile import helper, kernel
from sklearn_psca._kernels.records import Call, Record, call
from sklearn_psca._typing import Array

MOST_ENTRANTS = 16


class Pivots(Record):
    """``target`` and ``pulls`` move together. ``gram`` has at most this ``rank``."""

    members: Array
    force: Array
    work: Array
    goal: Array  # one number, on the scale of a sweep's progress
    capacity: int
    rank: int
    target: Array
    pulls: Array
    low: Array
    high: Array
    scores: Array
    move: Array
    moved: Array
    diagonal: Array
    l1: Array
    ridge: Array
    lower: Array
    upper: Array
    delete: Call
    join: Call
    descend: Call
    shift: Call
    pull: Call


@helper
def _is_fixed(s: Pivots, j: int) -> bool:
    return s.target[j] == 0.0 or s.target[j] == s.lower[j] or s.target[j] == s.upper[j]


@helper
def _rank_violators(s: Pivots, size: int) -> tuple[float, int]:
    """List the worst violators after the members; return the error, and how many."""
    # Past the rank, each entrant only pushes a member out.
    most = (s.rank - size) // 2 + 2 if s.rank > size else 2
    most = most if most < MOST_ENTRANTS else MOST_ENTRANTS
    entrants, scores, error, count = s.members[size:], s.scores, 0.0, 0
    for j in range(len(s.target)):
        w, pull = s.target[j], s.pulls[j]
        force = pull - math.copysign(s.l1[j], w if w != 0.0 else pull) - s.ridge[j] * w
        if w == (s.upper[j] if force > 0.0 else s.lower[j]):
            continue
        force = abs(force) if w != 0.0 else abs(pull) - s.l1[j]
        if force <= 0.0 or s.diagonal[j] <= 0.0:
            continue
        score = force * force / (s.diagonal[j] + s.ridge[j])
        error += score
        if _is_fixed(s, j) and (count < most or score > scores[count - 1]):
            count += count < most
            place = count - 1
            while place > 0 and scores[place - 1] < score:
                scores[place], entrants[place] = scores[place - 1], entrants[place - 1]
                place -= 1
            scores[place], entrants[place] = score, j
    return error, count


@helper
def _step_on_support(s: Pivots, size: int) -> int:
    w, n_moved = s.target, size
    for k in range(size):
        j = s.moved[k] = s.members[k]
        sign = 1.0 if (w[j] if w[j] != 0.0 else s.pulls[j]) > 0.0 else -1.0
        s.force[k] = s.pulls[j] - sign * s.l1[j] - s.ridge[j] * w[j]
        s.low[j] = 0.0 if sign * s.l1[j] > 0.0 else s.lower[j]
        s.high[j] = 0.0 if sign * s.l1[j] < 0.0 else s.upper[j]
        s.move[j] = w[j]
    size = int(call(s.descend, 0, size))
    for j in s.moved[:n_moved]:
        s.move[j] = w[j] - s.move[j]
    call(s.shift, 0, n_moved)
    call(s.pull, 0, len(w))
    s.work[0] -= (n_moved + 20.0) * len(w)
    return size


@kernel
def pivot(s: Pivots, size: int, n_listed: int) -> float:
    """Lower the objective, and return the new size of the factor.

    The ``n_listed`` members after the first ``size`` are the rest of the support.
    """
    error, has_stepped = math.inf, False
    while True:
        for k in range(size - 1, -1, -1):
            if _is_fixed(s, s.members[k]):
                call(s.delete, k, size)
                size -= 1
                for a in range(size, size + n_listed):
                    s.members[a] = s.members[a + 1]
        if has_stepped:
            previous, (error, n_listed) = error, _rank_violators(s, size)
            is_stuck = error == previous or (n_listed == 0 and error > 0.25 * previous)
            is_spent = size + n_listed > s.capacity or s.work[0] < 0.0
            if not error > s.goal[0] or is_stuck or is_spent:
                return float(size)
        while n_listed > 0:
            count = n_listed if n_listed < MOST_ENTRANTS else MOST_ENTRANTS
            call(s.join, size, count)
            size, n_listed = size + count, n_listed - count
        size, has_stepped = _step_on_support(s, size), True
