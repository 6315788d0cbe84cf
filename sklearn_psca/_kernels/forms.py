"""The Hessian ``H`` of a quadratic model, in three forms that give the same steps.

The *pull* on a coordinate is minus the model's partial derivative. ``move`` is 0 but
at the coordinates ``moved[first:last]``. Each form has these kernels:

- ``pull`` brings ``pulls[first:last]`` up to date.
- ``bend`` returns ``move @ H @ move``.
- ``shift`` expands the model at the end of the move.

A form keeps the ``effect`` of all moves so far, and takes that from the first pulls,
``base``. So its rounding errors shrink with the moves, and float32 will do. For a
Gram matrix that is the effect on the pulls. A form on columns ``A`` has
``H = A.T @ diag(weights) @ A``, and keeps the effect on the rows.
"""

from sklearn_psca._kernels.compile import helper, kernel, vector_kernel
from sklearn_psca._kernels.records import Call, Record, call
from sklearn_psca._kernels.vectors import (
    add_multiple,
    add_sparse_multiple,
    dot,
    sparse_dot,
)
from sklearn_psca._typing import Array


class GramForm(Record):
    gram: Array  # H is its top left corner
    base: Array
    effect: Array
    pulls: Array
    move: Array
    moved: Array


@kernel
def pull_gram(s: GramForm, first: int, last: int) -> float:
    for j in range(first, last):
        s.pulls[j] = s.base[j] - s.effect[j]
    return 0.0


@vector_kernel
def bend_gram(s: GramForm, first: int, last: int) -> float:
    total, move, moved = 0.0, s.move, s.moved[first:last]
    for j in moved:
        row, inner = s.gram[j], 0.0
        # Half rows stream faster than an eighth of whole ones can be picked.
        if 8 * len(moved) > len(move):
            inner = 2.0 * dot(move[:j], row) + row[j] * move[j]
        else:
            for k in moved:
                inner += row[k] * move[k]
        total += move[j] * inner
    return total


@vector_kernel
def shift_gram(s: GramForm, first: int, last: int) -> float:
    effect = s.effect
    # Two rows at a time, so that the effect is loaded and stored half as often.
    for a in range(first, last, 2):
        j = s.moved[a]
        k, has_twin = s.moved[a + 1 if a + 1 < last else a], a + 1 < last
        u, v = effect.dtype.type(s.move[j]), effect.dtype.type(s.move[k] * has_twin)
        x, z = s.gram[j], s.gram[k]
        for i in range(len(effect)):
            effect[i] += u * x[i] + v * z[i]
    return 0.0


class ColumnForm(Record):
    """Coordinate ``j`` is column ``slots[j]``, times ``scale[j]``."""

    slots: Array
    scale: Array
    weights: Array
    base: Array
    effect: Array
    scratch: Array  # as long as a column, and 0 between calls
    pulls: Array
    move: Array
    moved: Array


class DenseForm(ColumnForm):
    """``centre`` and the vectors over rows have the type to work in.

    ``effect`` and ``scratch`` have a row for each target, and ``tasks`` names that of
    each coordinate.
    """

    columns: Array
    centre: Array
    tasks: Array


@helper
def _operands(s: DenseForm, j: int) -> tuple[Array, float, Array]:
    return s.columns[s.slots[j]], s.centre[j], s.effect[s.tasks[j]]


@vector_kernel
def pull_dense(s: DenseForm, first: int, last: int) -> float:
    # Four at a time keep more reads of the memory under way.
    while first + 4 <= last:
        (x0, c0, e0), (x1, c1, e1) = _operands(s, first), _operands(s, first + 1)
        (x2, c2, e2), (x3, c3, e3) = _operands(s, first + 2), _operands(s, first + 3)
        t0 = t1 = t2 = t3 = e0.dtype.type(0)
        for i in range(len(x0)):
            t0, t1 = t0 + (x0[i] - c0) * e0[i], t1 + (x1[i] - c1) * e1[i]
            t2, t3 = t2 + (x2[i] - c2) * e2[i], t3 + (x3[i] - c3) * e3[i]
        for total in t0, t1, t2, t3:
            s.pulls[first] = s.base[first] - s.scale[first] * total
            first += 1
    for j in range(first, last):
        x, centre, effect = _operands(s, j)
        total = effect.dtype.type(0)
        for i in range(len(x)):
            total += (x[i] - centre) * effect[i]
        s.pulls[j] = s.base[j] - s.scale[j] * total
    return 0.0


@vector_kernel
def bend_dense(s: DenseForm, first: int, last: int) -> float:
    total = 0.0
    for j in s.moved[first:last]:
        x, centre, change = s.columns[s.slots[j]], s.centre[j], s.scratch[s.tasks[j]]
        factor = change.dtype.type(s.move[j] * s.scale[j])
        for i in range(len(x)):
            change[i] += factor * (x[i] - centre)
    for task in range(len(s.scratch)):
        change = s.scratch[task]
        for i in range(len(change)):
            total += s.weights[i] * change[i] * change[i]
            change[i] = 0.0
    return total


@vector_kernel
def shift_dense(s: DenseForm, first: int, last: int) -> float:
    weights = s.weights
    while first < last:
        j, k = s.moved[first], s.moved[first + 1 if first + 1 < last else first]
        (x, c, effect), (z, m, _) = _operands(s, j), _operands(s, k)
        u = effect.dtype.type(s.move[j] * s.scale[j])
        # Two columns at a time load and store their effect half as often.
        if j != k and s.tasks[j] == s.tasks[k]:
            v, first = effect.dtype.type(s.move[k] * s.scale[k]), first + 1
            for i in range(len(x)):
                effect[i] += weights[i] * (u * (x[i] - c) + v * (z[i] - m))
        else:
            for i in range(len(x)):
                effect[i] += u * (weights[i] * (x[i] - c))
        first += 1
    return 0.0


class Pairs(DenseForm):
    """``out[g]`` is to be the Hessian in ``coordinates[g]``."""

    coordinates: Array
    out: Array


@vector_kernel
def pair_dense(s: Pairs, first: int, last: int) -> float:
    weighted = s.scratch[0]
    for g in range(first, last):
        own = s.coordinates[g]
        for a in range(len(own)):
            x, centre = s.columns[s.slots[own[a]]], s.centre[own[a]]
            for i in range(len(x)):
                weighted[i] = s.weights[i] * (x[i] - centre)
            for b in range(a + 1):
                x, centre = s.columns[s.slots[own[b]]], s.centre[own[b]]
                total = weighted.dtype.type(0)
                for i in range(len(x)):
                    total += weighted[i] * (x[i] - centre)
                entry = total * s.scale[own[a]] * s.scale[own[b]]
                s.out[g, a, b] = s.out[g, b, a] = entry
    for i in range(len(weighted)):
        weighted[i] = 0.0
    return 0.0


class SparseForm(ColumnForm):
    """Centring takes ``means @ means.T`` from ``H``. Its effect is the ``drift``."""

    data: Array
    indices: Array
    indptr: Array
    means: Array
    drift: Array


@helper
def _bend_of_means(s: SparseForm, first: int, last: int) -> float:
    total = 0.0
    for r in range(len(s.drift)):
        drift = 0.0
        for a in range(first, last):
            drift += s.move[s.moved[a]] * s.means[s.moved[a], r]
        total += drift * drift
    return total


@helper
def _column(s: SparseForm, j: int) -> tuple[Array, Array]:
    a, b = s.indptr[s.slots[j]], s.indptr[s.slots[j] + 1]
    return s.data[a:b], s.indices[a:b]


@kernel
def pull_sparse(s: SparseForm, first: int, last: int) -> float:
    for j in range(first, last):
        data, rows = _column(s, j)
        total = sparse_dot(data, rows, s.effect)
        s.pulls[j] = s.base[j] - s.scale[j] * total + dot(s.drift, s.means[j])
    return 0.0


@kernel
def bend_sparse(s: SparseForm, first: int, last: int) -> float:
    change, total, n_entries = s.scratch, 0.0, 0
    for j in s.moved[first:last]:
        data, rows = _column(s, j)
        add_sparse_multiple(change, s.move[j] * s.scale[j], data, rows)
        n_entries += len(rows)
    if n_entries > len(change):
        for i in range(len(change)):
            total += s.weights[i] * change[i] * change[i]
            change[i] = 0.0
    else:
        for j in s.moved[first:last]:
            for row in _column(s, j)[1]:
                total += s.weights[row] * change[row] * change[row]
                change[row] = 0.0
    return total - _bend_of_means(s, first, last)


@kernel
def shift_sparse(s: SparseForm, first: int, last: int) -> float:
    for j in s.moved[first:last]:
        (data, rows), factor = _column(s, j), s.move[j] * s.scale[j]
        for k in range(len(data)):
            s.effect[rows[k]] += factor * data[k] * s.weights[rows[k]]
        add_multiple(s.drift, s.move[j], s.means[j])
    return 0.0


class Probes(Record):
    """``out[g]`` is to be the Hessian in ``coordinates[g]``, in these ``units``."""

    bend: Call
    move: Array
    moved: Array
    coordinates: Array
    units: Array
    out: Array


@kernel
def probe_blocks(s: Probes, first: int, last: int) -> float:
    """Find each entry from the bend along the sum of its two coordinates."""
    for g in range(first, last):
        out = s.out[g]
        for a in range(len(out)):
            j = s.coordinates[g, a]
            s.moved[0], s.move[j] = j, s.units[j]
            out[a, a] = call(s.bend, 0, 1)
            for b in range(a):
                k = s.coordinates[g, b]
                s.moved[1], s.move[k] = k, s.units[k]
                out[a, b] = out[b, a] = (call(s.bend, 0, 2) - out[a, a] - out[b, b]) / 2
                s.move[k] = 0.0
            s.move[j] = 0.0
    return 0.0
