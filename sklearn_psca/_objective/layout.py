"""Lay a penalty over the columns, the groups and the outputs of a problem."""

import numpy as np

from sklearn_psca._objective.blocks import Bounds, Partition
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._objective.shapes import Shape
from sklearn_psca._typing import Array


def build_penalty(
    weights: Array,
    bounds: Bounds,
    *,
    l1_ratio: float = 1.0,
    sparse_ratio: float = 0.0,
    partition: Partition | None = None,
    columns: Array | None = None,
    n_outputs: int = 1,
    is_tied: bool = False,
    shape: Shape | None = None,
) -> Penalty:
    """Return the penalty with a weight for each group, or else for each column.

    The partition is of ``columns``, if groups overlap. If the outputs are tied, a block
    spans them all, and those of a column are neighbours.
    """
    if partition is None:
        members, sizes = np.arange(len(weights)), np.ones(len(weights), np.intp)
    else:
        members, sizes = partition.members, partition.sizes
    members = members if columns is None else columns[members]
    outputs = np.zeros(len(members), np.intp)
    if is_tied:
        outputs = np.tile(np.arange(n_outputs), len(members))
        members, sizes = members.repeat(n_outputs), sizes * n_outputs
    elif n_outputs > 1:
        outputs = np.arange(n_outputs).repeat(len(members))
        members, sizes, weights = (
            np.tile(each, n_outputs) for each in (members, sizes, weights)
        )
    lower, upper = bounds.take(members)
    if (is_excluded := np.isinf(weights)).any():
        weights = np.where(is_excluded, 1.0, weights)
        lower[is_excluded.repeat(sizes)] = upper[is_excluded.repeat(sizes)] = 0.0
    l1, l2 = l1_ratio * weights, np.zeros(len(weights))
    if has_groups := len(members) > len(weights):
        l2 = (1.0 - sparse_ratio) * l1 * (sizes > 1)
        l1 = (l1 - l2) / np.sqrt(sizes)
    starts = np.zeros(len(sizes) + 1, np.intp)
    sizes.cumsum(out=starts[1:])
    return Penalty(
        n_blocks=len(weights),
        n_coordinates=len(members),
        shape=shape,
        is_concave=shape is not None,
        has_groups=has_groups,
        is_separable=not has_groups and columns is None,
        has_ridge=l1_ratio < 1.0,
        starts=starts,
        l1=l1,
        l2=l2,
        ridge=(1.0 - l1_ratio) * weights,
        column=members,
        output=outputs,
        lower=lower,
        upper=upper,
    )
