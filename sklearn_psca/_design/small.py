"""Dense matrices so small that NumPy is as fast as a kernel, and needs no compiling."""

import numpy as np

from sklearn_psca._design.base import Moments, moments_from_sums
from sklearn_psca._design.dense import DenseDesign, Gathered
from sklearn_psca._typing import Array

MAX_SMALL_SIZE = 1 << 15


class SmallDesign(DenseDesign):
    """A dense design that centres a temporary copy for each operation."""

    def _columns(self, features: Array) -> Array:
        return (self._X[:, features] - self.centre[features]) * self.scale[features]

    def moments(self, weights: Array, v: Array) -> Moments:
        origin = self._X[weights.argmax()].astype(np.float64)
        offsets = self._X - origin
        sums = weights @ offsets, weights @ (offsets * offsets), v @ offsets
        return moments_from_sums(np.array(sums), origin, weights.sum(), v)

    def correlate(self, vectors: Array) -> Array:
        return vectors @ (self._X - self.centre) * self.scale

    def combine(self, features: Array, coefs: Array) -> Array:
        return coefs @ self._columns(features).T

    def combine_at(self, rows: Array, features: Array, coefs: Array) -> Array:
        return coefs @ self._columns(features)[rows].T

    def fill_gram(self, features: Array, out: Array, first: int = 0) -> None:
        columns = self._columns(features) * np.sqrt(self.weights)[:, None]
        out[:] = columns.T @ columns

    def products(
        self, weights: Array, vectors: Array, features: Array
    ) -> tuple[Array, Array]:
        roots = np.sqrt(weights)
        columns = self._columns(features) * roots[:, None]
        return columns.T @ columns, (vectors * roots) @ columns

    def gather(self, features: Array, out: Array) -> None:
        out[:] = self._columns(features).T

    def wrap(self, features: Array, gathered: Array) -> DenseDesign:
        part = _SmallGathered(gathered.T)
        self._hand_down(part, features)
        return part


class _SmallGathered(Gathered, SmallDesign):
    """Gathered columns, with NumPy for what BLAS does not do."""
