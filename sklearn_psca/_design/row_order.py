"""What can be known of the order of a Dask collection's rows.

A shuffle, such as a merge's, gives a partition's rows in a new order each time. A sort
shuffles too, and then orders all rows but those with equal keys.
"""

import re
import sys
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sklearn_psca._design.scheduling import is_dask
from sklearn_psca._rules import VALUE_ROUNDING
from sklearn_psca._typing import Array, MatrixLike

# One kind of task from each shuffle on disk or between workers, and the kind that
# prepares a sort. They are only a hint: a ``Signature`` catches what they miss.
_SHUFFLE = re.compile(r"diskshuffle|shuffle-transfer|hash-?join-?transfer")
_SORT = "set_partitions_pre"
# A signature reads so many dense columns, and allows for this relative rounding.
_SIGNATURE_COLUMNS, _SIGNATURE_ROUNDING = 64, 1e-5
ADVICE = (
    "Take X and all that has a value for each row from one Dask data frame, without "
    "converting them to arrays, or persist that frame first."
)


def _name(key: Any) -> str:
    return str(key[0] if isinstance(key, tuple) else key)


def shuffles_of(values: Any) -> set[str]:
    keys = values.__dask_graph__() if is_dask(values) else ()
    return set(filter(_SHUFFLE.search, set(map(_name, keys))))


def is_unordered(values: Any) -> bool:
    """Tell whether the rows come from a shuffle that no sort follows."""
    if not shuffles_of(values):
        return False
    inputs, users = sys.modules["dask"].core.get_deps(dict(values.__dask_graph__()))

    def nearest(keys: list[Any]) -> list[Any]:
        """Return the first shuffles and sorts on the way back to the data."""
        seen, found = set(keys), []
        while keys:
            key = keys.pop()
            if _SHUFFLE.search(_name(key)) or _SORT in _name(key):
                found.append(key)
            else:
                keys += inputs[key] - seen
                seen |= inputs[key]
        return found

    last = {_name(key): key for key in nearest([k for k in users if not users[k]])}
    return any(
        _SHUFFLE.search(name)
        and not any(_SORT in _name(each) for each in nearest(list(inputs[key])))
        for name, key in last.items()
    )


def has_ties(values: Any) -> bool | None:
    """Tell whether the last sort has equal keys, by a pass. None means not known."""
    if not shuffles_of(values):
        return False
    try:
        from dask.dataframe.dask_expr import new_collection

        kinds = {type(step).__name__: step for step in [*values.expr.walk()][::-1]}
        (kind,) = kinds.keys() & {"SortValues", "SetIndex"}
        rows = new_collection(kinds[kind])
        keys = rows.index.to_frame() if kind == "SetIndex" else rows[kinds[kind].by]
    except (ImportError, AttributeError, ValueError):  # as for an array, or two sorts
        return None
    return bool(keys.map_partitions(_repeats, meta=(None, bool)).any().compute())


def _repeats(keys: Any) -> Any:
    return keys.duplicated()


def lacks_order(values: Any) -> bool:
    """Tell whether two computations may give the rows in different orders."""
    return is_unordered(values) or has_ties(values) is not False


def check_in_step(X: Any, values: Mapping[str, Any]) -> bool:
    """Tell whether all come from the same shuffles. Refuse what cannot be in step."""
    if not any(map(is_dask, (X, *values.values()))):
        return True
    shuffles, is_same = shuffles_of(X), True
    for name, each in values.items():
        if (
            not (is_dask(each) or np.ndim(each))
            or (own := shuffles_of(each)) == shuffles
        ):
            continue
        is_same = False
        if own & shuffles:
            continue
        problem = f"X and {name} do not come from the same shuffle"
        ties = [is_unordered(both) or has_ties(both) for both in (X, each)]
        if any(ties):
            raise ValueError(f"{problem}, so their rows cannot be paired. {ADVICE}")
        if None in ties:
            warnings.warn(
                f"{problem}. They are paired by position, which is only right if the "
                f"keys of the sort are distinct. {ADVICE}",
                stacklevel=1,
            )
    return is_same


def _noise(size: int) -> Array:
    return np.random.default_rng(0).standard_normal(size)


def content_order(*parts: Any) -> Array:
    """Return the order that sorts a block's rows by a hash of all that they hold."""
    pandas = sys.modules["pandas"]
    keys = [
        part @ _noise(part.shape[1])
        if sparse.issparse(part)
        else pandas.util.hash_pandas_object(pandas.DataFrame(part), index=False)
        for part in parts
    ]
    return np.lexsort(keys)


class Signature(NamedTuple):
    """Numbers that change with a block's rows, and with their order."""

    of_rows: float
    of_order: float
    rounding: float

    @classmethod
    def of(cls, X: MatrixLike) -> "Signature":
        if not sparse.issparse(X):
            X = X[:, :: max(1, X.shape[1] // _SIGNATURE_COLUMNS)]
        sums = X @ _noise(X.shape[1])
        total, rounding = sums.sum(), VALUE_ROUNDING * np.abs(sums).sum()
        sums -= total / max(1, len(sums))
        rounding += _SIGNATURE_ROUNDING * np.linalg.norm(sums)
        return cls(float(total), float(sums @ _noise(len(sums))), float(rounding))

    def differs(self, other: "Signature", minds_order: bool) -> bool:
        of_order = minds_order and abs(self.of_order - other.of_order)
        change = max(abs(self.of_rows - other.of_rows), of_order)
        return change > self.rounding + other.rounding
