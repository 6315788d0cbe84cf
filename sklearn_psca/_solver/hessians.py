"""A loss and its Hessians at given points, outside of any solve."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sklearn_psca._design.base import Design
from sklearn_psca._design.column_cache import ColumnCache
from sklearn_psca._kernels.lanes import Lanes
from sklearn_psca._objective.loss import Loss
from sklearn_psca._solver.column_subproblem import ColumnSubproblem
from sklearn_psca._solver.problem import Problem
from sklearn_psca._solver.working_set import WorkingSet
from sklearn_psca._typing import Array


class Coordinates(NamedTuple):
    """Intercepts come first, and have the column -1."""

    columns: Array
    outputs: Array

    def with_intercepts(self, count: int) -> "Coordinates":
        columns = np.append(np.full(count, -1), self.columns)
        return Coordinates(columns, np.append(np.arange(count), self.outputs))


NO_COORDINATES = Coordinates(np.empty(0, np.intp), np.empty(0, np.intp))


def hessians_of(design: Design, loss: Loss, of: Coordinates) -> Callable[[], Array]:
    """Return what gives the Hessian of some coordinates, at the last evaluation."""
    count, first = len(of.columns), int(np.count_nonzero(of.columns < 0))
    if count == 0:
        return lambda: np.empty((0, 0))
    ws = WorkingSet(lanes=Lanes(count=1), output=of.outputs.copy())
    subproblem = ColumnSubproblem(ws, loss)
    subproblem.reserve(count)
    cache = ColumnCache(design, len(loss.origins), first, ws.lanes)
    subproblem.columns = cache.load(of.columns[first:], of.outputs[first:])
    subproblem.reserve_panel(count)

    def hessian() -> Array:
        out = np.empty((count, count))
        subproblem.hessian(np.arange(count), 0, False, out)
        return out

    return hessian


def scores_at(
    design: Design, n_outputs: int, support: Coordinates, points: Array
) -> Array:
    features, places = np.unique(np.append(-1, support.columns), return_inverse=True)
    coefs: Array = np.zeros((n_outputs * len(features), len(points)))
    # Groups that overlap add up.
    np.add.at(coefs, (support.outputs * len(features) + places[1:]), points.T)
    coefs = coefs.T.reshape(-1, len(features))
    scores = design.matvec(features[1:], coefs[:, 1:])
    scores += coefs[:, :1]
    return scores.reshape(len(points), n_outputs, -1)


def hessians_at(
    problem: Problem,
    of: Coordinates,
    support: Coordinates = NO_COORDINATES,
    points: Array | None = None,
) -> list[Array]:
    """Return the Hessian at each of the points, by default at the origins alone."""
    points = np.empty((1, 0)) if points is None else points
    if not isinstance(problem.smooth, Loss):
        return problem.smooth.hessians(of, support, points)
    design, loss, hessians = problem.design, problem.smooth.copy(), []
    hessian = hessians_of(design, loss, of)
    for scores in scores_at(design, len(loss.origins), support, points):
        loss.evaluate(scores)
        hessians.append(hessian())
    return hessians


def losses_at(problem: Problem, support: Coordinates, points: Array) -> Array:
    if not isinstance(problem.smooth, Loss):
        return problem.smooth.losses(support, points)
    loss, design = problem.smooth.copy(), problem.design
    scores = (
        scores_at(design, problem.width, support, each[None])[0] for each in points
    )
    return np.array(list(map(loss.evaluate, scores)))
