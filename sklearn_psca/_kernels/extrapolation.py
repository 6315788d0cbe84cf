"""Anderson extrapolation: jump to the mix of recent iterates whose changes cancel."""

import math

from sklearn_psca._kernels.board import N_ITERATES
from sklearn_psca._kernels.compile import helper, kernel
from sklearn_psca._kernels.records import Call, Record, call
from sklearn_psca._typing import Array

DEPTH = 5
# Relative to their trace, this keeps the products of the changes definite.
_DAMPING = 1e-12
_N_TRIALS = 3


class Extrapolation(Record):
    board: Array
    order: Array
    starts: Array
    coef: Array
    diagonal: Array
    move: Array
    has_kink: Array
    iterates: Array  # by coordinate, the last DEPTH + 1
    system: Array  # DEPTH equations, with the right-hand side as a last column
    jump: Call


@helper
def _find_mix(s: Extrapolation) -> float:
    """Solve for the mix, in the last column of the system; return its sum."""
    system, trace, total = s.system, 0.0, 0.0
    for a in range(DEPTH):
        for b in range(DEPTH + 1):
            system[a, b] = b == DEPTH
    for j in range(len(s.coef)):
        x = s.iterates[j]
        for a in range(DEPTH if s.coef[j] != 0.0 else 0):
            weighted = s.diagonal[j] * (x[a + 1] - x[a])
            for b in range(DEPTH):
                system[a, b] += weighted * (x[b + 1] - x[b])
    for a in range(DEPTH):
        trace += system[a, a]
    for a in range(DEPTH):
        system[a, a] += _DAMPING * trace
    for pivot in range(DEPTH):
        for a in range(DEPTH):
            factor = system[a, pivot] / system[pivot, pivot]
            if a != pivot:
                for b in range(DEPTH + 1):
                    system[a, b] -= factor * system[pivot, b]
    for a in range(DEPTH):
        system[a, DEPTH] /= system[a, a]
        total += system[a, DEPTH]
    return total


@kernel
def extrapolate(s: Extrapolation, _: int, n_live: int) -> float:
    """Note the current iterate, and jump when there are enough."""
    count = int(s.board[N_ITERATES])
    for j in range(len(s.coef)):
        s.iterates[j, count] = s.coef[j]
    s.board[N_ITERATES] = count + 1 if count < DEPTH else 0
    if count < DEPTH:
        return 0.0
    total = _find_mix(s)
    for b in s.order[: n_live if math.isfinite(total) else 0]:
        for j in range(s.starts[b], s.starts[b + 1]):
            w, d = s.coef[j], 0.0
            for a in range(DEPTH if w != 0.0 else 0):
                d += s.system[a, DEPTH] / total * (s.iterates[j, a + 1] - w)
            s.move[j] = -w if s.has_kink[j] and w * (w + d) < 0.0 else d
    return call(s.jump, _N_TRIALS, n_live)
