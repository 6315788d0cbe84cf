"""Read the penalty's parameters."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sklearn_psca._inputs.adaptive import AdaptiveWeights
from sklearn_psca._inputs.groups import Grouping
from sklearn_psca._inputs.names import keys_of, read_by_name
from sklearn_psca._objective.blocks import Bounds
from sklearn_psca._objective.shapes import Shape
from sklearn_psca._typing import Array


@dataclass
class PenaltySettings:
    """All of a penalty but its ``alpha``.

    ``weights`` has an entry for each group, or for each feature without ``grouping``.
    """

    weights: Array
    grouping: Grouping | None
    l1_ratio: float
    sparse_ratio: float
    bounds: Bounds  # in the units of ``coef_``
    shape: Shape | None = None  # unless the penalty is convex
    # Whether a feature's coefficients for all outputs are in one block.
    is_tied: bool = False
    relax: float = 0.0
    factors: list[range] = field(default_factory=list)  # the indicators of each

    def count(self, steps: Array, used: Array, n_steps: int) -> Array:
        """Count the penalised features or groups by step, given the distinct pairs.

        All of a factor's levels say no more than all but one.
        """
        is_penalised = self.weights[used] > 0.0
        steps, used = steps[is_penalised], used[is_penalised]
        counts = np.bincount(steps, minlength=n_steps)
        if self.factors and self.grouping is None:
            starts, stops = np.array(
                [(factor.start, factor.stop) for factor in self.factors]
            ).T
            places = np.searchsorted(starts, used, side="right") - 1
            is_level = (places >= 0) & (used < stops[places])
            pairs = (steps * len(starts) + places)[is_level]
            n_levels = np.bincount(pairs, minlength=n_steps * len(starts))
            counts -= (n_levels.reshape(n_steps, -1) == stops - starts).sum(axis=1)
        return counts

    def plain(self, size: int, l1_ratio: float) -> "PenaltySettings":
        """Return an elastic net of single columns, in which the same ones are free."""
        is_free, grouping = self.weights == 0.0, self.grouping
        if grouping is not None:
            members = np.arange(size) if grouping.columns is None else grouping.columns
            is_free = np.bincount(members, is_free[grouping.group_of], size) > 0
        bounds = Bounds.none(size)
        return PenaltySettings(
            1.0 - is_free, None, l1_ratio, 0.0, bounds, factors=self.factors
        )

    @property
    def repeated_columns(self) -> Array | None:
        """The members of all groups, if those overlap."""
        return None if self.grouping is None else self.grouping.columns


def _are_by_feature(keys: list[Any], grouping: Grouping, names: Array | None) -> bool:
    """Tell whether groups of one feature each are keyed by the features' names."""
    labels = set(grouping.labels.tolist())
    is_one_each = len(labels) == len(grouping.group_of) and grouping.columns is None
    if not is_one_each or set(keys) <= labels:
        return False
    if grouping.labels.dtype != object:  # the labels are numbers
        return any(isinstance(key, str) for key in keys)
    return names is not None and not set(names).isdisjoint(keys)


def read_penalty_weights(
    given: Any, variances: Array, names: Array | None, grouping: Grouping | None
) -> Array:
    """Return a weight in ``[0, inf]`` for each group, or else for each column.

    Each column stands for so many standard ones. Of adaptive weights, return the
    multipliers.
    """
    unit, default, parameter = "feature", np.ones(len(variances)), "penalty_weights"
    if grouping is not None:
        of_members = (
            variances if grouping.columns is None else variances[grouping.columns]
        )
        unit, default = "group", np.sqrt(np.bincount(grouping.group_of, of_members))
    if isinstance(given, AdaptiveWeights):
        given = given.multipliers
        default = np.ones(len(default))
        parameter = "multipliers"
    if given is None:
        return default
    if grouping is not None and (keys := keys_of(given)) is not None:
        if _are_by_feature(keys, grouping, names):
            unit = "feature"
            names = None if names is None else names[np.argsort(grouping.group_of)]
        else:
            names = grouping.labels
    given = read_by_name(given, names, parameter, unit, default)
    try:
        weights = np.array(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{parameter} must hold numbers: {error}") from None
    if weights.shape != default.shape:
        raise ValueError(
            f"{parameter} must have one entry for each {unit}: expected shape "
            f"{default.shape}, got {weights.shape}."
        )
    if not (weights >= 0).all():
        raise ValueError(f"{parameter} must not be negative or NaN.")
    return weights


def _read_side(
    given: Any, default: float, n_features: int, names: Array | None
) -> Array:
    if given is None:
        return np.full(n_features, default)
    given = read_by_name(given, names, "bounds", defaults=np.full(n_features, default))
    try:
        side = np.array(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"bounds must hold numbers: {error}") from None
    if side.shape not in ((), (n_features,)) or np.isnan(side).any():
        raise ValueError(
            "Each side of bounds must be a number, or one for each of the "
            f"{n_features} features, and not NaN. Use np.inf for no bound. Got shape "
            f"{side.shape}."
        )
    return np.full(n_features, side)


def read_bounds(
    given: Any, positive: bool, n_features: int, names: Array | None
) -> Bounds:
    """Return the bounds of each feature, within those that ``positive`` sets."""
    lower, upper = Bounds.none(n_features)
    if given is not None:
        lower = _read_side(given[0], -np.inf, n_features, names)
        upper = _read_side(given[1], np.inf, n_features, names)
        faults = (
            (lower > upper, "are crossed. Pass them as (lower, upper)"),
            (
                (lower > 0) | (upper < 0),
                "exclude 0, and need lower <= 0 <= upper. To keep a coefficient above "
                "some b, subtract b times its column from y (or add that to an "
                "offset), bound it by 0, and add b to the result",
            ),
        )
        for is_wrong, fault in faults:
            for j in np.flatnonzero(is_wrong):
                name = j if names is None else repr(names[j])
                raise ValueError(
                    f"The bounds ({lower[j]}, {upper[j]}) of feature {name} {fault}."
                )
    return Bounds(np.zeros(n_features) if positive else lower, upper)
