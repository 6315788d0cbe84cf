"""A quadratic model of the loss, in three forms that give the same steps.

The *pull* on a coordinate is minus the model's partial derivative. The Gram form
keeps the pulls up to date. The column forms keep the weighted residual instead;
coordinate ``j`` is then column ``slots[j]``, centred and scaled as it is read.
Vectors are cut into ``n_tiles`` parts for the threads.
"""

from typing import Any, NamedTuple

from sklearn_psca._kernels.compile import helper, implements
from sklearn_psca._kernels.vectors import (
    add_centred_multiple,
    add_multiple,
    add_sparse_multiple,
    centred_dot,
    sparse_dot,
)
from sklearn_psca._typing import Array


class GramForm(NamedTuple):
    gram: Array
    pulls: Array
    n_tiles: int


class DenseForm(NamedTuple):
    """A row of ``scratch`` holds the change of the scores that one lane has staged."""

    columns: Array
    slots: Array
    centre: Array
    scale: Array
    weights: Array
    residual: Array
    scratch: Array
    n_tiles: int


class SparseForm(NamedTuple):
    """To keep updates sparse, the true residual is ``residual + drift * weights``."""

    data: Array
    indices: Array
    indptr: Array
    slots: Array
    centre: Array
    scale: Array
    weights: Array
    total_weight: float
    residual: Array
    drift: Array
    scratch: Array
    n_tiles: int


def pull(model: Any, j: int) -> float:
    """Return minus the partial derivative in coordinate ``j``."""
    raise NotImplementedError


def hessian_entry(model: Any, j: int, k: int) -> float:
    """Return the second derivative in coordinates ``j`` and ``k``."""
    raise NotImplementedError


def stage(model: Any, lane: int, first: int, last: int, move: Array) -> None:
    """Note the move of these coordinates, while this thread's cache has them."""
    raise NotImplementedError


def curvature_part(model: Any, tile: int, moved: Array, move: Array) -> float:
    """Return a tile's share of ``d @ H @ d``, where ``d`` is ``move`` on ``moved``."""
    raise NotImplementedError


def shift_part(
    model: Any, tile: int, moved: Array, move: Array, step: float, is_staged: bool
) -> None:
    """Update a tile for a move of the coefficients by ``step * d``.

    A staged move has been through ``curvature_part``.
    """
    raise NotImplementedError


@helper()
def span(length: int, tile: int, n_tiles: int) -> tuple[int, int]:
    if n_tiles == 1:
        return 0, length
    return length * tile // n_tiles, length * (tile + 1) // n_tiles


@implements(stage, GramForm)
@implements(stage, SparseForm)
def stage_nothing(model: Any, lane: int, first: int, last: int, move: Array) -> None:
    return


@implements(pull, GramForm)
def _gram_pull(model: GramForm, j: int) -> float:
    return model.pulls[j]


@implements(hessian_entry, GramForm)
def _gram_entry(model: GramForm, j: int, k: int) -> float:
    return model.gram[j, k]


@implements(curvature_part, GramForm)
def _gram_curvature(model: GramForm, tile: int, moved: Array, move: Array) -> float:
    first, last = span(len(moved), tile, model.n_tiles)
    total = 0.0
    for a in range(first, last):
        j, inner = moved[a], 0.0
        for b in range(len(moved)):
            inner += model.gram[j, moved[b]] * move[moved[b]]
        total += move[j] * inner
    return total


@implements(shift_part, GramForm)
def _gram_shift(
    model: GramForm, tile: int, moved: Array, move: Array, step: float, is_staged: bool
) -> None:
    first, last = span(len(model.pulls), tile, model.n_tiles)
    pulls = model.pulls[first:last]
    for a in range(len(moved)):
        add_multiple(pulls, -step * move[moved[a]], model.gram[moved[a], first:last])


@implements(pull, DenseForm)
def _dense_pull(model: DenseForm, j: int) -> float:
    k = model.slots[j]
    return model.scale[k] * centred_dot(
        model.columns[k], model.centre[k], model.residual
    )


@implements(hessian_entry, DenseForm, vectorize=True)
def _dense_entry(model: DenseForm, j: int, k: int) -> float:
    j, k = model.slots[j], model.slots[k]
    x, x_centre = model.columns[j], model.centre[j]
    z, z_centre = model.columns[k], model.centre[k]
    total = 0.0
    for i in range(len(x)):
        total += model.weights[i] * (x[i] - x_centre) * (z[i] - z_centre)
    return total * model.scale[j] * model.scale[k]


@implements(stage, DenseForm)
def _dense_stage(
    model: DenseForm, lane: int, first: int, last: int, move: Array
) -> None:
    for j in range(first, last):
        if move[j] != 0.0:
            k = model.slots[j]
            add_centred_multiple(
                model.scratch[lane],
                move[j] * model.scale[k],
                model.columns[k],
                model.centre[k],
            )


@implements(curvature_part, DenseForm, vectorize=True)
def _dense_curvature(model: DenseForm, tile: int, moved: Array, move: Array) -> float:
    top, bottom = span(len(model.residual), tile, model.n_tiles)
    change, weights = model.scratch[0, top:bottom], model.weights[top:bottom]
    for lane in range(1, len(model.scratch)):
        part = model.scratch[lane, top:bottom]
        for i in range(len(change)):
            change[i] += part[i]
            part[i] = 0.0
    total = 0.0
    for i in range(len(change)):
        total += weights[i] * change[i] * change[i]
    return total


@implements(shift_part, DenseForm)
def _dense_shift(
    model: DenseForm, tile: int, moved: Array, move: Array, step: float, is_staged: bool
) -> None:
    top, bottom = span(len(model.residual), tile, model.n_tiles)
    residual, weights = model.residual[top:bottom], model.weights[top:bottom]
    if is_staged:
        change = model.scratch[0, top:bottom]
        for i in range(len(change)):
            residual[i] -= step * weights[i] * change[i]
            change[i] = 0.0
        return
    for a in range(len(moved)):
        k = model.slots[moved[a]]
        x, centre = model.columns[k, top:bottom], model.centre[k]
        factor = step * move[moved[a]] * model.scale[k]
        for i in range(len(x)):
            residual[i] -= factor * (weights[i] * (x[i] - centre))


@implements(pull, SparseForm)
def _sparse_pull(model: SparseForm, j: int) -> float:
    k = model.slots[j]
    a, b = model.indptr[k], model.indptr[k + 1]
    stored = sparse_dot(model.data[a:b], model.indices[a:b], model.residual)
    # A centre is 0, or a weighted mean beside a true residual that sums to 0.
    return model.scale[k] * (
        stored + model.drift[0] * model.centre[k] * model.total_weight
    )


@implements(hessian_entry, SparseForm)
def _sparse_entry(model: SparseForm, j: int, k: int) -> float:
    j, k = model.slots[j], model.slots[k]
    for entry in range(model.indptr[j], model.indptr[j + 1]):
        i = model.indices[entry]
        model.scratch[i] = model.weights[i] * model.data[entry]
    a, b = model.indptr[k], model.indptr[k + 1]
    total = sparse_dot(model.data[a:b], model.indices[a:b], model.scratch)
    for entry in range(model.indptr[j], model.indptr[j + 1]):
        model.scratch[model.indices[entry]] = 0.0
    total -= model.total_weight * model.centre[j] * model.centre[k]
    return total * model.scale[j] * model.scale[k]


@implements(curvature_part, SparseForm)
def _sparse_curvature(model: SparseForm, tile: int, moved: Array, move: Array) -> float:
    mean = total = 0.0
    for j in moved:
        k = model.slots[j]
        a, b = model.indptr[k], model.indptr[k + 1]
        factor = move[j] * model.scale[k]
        add_sparse_multiple(model.scratch, factor, model.data[a:b], model.indices[a:b])
        mean += factor * model.centre[k]
    for j in moved:
        k = model.slots[j]
        for i in model.indices[model.indptr[k] : model.indptr[k + 1]]:
            total += model.weights[i] * model.scratch[i] ** 2
            model.scratch[i] = 0.0
    return total - model.total_weight * mean**2


@implements(shift_part, SparseForm)
def _sparse_shift(
    model: SparseForm,
    tile: int,
    moved: Array,
    move: Array,
    step: float,
    is_staged: bool,
) -> None:
    for j in moved:
        k = model.slots[j]
        a, b = model.indptr[k], model.indptr[k + 1]
        data, rows = model.data[a:b], model.indices[a:b]
        factor = step * move[j] * model.scale[k]
        for entry in range(len(data)):
            i = rows[entry]
            model.residual[i] -= factor * model.weights[i] * data[entry]
        model.drift[0] += factor * model.centre[k]
