"""When rows may be paired by position, and how they are kept in place otherwise.

A *break* is a step that is not known to keep the order of rows. A collection has an
order if it has no break, or if its last ones are sorts by distinct keys. Collections
with the same last breaks are in step even without one, if they are computed together.
"""

import sys
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sklearn_psca._dask.data.frame_steps import Breaks, frame_breaks, lose_order
from sklearn_psca._dask.data.graph_steps import TaskBreak, task_breaks
from sklearn_psca._dask.data.scheduling import is_dask, is_frame, unwrapped
from sklearn_psca._rules import VALUE_ROUNDING
from sklearn_psca._typing import Array, MatrixLike

# A signature reads so many dense columns, and allows for this relative rounding.
_SIGNATURE_COLUMNS, _SIGNATURE_ROUNDING = 64, 1e-5
ADVICE = (
    "Take X and all that has a value for each row from one Dask data frame, without "
    "converting them to arrays, or persist that frame first."
)


def breaks_of(values: Any) -> Breaks:
    if is_frame(values):
        return frame_breaks(values)
    return dict(task_breaks(unwrapped(values))) if is_dask(values) else {}


def lacks_order(values: Any) -> bool:
    """Tell whether the rows may come otherwise than from the user's ``compute()``.

    For a sort, that takes a pass.
    """
    return lose_order(breaks_of(values))


def _share_tasks(first: Any, second: Any, breaks: Breaks) -> bool:
    """Compare a frame with what knows it by tasks alone, such as its predictions."""
    return (
        any(isinstance(each, TaskBreak) for each in breaks.values())
        and is_dask(first)
        and is_dask(second)
        and task_breaks(first).keys() == task_breaks(second).keys()
    )


def check_in_step(X: Any, values: Mapping[str, Any]) -> bool:
    """Tell whether all have the same breaks. Refuse what cannot be paired."""
    if not any(map(is_dask, (X, *values.values()))):
        return True
    breaks, is_same = breaks_of(X), True
    X_lacks_order = cache(lambda: lose_order(breaks))
    for name, each in values.items():
        if not (is_dask(each) or np.ndim(each)):
            continue
        theirs = breaks_of(each)
        if theirs.keys() == breaks.keys() or _share_tasks(X, each, breaks | theirs):
            continue
        is_same = False
        if X_lacks_order() or lose_order(theirs):
            raise ValueError(
                f"The rows of X and {name} cannot be paired: one of them went through "
                "a step that may change their order, such as a merge, a groupby, a "
                f"sample or a sort with equal keys. {ADVICE}"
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


def in_fixed_order(block: Any, ranks: Any) -> Any:
    """Order a ``RowBlock`` by content, and then by ``ranks``."""
    if block.X.shape[0] == 0:
        return block
    rows = content_order(block.X, *block.values.values())[ranks]
    values = {k: getattr(each, "iloc", each)[rows] for k, each in block.values.items()}
    return block._replace(X=block.X[rows], values=values)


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
