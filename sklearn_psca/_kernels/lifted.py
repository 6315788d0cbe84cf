"""A form whose coordinate ``c`` stands for ``slots[c]`` of inner form ``tasks[c]``.

The inner forms share one matrix. Each has a row of the inner arrays, and a record whose
address is in ``records``.
"""

from sklearn_psca._kernels.compile import kernel
from sklearn_psca._kernels.records import Record, call
from sklearn_psca._typing import Array


class LiftedForm(Record):
    code: int  # of the inner kernel
    records: Array
    slots: Array
    tasks: Array
    base: Array
    pulls: Array
    move: Array
    moved: Array
    inner_pulls: Array
    inner_move: Array
    inner_moved: Array
    is_listed: Array  # like the counts, 0 between calls
    counts: Array


@kernel
def pull_lifted(s: LiftedForm, first: int, last: int) -> float:
    for c in range(first, last):
        k, j = s.tasks[c], s.slots[c]
        call((s.code, s.records[k]), j, j + 1)
        s.pulls[c] = s.base[c] + s.inner_pulls[k, j]
    return 0.0


@kernel
def move_lifted(s: LiftedForm, first: int, last: int) -> float:
    """Add up the moves of each inner coordinate, and bend or shift along them."""
    for c in s.moved[first:last]:
        k, j = s.tasks[c], s.slots[c]
        s.inner_move[k, j] += s.move[c]
        if not s.is_listed[k, j]:
            s.inner_moved[k, s.counts[k]], s.is_listed[k, j] = j, True
            s.counts[k] += 1
    total = 0.0
    for k in range(len(s.counts)):
        if s.counts[k]:
            total += call((s.code, s.records[k]), 0, s.counts[k])
        for j in s.inner_moved[k, : s.counts[k]]:
            s.inner_move[k, j], s.is_listed[k, j] = 0.0, False
        s.counts[k] = 0
    return total
