"""Turn the penalty's parameters into a family of penalties."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sklearn_psca._inputs.data import check_penalty_weights
from sklearn_psca._inputs.groups import Grouping
from sklearn_psca._objective.family import PenaltyFamily
from sklearn_psca._objective.group_penalty import Partition


def penalty_family(
    n_features: int, parameters: Mapping[str, Any], grouping: Grouping | None = None
) -> PenaltyFamily:
    """Read those of the penalty's parameters that are among ``parameters``."""
    penalty_weights = parameters.get("penalty_weights")
    sparse_ratio = parameters.get("sparse_ratio", 0.0)
    l1_ratio = float(parameters.get("l1_ratio", 1.0))
    positive = bool(parameters.get("positive", False))
    if grouping is None:
        weights = check_penalty_weights(penalty_weights, np.ones(n_features), "feature")
        return PenaltyFamily(weights, l1_ratio, positive)
    partition = Partition(grouping.group_of)
    weights = check_penalty_weights(penalty_weights, np.sqrt(partition.sizes), "group")
    if np.array_equal(grouping.group_of, np.arange(n_features)):
        return PenaltyFamily(weights, l1_ratio, positive)
    return PenaltyFamily(weights, l1_ratio, positive, partition, float(sparse_ratio))
