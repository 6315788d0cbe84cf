"""Give kernels the columns of a working set: where they lie, or from one copy."""

import numpy as np
from scipy import sparse

from sklearn_psca._design.base import Design, arrays_of
from sklearn_psca._design.columns import Columns, DenseColumns, SparseColumns
from sklearn_psca._kernels.lanes import Lanes
from sklearn_psca._rules import SPARSE_WORK, VISIT_WORK
from sklearn_psca._typing import Array, MatrixLike

# The least and most rows of a block. The memory's prefetcher needs such long runs, so
# shorter columns are not cut. If a column's entries are not neighbours, the rows of a
# block must stay in the cache instead.
_LEAST_HEIGHT, _MOST_HEIGHT, _STRIDED_HEIGHT = 2048, 8192, 256


class ColumnCache:
    """A column is copied once, however many coordinates read it."""

    def __init__(
        self,
        design: Design,
        n_outputs: int,
        n_intercepts: int,
        lanes: Lanes,
        may_copy: bool = True,
    ) -> None:
        self._design, self._lanes, self._may_copy = design, lanes, may_copy
        self._n_outputs, self._n_intercepts = n_outputs, n_intercepts
        self._copy: MatrixLike = None
        self._n_copied = 0
        self._slots: Array | None = None  # by feature, in the copy, plus 1

    def _append(self, features: Array) -> None:
        """Copy these columns to the end. A dense copy has room to grow."""
        design, old, known = self._design, self._copy, self._n_copied
        new, count = design.gather(features), known + len(features)
        self._n_copied = count
        if known == 0:
            self._copy = new
        elif sparse.issparse(old):
            self._copy = sparse.hstack([old, sparse.csc_array(new)], format="csc")
        else:
            new = new.toarray() if sparse.issparse(new) else new
            if count > old.shape[1]:
                room = min(2 * count, design.n_features, design.most_copied_columns)
                self._copy = np.empty((len(new), room), new.dtype, order="F")
                self._copy[:, :known] = old[:, :known]
            self._copy[:, known:count] = new

    def _locate(self, features: Array) -> tuple[MatrixLike, Array]:
        """Return a matrix that has these columns, and where it has them."""
        design = self._design
        most = design.most_copied_columns
        if most and (self._may_copy or design.in_place is None):
            if self._slots is None:
                self._slots = np.zeros(design.n_features, np.intp)
            new = np.unique(features[self._slots[features] == 0])
            if self._n_copied + len(new) <= most:
                self._slots[new] = self._n_copied + 1 + np.arange(len(new))
                if len(new) or self._copy is None:
                    self._append(new)
                return self._copy, self._slots[features] - 1
            self._copy, self._may_copy = None, False
        return design.in_place, features

    def _new_columns(self, X: MatrixLike) -> Columns:
        common = {"lanes": self._lanes, "totals": np.zeros(self._n_outputs)}
        n_rows = X.shape[0]
        if sparse.issparse(X):
            return SparseColumns(
                height=n_rows, is_sparse=True, **arrays_of(X), **common
            )
        n_pairs = -(-n_rows // (2 * _MOST_HEIGHT))  # of blocks, for threads to share
        height = n_rows if n_rows < 2 * _LEAST_HEIGHT else -(-n_rows // (2 * n_pairs))
        height = height if X.flags.f_contiguous else _STRIDED_HEIGHT
        return DenseColumns(height=height, lines=X.T, **common)

    def load(self, features: Array, outputs: Array) -> Columns:
        """Return the columns of the intercepts, and then of these coordinates."""
        design, first = self._design, self._n_intercepts
        X, slots = self._locate(features)
        columns, loaded = self._new_columns(X), slice(first, first + len(features))
        columns.reserve(loaded.stop + 1)
        if first:
            columns.output[:first], columns.bias[:first] = np.arange(first), 1.0
        columns.slot[loaded], columns.output[loaded] = slots, outputs
        columns.scale[loaded] = scale = design.scale[features]
        if isinstance(columns, SparseColumns):
            columns.bias[loaded] = -design.centre[features] * scale
            columns.first[loaded], columns.last[loaded] = (
                X.indptr[slots],
                X.indptr[slots + 1],
            )
            columns.work[:] = VISIT_WORK + SPARSE_WORK * (columns.last - columns.first)
        else:
            columns.centre[loaded] = design.centre[features]
            columns.work[:] = VISIT_WORK + design.n_samples
        return columns
