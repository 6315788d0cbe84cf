"""Survival curves of rows that their model has not seen."""

from typing import Any

import numpy as np
from sklearn.model_selection import cross_validate
from sklearn.utils import _safe_indexing

from sklearn_psca._estimators.cox import ProportionalHazards
from sklearn_psca._estimators.pipelines import last_input, last_step
from sklearn_psca._inputs.folds import read_cv
from sklearn_psca._inputs.survival import read_survival, read_times
from sklearn_psca._typing import Array, MatrixLike


def _no_score(*_: Any, **__: Any) -> float:
    return 0.0


def cross_val_survival(
    estimator: Any,
    X: MatrixLike,
    y: Any,
    times: Any,
    *,
    cv: Any = None,
    groups: Any = None,
    params: dict[str, Any] | None = None,
) -> Array:
    """Predict each row's chance to survive, by a model that was fitted without it.

    This is ``cross_val_predict`` for curves. A search is run anew in each fold, so the
    result is fit to judge its calibration.

    Parameters
    ----------
    estimator : estimator
        A Cox estimator of this package, or a pipeline that ends in one.
    X, y : array-like
        The data in memory, as for ``fit``.
    times : float or array-like of shape (n_times,)
        The times to survive past.
    cv : int, splitter or iterable, default=None
        Folds that hold out each row once: 5 by default, stratified by event.
    groups : array-like of shape (n_samples,), default=None
        Labels for a splitter such as ``GroupKFold``.
    params : dict, default=None
        Arguments of ``fit``. The curves get the ``strata`` and ``offset`` among them.

    Returns
    -------
    ndarray of shape (n_samples, n_times), or (n_samples,) for one time
        The chances, in the order of the rows.
    """
    if not isinstance(model := last_step(estimator), ProportionalHazards):
        raise ValueError(
            f"Pass a Cox model of sklearn_psca. Got {type(model).__name__}."
        )
    read_times(times)  # before the fits
    n_rows = X.shape[0] if hasattr(X, "shape") else len(X)
    y = read_survival(y, n_rows, model)
    events = y["event"].astype(np.intp)
    splitter = read_cv(cv, n_rows, events, False, interleaves=cv is None)
    splits = list(splitter.split(X, events, groups))
    rows = np.concatenate([np.arange(n_rows)[test] for _, test in splits])
    if not np.array_equal(np.sort(rows), np.arange(n_rows)):
        raise ValueError("cv must hold out each row exactly once.")
    settings = {"scoring": _no_score, "error_score": "raise", "return_estimator": True}
    fits = cross_validate(estimator, X, y, cv=splits, params=params, **settings)
    # A pipeline's arguments may have their step's name in front.
    given = {key.rpartition("__")[2]: value for key, value in (params or {}).items()}
    parts = []
    for fit, (_, test) in zip(fits["estimator"], splits, strict=True):
        own = {
            name: _safe_indexing(value, test) if np.ndim(value) else value
            for name, value in given.items()
            if name in ("strata", "offset")
        }
        seen, _ = last_input(fit, _safe_indexing(X, test), None)
        parts.append(last_step(fit).predict_survival_function(seen, times, **own))
    return np.concatenate(parts)[rows.argsort()]
