"""Check survival times, and the strata and entry times that go with them."""

from typing import Any

import numpy as np

from sklearn_psca._inputs.data import check_length, materialised
from sklearn_psca._inputs.glm import read_column
from sklearn_psca._typing import Array

_FORM = (
    "y must be a structured array with two fields, or a data frame with two columns: "
    "first whether the event was observed (bool, or 0 and 1), then the time."
)


def _two_columns(y: Any) -> list[Any]:
    names = getattr(getattr(y, "dtype", None), "names", None)
    if names is None:
        names = getattr(y, "column_names", getattr(y, "columns", ()))
    if len(names := list(names)) != 2:
        raise ValueError(_FORM)
    if names[1] == "event":
        names.reverse()
    return [y[name] for name in names]


def read_survival(y: Any, n_samples: int, owner: Any) -> Array:
    """Return a structured array with the fields ``event`` and ``time``."""
    if y is None:
        name = type(owner).__name__
        raise ValueError(f"{name} requires y to be passed, but the target y is None.")
    event, time = _two_columns(materialised(y))
    check_length(event, n_samples)
    if any(np.asarray(each).dtype.kind not in "biufO" for each in (event, time)):
        raise ValueError(f"{_FORM} Convert dates and text to numbers.")
    event = read_column(event, "y's event", n_samples)
    if np.asarray(time).dtype == bool or not np.isin(event, (0.0, 1.0)).all():
        raise ValueError(f"{_FORM} These hold other values, or are in the other order.")
    checked = np.empty(n_samples, [("event", bool), ("time", np.float64)])
    checked["event"] = event
    checked["time"] = read_column(time, "y's time", n_samples)
    if not np.isfinite(checked["time"]).all():
        raise ValueError("Input y's time contains infinity.")
    return checked


def read_entry(entry: Any, time: Array) -> Array | None:
    if entry is None:
        return None
    entry = read_column(entry, "entry", len(time))
    if len(late := np.flatnonzero(time <= entry)):
        raise ValueError(
            f"Each time must be after its entry, but row {late[0]} has the time "
            f"{time[late[0]]:g} and the entry {entry[late[0]]:g}."
        )
    return entry


def read_strata(strata: Any, n_samples: int) -> tuple[Array, Array]:
    """Return the sorted labels, and each row's index into them."""
    values = np.asarray(materialised(strata))
    if values.shape != (n_samples,):
        raise ValueError(
            f"strata must hold one label for each of the {n_samples} rows, but has "
            f"shape {values.shape}."
        )
    try:
        labels, codes = np.unique(values, return_inverse=True)
        is_valid = all(label is not None and label == label for label in labels)
    except TypeError:
        is_valid = False
    if not is_valid:
        raise ValueError(
            "strata must be all numbers or all strings, with none missing."
        )
    return labels, codes


def find_strata(strata: Any, known: Array | None, n_samples: int) -> Array:
    """Return each row's index into the ``known`` labels of a fit."""
    if (strata is None) != (known is None):
        raise ValueError(
            "The model was fitted without strata, so it takes none."
            if known is None
            else "The model was fitted with strata, so pass each row's as strata=."
        )
    if known is None:
        return np.zeros(n_samples, np.intp)
    labels, codes = read_strata(strata, n_samples)
    index = {label: k for k, label in enumerate(known.tolist())}
    if unseen := [label for label in labels.tolist() if label not in index]:
        raise ValueError(
            f"The stratum {unseen[0]!r} was not seen in fit, so it has no baseline "
            "hazard."
        )
    return np.array([index[label] for label in labels.tolist()])[codes]
