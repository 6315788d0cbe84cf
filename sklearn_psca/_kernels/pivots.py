"""An active-set method on a Gram matrix, with a Cholesky factor that it keeps.

Each round is a support step; then the worst violators join the support.
"""

from typing import NamedTuple

import numpy as np

from sklearn_psca._kernels.cholesky import DAMPING, append, delete, descend
from sklearn_psca._kernels.compile import Kernel, helper
from sklearn_psca._kernels.responses import Scalars
from sklearn_psca._kernels.vectors import add_multiple
from sklearn_psca._typing import Array

MOST_ENTRANTS = 16


class Limits(NamedTuple):
    """Errors are on the scale of a sweep's progress; work counts matrix entries."""

    required: float
    wanted: float
    allowance: float  # the work for which ``wanted`` is pursued
    most_work: float


@helper()
def _join(
    gram: Array,
    ridge: Array,
    factor: Array,
    members: Array,
    size: int,
    count: int,
    columns: Array,
) -> None:
    """Extend the factor by the ``count`` members after the first ``size``."""
    for a in range(count):
        j = members[size + a]
        for k in range(size + a):
            columns[a, k] = gram[j, members[k]]
        columns[a, size + a] = (gram[j, j] + ridge[j]) * (1.0 + DAMPING)
    append(factor, size, columns, count)


@helper()
def _rank_violators(
    blocks: Scalars,
    pulls: Array,
    coef: Array,
    entrants: Array,
    most: int,
    scores: Array,
) -> tuple[float, int]:
    """List the worst violators; return the error in all coordinates, and how many."""
    error, count = 0.0, 0
    for j in range(len(coef)):
        if blocks.diagonal[j] <= 0.0:
            continue
        if coef[j] != 0.0:
            resistance = blocks.l1[j] if coef[j] > 0.0 else -blocks.l1[j]
            force = pulls[j] - resistance - blocks.ridge[j] * coef[j]
        else:
            force = (pulls[j] if blocks.positive else abs(pulls[j])) - blocks.l1[j]
            if force <= 0.0:
                continue
        score = force * force / (blocks.diagonal[j] + blocks.ridge[j])
        error += score
        if coef[j] == 0.0 and (count < most or score > scores[count - 1]):
            if count < most:
                count += 1
            place = count - 1
            while place > 0 and scores[place - 1] < score:
                scores[place], entrants[place] = scores[place - 1], entrants[place - 1]
                place -= 1
            scores[place], entrants[place] = score, j
    return error, count


@Kernel
def pivot(
    gram: Array,
    pulls: Array,
    blocks: Scalars,
    coef: Array,
    factor: Array,
    members: Array,
    size: int,
    rank: int,
    limits: Limits,
    spare: Array,
) -> tuple[int, float, float]:
    """Lower the objective by changing ``coef`` and ``pulls``.

    ``factor`` belongs to the first ``size`` of ``members``, which need not be the
    support, and ``gram`` has at most this ``rank``. ``spare`` has
    ``MOST_ENTRANTS + 4`` rows. Returns the new size, the error and the work.
    """
    signs, before, force = spare[-1], spare[-2], spare[-3]
    work, n_listed = 0.0, 0
    for j in range(len(coef)):
        signs[j] = 0.0
    for k in range(size - 1, -1, -1):
        if coef[members[k]] == 0.0:
            delete(factor, members, size, k, force, spare[-4])
            work += (size - k) * size
            size -= 1
    for k in range(size):
        signs[members[k]] = 1.0
    for j in range(len(coef)):
        if coef[j] != 0.0 and signs[j] == 0.0:
            members[size + n_listed] = j
            n_listed += 1

    error = np.inf
    while True:
        while n_listed > 0:
            count = n_listed if n_listed < MOST_ENTRANTS else MOST_ENTRANTS
            _join(gram, blocks.ridge, factor, members, size, count, spare)
            work += 0.25 * (count + 1) * size * size
            size, n_listed = size + count, n_listed - count
        for j in range(len(coef)):
            before[j] = coef[j]
        for k in range(size):
            j = members[k]
            sign = 1.0 if (coef[j] if coef[j] != 0.0 else pulls[j]) > 0.0 else -1.0
            force[k] = pulls[j] - sign * blocks.l1[j] - blocks.ridge[j] * coef[j]
            signs[j] = sign if blocks.positive or blocks.l1[j] > 0.0 else 0.0
        size, spent = descend(
            factor, members, size, force, coef, signs, limits.most_work - work, spare
        )
        for k in range(size - 1, -1, -1):
            if coef[members[k]] == 0.0:  # it would be listed as an entrant again
                delete(factor, members, size, k, force, spare[-4])
                size -= 1
        for j in range(len(coef)):
            if coef[j] != before[j]:
                add_multiple(pulls, before[j] - coef[j], gram[j])
        work += spent + (size + 20.0) * len(coef)

        # Past the rank, each entrant only pushes a member out.
        most = (rank - size) // 2 + 2 if rank > size else 2
        previous = error
        error, n_listed = _rank_violators(
            blocks,
            pulls,
            coef,
            members[size:],
            most if most < MOST_ENTRANTS else MOST_ENTRANTS,
            spare[0],
        )
        goal = limits.wanted if work < limits.allowance else limits.required
        is_stuck = error == previous or (n_listed == 0 and error > 0.25 * previous)
        is_full = size + n_listed > len(factor)
        if not error > goal or is_stuck or is_full or work > limits.most_work:
            return size, error, work
