"""Check a sparse matrix's indices before anything trusts them."""

import numpy as np
from scipy import sparse

from sklearn_psca._design.base import arrays_of
from sklearn_psca._design.sparse_passes import Pass, has_duplicates
from sklearn_psca._typing import Array, MatrixLike


def _require(condition: object, problem: str) -> None:
    if not condition:
        raise ValueError(f"X is a malformed sparse matrix: {problem}.")


def _check_range(indices: Array, bound: int) -> None:
    _require(
        indices.ndim == 1 and indices.dtype.kind in "iu", "its indices are not integers"
    )
    # Read as unsigned, a negative index is a huge one, so one scan finds both.
    native = indices.astype(indices.dtype.newbyteorder("="), copy=False)
    largest = int(native.view(f"u{native.itemsize}").max(initial=0))
    _require(
        len(indices) == 0 or largest < bound, f"it has indices outside [0, {bound})"
    )


def check_structure(X: MatrixLike) -> None:
    """Raise unless every index of a two-dimensional ``X`` is within bounds."""
    if X.format == "coo":
        _require(
            len(X.row) == len(X.col) == len(X.data),
            "its indices and data differ in length",
        )
        _check_range(X.row, X.shape[0])
        _check_range(X.col, X.shape[1])
    elif X.format in ("csr", "csc", "bsr"):
        n_lines, bound = X.shape[::-1] if X.format == "csc" else X.shape
        if X.format == "bsr":
            n_lines, bound = n_lines // X.blocksize[0], bound // X.blocksize[1]
        indptr = X.indptr
        _require(
            indptr.shape == (n_lines + 1,), f"indptr must have {n_lines + 1} entries"
        )
        _require(indptr.dtype.kind in "iu", "indptr does not hold integers")
        is_rising = indptr[0] == 0 and (indptr[1:] >= indptr[:-1]).all()
        _require(is_rising, "indptr must start at 0 and never decrease")
        _require(len(X.indices) == len(X.data), "its indices and data differ in length")
        _require(indptr[-1] <= len(X.data), "indptr points past the end of the data")
        _check_range(X.indices[: indptr[-1]], bound)


def as_compressed(X: MatrixLike) -> MatrixLike:
    """Return a checked ``X`` in CSC or CSR format, as a new object."""
    check_structure(X)
    if X.format not in ("csc", "csr"):
        if X.dtype.kind in "iu":  # small integers would overflow as duplicates add up
            X = X.astype(np.float64)
        X = X.tocsr() if X.format in ("lil", "bsr") else X.tocsc(copy=True)
        check_structure(X)
    size = X.indptr[-1]
    dtype = X.dtype.newbyteorder("=")
    if dtype.kind != "c" and dtype != np.float32:
        dtype = np.dtype(np.float64)
    index_type = np.int32 if X.indices.dtype == X.indptr.dtype == np.int32 else np.int64
    # The arrays are shared where they are fit for use, but never the object's flags.
    result = (sparse.csc_array if X.format == "csc" else sparse.csr_array)(
        X.shape, dtype=dtype
    )
    result.data = np.require(X.data[:size], dtype, ["C", "A"])
    result.indices = np.require(X.indices[:size], index_type, ["C", "A"])
    result.indptr = np.require(X.indptr, index_type, ["C", "A"])
    return result


def without_duplicates(X: MatrixLike) -> MatrixLike:
    """Return ``X``, or a copy in which entries with the same position are summed."""
    indices, indptr = X.indices, X.indptr
    rises = np.ones(len(indices) + 1, dtype=bool)
    np.greater(indices[1:], indices[:-1], out=rises[1:-1])
    rises[indptr] = True
    if rises.all():
        return X
    last_seen = np.full(X.shape[X.format == "csr"], -1)
    cuts = np.array([0, len(indptr) - 1])
    if has_duplicates(Pass(**arrays_of(X), cuts=cuts, out=last_seen), 0):
        X = X.copy()
        X.sum_duplicates()
    return X
