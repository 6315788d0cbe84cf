"""Solve problems that share a Gram matrix, one after another, without Python."""

from sklearn_psca._kernels import board as at
from sklearn_psca._kernels.compile import helper, kernel
from sklearn_psca._kernels.records import Call, Record, call
from sklearn_psca._kernels.sweeps import HANDED_BACK
from sklearn_psca._typing import Array


class Queue(Record):
    """Problem ``k`` has row ``k`` of ``boards``, and ends in the points' ``k + 2``.

    It starts there too, or on a path a row before. It then first tries to go on along
    the line from the row before that, by its share in ``leads``.
    """

    boards: Array
    coefs: Array
    all_pulls: Array
    is_path: bool
    leads: Array
    board: Array
    order: Array
    coef: Array
    pulls: Array
    base: Array
    effect: Array
    move: Array
    has_kink: Array
    n_blocks: int
    pull: Call
    jump: Call
    sweep_on: Call


@helper
def _copy(source: Array, target: Array) -> None:
    for j in range(len(source)):
        target[j] = source[j]


@kernel
def solve_queue(s: Queue, first: int, last: int) -> float:
    """Update the rows, and return the first problem that needs Python, or ``last``."""
    for k in range(first, last):
        _copy(s.boards[k], s.board)
        _copy(s.all_pulls[k + 2 - s.is_path], s.base)
        for j in range(len(s.coef)):
            w = s.coefs[k + 2 - s.is_path, j]
            d = s.leads[k] * (w - s.coefs[k, j]) * (w != 0.0)
            s.coef[j], s.effect[j] = w, 0.0
            s.move[j] = -w if s.has_kink[j] and w * (w + d) < 0.0 else d
        for b in range(s.n_blocks):
            s.order[b] = b
        call(s.jump, 1, s.n_blocks * (s.leads[k] > 0.0))
        outcome = call(s.sweep_on, 0, 0)
        call(s.pull, 0, len(s.coef))
        _copy(s.board, s.boards[k])
        _copy(s.coef, s.coefs[k + 2])
        _copy(s.pulls, s.all_pulls[k + 2])
        if outcome == HANDED_BACK or s.board[at.HAS_REMNANTS]:
            return k + 0.0
    return last + 0.0
