"""Check a classifier's labels and class weights."""

from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from sklearn.utils import assert_all_finite, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from sklearn_psca._inputs.columns import (
    as_array,
    columns_of,
    is_categorical,
    is_missing,
)
from sklearn_psca._inputs.data import check_length, require_y
from sklearn_psca._inputs.levels import check_distinct
from sklearn_psca._inputs.parameters import NON_NEGATIVE
from sklearn_psca._typing import Array

# Ten times the classes of the largest usual tasks. More are most likely identifiers,
# and would take a score for every row and class.
_MOST_CLASSES = 10_000
_OF_TRIALS = (
    "For proportions, or counts of successes and failures, use "
    'PSCAGLMLasso(family="binomial"), with the proportions as y and the numbers of '
    "trials as sample_weight."
)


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
    labels = np.asarray(y := as_array(y))
    if labels.dtype != object:
        return y
    distinct = set(labels.flat)
    if any(map(is_missing, distinct)):
        raise ValueError("Input y contains NaN or another missing value.")
    are_strings = {isinstance(label, str) for label in distinct}
    if len(are_strings) > 1:
        raise ValueError("The labels in y mix strings with other values.")
    if True in are_strings:
        return y
    if any(isinstance(label, Decimal | Fraction) for label in distinct):
        is_whole = all(abs(v) < 2**63 and v == int(v) for v in distinct)
        return labels.astype(np.int64 if is_whole else np.float64)
    return np.array(labels.tolist())


def label_array(y: Any, warn: bool) -> Array:
    y = as_array(y)
    if hasattr(y, "columns") and len(columns := columns_of(y) or []) == 1:
        y = as_array(columns[0][1])[:, None]
    if len(shape := np.asarray(y).shape) == 2 and shape[1] == 2:
        raise ValueError(
            f"y should be a 1d array, got an array of shape {shape} instead. "
            + _OF_TRIALS
        )
    return with_own_dtype(column_or_1d(y, warn=warn))


def check_label_type(y: Array) -> None:
    if y.dtype.kind in "biu":  # these checks cost a tenth of a small fit
        return
    assert_all_finite(y, input_name="y")
    if y.dtype.kind == "f" and (y != np.floor(y)).any():
        advice = f" {_OF_TRIALS}" if y.min() >= 0.0 and y.max() <= 1.0 else ""
        raise ValueError(
            f"Unknown label type: continuous. y must hold classes.{advice}"
        )
    check_classification_targets(y)


def check_labels(
    y: Any, weights: Array, class_weight: Any, owner: Any
) -> tuple[Array, Array, Array, Array | None]:
    """Return the classes, each row's index among them, those with weight, and factors.

    The classes' factors are ``None`` if they are to be balanced.
    """
    is_declared = is_categorical(y)
    y = label_array(require_y(y, owner), warn=True)
    check_length(y, len(weights))
    check_label_type(y)
    classes, codes = np.unique(y, return_inverse=True)
    if len(classes) > _MOST_CLASSES:
        raise ValueError(
            f"y has {len(classes):,} classes, and the limit is {_MOST_CLASSES:,}. If "
            "it holds amounts or counts, use a regressor."
        )
    check_distinct(classes.tolist(), "y", is_declared)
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
