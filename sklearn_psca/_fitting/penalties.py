"""Turn a task's penalty into the solver's, and a user's coefficients into a point."""

import numpy as np

from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._objective.partition import Partition
from sklearn_psca._objective.penalty import Penalty, build_penalty
from sklearn_psca._solver.problem import Point
from sklearn_psca._targets.base import Target
from sklearn_psca._typing import Array


def penalty_for(target: Target, settings: PenaltySettings) -> Penalty:
    grouping, columns = settings.grouping, settings.repeated_columns
    penalty = build_penalty(
        settings.weights,
        settings.bounds,
        l1_ratio=settings.l1_ratio,
        sparse_ratio=settings.sparse_ratio,
        partition=None if grouping is None else Partition(grouping.group_of),
        columns=columns,
        n_outputs=target.width,
        is_tied=settings.is_tied or target.n_tasks > 1,
        knots=settings.knots,
    )
    if (penalty.has_groups or columns is not None) and not all(
        np.isin(np.abs(side), (0.0, np.inf)).all() for side in settings.bounds
    ):
        raise ValueError(
            "With a group norm, bounds may only be 0 or infinite. Bound the signs "
            "alone, or drop groups and tie_classes."
        )
    return penalty


def point_of(penalty: Penalty, coefs: Array, scale: Array) -> Point:
    """Read raw ``coefs``, by output. A shared column goes to its first group."""
    coordinates = np.flatnonzero((coefs != 0.0)[penalty.output, penalty.column])
    columns, outputs = penalty.column[coordinates], penalty.output[coordinates]
    _, first = np.unique(outputs * len(scale) + columns, return_index=True)
    first = first[scale[columns[first]] > 0.0]
    with np.errstate(over="ignore"):
        values = coefs[outputs[first], columns[first]] / scale[columns[first]]
    return Point(coordinates[first], values)
