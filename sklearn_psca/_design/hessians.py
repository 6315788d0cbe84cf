"""The Hessian of a quadratic model over some features, bound to its kernels."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from sklearn_psca._kernels import forms
from sklearn_psca._kernels.records import NOTHING, Call
from sklearn_psca._typing import Array

# The cost of streaming a byte that a sweep has read before, in nanoseconds.
BYTE_COST = 0.03


class Hessian(ABC):
    """A Hessian, and the ``pulls`` at the point that its kernels have moved to."""

    pull: Call
    bend: Call
    shift: Call
    # The mean costs of one coordinate's pull and of its shift.
    pull_cost: float
    shift_cost: float
    # ``matrix`` costs ``a + b * size + c * size**2``, for these three numbers.
    matrix_price: tuple[float, float, float]

    def __init__(self, diagonal: Array, is_rough: bool) -> None:
        self.diagonal, self.is_rough = diagonal, is_rough
        self.pulls, self.move = np.zeros((2, len(diagonal)))
        self.moved = np.empty(len(diagonal), np.intp)

    def _fields(self) -> dict[str, Any]:
        return {"pulls": self.pulls, "move": self.move, "moved": self.moved}

    @abstractmethod
    def rebase(self, pulls: Array) -> None:
        """Start anew, at a point that has these pulls."""

    @abstractmethod
    def matrix(self, coordinates: Array) -> Array:
        """Return a new float64 array with the Hessian in these coordinates."""

    def blocks(self, coordinates: Array) -> Array:
        """Return the Hessian in each row of ``coordinates``."""
        count, size = coordinates.shape
        roots, out = np.sqrt(self.diagonal), np.empty((count, size, size))
        probes = forms.Probes(
            bend=self.bend,
            move=self.move,
            moved=self.moved,
            coordinates=coordinates,
            units=1.0 / np.where(roots > 0.0, roots, 1.0),
            out=out,
        )
        forms.probe_blocks(probes)(0, count)
        roots = roots[coordinates]
        return out * roots[:, :, None] * roots[:, None, :]


class GramHessian(Hessian):
    """The top left corner of ``gram``."""

    pull, pull_cost, matrix_price = NOTHING, 0.0, (0.0, 0.0, 2.0)

    def __init__(self, gram: Array, size: int) -> None:
        diagonal = gram.diagonal()[:size].astype(np.float64)
        super().__init__(diagonal, gram.dtype == np.float32)
        self.gram, self.shift_cost = gram, BYTE_COST * gram.itemsize * size
        form = forms.GramForm(gram=gram, **self._fields())
        self.bend, self.shift = forms.bend_gram(form), forms.shift_gram(form)

    def rebase(self, pulls: Array) -> None:
        self.pulls[:] = pulls

    def matrix(self, coordinates: Array) -> Array:
        rows = self.gram[coordinates, : len(self.pulls)]
        return rows.take(coordinates, axis=1).astype(np.float64, copy=False)

    def blocks(self, coordinates: Array) -> Array:
        blocks = self.gram[coordinates[:, :, None], coordinates[:, None, :]]
        return blocks.astype(np.float64, copy=False)


class ColumnHessian(Hessian):
    """The Hessian of some ``features`` of a design, which reads their columns."""

    def __init__(self, design: Any, features: Array, weights: Array) -> None:
        super().__init__(design.sq_norms[features], weights.dtype == np.float32)
        self._design, self._features, self._weights = design, features, weights
        self._base = np.zeros(len(features))
        self._effect, self._scratch = np.zeros((2, len(weights)), weights.dtype)
        length = design.n_entries(features) / len(features)
        self.pull_cost = self.shift_cost = design.entry_cost * length
        self.matrix_price = design.gram_price(length, rough=False)

    def _fields(self) -> dict[str, Any]:
        vectors = {"base": self._base, "effect": self._effect, "scratch": self._scratch}
        return super()._fields() | vectors | {"weights": self._weights}

    def rebase(self, pulls: Array) -> None:
        self._base[:], self._effect[:] = pulls, 0.0

    def aim(self, residual: Array) -> None:
        """Start anew, at a point whose pulls are the correlations with ``residual``."""
        self.rebase(np.zeros(1))
        self._effect[: len(residual)] = -residual

    def matrix(self, coordinates: Array) -> Array:
        return self._design.gram(self._features[coordinates])


class DenseHessian(ColumnHessian):
    """``columns`` has a row for each column of the design. They may be strided."""

    def __init__(
        self, design: Any, features: Array, columns: Array, dtype: Any
    ) -> None:
        super().__init__(design, features, design.weights_in(dtype))
        self._form = form = forms.DenseForm(
            columns=columns,
            slots=features,
            centre=design.centre[features].astype(dtype),
            scale=design.scale[features],
            **self._fields(),
        )
        self.pull, self.bend = forms.pull_dense(form), forms.bend_dense(form)
        self.shift = forms.shift_dense(form)

    def blocks(self, coordinates: Array) -> Array:
        form, (count, size) = self._form, coordinates.shape
        out, roots = np.empty((count, size, size)), np.sqrt(self._design.weights)
        # So many groups at a time stay in the cache.
        length = max(1, (1 << 16) // (size * len(roots)))
        for first in range(0, count, length):
            part = coordinates[first : first + length]
            centre = self._design.centre[form.slots[part], None]
            columns = form.columns[form.slots[part]] - centre
            columns *= roots
            out[first : first + length] = columns @ columns.swapaxes(1, 2)
        scale = form.scale[coordinates]
        return out * scale[:, :, None] * scale[:, None, :]


class SparseHessian(ColumnHessian):
    """``columns`` has the fields of a ``SparseForm`` that describe the matrix."""

    def __init__(
        self, design: Any, features: Array, weights: Array, **columns: Array
    ) -> None:
        super().__init__(design, features, weights)
        self._drift = np.zeros(columns["means"].shape[1])
        form = forms.SparseForm(drift=self._drift, **columns, **self._fields())
        self.pull, self.bend = forms.pull_sparse(form), forms.bend_sparse(form)
        self.shift = forms.shift_sparse(form)

    def rebase(self, pulls: Array) -> None:
        super().rebase(pulls)
        self._drift[:] = 0.0
