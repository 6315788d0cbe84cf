"""A matrix whose chunks lie with Dask's workers. Each operation is one round."""

from collections.abc import Iterator
from copy import copy
from itertools import pairwise
from typing import Any, Self

import numpy as np

from sklearn_psca._design import chunk_tasks as tasks
from sklearn_psca._design.base import Design, Moments
from sklearn_psca._design.chunks import Chunks
from sklearn_psca._design.dense_reader import product_cost
from sklearn_psca._design.scheduling import compute, fold, shared, task
from sklearn_psca._design.sparse import has_large_offset
from sklearn_psca._typing import Array

_ROUND_COST = 2e7


def _slices(sizes: list[Any]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]).tolist())]


def _brief(weights: Array) -> Array | float:
    return float(weights[0]) if (weights == weights[0]).all() else weights


class DaskDesign(Design):
    """Only vectors and Gram matrices come to this process, never columns."""

    is_local = False
    has_rough_gram = prefers_gram = True
    entry_cost = 0.4

    def __init__(self, chunks: Chunks) -> None:
        chunks.measure()
        n_samples, n_features = chunks.shape
        nbytes = n_samples * n_features * chunks.dtype.itemsize
        super().__init__(chunks.shape, chunks.dtype, nbytes)
        self._grid = chunks.grid()[np.array(chunks.heights) > 0]
        self._bands = _slices([height for height in chunks.heights if height])
        self._strips = _slices(chunks.widths)
        self._removed = np.zeros(n_features)

    @property
    def strip(self) -> tasks.Strip:
        return tasks.Strip(self.centre, self.scale, self.sq_norms, self._removed)

    @property
    def sizes(self) -> Array:
        """Sparse chunks are centred after each product."""
        return np.sqrt(
            self.sq_norms + ((self.centre - self._removed) * self.scale) ** 2
        )

    def _by_strip(self) -> Iterator[tuple[Any, slice, Any]]:
        """Yield each strip's chunks, its columns, and how to read them."""
        for chunks, columns in zip(self._grid.T, self._strips, strict=True):
            yield chunks, columns, shared(self.strip.part(columns))

    def _by_band(self, vectors: Array) -> list[Any]:
        return [shared(vectors[..., rows]) for rows in self._bands]

    def _band_weights(self, weights: Array) -> list[Any]:
        return [shared(_brief(weights[rows])) for rows in self._bands]

    def moments(self, weights: Array, v: Array) -> Moments:
        vectors = self._band_weights(weights), self._by_band(v)
        strips = [
            fold(
                tasks.merge,
                [
                    task(tasks.summarise, *band)
                    for band in zip(chunks, *vectors, strict=True)
                ],
            )
            for chunks in self._grid.T
        ]
        return Moments(*np.hstack([summary.moments for summary in compute(*strips)]))

    def _with_precise_moments(
        self, moments: Moments, weights: Array, v: Array, centred: bool
    ) -> tuple[Self, Moments]:
        design = copy(self)
        design._removed = moments.mean * (
            has_large_offset(moments) & (moments.variance > 0) & centred
        )
        return design, moments

    def check_finite(self) -> None:
        compute(*(task(tasks.check_finite, c) for c in self._grid.flat))

    def correlate(self, vectors: Array) -> Array:
        bands = self._by_band(vectors)
        strips = [
            [
                task(tasks.correlate, chunk, strip, band)
                for chunk, band in zip(chunks, bands, strict=True)
            ]
            for chunks, _, strip in self._by_strip()
        ]
        return np.hstack(compute(*(fold(tasks.add, parts) for parts in strips)))

    def _lazy_scores(self, coefs: Array) -> list[Any]:
        """Return each band's scores, reading only the strips that have coefficients."""
        terms: list[list[Any]] = []
        for chunks, columns, strip in self._by_strip():
            if coefs[:, columns].any() or (not terms and columns == self._strips[-1]):
                part = shared(coefs[:, columns])
                terms.append([task(tasks.combine, c, strip, part) for c in chunks])
        return [fold(tasks.add, band) for band in zip(*terms, strict=True)]

    def combine(self, features: Array, coefs: Array) -> Array:
        if not coefs.any():
            return np.zeros((len(coefs), self.n_samples))
        spread = np.zeros((len(coefs), self.n_features))
        spread[:, features] = coefs
        return np.hstack(compute(*self._lazy_scores(spread)))

    def fill_gram(self, features: Array, out: Array, first: int = 0) -> None:
        rough = out.dtype == np.float32
        bands, strip, columns = self._grid.tolist(), self.strip, features
        if len(self._strips) > 1:
            ordered = np.sort(features)
            strip = strip.part(ordered)
            columns = np.searchsorted(ordered, features)
            picks = [
                ordered[(s.start <= ordered) & (ordered < s.stop)] - s.start
                for s in self._strips
            ]
            bands = [
                [
                    task(tasks.take, chunk, pick)
                    for chunk, pick in zip(band, picks, strict=True)
                    if len(pick)
                ]
                for band in self._grid
            ]
        common = shared(strip), shared(columns)
        shares = [
            task(tasks.gram, *common, weights, rough, *band)
            for band, weights in zip(
                bands, self._band_weights(self.weights), strict=True
            )
        ]
        out[:] = compute(fold(tasks.add, shares))[0]

    def n_entries(self, features: Array) -> int:
        return self.n_samples * len(features)

    @property
    def pass_cost(self) -> float:
        return _ROUND_COST + 0.05 * self.nbytes

    def gram_price(self, length: float, rough: bool) -> tuple[float, float, float]:
        return self.pass_cost, 0.0, product_cost(rough) * length / 2


class SurveyedDesign(DaskDesign):
    """A design whose weights are with the workers too, who have found its moments."""

    _moments: Moments
    _n_used: int

    def moments(self, weights: Array, v: Array) -> Moments:
        return self._moments

    @property
    def n_rows_used(self) -> int:
        return self._n_used

    def surveyed(
        self, moments: Moments, n_used: int, centred: bool, standardize: bool
    ) -> Self:
        design, one = copy(self), np.ones(1)
        design._moments, design._n_used = moments, n_used
        return design.prepared(one, one, centred=centred, standardize=standardize)[0]
