"""The Hessian of a quadratic model over some features, bound to its kernels."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from sklearn_psca._kernels import forms
from sklearn_psca._kernels.records import Call
from sklearn_psca._kernels.threads import share
from sklearn_psca._typing import Array

# The cost of streaming a byte that a sweep has read before, in nanoseconds.
BYTE_COST = 0.03
# A proximal term of this share of the diagonal outweighs the rounding of float32 sums.
ROUGH_DAMPING = 1e-6
# A larger group's Hessian is worth a matrix product, and so are this many columns.
_LARGEST_PAIRED, _STRIP = 12, 1024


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
    is_gram = False
    n_tasks = 1  # how many targets the coordinates are of. Those never interact

    def __init__(self, diagonal: Array, effect: Array) -> None:
        self.diagonal, self.effect = diagonal, effect
        self.is_rough = effect.dtype == np.float32
        self.base, self.pulls, self.move = np.zeros((3, len(diagonal)))
        self.moved = np.empty(len(diagonal), np.intp)

    def _fields(self) -> dict[str, Any]:
        names = "base", "effect", "pulls", "move", "moved"
        return {name: getattr(self, name) for name in names}

    def state(self) -> dict[str, Array]:
        """Return the fields of the kernels' record that belong to one point."""
        return Hessian._fields(self)

    def rebase(self, pulls: Array) -> None:
        """Start anew, at a point that has these pulls."""
        self.base[:], self.effect[:] = pulls, 0.0

    def lend(self, owner: "Hessian", slots: Array, tasks: Array) -> tuple[Call, ...]:
        """Return the three kernels of an ``owner``, if this form can serve it directly.

        Its coordinate ``c`` is ``slots[c]`` here, for the target ``tasks[c]``.
        """
        return ()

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

    is_gram = True
    pull_cost, matrix_price = 0.0, (0.0, 0.0, 2.0)

    def __init__(self, gram: Array, size: int, dtype: Any = None) -> None:
        """Moves add up in ``dtype``, by default that of the matrix."""
        diagonal = gram.diagonal()[:size].astype(np.float64)
        super().__init__(diagonal, np.zeros(size, dtype or gram.dtype))
        self.gram, self.shift_cost = gram, BYTE_COST * gram.itemsize * size
        form = forms.GramForm(gram=gram, **self._fields())
        self.pull = forms.pull_gram(form)
        self.bend = forms.bend_gram(form)
        self.shift = forms.shift_gram(form)

    def matrix(self, coordinates: Array) -> Array:
        rows = self.gram[coordinates, : len(self.pulls)]
        return rows.take(coordinates, axis=1).astype(np.float64, copy=False)

    def blocks(self, coordinates: Array) -> Array:
        blocks = self.gram[coordinates[:, :, None], coordinates[:, None, :]]
        return blocks.astype(np.float64, copy=False)


class ColumnHessian(Hessian):
    """The Hessian of some ``features`` of a design, which reads their columns."""

    def __init__(self, design: Any, features: Array, weights: Array) -> None:
        diagonal = design.sq_norms[features] + design.damping(features)
        super().__init__(diagonal, np.zeros_like(weights))
        self._design, self._features, self._weights = design, features, weights
        length = design.n_entries(features) / len(features)
        self.pull_cost = self.shift_cost = design.entry_cost * length
        self.matrix_price = design.gram_price(length, rough=False)

    def _fields(self) -> dict[str, Any]:
        scratch = np.zeros_like(self.effect)
        return super()._fields() | {"scratch": scratch, "weights": self._weights}

    def aim(self, residual: Array) -> None:
        """Start anew, at a point whose pulls are the correlations with ``residual``."""
        self.rebase(np.zeros(1))
        self.effect[: len(residual)] = -residual

    def matrix(self, coordinates: Array) -> Array:
        return self._design.gram(self._features[coordinates])


class DenseHessian(ColumnHessian):
    """``columns`` has a row for each column of the design. They may be strided."""

    def __init__(
        self, design: Any, features: Array, columns: Array, dtype: Any
    ) -> None:
        super().__init__(design, features, design.weights_in(dtype))
        self.n_rows = design.n_samples
        self.row_product_cost = (
            design.gram_price(self.n_rows, self.is_rough)[2] * self.n_rows
        )
        self._form_fields = self._fields() | {
            "columns": columns,
            "slots": features,
            "centre": design.centre[features].astype(dtype),
            "scale": design.scale[features],
            "tasks": np.zeros(len(features), np.intp),
            "effect": self.effect[None],
            "scratch": np.zeros_like(self.effect[None]),
        }
        self._form = form = forms.DenseForm(**self._form_fields)
        self.pull = forms.pull_dense(form)
        self.bend = forms.bend_dense(form)
        self.shift = forms.shift_dense(form)

    def lend(self, owner: Hessian, slots: Array, tasks: Array) -> tuple[Call, ...]:
        fields = self._form_fields | owner.state()
        fields |= {name: fields[name][slots] for name in ("slots", "centre", "scale")}
        fields |= {"tasks": tasks, "scratch": np.zeros_like(owner.effect)}
        form = forms.DenseForm(**fields)
        return forms.pull_dense(form), forms.bend_dense(form), forms.shift_dense(form)

    def _roots(self, coordinates: Array, factors: Array | float = 1.0) -> Array:
        """Return these columns of ``A``, a row each, times ``factors``."""
        form = self._form
        columns = form.columns[form.slots[coordinates]]
        columns = columns.astype(self.effect.dtype, copy=False)
        columns -= form.centre[coordinates, None]
        columns *= np.sqrt(self._weights)
        columns *= (form.scale[coordinates] * factors).astype(columns.dtype)[..., None]
        return columns

    def blocks(self, coordinates: Array) -> Array:
        count, size = coordinates.shape
        if size <= _LARGEST_PAIRED:
            out = np.empty((count, size, size))
            record = forms.Pairs(**self._form_fields, coordinates=coordinates, out=out)
            forms.pair_dense(record)(0, count)
            return out
        return np.array(
            [(rows := self._roots(own)) @ rows.T for own in coordinates], float
        )

    def on_rows(self, move: Array) -> Array:
        """Return ``A @ move``, where ``H = A.T @ A``."""
        change = self._design.combine(self._features, move[None])[0]
        return np.sqrt(self._design.weights) * change

    def from_rows(self, vector: Array) -> Array:
        """Return ``vector @ A``."""
        vector = np.sqrt(self._design.weights) * vector
        return self._design.correlate(vector[None])[0, self._features]

    def row_products(self, coordinates: Array, weights: Array) -> Array:
        """Return the weighted sum of the outer products of these columns of ``A``."""
        lanes = np.zeros((2, self.n_rows, self.n_rows))

        def add_up(lane: int) -> None:
            own = np.array_split(np.arange(len(coordinates)), len(lanes))[lane]
            for first in range(0, len(own), _STRIP):
                part = own[first : first + _STRIP]
                columns = self._roots(coordinates[part], np.sqrt(weights[part]))
                lanes[lane] += columns.T @ columns

        share(add_up, len(lanes), self.row_product_cost * len(coordinates))
        return lanes[0] + lanes[1]


class SparseHessian(ColumnHessian):
    """``columns`` has the fields of a ``SparseForm`` that describe the matrix."""

    def __init__(
        self, design: Any, features: Array, weights: Array, **columns: Array
    ) -> None:
        super().__init__(design, features, weights)
        self._drift = np.zeros(columns["means"].shape[1])
        form = forms.SparseForm(drift=self._drift, **columns, **self._fields())
        self.pull = forms.pull_sparse(form)
        self.bend = forms.bend_sparse(form)
        self.shift = forms.shift_sparse(form)

    def rebase(self, pulls: Array) -> None:
        super().rebase(pulls)
        self._drift[:] = 0.0

    def state(self) -> dict[str, Array]:
        return super().state() | {"drift": self._drift}
