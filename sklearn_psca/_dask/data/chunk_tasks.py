"""What a worker does with a chunk: a local design's operations, on one thread."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sklearn_psca._design.base import Design, Moments
from sklearn_psca._design.sparse import local_design, shifted
from sklearn_psca._typing import Array, MatrixLike


class Scaling(NamedTuple):
    """How some columns are read. Sparse ones lose ``removed`` explicitly."""

    centre: Array
    scale: Array
    sq_norms: Array
    removed: Array


class Summary(NamedTuple):
    """The moments of some rows, and the sums of their weights and of ``v``."""

    moments: Moments
    total: float
    v_total: float


def design_of(X: MatrixLike, scaling: Scaling) -> Design:
    centre = scaling.centre
    if sparse.issparse(X) and scaling.removed.any():
        X, centre = shifted(X, scaling.removed), centre - scaling.removed
    design = local_design(X)
    design.centred = True
    # Copies, as a vector from the network may be read-only or unaligned.
    design.centre, design.scale = centre.copy(), scaling.scale.copy()
    design.sq_norms = scaling.sq_norms
    return design


def add(*parts: Any) -> Any:
    """Add arrays, or lists or dicts of them, entry by entry. ``None`` is nothing."""
    parts = tuple(part for part in parts if part is not None)
    if len(parts) < 2:
        return parts[0] if parts else None
    if isinstance(parts[0], dict):
        return {
            key: add(*(part.get(key) for part in parts)) for key in set().union(*parts)
        }
    if isinstance(parts[0], list | tuple):
        return [add(*entries) for entries in zip(*parts, strict=True)]
    return sum(parts[1:], parts[0])


def summarise(chunk: Any, weights: Array | float, v: Array) -> Summary:
    design, v = local_design(chunk), v.copy()
    weights = np.full(len(v), weights)
    total = float(weights.sum())
    # Rows without weight are still checked.
    moments = design.precise_moments(weights if total else weights + 1.0, v)
    return Summary(moments, total, float(v.sum()))


def merge(*given: Summary | None) -> Summary | None:
    """Pool moments about one part's mean, so that a constant column stays so."""
    if not (parts := [part for part in given if part is not None]):
        return None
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


def concatenate(*parts: list[Any]) -> list[Any]:
    return [entry for part in parts for entry in part]
