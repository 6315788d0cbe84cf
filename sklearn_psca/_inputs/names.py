"""Feature names, and values that are given by name."""

import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sklearn_psca._inputs.parameters import is_integer
from sklearn_psca._typing import Array, MatrixLike

# A message lists no more names than fit on a line or two.
_MOST_LISTED = 10


def _labels(X: MatrixLike) -> list[Any]:
    # The ``columns`` of an Arrow table are its data.
    attribute = "column_names" if hasattr(type(X), "column_names") else "columns"
    return [] if hasattr(type(X), "collect") else list(getattr(X, attribute, ()))


def feature_names(X: MatrixLike) -> Array | None:
    """Return a data frame's column names, if they are all strings."""
    names = _labels(X)
    has_names = names and all(isinstance(name, str) for name in names)
    return np.array(list(map(str, names)), dtype=object) if has_names else None


def column_labels(X: MatrixLike) -> Array | None:
    """Return those, or else labels that are integers but not the columns' places."""
    labels = _labels(X)
    if all(map(is_integer, labels)) and labels != list(range(len(labels))):
        return np.array(labels, dtype=object)
    return feature_names(X)


def refuse_ambiguous_places(
    given: Iterable[Any], labels: Array | None, parameter: str
) -> None:
    """Refuse integers that select other columns as labels than as places."""
    if labels is None or isinstance(labels[0], str):
        return
    places = {label: place for place, label in enumerate(labels)}
    numbers = list(filter(is_integer, given))
    if all(each in places for each in numbers):
        for each in (each for each in numbers if places[each] != each):
            raise ValueError(
                f"{parameter} lists {each}, which could be a column's label or its "
                "position. Give the columns names, as by X.rename(columns=str), or "
                "pass an array."
            )


def check_label_order(X: MatrixLike, known: Sequence[int]) -> None:
    """Refuse a pandas frame that has the integer labels of a fit in another order."""
    labels = X.columns
    is_reordered = (
        labels.dtype.kind in "iu"
        and list(known) != list(labels)
        and set(known) == set(labels)
    )
    if is_reordered:
        raise ValueError(
            "X has the column labels of fit in another order, but they are not "
            "names, so columns are read by position. Put them in that order."
        )


def check_same_index(X: MatrixLike, values: Mapping[str, Any]) -> None:
    """Rows are paired by position, so their labels must not be in different orders."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(X, pandas.DataFrame):
        return
    for name, each in values.items():
        if not isinstance(each, pandas.Series | pandas.DataFrame):
            continue
        ours, theirs = X.index, each.index
        if (
            len(ours) != len(theirs)
            or ours.nlevels != theirs.nlevels
            or ours.equals(theirs)
        ):
            continue
        if ours.isin(theirs).all() and theirs.isin(ours).all():
            message = (
                f"{name} has the index of X in another order, but rows are paired by "
                f"position. Align them with {name}.loc[X.index], or pass "
                f"{name}.to_numpy() if the positions are right."
            )
            # A default index may only have been reset.
            default = pandas.RangeIndex(len(ours))
            if not (ours.equals(default) or theirs.equals(default)):
                raise ValueError(message)
            warnings.warn(message, stacklevel=1)


def require_names(names: Array | None, parameter: str, form: str) -> Array:
    if names is None:
        raise ValueError(
            f"{parameter} given as {form} needs feature names, but the data has none. "
            'Pass a data frame; in a pipeline, call set_output(transform="pandas").'
        )
    return names


def keys_of(values: Any) -> list[Any] | None:
    """Return the keys of a dict or of a pandas Series; other values have none."""
    if isinstance(values, Mapping):
        return list(values)
    pandas = sys.modules.get("pandas")
    is_series = pandas is not None and isinstance(values, pandas.Series)
    return values.index.tolist() if is_series else None


def listed(names: Iterable[Any]) -> str:
    texts = list(map(repr, names))
    rest = f" and {len(texts) - _MOST_LISTED} more" * (len(texts) > _MOST_LISTED)
    return ", ".join(texts[:_MOST_LISTED]) + rest


def read_by_name(
    values: Any,
    names: Array | None,
    parameter: str,
    unit: str = "feature",
    defaults: Any = None,
) -> Any:
    """Return the values of a dict or Series as a list in the order of ``names``.

    Those that it lacks get their ``defaults``, if there are any. Anything else is
    returned as it is, and so is a Series whose index is not names.
    """
    keys, is_series = keys_of(values), not isinstance(values, Mapping)
    if keys is None or (is_series and names is None):
        return values
    wanted = require_names(names, parameter, "a dict").tolist()
    known, counts = set(wanted), Counter(keys)
    if is_series and keys == list(range(len(wanted))) and known != set(keys):
        return values  # the index that pandas gives by default
    if is_series and known.isdisjoint(keys):
        if all(isinstance(name, str) for name in (*keys, *wanted)):
            warnings.warn(
                f"{parameter} is read by position, as its index holds no {unit} name. "
                "Pass an array to say that this is meant.",
                stacklevel=1,
            )
        return values
    faults = {
        "Missing": [name for name in wanted if name not in counts and defaults is None],
        "Unknown": [key for key in counts if key not in known],
        "Repeated": [key for key, count in counts.items() if count > 1],
    }
    if any(faults.values()):
        details = (f"{kind}: {listed(who)}." for kind, who in faults.items() if who)
        raise ValueError(
            f"The keys of {parameter} must be the {unit} names. {' '.join(details)}"
        )
    by_name = {} if defaults is None else dict(zip(wanted, defaults, strict=True))
    by_name.update(values.items())
    return [by_name[name] for name in wanted]


def read_columns(
    given: Any, n_columns: int, names: Array | None, parameter: str
) -> list[int]:
    """Return the places, once each, of columns given by a mask, names or places."""
    if keys_of(given) is not None and given.dtype == bool:
        given = read_by_name(given, names, parameter, defaults=[False] * n_columns)
    given = given.tolist() if hasattr(given, "tolist") else list(given)
    if len(given) == n_columns and all(isinstance(v, bool | np.bool_) for v in given):
        return np.flatnonzero(given).tolist()
    refuse_ambiguous_places(given, names, parameter)
    places: dict[Any, int] = {}
    if any(isinstance(each, str) for each in given):
        known = require_names(names, parameter, "names")
        places = {name: place for place, name in enumerate(known)}
    for each in given:
        if not (
            0 <= each < n_columns
            if is_integer(each)
            else isinstance(each, str) and each in places
        ):
            raise ValueError(
                f"{parameter} lists {each!r}, which is neither a feature name "
                f"nor a column index from 0 to {n_columns - 1}."
            )
    return list(dict.fromkeys(places.get(each, each) for each in given))
