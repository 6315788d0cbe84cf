"""Turn the penalty's parameters into a family of penalties."""

from typing import Any

import numpy as np

from sklearn_psca._inputs.data import check_penalty_weights
from sklearn_psca._inputs.groups import Grouping
from sklearn_psca._objective.family import PenaltyFamily
from sklearn_psca._objective.group_penalty import Partition


def penalty_family(
    n_features: int,
    penalty_weights: Any,
    *,
    grouping: Grouping | None = None,
    l1_ratio: float = 1.0,
    sparse_ratio: float = 0.0,
    positive: bool = False,
) -> PenaltyFamily:
    l1_ratio, positive = float(l1_ratio), bool(positive)
    if grouping is None:
        weights = check_penalty_weights(penalty_weights, np.ones(n_features), "feature")
        return PenaltyFamily(weights, l1_ratio, positive)
    partition = Partition(grouping.group_of)
    weights = check_penalty_weights(penalty_weights, np.sqrt(partition.sizes), "group")
    if np.array_equal(grouping.group_of, np.arange(n_features)):
        return PenaltyFamily(weights, l1_ratio, positive)
    return PenaltyFamily(weights, l1_ratio, positive, partition, float(sparse_ratio))
