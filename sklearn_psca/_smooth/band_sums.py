"""What a worker adds up for a remote smooth part, over one band of rows."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sklearn_psca._design.base import Design
from sklearn_psca._design.table import Band
from sklearn_psca._objective.loss import Loss, LossState
from sklearn_psca._typing import Array

# A band's centred columns, and its loss without an intercept; None if it has no weight.
Pose = Callable[[Band], tuple[Design, Loss] | None]
# The loss's share of the gap is convex in the shrink, and is 0 at 1. So it lies below
# the lines between its values at these.
KNOTS = 0.0, 0.97, 0.999


class Models(NamedTuple):
    """Each has a row of ``coefs`` on ``features``, of ``intercepts``, and a task."""

    features: Array
    coefs: Array
    intercepts: Array
    tasks: list[int]

    def scores(self, design: Design) -> Array:
        scores = design.combine(self.features, self.coefs)
        count = scores.shape[1] // self.intercepts.shape[1]
        return scores + np.repeat(self.intercepts, count, axis=1)

    def states(self, design: Design, loss: Loss) -> list[LossState]:
        zeros = np.zeros(self.intercepts.shape[1]).squeeze()
        return [
            loss.evaluate(scores, LossState(scores, zeros, 0.0, scores, task))
            for scores, task in zip(self.scores(design), self.tasks, strict=True)
        ]


def add(*parts: Any) -> Any:
    """Add arrays, or lists or dicts of them, entry by entry. ``None`` is nothing."""
    parts = tuple(part for part in parts if part is not None)
    if len(parts) < 2:
        return parts[0] if parts else None
    if isinstance(parts[0], dict):
        return {
            key: add(*(part.get(key) for part in parts)) for key in set().union(*parts)
        }
    if isinstance(parts[0], list | tuple):
        return [add(*entries) for entries in zip(*parts, strict=True)]
    return sum(parts[1:], parts[0])


def expand(pose: Pose, has_gap: bool, models: Models, band: Band) -> list[Any] | None:
    """Return for each model its value, and its derivatives in it and its intercepts."""
    if (posed := pose(band)) is None:
        return None
    (design, loss), width = posed, models.intercepts.shape[1]
    states, found = models.states(design, loss), []
    all_pulls = design.correlate(np.array([state.residual for state in states]))
    is_used = loss.weights > 0.0
    for state, pulls in zip(states, all_pulls, strict=True):
        residual = state.residual.reshape(width, -1)
        if loss.is_quadratic:  # and so the centred columns are apart from the intercept
            stiffness = np.full((1, 1), loss.weights.sum())
            cross = np.zeros((1, 1))
        else:
            ones = np.repeat(np.eye(width), len(loss.weights), axis=1)
            effects = design.times_curvature(loss.curvature(state), ones)
            stiffness = effects.reshape(width, width, -1).sum(axis=2)
            cross = design.correlate(effects)
        found.append(
            {
                "value": state.value,
                "pulls": pulls,
                "intercept_pulls": residual.sum(axis=1),
                "stiffness": stiffness,
                "cross": cross,
                "squares": (residual[:, is_used] ** 2 / loss.weights[is_used]).sum(),
                "terms": np.abs(state.residual) @ np.abs(state.scores),
                "gaps": np.array(
                    [loss.fenchel_gap(state, s) for s in KNOTS if has_gap]
                ),
            }
        )
    return found


def gram(pose: Pose, model: Models, features: Array, band: Band) -> Array | None:
    """Return the Hessian in these features, with the intercepts held fixed."""
    if (posed := pose(band)) is None:
        return None
    design, loss = posed
    curvature = (
        loss.weights if loss.is_quadratic else loss.curvature(*model.states(*posed))
    )
    return design.curved_gram(curvature, features)


def times_hessian(pose: Pose, model: Models, moves: Models, band: Band) -> Array | None:
    if (posed := pose(band)) is None:
        return None
    design, loss = posed
    effects = design.times_curvature(
        loss.curvature(*model.states(*posed)), moves.scores(design)
    )
    return design.correlate(effects)[:, moves.features]
