"""What a worker does with a chunk: a local design's operations, on one thread."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sklearn_psca._design.base import Design, Moments
from sklearn_psca._design.chunks import side_by_side
from sklearn_psca._design.local import local_design
from sklearn_psca._design.sparse import shifted
from sklearn_psca._kernels.threads import thread_budget
from sklearn_psca._typing import Array, MatrixLike


class Strip(NamedTuple):
    """How some columns are read. Sparse ones lose ``removed`` explicitly."""

    centre: Array
    scale: Array
    sq_norms: Array
    removed: Array

    def part(self, columns: Array | slice) -> "Strip":
        return Strip(*(values[columns] for values in self))


class Summary(NamedTuple):
    """The moments of some rows, and the sums of their weights and of ``v``."""

    moments: Moments
    total: float
    v_total: float


def design_of(X: MatrixLike, strip: Strip, weights: Array | float = 1.0) -> Design:
    centre = strip.centre
    if sparse.issparse(X) and strip.removed.any():
        X, centre = shifted(X, strip.removed), centre - strip.removed
    design = local_design(X)
    design.centred = True
    design.weights = np.full(X.shape[0], weights)
    # Copies, as a vector from the network may be read-only or unaligned.
    design.centre, design.scale = centre.copy(), strip.scale.copy()
    design.sq_norms = strip.sq_norms
    return design


def add(*parts: Array) -> Array:
    return sum(parts[1:], parts[0])


def summarise(chunk: Any, weights: Array | float, v: Array) -> Summary:
    design, v = local_design(chunk), v.copy()
    weights = np.full(len(v), weights)
    total = float(weights.sum())
    with thread_budget(1), np.errstate(all="ignore"):
        # Rows without weight are still checked.
        moments = design.precise_moments(weights if total else weights + 1.0, v)
    return Summary(moments, total, float(v.sum()))


def merge(*parts: Summary) -> Summary:
    """Pool moments about one part's mean, so that a constant column stays so."""
    total = sum(part.total for part in parts)
    totals = np.array([part.total if total else 1.0 for part in parts])
    v_totals = np.array([part.v_total for part in parts])
    means, variances, products = np.stack([part.moments for part in parts], axis=1)
    with np.errstate(all="ignore"):
        shares = totals / totals.sum()
        origin = means[shares.argmax()]
        offset = shares @ (means - origin)
        distances = means - origin - offset
        variance = shares @ (variances + distances**2)
        moments = Moments(
            origin + offset, variance, products.sum(axis=0) + v_totals @ distances
        )
    return Summary(moments, total, float(v_totals.sum()))


def check_finite(chunk: Any) -> None:
    local_design(chunk).check_finite()


def correlate(chunk: Any, strip: Strip, vectors: Array) -> Array:
    with thread_budget(1):
        return design_of(chunk, strip).correlate(vectors.copy())


def combine(chunk: Any, strip: Strip, coefs: Array) -> Array:
    """Return the scores of each row of ``coefs``, which covers every column."""
    with thread_budget(1):
        features = np.flatnonzero(coefs.any(axis=0))
        return design_of(chunk, strip).combine(features, coefs[:, features])


def take(chunk: Any, columns: Array) -> MatrixLike:
    return chunk[:, columns]


def gram(
    strip: Strip,
    columns: Array,
    weights: Array | float,
    rough: bool,
    *chunks: Any,
) -> Array:
    """Return a band's share. Sparse shares are centred rightly only in their sum."""
    with thread_budget(1):
        X = side_by_side(*chunks)
        out = np.empty((len(columns),) * 2, np.float32 if rough else np.float64)
        design_of(X, strip, weights).fill_gram(columns.copy(), out)
        return out.astype(np.float64)
