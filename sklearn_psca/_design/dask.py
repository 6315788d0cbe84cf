"""A matrix whose row blocks lie with Dask's workers. Each operation is one pass."""

from collections.abc import Callable
from copy import copy
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy import sparse

from sklearn_psca._design import chunk_tasks as tasks
from sklearn_psca._design.base import Design, Moments
from sklearn_psca._design.chunks import Chunks
from sklearn_psca._design.scheduling import compute, fold, shared, task
from sklearn_psca._design.sparse import has_large_offset
from sklearn_psca._typing import Array, MatrixLike


class DaskDesign(Design):
    """Vectors with a value for each row are in this process."""

    is_remote = True

    def __init__(self, chunks: Chunks) -> None:
        chunks.measure()
        super().__init__(chunks.shape, chunks.dtype, chunks.shape[0] * chunks.shape[1])
        self._chunks, self.most_copied_columns = chunks, self.n_features
        self._removed = np.zeros(self.n_features)
        self._checked: Moments | None = None

    @property
    def scaling(self) -> tasks.Scaling:
        return tasks.Scaling(self.centre, self.scale, self.sq_norms, self._removed)

    @property
    def sizes(self) -> Array:
        """Sparse chunks are centred after each product."""
        return np.hypot(self.sq_norms**0.5, (self.centre - self._removed) * self.scale)

    def _map(self, job: Callable[..., Any], common: Any, *by_row: Array) -> list[Any]:
        """Return a task for each row block, with its part of the vectors ``by_row``."""
        ends, common = pairwise(np.cumsum([0, *self._chunks.heights])), shared(common)
        return [
            task(job, X, common, *(shared(each[..., top:bottom]) for each in by_row))
            for X, (top, bottom) in zip(self._chunks.row_blocks(), ends, strict=True)
            if top < bottom
        ]

    def with_moments(self, moments: Moments, centred: bool, standardize: bool) -> Self:
        """Do as ``prepared``, with moments that the workers have found already."""
        design, one = copy(self), np.ones(1)
        design._checked = moments
        return design.prepared(one, one, centred=centred, standardize=standardize)[0]

    def moments(self, weights: Array, v: Array) -> Moments:
        if self._checked is not None:
            return self._checked
        parts = self._map(tasks.summarise_block, None, weights, v)
        return compute(fold(tasks.merge, parts))[0].moments

    def _with_precise_moments(
        self, moments: Moments, weights: Array, v: Array, centred: bool
    ) -> tuple[Self, Moments]:
        design, varies = copy(self), moments.variance > 0
        design._removed = moments.mean * (has_large_offset(moments) & varies & centred)
        return design, moments

    def check_finite(self) -> None:
        compute(self._map(tasks.check_finite, None))

    def rmatvec(self, vectors: Array) -> Array:
        parts = self._map(tasks.rmatvec, self.scaling, vectors)
        return compute(fold(tasks.add, parts))[0]

    def matvec(self, features: Array, coefs: Array, rows: Array | None = None) -> Array:
        if len(features) == 0:
            return np.zeros((len(coefs), self.n_samples if rows is None else len(rows)))
        (parts,) = compute(self._map(tasks.matvec, (self.scaling, features, coefs)))
        return np.hstack(parts)[:, slice(None) if rows is None else rows]

    def gather(self, features: Array) -> MatrixLike:
        if len(features) == 0:
            return np.empty((self.n_samples, 0), self.dtype, order="F")
        (parts,) = compute(self._map(tasks.gather, features))
        if all(map(sparse.issparse, parts)) and not self._removed.any():
            return sparse.vstack(parts, format="csc", dtype=self.dtype).sorted_indices()
        out = np.empty((self.n_samples, len(features)), self.dtype, order="F")
        parts = [part.toarray() if sparse.issparse(part) else part for part in parts]
        return np.concatenate(parts, out=out)
