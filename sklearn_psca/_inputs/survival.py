"""Check survival times, and the strata and entry times that go with them."""

import re
import warnings
from typing import Any

import numpy as np

from sklearn_psca._inputs.columns import as_array, coded, columns_of, is_categorical
from sklearn_psca._inputs.data import check_length, materialised, require_y
from sklearn_psca._inputs.glm import read_column
from sklearn_psca._inputs.levels import check_distinct
from sklearn_psca._inputs.missing import refuse_missing
from sklearn_psca._inputs.names import feature_names
from sklearn_psca._typing import Array

_FORM = (
    "y must be an array, a data frame or a structured array with two columns, in "
    "either order: whether the event was observed (bool, or 0 and 1), and the time."
)
_TIME_NAME = re.compile(r"time|duration|stop|day|week|month|year|^t$", re.I)
_EVENT_NAME = re.compile(r"event|status|dea[dt]|died|observed|case|fail|^e$", re.I)
_CENSORING_FLAG = "CNSR"
# Not "cens" or "censor", which mark the events in well-known data (GBSG2, ACTG 320).
_NO_EVENT_NAME = re.compile(r"(is|was|right)?[ ._]?(censored|alive|survived)", re.I)


def _columns(values: Any, name: str) -> list[tuple[Any, Any]] | None:
    if isinstance(values, np.ndarray):
        refuse_missing(values, name)
    return columns_of(values)


def _is_boolean(column: Any) -> bool:
    array = np.asarray(column)
    if array.dtype != object:
        return array.dtype == bool
    return all(isinstance(value, bool | np.bool_) for value in array)


def _find_event(names: list[Any], given: list[Any], columns: list[Array]) -> int:
    """Tell the event's column by its type, or else its values, or else its name."""
    are_flags = [bool(np.isin(column, (0.0, 1.0)).all()) for column in columns]
    are_boolean = list(map(_is_boolean, given))
    if not any(are_flags) or all(are_boolean):
        fault = "Both are bool." if all(are_boolean) else "Both hold other values."
        raise ValueError(f"{_FORM} {fault}")
    by_name = [
        bool(_EVENT_NAME.search(str(name))) - bool(_TIME_NAME.search(str(name)))
        for name in names
    ]
    for first, second in are_boolean, are_flags:
        if first != second:
            return int(second > first)
    # A time of 0 is rarer than a row without an event, and so casts doubt on a name.
    place = int(columns[0].all() and not columns[1].all())
    if by_name[0] != by_name[1]:
        place = int(by_name[1] > by_name[0])
        if columns[1 - place].all() or not columns[place].all():
            return place
    if (columns[0] != columns[1]).any():
        warnings.warn(
            "Both columns of y hold only 0 and 1, so either could be the event. The "
            f"order was taken to be {('event, time', 'time, event')[place]}. To say "
            "which is first, make the event a bool.",
            stacklevel=1,
        )
    return place


def read_survival(y: Any, n_samples: int, owner: Any) -> Array:
    """Return a structured array with the fields ``event`` and ``time``."""
    if len(pairs := _columns(require_y(y, owner), "y") or []) != 2:
        advice = " Pass the start of each interval as entry=." * (len(pairs) == 3)
        raise ValueError(_FORM + advice)
    for name, _ in pairs:
        if str(name).strip().upper() == _CENSORING_FLAG:
            raise ValueError(
                f"Column {name!r} of y is 0 for an event, as in CDISC's trial files, "
                f"but y needs the opposite. Replace it by event = ({name} == 0)."
            )
    pairs = [(name, as_array(column)) for name, column in pairs]
    names, given = map(list, zip(*pairs, strict=True))
    check_length(given[0], n_samples)
    for name, column in pairs:
        if any(isinstance(value, str) for value in np.asarray(column)[:1]):
            raise ValueError(
                f"Column {name!r} of y holds text. Give the event as a bool, such as "
                'status == "dead", and the time as a number.'
            )
    columns = [read_column(column, f"y[{name!r}]", n_samples) for name, column in pairs]
    place = _find_event(names, given, columns)
    if _NO_EVENT_NAME.fullmatch(str(names[place])):
        warnings.warn(
            f"Column {names[place]!r} of y is read as the event: True or 1 means that "
            "it was observed. If it marks the censored rows, negate it. Name it "
            "'event' to silence this warning.",
            stacklevel=1,
        )
    checked = np.empty(n_samples, [("event", bool), ("time", np.float64)])
    checked["event"], checked["time"] = columns[place], columns[1 - place]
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


def read_times(times: Any) -> Array:
    times = np.atleast_1d(times) if np.ndim(times) == 0 else times
    if np.ndim(times) != 1:
        raise ValueError(f"times must be a time or a flat list of them. Got {times!r}.")
    return read_column(times, "times", len(times))


def _number_labels(column: Any, n_samples: int, name: str) -> tuple[Array, Array]:
    if np.shape(column) != (n_samples,):
        raise ValueError(
            f"{name} must hold one label for each of the {n_samples} rows, but has "
            f"shape {np.shape(column)}."
        )
    codes, values, _ = coded(column)
    check_distinct(values, name, is_categorical(column))
    are_text = {isinstance(value, str) for value in values}
    if codes.min() < 0 or len(are_text) > 1:
        raise ValueError(
            f"{name} must be all numbers or all strings, with none missing."
        )
    labels = np.array(values, object if True in are_text else None)
    order = labels.argsort()
    return labels[order], order.argsort()[codes]


def strata_names(strata: Any) -> tuple[Any, ...] | None:
    """Return the names of several columns of strata, if they have any."""
    names = getattr(getattr(strata, "dtype", None), "names", None)
    names = feature_names(strata) if names is None else names
    return None if names is None or len(names) < 2 else tuple(names)


def read_strata(
    strata: Any, n_samples: int, name: str = "strata"
) -> tuple[Array, Array]:
    """Return the sorted labels, and each row's index into them.

    With several columns, a label is the tuple of a row's values.
    """
    strata = materialised(strata)
    columns = [column for _, column in _columns(strata, name) or [(0, strata)]]
    levels, codes = zip(
        *(_number_labels(c, n_samples, name) for c in columns), strict=True
    )
    if len(columns) == 1:
        return levels[0], codes[0]
    present, joint = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    by_column = (
        stratum_levels[used].tolist()
        for stratum_levels, used in zip(levels, present.T, strict=True)
    )
    return np.fromiter(zip(*by_column, strict=True), object), joint.ravel()


def find_strata(strata: Any, known: Array | None, names: Any, n_samples: int) -> Array:
    """Return each row's index into a fit's ``known`` labels, of these ``names``."""
    if (strata is None) != (known is None):
        raise ValueError(
            "The model was fitted without strata, so it takes none."
            if known is None
            else "The model was fitted with strata, so pass each row's as strata=."
        )
    if known is None:
        return np.zeros(n_samples, np.intp)
    labels, codes = read_strata(strata, n_samples)
    if names and (given := strata_names(strata)) and given != names:
        if sorted(given) != sorted(names):
            raise ValueError(
                f"strata has the columns {list(given)}, but those of fit were "
                f"{list(names)}."
            )
        places = [given.index(name) for name in names]
        labels = np.fromiter(
            (tuple(joint[k] for k in places) for joint in labels), object
        )
    index = {label: k for k, label in enumerate(known.tolist())}
    if unseen := [label for label in labels.tolist() if label not in index]:
        raise ValueError(
            f"The stratum {unseen[0]!r} was not seen in fit, so it has no baseline "
            "hazard."
        )
    return np.array([index[label] for label in labels.tolist()])[codes]
