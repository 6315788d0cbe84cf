"""A matrix whose row blocks lie with Dask's workers. Each operation is one pass."""

from copy import copy
from functools import partial
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy import sparse

from sklearn_psca._dask.data import chunk_tasks as tasks
from sklearn_psca._dask.data.table import RowBlock, Table
from sklearn_psca._design.base import Design, Moments
from sklearn_psca._design.sparse import has_large_offset, local_design
from sklearn_psca._rules import needs_working_set
from sklearn_psca._typing import Array, MatrixLike


def _summarise(block: RowBlock) -> tasks.Summary | None:
    return tasks.summarise(block.X, *block.argument) if block.X.shape[0] else None


def _check_finite(block: RowBlock) -> None:
    if block.X.shape[0]:
        local_design(block.X).check_finite()


def _rmatvec(scaling: tasks.Scaling, block: RowBlock) -> Array | None:
    if block.X.shape[0] == 0:
        return None
    return tasks.design_of(block.X, scaling).rmatvec(block.argument.copy())


def _matvec(
    scaling: tasks.Scaling, features: Array, coefs: Array, block: RowBlock
) -> Any:
    if block.X.shape[0] == 0 or (
        block.argument is not None and len(block.argument) == 0
    ):
        return []
    rows = None if block.argument is None else block.argument.copy()
    return [tasks.design_of(block.X, scaling).matvec(features.copy(), coefs, rows)]


def _products(scaling: tasks.Scaling, block: RowBlock) -> Any:
    weights, *vectors = block.argument
    if not weights.any():
        return None
    return tasks.design_of(block.X, scaling).products(weights.copy(), np.array(vectors))


def _gather(features: Array, block: RowBlock) -> list[MatrixLike]:
    return [block.X[:, features]] if block.X.shape[0] else []


class DaskDesign(Design):
    """Vectors with a value for each row are in this process."""

    is_remote = True

    def __init__(self, table: Table) -> None:
        super().__init__(table.shape, table.dtype, table.shape[0] * table.shape[1])
        self._table, self.most_copied_columns = table, self.n_features
        self._removed = np.zeros(self.n_features)
        self._checked: Moments | None = None

    @property
    def scaling(self) -> tasks.Scaling:
        return tasks.Scaling(self.centre, self.scale, self.sq_norms, self._removed)

    @property
    def sizes(self) -> Array:
        """Sparse chunks are centred after each product."""
        return np.hypot(self.sq_norms**0.5, (self.centre - self._removed) * self.scale)

    def _cut(self, vectors: Array) -> list[Array]:
        ends = np.cumsum([0, *self._table.chunks.heights])
        return [vectors[:, top:bottom] for top, bottom in pairwise(ends)]

    def with_moments(self, moments: Moments, centred: bool, standardize: bool) -> Self:
        """Do as ``prepared``, with moments that the workers have found already."""
        design, one = copy(self), np.ones(1)
        design._checked = moments
        return design.prepared(one, one, centred=centred, standardize=standardize)[0]

    def moments(self, weights: Array, v: Array) -> Moments:
        if self._checked is not None:
            return self._checked
        arguments = self._cut(np.array([weights, v]))
        return self._table.reduce(_summarise, tasks.merge, arguments).moments

    def _with_precise_moments(
        self, moments: Moments, weights: Array, v: Array, centred: bool
    ) -> tuple[Self, Moments]:
        design, varies = copy(self), moments.variance > 0
        design._removed = moments.mean * (has_large_offset(moments) & varies & centred)
        return design, moments

    def check_finite(self) -> None:
        self._table.reduce(_check_finite)

    def rmatvec(self, vectors: Array) -> Array:
        job, size = partial(_rmatvec, self.scaling), len(vectors) * self.n_features
        return self._table.reduce(job, tasks.add, self._cut(vectors), size)

    def matvec(self, features: Array, coefs: Array, rows: Array | None = None) -> Array:
        if len(features) == 0:
            return np.zeros((len(coefs), self.n_samples if rows is None else len(rows)))
        job = partial(_matvec, self.scaling, features, coefs)
        arguments = None if rows is None else self._table.cut(rows)
        return np.hstack(self._table.reduce(job, tasks.concatenate, arguments))

    def products(self, weights: Array, vectors: Array) -> tuple[Array, Array]:
        job, arguments = (
            partial(_products, self.scaling),
            self._cut(np.vstack([weights, vectors])),
        )
        gram, sums = self._table.reduce(job, tasks.add, arguments, self.n_features**2)
        return gram, sums

    def for_many_fits(self) -> Design:
        """If each fit would gather every column, they share one copy instead."""
        if needs_working_set(self.n_entries, self.n_features):
            return self
        return local_design(self.gather(np.arange(self.n_features)))

    def gather(self, features: Array) -> MatrixLike:
        if len(features) == 0:
            return np.empty((self.n_samples, 0), self.dtype, order="F")
        parts = self._table.reduce(partial(_gather, features), tasks.concatenate)
        if all(map(sparse.issparse, parts)) and not self._removed.any():
            return sparse.vstack(parts, format="csc", dtype=self.dtype).sorted_indices()
        out = np.empty((self.n_samples, len(features)), self.dtype, order="F")
        parts = [part.toarray() if sparse.issparse(part) else part for part in parts]
        return np.concatenate(parts, out=out)
