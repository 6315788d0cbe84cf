"""What the solver needs from a design matrix."""

from abc import ABC, abstractmethod
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np

from sklearn_psca._design.hessians import ColumnHessian
from sklearn_psca._typing import Array, MatrixLike

MEGABYTE = 1 << 20
# The most columns in a Gram matrix or a Cholesky factor: 128 MB each.
MAX_GRAM_SIZE = 4096
# The largest mean square of a column or target whose products stay finite.
MAX_SQUARE = 1e290
_EPSILON = float(np.finfo(np.float64).eps)
# The relative error of a sum of products.
ROUNDING = 8 * _EPSILON


class Moments(NamedTuple):
    """Each raw column's weighted mean and variance, and ``(x - mean) @ v``."""

    mean: Array
    variance: Array
    products: Array


class Design(ABC):
    """The matrix ``Z = (X - centre) * scale``, with a weight for each row.

    ``Z`` is never formed. ``centre`` is the weighted mean of the columns if
    ``centred``, else 0. A column that cannot enter the model has ``scale`` 0.
    Costs are estimates in nanoseconds that depend on the data alone.
    """

    weights: Array
    sq_norms: Array
    entry_cost: float  # of reading an entry of a column, in a sweep
    # Whether columns may be copied into this process.
    is_local = True
    # Whether Gram matrices gain from float32.
    has_rough_gram = False
    most_gram_size = MAX_GRAM_SIZE

    def __init__(self, shape: tuple[int, int], dtype: Any, nbytes: int) -> None:
        self.n_samples, self.n_features = shape
        self.dtype, self.nbytes, self.size = dtype, nbytes, shape[0] * shape[1]
        self.centred = False
        self.centre = np.zeros(self.n_features)
        self.scale = np.ones(self.n_features)

    @abstractmethod
    def moments(self, weights: Array, v: Array) -> Moments:
        """Make one pass over the raw columns."""

    def precise_moments(self, weights: Array, v: Array) -> Moments:
        """Return moments that are right however large a column's mean is."""
        moments = self.moments(weights, v)
        return self._with_precise_moments(moments, weights, v, False)[1]

    @abstractmethod
    def check_finite(self) -> None:
        """Raise if ``X`` holds NaN or infinity."""

    @abstractmethod
    def correlate(self, vectors: Array) -> Array:
        """Return ``vectors @ Z``, from one pass."""

    @abstractmethod
    def combine(self, features: Array, coefs: Array) -> Array:
        """Return ``coefs @ Z[:, features].T``."""

    def combine_at(self, rows: Array, features: Array, coefs: Array) -> Array:
        """Return ``coefs @ Z[rows, features].T``, for rising ``rows``."""
        return self.combine(features, coefs)[:, rows]

    @abstractmethod
    def fill_gram(self, features: Array, out: Array, first: int = 0) -> None:
        """Write the weighted Gram matrix, whose ``first`` rows and columns are known.

        If ``out`` is of float32, so may the arithmetic be.
        """

    def damping(self, features: Array) -> Array:
        """Return a proximal term that keeps their Gram matrix from being indefinite."""
        return np.zeros(len(features))

    def gram(self, features: Array) -> Array:
        out = np.empty((len(features),) * 2)
        self.fill_gram(features, out)
        return out

    def products(
        self, weights: Array, vectors: Array, features: Array
    ) -> tuple[Array, Array]:
        """Return ``Z.T @ (weights * Z)`` and ``(weights * vectors) @ Z`` on them."""
        size = len(features)
        if not weights.any():
            return np.zeros((size, size)), np.zeros((len(vectors), size))
        part = self.reweighted(weights)
        gram = part.gram(features)
        shift = ((part.centre - self.centre) * self.scale)[features]
        gram += np.outer(weights.sum() * shift, shift)
        if len(vectors) == 0:
            return gram, gram[:0]
        return gram, self.correlate(weights * vectors)[:, features]

    def curved_gram(self, curvature: Array, features: Array) -> Array:
        """Return the Hessian for a loss's ``curvature``, with the intercepts fixed."""
        return self.products(curvature, np.empty((0, self.n_samples)), features)[0]

    def times_curvature(self, curvature: Array, changes: Array) -> Array:
        """Return the same Hessian in the scores, times each row of ``changes``."""
        return curvature * changes

    def hessian(self, features: Array) -> ColumnHessian:
        """Return the Gram matrix as kernels that read the columns."""
        raise NotImplementedError

    def weigh(self, changes: Array) -> Array:
        """Return the model's Hessian in the scores, times each row of ``changes``."""
        return self.weights * changes

    @abstractmethod
    def n_entries(self, features: Array) -> int:
        """Return the number of stored entries in these columns."""

    @property
    @abstractmethod
    def pass_cost(self) -> float:
        """The cost of ``correlate``, for one vector."""

    @abstractmethod
    def gram_price(self, length: float, rough: bool) -> tuple[float, float, float]:
        """Return the cost of a Gram matrix, as a quadratic in its size.

        Its columns have ``length`` entries on average.
        """

    def gram_cost(self, features: Array, rough: bool = False, first: int = 0) -> float:
        size = len(features)
        fixed, linear, square = self.gram_price(self.n_entries(features) / size, rough)
        return (fixed + linear * size + square * (size**2 - first**2)) * (first < size)

    def take(self, features: Array) -> "Design":
        """Copy these columns into a design whose columns are cheap to read."""
        raise NotImplementedError

    def shelf(self, rough: bool) -> "Shelf":
        """Return a place for the columns of a working set."""
        return Shelf(self)

    @property
    def prefers_gram(self) -> bool:
        """Whether a Gram matrix is better streamed from here than from a copy."""
        return False

    def as_csc(self) -> MatrixLike:
        """Return taken columns, scaled but not always centred, as a CSC matrix."""
        raise NotImplementedError

    @property
    def sizes(self) -> Array:
        """The norms of the terms that are added up, which rounding is relative to."""
        return np.sqrt(self.sq_norms)

    @property
    def raw_sizes(self) -> Array:
        """The norms of the columns before they are centred."""
        return np.sqrt(self.sq_norms + (self.centre * self.scale) ** 2)

    @property
    def n_rows_used(self) -> int:
        return int(np.count_nonzero(self.weights))

    def offset(self, features: Array, coefs: Array) -> Array:
        """Return what centring takes from each output, for ``coefs`` in raw units."""
        return (coefs * self.centre[features]).sum(axis=1, keepdims=True)

    def prepared(
        self,
        weights: Array,
        v: Array,
        *,
        centred: bool,
        standardize: bool,
    ) -> tuple[Self, Array]:
        """Check, centre and scale raw data in one pass; also return ``Z.T @ v``."""
        with np.errstate(all="ignore"):
            moments = self.moments(weights, v)
            is_moderate = (moments.variance + moments.mean**2).max() < MAX_SQUARE
        if not is_moderate:
            self.check_finite()
            raise ValueError(
                "Input X contains values too large for their squares to be summed "
                "in float64. Rescale X."
            )
        design, moments = self._with_precise_moments(moments, weights, v, centred)
        design.centred = centred
        scale = np.ones(self.n_features)
        if standardize:
            deviation = np.sqrt(moments.variance)
            # A spread at the rounding error of the values is no spread.
            varies = deviation > 4 * _EPSILON * np.abs(moments.mean)
            np.divide(1.0, deviation, out=scale, where=varies)
        design.scale = scale
        correlations = design._adopt(moments, weights, v)
        is_empty = design.sq_norms < 1 / MAX_SQUARE
        for values in (scale, design.sq_norms, correlations):
            np.putmask(values, is_empty, 0.0)
        return design, correlations

    def reweighted(self, weights: Array) -> Self:
        """Return the design centred for other row weights."""
        design = copy(self)
        design._adopt(self.moments(weights, weights), weights, weights)
        return design

    def _with_precise_moments(
        self, moments: Moments, weights: Array, v: Array, centred: bool
    ) -> tuple[Self, Moments]:
        return copy(self), moments

    def _adopt(self, moments: Moments, weights: Array, v: Array) -> Array:
        mean, square, products = moments
        if self.centred:
            self.centre = mean
        else:
            square, products = square + mean**2, products + mean * v.sum()
        self.weights = weights
        self.sq_norms = weights.sum() * square * self.scale * self.scale
        return products * self.scale

    def _hand_down(self, part: "Design", features: Array) -> None:
        part.centred, part.weights = self.centred, self.weights
        part.sq_norms = self.sq_norms[features]


class Shelf:
    """The columns of a working set, copied from a design."""

    # A design of just the columns that were loaded last, if it has all their digits.
    exact: Design | None = None

    def __init__(self, design: Design) -> None:
        self._design = design

    def load(self, features: Array, kept: Array | None) -> tuple[Design, Array]:
        """Return a design that has these columns, and where it has them.

        ``features`` starts with the old ones, or with those at the positions ``kept``.
        """
        self.exact = self._design.take(features)
        return self.exact, np.arange(len(features))


def moments_from_sums(
    sums: Array, origin: Array | float, total: float, v: Array
) -> Moments:
    """Convert the sums of ``weights * d``, ``weights * d**2`` and ``v * d``.

    Here ``d = x - origin``, and ``total`` is the sum of the weights.
    """
    offset = sums[0] / total
    variance = np.maximum(sums[1] / total - offset * offset, 0.0)
    return Moments(origin + offset, variance, sums[2] - offset * v.sum())
