"""Turn a task's penalty into the solver's, and lift the smooth part to its blocks."""

from dataclasses import replace

import numpy as np

from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._objective.concave import ConcavePenalty
from sklearn_psca._objective.family import PenaltyFamily
from sklearn_psca._objective.group_penalty import Partition
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._smooth.base import Points, Smooth
from sklearn_psca._smooth.lifted import LiftedSmooth
from sklearn_psca._targets.base import Target
from sklearn_psca._typing import Array


def family_of(target: Target, penalty: PenaltySettings) -> PenaltyFamily:
    family = PenaltyFamily(penalty.weights, penalty.bounds, penalty.l1_ratio)
    if (repeated := penalty.repeated_columns) is not None:
        family = replace(family, bounds=penalty.bounds.take(repeated))
    if penalty.grouping is not None:
        group_of = penalty.grouping.group_of
        if repeated is not None or not np.array_equal(
            group_of, np.arange(len(group_of))
        ):
            family = replace(family, partition=Partition(group_of))
    if target.width > 1:
        family = family.repeated(target.width, penalty.is_tied or target.n_tasks > 1)
    if (partition := family.partition) is None:
        return family
    if all(np.isin(np.abs(side), (0.0, np.inf)).all() for side in family.bounds):
        return replace(family, sparse_ratio=penalty.sparse_ratio)
    if partition.sizes.max() > 1 or repeated is not None:
        raise ValueError(
            "With a group norm, bounds may only be 0 or infinite. Bound the signs "
            "alone, or drop groups and tie_classes."
        )
    return replace(family, weights=family.weights[partition.group_of], partition=None)


def unit_penalty(target: Target, penalty: PenaltySettings, smooth: Smooth) -> Penalty:
    """Return the penalty at ``alpha = 1``, for the coordinates of ``smooth``."""
    convex = family_of(target, penalty).at(1.0)
    convex.bounds = convex.bounds.over(smooth.scale)
    if penalty.bend is None:
        return convex
    return ConcavePenalty(convex.radius, *penalty.bend, convex.bounds)


def lifted(
    target: Target, penalty: PenaltySettings, smooth: Smooth, cold: Points
) -> tuple[Smooth, Points]:
    """Return the smooth part in the penalty's coordinates, and its point 0."""
    columns = penalty.repeated_columns
    size = len(penalty.bounds.lower)
    if columns is None and target.n_tasks == 1:
        return smooth, cold
    # The classes' features lie one after another in ``smooth`` itself.
    firsts = np.arange(0, len(smooth.sizes), size)[:, None]
    columns = firsts + (np.arange(size) if columns is None else columns)
    outer = LiftedSmooth(smooth, columns.ravel(), target.n_tasks)
    return outer, outer.lift(cold)


def lifted_start(penalty: PenaltySettings, start: Array | None) -> Array | None:
    """Give each coefficient to the first of the groups that share its column."""
    if start is None or (columns := penalty.repeated_columns) is None:
        return start
    spread = np.zeros((len(start), len(columns)))
    spread[:, np.unique(columns, return_index=True)[1]] = start
    return spread
