"""Check a classifier's labels and class weights."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.utils import assert_all_finite, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from sklearn_psca._inputs.data import check_length, require_y
from sklearn_psca._inputs.parameters import NON_NEGATIVE
from sklearn_psca._typing import Array


def _factors(class_weight: Mapping[Any, Any], labels: list[Any]) -> Array:
    unknown = [label for label in class_weight if label not in labels]
    # A fold may lack a class, but then each class that it has is listed.
    if unknown and any(label not in class_weight for label in labels):
        raise ValueError(f"class_weight names {unknown}, which are not classes of y.")
    if not all(NON_NEGATIVE.accepts(value) for value in class_weight.values()):
        raise ValueError("class_weight must hold finite, non-negative numbers.")
    return np.array(
        [class_weight.get(label, 1.0) for label in labels], dtype=np.float64
    )


def with_own_dtype(y: Any) -> Any:
    """Return numbers that are held as objects in an array of their own type."""
    labels = np.asarray(y)
    if labels.dtype != object:
        return y
    distinct = set(labels.flat)
    # pandas' NA is neither equal to itself nor unequal.
    if any(v is None or str(v == v) != "True" for v in distinct):
        raise ValueError("Input y contains NaN or another missing value.")
    are_strings = {isinstance(label, str) for label in distinct}
    if len(are_strings) > 1:
        raise ValueError("The labels in y mix strings with other values.")
    return y if True in are_strings else np.array(labels.tolist())


def check_labels(
    y: Any, weights: Array, class_weight: Any, owner: Any
) -> tuple[Array, Array, Array, Array | None]:
    """Return the classes, each row's index among them, those with weight, and factors.

    The classes' factors are ``None`` if they are to be balanced.
    """
    y = column_or_1d(require_y(y, owner), warn=True)
    check_length(y, len(weights))
    y = with_own_dtype(y)
    if y.dtype.kind not in "biu":  # these checks cost a tenth of a small fit
        assert_all_finite(y, input_name="y")
        check_classification_targets(y)
    classes, codes = np.unique(y, return_inverse=True)
    factors = (
        _factors(class_weight, classes.tolist())
        if isinstance(class_weight, Mapping)
        else np.ones(len(classes))
    )
    live = np.flatnonzero((np.bincount(codes, weights) > 0) & (factors > 0))
    if len(live) < 2:
        raise ValueError(
            f"{type(owner).__name__} needs samples of at least 2 classes, but the data "
            f"has only one class with any weight: {classes[live].tolist()}."
        )
    return classes, codes, live, None if class_weight == "balanced" else factors
