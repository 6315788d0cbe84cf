"""Reach the model at the end of a pipeline."""

from contextlib import suppress
from typing import Any

from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from sklearn_psca._typing import Array, MatrixLike


def last_step(estimator: Any) -> Any:
    return last_step(estimator[-1]) if isinstance(estimator, Pipeline) else estimator


def last_input(
    estimator: Any, X: MatrixLike, y: Any
) -> tuple[MatrixLike, Array | None]:
    """Return what the last step sees, and its names. An unfitted pipeline stays so."""
    names = None
    while isinstance(estimator, Pipeline):
        if len(head := estimator[:-1]):
            try:
                check_is_fitted(estimator)
            except NotFittedError:
                X = (head := clone(head)).fit_transform(X, y)
            else:
                X = head.transform(X)
            names = _names_out(head, names)
        estimator = estimator[-1]
    return X, names


def last_names(estimator: Any) -> Array | None:
    """Return the names that the last step of a fitted pipeline is given, if any."""
    names = None
    while isinstance(estimator, Pipeline):
        names = _names_out(estimator[:-1], names)
        estimator = estimator[-1]
    return names


def _names_out(steps: Pipeline, names: Array | None) -> Array | None:
    with suppress(AttributeError):  # as from a step that does not name its output
        return steps.get_feature_names_out(names)
    return None
