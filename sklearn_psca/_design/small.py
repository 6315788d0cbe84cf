"""Dense matrices so small that NumPy is as fast as a kernel, and needs no compiling."""

import numpy as np

from sklearn_psca._design.base import Moments, moments_from_sums
from sklearn_psca._design.dense import DenseDesign
from sklearn_psca._typing import Array

MAX_SMALL_SIZE = 1 << 13


class SmallDesign(DenseDesign):
    """A dense design that centres a temporary copy for each operation."""

    def _columns(self, features: Array) -> Array:
        return (self._X[:, features] - self.centre[features]) * self.scale[features]

    def moments(self, weights: Array, v: Array) -> Moments:
        origin = self._X[weights.argmax()].astype(np.float64)
        offsets = self._X - origin
        sums = weights @ offsets, weights @ (offsets * offsets), v @ offsets
        return moments_from_sums(np.array(sums), origin, weights.sum(), v)

    def correlate_all(self, vectors: Array) -> Array:
        return vectors @ (self._X - self.centre) * self.scale

    def combine(self, features: Array, coef: Array) -> Array:
        return self._columns(features) @ coef

    def gram(self, features: Array, rough: bool = False) -> Array:
        columns = self._columns(features) * np.sqrt(self.weights)[:, None]
        return columns.T @ columns

    def gather(self, features: Array, out: Array) -> None:
        out[:] = self._columns(features).T
