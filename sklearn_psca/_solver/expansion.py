"""What a worker adds up over a row block: a loss to second order, at some point."""

import math
from typing import NamedTuple

import numpy as np

from sklearn_psca._design.base import Design
from sklearn_psca._design.column_cache import ColumnCache
from sklearn_psca._kernels.lanes import Lanes
from sklearn_psca._objective.loss import Loss
from sklearn_psca._solver.column_subproblem import ColumnSubproblem
from sklearn_psca._solver.working_set import WorkingSet
from sklearn_psca._typing import Array


class Request(NamedTuple):
    """A point, and the coordinates of a Hessian. Intercepts have the column -1."""

    columns: Array
    outputs: Array
    values: Array
    hessian_columns: Array  # the intercepts come first
    hessian_outputs: Array


class Expansion(NamedTuple):
    value: float
    pearson: float
    curvature: float
    gradients: Array  # by output and column; the last is the intercepts'
    hessian: Array
    spread: float
    steepest: float  # bounds the Hessian in the scores, over the weights
    peaks: Array  # the largest entry of each of the Hessian's columns


def merge_expansions(*given: Expansion | None) -> Expansion | None:
    """Join those of row blocks. ``None`` is that of rows without weight."""
    if not (parts := [part for part in given if part is not None]):
        return None
    *sums, spreads, steepest, peaks = zip(*parts, strict=True)
    rest = math.hypot(*spreads), max(steepest), np.max(peaks, axis=0)
    return Expansion._make([*map(sum, sums), *rest])


def hessian_of(design: Design, loss: Loss, columns: Array, outputs: Array) -> Array:
    """Return the Hessian of some coordinates, at the loss's last evaluation."""
    count, first, out = (
        len(columns),
        int(np.count_nonzero(columns < 0)),
        np.empty((len(columns),) * 2),
    )
    ws = WorkingSet(lanes=Lanes(count=1), output=outputs)
    subproblem = ColumnSubproblem(ws, loss)
    subproblem.reserve(count)
    subproblem.reserve_panel(count)
    cache = ColumnCache(design, len(loss.origins), first, ws.lanes)
    subproblem.columns = cache.load(columns[first:], outputs[first:])
    subproblem.hessian(np.arange(count), 0, False, out)
    return out


def expand(design: Design, loss: Loss, request: Request) -> Expansion:
    features, places = np.unique(np.append(-1, request.columns), return_inverse=True)
    coefs = np.zeros((len(loss.origins), len(features)))
    coefs[request.outputs, places[1:]] = request.values
    value = loss.evaluate(design.matvec(features[1:], coefs[:, 1:]) + coefs[:, :1])
    derivatives, is_used = loss.derivatives, loss.weights > 0.0
    weights, columns = loss.weights[is_used], request.hessian_columns
    hessian, peaks = np.empty((0, 0)), np.ones(len(columns))
    if len(columns):
        hessian = hessian_of(design, loss, columns, request.hessian_outputs)
        peaks[columns >= 0] = design.peaks(columns[columns >= 0])
    return Expansion(
        value,
        loss.pearson,
        loss.curvatures.sum() / (len(coefs) if loss.is_quadratic else 1),
        np.column_stack([design.rmatvec(derivatives), derivatives.sum(axis=1)]),
        hessian,
        math.sqrt((derivatives[:, is_used] ** 2 / weights).sum()) + loss.cancelled,
        (1 + loss.couples_outputs) * (loss.curvatures[:, is_used] / weights).max(),
        peaks,
    )
