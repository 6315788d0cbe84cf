"""The commonest named scorers, for all the alphas of a run at once.

A scorer checks its input anew for each model, which takes longer than a small search.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.metrics import mean_absolute_error, mean_squared_error, r2_score

from sklearn_psca._targets.base import Target
from sklearn_psca._targets.classes import ClassTarget
from sklearn_psca._typing import Array

_OF_NUMBERS = {
    "r2": (r2_score, 1.0),
    "neg_mean_squared_error": (mean_squared_error, -1.0),
    "neg_mean_absolute_error": (mean_absolute_error, -1.0),
}


def _accuracies(is_positive: Array, weights: Array, scores: Array) -> Array:
    return (((scores > 0.0) == is_positive) * weights).sum(axis=1) / weights.sum()


def _areas_under_roc(is_positive: Array, weights: Array, scores: Array) -> Array:
    """Return the shares of the pairs that the positive row wins. A tie is a half."""
    of_positives, of_negatives = weights[is_positive], weights[~is_positive]
    wins = []
    for positives, negatives in zip(
        scores[:, is_positive], scores[:, ~is_positive], strict=True
    ):
        order = negatives.argsort()
        totals = np.append(0.0, of_negatives[order].cumsum())
        places = (
            negatives[order].searchsorted(positives, side) for side in ("left", "right")
        )
        wins.append(of_positives @ sum(totals[each] for each in places) / 2)
    return np.array(wins) / (of_positives.sum() * of_negatives.sum())


_OF_TWO_CLASSES = {"accuracy": _accuracies, "roc_auc": _areas_under_roc}


def metric_of_run(
    scoring: Any, target: Target, rows: Array, weights: Array | None
) -> Callable[[Array], Array] | None:
    """Return a function of the ``rows``' scores by model, if there is one."""
    if not isinstance(scoring, str) or target.n_coef_rows > 1 or len(rows) < 2:
        return None
    weights = np.ones(len(rows)) if weights is None else np.asarray(weights, float)
    if isinstance(target, ClassTarget):
        is_positive = target.codes[rows] == 1
        has_both = weights[is_positive].any() and weights[~is_positive].any()
        if scoring in _OF_TWO_CLASSES and has_both:
            return partial(_OF_TWO_CLASSES[scoring], is_positive, weights)
    elif scoring in _OF_NUMBERS and target.y.dtype == float and weights.any():
        (metric, sign), y = _OF_NUMBERS[scoring], target.y[rows].reshape(-1, 1)
        return lambda scores: (
            sign
            * metric(
                y.repeat(len(scores), axis=1),
                np.asfortranarray(target.predictions(scores, rows).T),
                sample_weight=weights,
                multioutput="raw_values",
            )
        )
    return None
