"""What a worker adds up over a row block: a loss to second order, at several points."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from sklearn_psca._design.base import Design
from sklearn_psca._objective.loss import Loss
from sklearn_psca._rules import RUN_ENTRIES
from sklearn_psca._solver.hessians import (
    NO_COORDINATES,
    Coordinates,
    hessians_of,
    scores_at,
)
from sklearn_psca._typing import Array


class Request(NamedTuple):
    """Points, and the Hessians that they want."""

    support: Coordinates
    points: Array  # by point and coordinate of the support
    working: Coordinates = NO_COORDINATES
    anchors: tuple[int, ...] = ()  # the points that want a Hessian of those
    free: Coordinates = NO_COORDINATES  # of which every point gets one

    def n_entries(self, n_gradients: int) -> int:
        """Return the size of its expansions, if a gradient has so many entries."""
        per_point = n_gradients + len(self.free.columns) ** 2
        size = len(self.working.columns)
        return len(self.points) * per_point + len(self.anchors) * size * (size + 1) // 2


class Expansion(NamedTuple):
    value: float
    pearson: float
    curvature: float
    gradients: Array  # by output and column; the last is the intercepts'
    packed_hessian: Array  # the triangle of an anchor's
    free_hessian: Array
    spread: float
    steepest: float  # bounds the Hessian in the scores, over the weights
    peaks: Array  # the largest entry of each free column

    def hessian(self) -> Array:
        size = math.isqrt(2 * len(self.packed_hessian))
        upper = np.triu(lapack.dtpttr(size, self.packed_hessian)[0])
        return np.ascontiguousarray(upper + np.triu(upper, 1).T)


def _merge(*parts: Expansion) -> Expansion:
    *sums, spreads, steepest, peaks = zip(*parts, strict=True)
    rest = math.hypot(*spreads), max(steepest), np.maximum.reduce(peaks)
    return Expansion._make([*map(sum, sums), *rest])


def merge_expansions(*given: list[Expansion] | None) -> list[Expansion] | None:
    """Join those of row blocks. ``None`` is that of rows without weight."""
    parts = [part for part in given if part is not None]
    if len(parts) < 2:
        return parts[0] if parts else None
    return list(map(_merge, *parts))


def expand(design: Design, loss: Loss, request: Request) -> list[Expansion]:
    """All rows have weight. The scores of only a few points are held at a time."""
    (n_outputs, n_rows), free = loss.derivatives.shape, request.free
    working = request.working if request.anchors else NO_COORDINATES
    hessian, free_hessian = (hessians_of(design, loss, of) for of in (working, free))
    peaks = np.ones(len(free.columns))
    peaks[free.columns >= 0] = design.peaks(free.columns[free.columns >= 0])
    inverse = 1.0 / loss.weights

    def at(index: int, scores: Array) -> list[Any]:
        """Replace the scores by the derivatives; return all but the gradients."""
        value, curvatures = loss.evaluate(scores), loss.curvatures
        scores[:] = loss.derivatives
        is_anchor = index in request.anchors and len(working.columns)
        return [
            value,
            loss.pearson,
            curvatures.sum() / (n_outputs if loss.is_quadratic else 1),
            lapack.dtrttp(hessian())[0] if is_anchor else np.empty(0),
            free_hessian(),
            math.sqrt(np.vdot(scores, scores * inverse)) + loss.cancelled,
            (1 + loss.couples_outputs) * (curvatures * inverse).max(),
            peaks,
        ]

    found, step = [], max(1, RUN_ENTRIES // (n_outputs * n_rows))
    for first in range(0, len(request.points), step):
        points = request.points[first : first + step]
        vectors = scores_at(design, n_outputs, request.support, points)
        fields = [at(first + k, scores) for k, scores in enumerate(vectors)]
        flat = vectors.reshape(-1, n_rows)
        gradients = np.column_stack([design.rmatvec(flat), flat.sum(axis=1)])
        for scalars, gradient in zip(
            fields, np.split(gradients, len(points)), strict=True
        ):
            found.append(Expansion._make([*scalars[:3], gradient, *scalars[3:]]))
    return found
