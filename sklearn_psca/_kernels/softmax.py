"""The model of the multinomial loss, in column form.

A row's Hessian in its scores is ``weight * (diag(p) - p p^T)``. Keeping ``p . change``
for each row lets a move touch one class only, and still be exact.
"""

from typing import NamedTuple

import numpy as np

from sklearn_psca._kernels.compile import helper, implements
from sklearn_psca._kernels.models import (
    curvature_part,
    hessian_entry,
    pull,
    shift_part,
    stage,
    stage_nothing,
)
from sklearn_psca._kernels.vectors import sparse_dot
from sklearn_psca._typing import Array


class SoftmaxForm(NamedTuple):
    """Coordinate ``j`` is column ``slots[j]`` of a CSC matrix, for ``classes[j]``.

    ``changes`` has the change of each class's scores since ``residual`` was true, and
    in its last row their mean under ``probabilities``. ``scratch`` is alike.
    """

    data: Array
    indices: Array
    indptr: Array
    slots: Array
    classes: Array
    weights: Array
    probabilities: Array
    residual: Array
    changes: Array
    scratch: Array
    n_tiles: int


implements(stage, SoftmaxForm)(stage_nothing)


def intercept_hessian(probabilities: Array, weights: Array) -> Array:
    """Return the sum of the rows' Hessians, without cancellation on the diagonal."""
    products = (probabilities * weights) @ probabilities.T
    np.fill_diagonal(products, 0.0)
    return np.diag(products.sum(axis=1)) - products


@helper()
def _column(model: SoftmaxForm, j: int) -> tuple[Array, Array]:
    a, b = model.indptr[model.slots[j]], model.indptr[model.slots[j] + 1]
    return model.data[a:b], model.indices[a:b]


@helper()
def _add_move(model: SoftmaxForm, j: int, amount: float, changes: Array) -> None:
    data, rows = _column(model, j)
    p, own, mean = (
        model.probabilities[model.classes[j]],
        changes[model.classes[j]],
        changes[-1],
    )
    for entry in range(len(data)):
        i, change = rows[entry], amount * data[entry]
        own[i] += change
        mean[i] += p[i] * change


@implements(pull, SoftmaxForm)
def _softmax_pull(model: SoftmaxForm, j: int) -> float:
    data, rows = _column(model, j)
    k = model.classes[j]
    p, own, mean = model.probabilities[k], model.changes[k], model.changes[-1]
    residual, total = model.residual[k], 0.0
    for entry in range(len(data)):
        i = rows[entry]
        total += data[entry] * (
            residual[i] - model.weights[i] * p[i] * (own[i] - mean[i])
        )
    return total


@implements(hessian_entry, SoftmaxForm)
def _softmax_entry(model: SoftmaxForm, j: int, k: int) -> float:
    """Both coordinates must be of one class."""
    data, rows = _column(model, j)
    p, scratch = model.probabilities[model.classes[j]], model.scratch[0]
    for entry in range(len(data)):
        i = rows[entry]
        scratch[i] = model.weights[i] * p[i] * max(1.0 - p[i], 1e-16) * data[entry]
    other_data, other_rows = _column(model, k)
    total = sparse_dot(other_data, other_rows, scratch)
    for i in rows:
        scratch[i] = 0.0
    return total


@implements(curvature_part, SoftmaxForm)
def _softmax_curvature(
    model: SoftmaxForm, tile: int, moved: Array, move: Array
) -> float:
    for j in moved:
        _add_move(model, j, move[j], model.scratch)
    total, mean = 0.0, model.scratch[-1]
    for j in moved:
        p, own = model.probabilities[model.classes[j]], model.scratch[model.classes[j]]
        for i in _column(model, j)[1]:
            total += model.weights[i] * (p[i] * own[i] * own[i] - mean[i] * mean[i])
            own[i] = mean[i] = 0.0
    return total


@implements(shift_part, SoftmaxForm)
def _softmax_shift(
    model: SoftmaxForm,
    tile: int,
    moved: Array,
    move: Array,
    step: float,
    is_staged: bool,
) -> None:
    for j in moved:
        _add_move(model, j, step * move[j], model.changes)
