"""The first pass: it checks the rows, and sums them up in a few numbers."""

from collections import Counter
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_array

from sklearn_psca._dask.data import chunk_tasks
from sklearn_psca._dask.data.table import RowBlock
from sklearn_psca._design.sparse import local_design
from sklearn_psca._inputs.data import fill_unweighted
from sklearn_psca._inputs.glm import read_offset
from sklearn_psca._inputs.labels import check_label_type, label_array
from sklearn_psca._inputs.missing import refuse_missing, require_numbers
from sklearn_psca._typing import Array

# The start of the names of values that only a splitter or a scorer reads.
METADATA = "metadata "


def read_values(block: RowBlock, has_labels: bool) -> tuple[Array, dict[str, Array]]:
    """Return a block's checked weights, and its other values by name."""
    values: dict[str, Any] = {}
    for name, given in block.values.items():
        if name.startswith(METADATA):
            continue
        is_label = name == "y" and has_labels
        if not is_label:
            given = fill_unweighted(given, block.values.get("sample_weight"))
        has_no_unit = is_label or name == "sample_weight"
        (refuse_missing if has_no_unit else require_numbers)(given, name)
        if is_label:
            values[name] = label_array(given, warn=False)
        else:
            values[name] = check_array(
                given, dtype=np.float64, ensure_2d=False, input_name=name
            )
    if "offset" in values:
        values["offset"] = read_offset(values["offset"], block.X.shape[0])
    weights = values.pop("sample_weight", np.ones(block.X.shape[0]))
    if weights.ndim != 1:
        raise ValueError("Sample weights must be 1D array or scalar")
    if weights.min() < 0:
        raise ValueError("Negative values in sample_weight are not allowed.")
    return weights, values


class RowSummary(NamedTuple):
    """``columns`` is ``None`` without rows, and ``targets`` also for labels."""

    columns: Any  # a summary of their moments
    targets: Any
    n_used: int
    has_whole_weights: bool
    heights: list[int]
    labels: list[Counter]  # each block's, in the order in which they first appear
    label_weights: Counter
    # The least and the greatest of each value: over all rows, then those with weight.
    extremes: dict[str, Array]
    peaks: Any  # the largest absolute entry of each column

    @classmethod
    def of(
        cls, X: Any, weights: Array, values: dict[str, Array], has_labels: bool
    ) -> "RowSummary":
        y = values["y"]
        zeros = np.zeros(len(weights))
        is_used = weights > 0
        columns, targets = chunk_tasks.summarise(X, weights, zeros), None
        if not np.isfinite(columns.moments.variance).all():
            local_design(X).check_finite()
        counts, totals = Counter[Any](), Counter[Any]()
        if has_labels:
            check_label_type(y)
        # Zeros and ones may be stratified, as labels are.
        if has_labels or (y.size == len(y) and np.isin(y, (0.0, 1.0)).all()):
            labels, first, codes = np.unique(
                y.ravel(), return_index=True, return_inverse=True
            )
            order = np.argsort(first)
            for by_name, sums in (
                (counts, np.bincount(codes)),
                (totals, np.bincount(codes, weights)),
            ):
                by_name.update(dict(zip(labels[order], sums[order], strict=True)))
        if not has_labels:
            targets = chunk_tasks.summarise(
                np.ascontiguousarray(y.reshape(len(y), -1)), weights, zeros
            )
        extremes = {
            name: np.array(
                [
                    by_name.min(0),
                    by_name.max(0),
                    by_name[is_used].min(0, initial=np.inf),
                    by_name[is_used].max(0, initial=-np.inf),
                ]
            )
            for name, by_name in values.items()
            if not (name == "y" and has_labels)
        }
        return cls(
            columns,
            targets,
            int(is_used.sum()),
            not (weights % 1.0).any(),
            [len(y)],
            [counts],
            totals,
            extremes,
            local_design(X).peaks(np.arange(X.shape[1])),
        )


NO_ROWS = RowSummary(None, None, 0, True, [0], [Counter()], Counter(), {}, 0.0)


def merge_summaries(*parts: RowSummary) -> RowSummary:
    totals, extremes = Counter[Any](), dict[str, Array]()
    for part in parts:
        totals.update(part.label_weights)
        for name, extreme in part.extremes.items():
            both = np.array([extreme, extremes.get(name, extreme)])
            extremes[name] = both.min(axis=0)
            extremes[name][1::2] = both.max(axis=0)[1::2]
    return RowSummary(
        chunk_tasks.merge(*(part.columns for part in parts)),
        chunk_tasks.merge(*(part.targets for part in parts)),
        sum(part.n_used for part in parts),
        all(part.has_whole_weights for part in parts),
        [height for part in parts for height in part.heights],
        [counts for part in parts for counts in part.labels],
        totals,
        extremes,
        reduce(np.maximum, (part.peaks for part in parts)),
    )
