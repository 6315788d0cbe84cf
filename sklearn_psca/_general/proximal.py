"""What the built-in penalties share: each handles many blocks in one call."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from sklearn_psca._typing import Array


class Segments:
    """A vector cut into consecutive blocks of these ``sizes``."""

    def __init__(self, sizes: Array) -> None:
        self.sizes, self._starts = sizes, np.cumsum(sizes) - sizes

    def sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self._starts)

    def norms(self, values: Array) -> Array:
        return np.sqrt(self.sums(values * values))

    def spread(self, values: Array) -> Array:
        return np.repeat(values, self.sizes)

    def split(self, values: Array) -> list[Array]:
        return np.split(values, self._starts[1:])


class BuiltIn(ABC):
    """A convex function of one block, with its proximal operator."""

    @abstractmethod
    def _value(self, x: Array, segments: Segments) -> float: ...

    @abstractmethod
    def _prox(self, z: Array, steps: Array, segments: Segments) -> Array: ...

    def _clipping(self, lower: Array, upper: Array) -> str | None:
        """Tell whether clipping "before" or "after" ``prox`` is exact for these bounds.

        Bounds that only fix signs commute with what depends on absolute values alone.
        """
        is_cone = np.isin([lower, upper], (0.0, -np.inf, np.inf)).all()
        return "before" if is_cone else None

    def value(self, x: Any) -> float:
        """Return the value at ``x``, which is infinite outside a set.

        Parameters
        ----------
        x : array-like
            One block's variables.

        Returns
        -------
        float
            The value.
        """
        x = np.asarray(x, dtype=np.float64).ravel()
        return float(self._value(x, Segments(np.array([len(x)]))))

    def prox(self, z: Any, step: float) -> Array:
        """Return the minimiser of ``step * value(x) + |x - z|^2 / 2``.

        Parameters
        ----------
        z : array-like
            One block's variables.
        step : float
            The factor on the value.

        Returns
        -------
        ndarray
            The minimiser, shaped like ``z``.
        """
        z = np.asarray(z, dtype=np.float64)
        segments = Segments(np.array([z.size]))
        return self._prox(z.ravel(), np.array([step]), segments).reshape(z.shape)


class Norms(BuiltIn):
    """``l1 * |x|_1 + l2 * |x|_2 + ridge * |x|^2 / 2``."""

    def _strengths(self) -> tuple[float, float, float]:
        """Return ``l1``, ``l2`` and ``ridge``."""
        return 0.0, 0.0, 0.0

    def _value(self, x: Array, segments: Segments) -> float:
        l1, l2, ridge = self._strengths()
        total = l1 * np.abs(x).sum() if l1 else 0.0
        total += l2 * segments.norms(x).sum() if l2 else 0.0
        return total + (ridge * float(x @ x) / 2 if ridge else 0.0)

    def _prox(self, z: Array, steps: Array, segments: Segments) -> Array:
        l1, l2, ridge = self._strengths()
        if l1:
            threshold = segments.spread(l1 * steps)
            z = z - np.clip(z, -threshold, threshold)
        if l2:
            norms = segments.norms(z)
            z = z * segments.spread(
                np.maximum(norms - l2 * steps, 0.0) / np.maximum(norms, 1e-300)
            )
        return z / segments.spread(1.0 + ridge * steps) if ridge else z

    def _clipping(self, lower: Array, upper: Array) -> str | None:
        is_separable = self._strengths()[1] == 0.0
        return "after" if is_separable else super()._clipping(lower, upper)
