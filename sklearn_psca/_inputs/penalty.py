"""Read the penalty's parameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_psca._inputs.groups import Grouping
from sklearn_psca._inputs.names import keys_of, read_by_name
from sklearn_psca._typing import Array


@dataclass(frozen=True)
class PenaltySettings:
    """All of a penalty but its ``alpha``.

    ``weights`` has an entry for each group, or for each feature without ``grouping``.
    """

    weights: Array
    grouping: Grouping | None
    l1_ratio: float
    sparse_ratio: float
    positive: bool
    # For MCP and SCAD: where the slope starts to fall and where it is 0, over alpha.
    bend: tuple[float, float] | None = None


def _group_names(keys: list[Any], grouping: Grouping, names: Array | None) -> Array:
    """Return the groups' labels, or their features' names if ``keys`` are those."""
    are_single = len(grouping.labels) == len(grouping.group_of)
    if names is None or not are_single or set(keys) == set(grouping.labels):
        return grouping.labels
    is_by_feature = not set(names).isdisjoint(keys)
    return names[np.argsort(grouping.group_of)] if is_by_feature else grouping.labels


def read_penalty_weights(
    given: Any, n_features: int, names: Array | None, grouping: Grouping | None
) -> Array:
    """Return a weight in ``[0, inf]`` for each group, or else for each feature."""
    if grouping is None:
        unit, default = "feature", np.ones(n_features)
    else:
        unit, default = "group", np.sqrt(np.bincount(grouping.group_of))
    if given is None:
        return default
    if grouping is not None and (keys := keys_of(given)) is not None:
        names = _group_names(keys, grouping, names)
    given = read_by_name(given, names, "penalty_weights", unit)
    try:
        weights = np.array(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"penalty_weights must hold numbers: {error}") from None
    if weights.shape != default.shape:
        raise ValueError(
            f"penalty_weights must have one entry for each {unit}: expected shape "
            f"{default.shape}, got {weights.shape}."
        )
    if not (weights >= 0).all():
        raise ValueError("penalty_weights must not be negative or NaN.")
    return weights
