"""What the solver needs from a design matrix."""

import math
from abc import ABC, abstractmethod
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np

from sklearn_psca._typing import Array, MatrixLike

MEGABYTE = 1 << 20
# The most columns in a Gram matrix or a Cholesky factor: 128 MB each.
MAX_GRAM_SIZE = 4096
# Python gets control back, and sees Ctrl-C, after about this many nanoseconds.
MAX_CALL_COST = 2e8
# The largest mean square of a column or target whose products stay finite.
MAX_SQUARE = 1e290
_EPSILON = float(np.finfo(np.float64).eps)


class Moments(NamedTuple):
    """Each raw column's weighted mean and variance, and ``(x - mean) @ v``."""

    mean: Array
    variance: Array
    products: Array


def read_only(array: Array) -> Array:
    """Return a view that cannot be written, which numba treats as one type."""
    view = array.view()
    view.flags.writeable = False
    return view


class Design(ABC):
    """The matrix ``Z = (X - centre) * scale``, with a weight for each row.

    ``Z`` is never formed. ``centre`` is the weighted mean of the columns if
    ``centred``, else 0. A column that cannot enter the model has ``scale`` 0.
    Costs are estimates in nanoseconds that depend on the data alone.
    """

    weights: Array
    sq_norms: Array
    # Whether kernels can read single columns where they lie, and at what cost.
    has_columns = True
    entry_cost = 0.4
    # Whether columns may be copied into this process.
    is_local = True
    has_rough_gram = False
    # Whether ``settle`` takes a step of its own, which every sweep needs.
    steps_in_settle = False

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
        return self._with_precise_moments(self.moments(weights, v), weights, v, False)[
            1
        ]

    @abstractmethod
    def check_finite(self) -> None:
        """Raise if ``X`` holds NaN or infinity."""

    @abstractmethod
    def correlate_all(self, vectors: Array) -> Array:
        """Return ``vectors @ Z``, from one pass."""

    def correlate(self, v: Array) -> Array:
        """Return ``Z.T @ v``."""
        return self.correlate_all(v[None])[0]

    @abstractmethod
    def combine(self, features: Array, coef: Array) -> Array:
        """Return ``Z[:, features] @ coef``."""

    def residual_pass(self, coefs: Array, v: Array) -> tuple[Array, Array]:
        """Return ``scores = coefs @ Z.T``, and ``(v - weights * scores) @ Z``."""
        supports = [np.flatnonzero(coef != 0.0) for coef in coefs]
        scores = np.array(
            [self.combine(s, coef[s]) for s, coef in zip(supports, coefs, strict=True)]
        )
        return scores, self.correlate_all(v - self.weights * scores)

    @abstractmethod
    def gram(self, features: Array, rough: bool = False) -> Array:
        """Return the weighted Gram matrix; if ``rough``, float32 digits will do."""

    @abstractmethod
    def n_entries(self, features: Array) -> int:
        """Return the number of stored entries in these columns."""

    @property
    @abstractmethod
    def pass_cost(self) -> float:
        """The cost of ``correlate``."""

    @abstractmethod
    def gram_cost(self, features: Array, rough: bool = False) -> float:
        """Return the cost of ``gram``."""

    def take(self, features: Array) -> "Design":
        """Copy these columns into a design whose columns are cheap to read."""
        raise NotImplementedError

    def can_take(self, features: Array) -> bool:
        """Tell whether a copy of these columns is within the memory bound."""
        return False

    def column_form(self, slots: Array, residual: Array, n_lanes: int) -> Any:
        """Return the kernels' model that keeps ``residual`` up to date."""
        raise NotImplementedError

    def as_csc(self) -> MatrixLike:
        """Return taken columns, scaled but not always centred, as a CSC matrix."""
        raise NotImplementedError

    def weigh(self, change: Array) -> Array:
        """Return how far a change of the scores lowers the model's residual."""
        return self.weights * change

    def settle(self, form: Any) -> None:
        """Complete the residual that kernels have updated in a ``column_form``."""
        return

    @property
    def n_rows_used(self) -> int:
        return int(np.count_nonzero(self.weights))

    def offset(self, features: Array, coef: Array) -> Any:
        """Return what centring takes from the scores of ``coef`` in the raw units."""
        return self.centre[features] @ coef

    def prepared(
        self,
        weights: Array,
        v: Array,
        *,
        centred: bool,
        standardize: bool,
        excluded: Array | None,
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
        if excluded is not None:
            scale[excluded] = 0.0
        design.scale = scale
        correlations = design._adopt(moments, weights, v)
        is_empty = design.sq_norms < 1 / MAX_SQUARE
        for values in (scale, design.sq_norms, correlations):
            np.putmask(values, is_empty, 0.0)
        return design, correlations

    def reweighted(self, weights: Array, v: Array) -> tuple[Self, Array]:
        """Return the design centred for other row weights, and its ``Z.T @ v``."""
        design = copy(self)
        return design, design._adopt(self.moments(weights, v), weights, v)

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


def moments_from_sums(
    sums: Array, origin: Array | float, total: float, v: Array
) -> Moments:
    """Convert the sums of ``weights * d``, ``weights * d**2`` and ``v * d``.

    Here ``d = x - origin``, and ``total`` is the sum of the weights.
    """
    offset = sums[0] / total
    variance = np.maximum(sums[1] / total - offset * offset, 0.0)
    return Moments(origin + offset, variance, sums[2] - offset * v.sum())


def rough_damping(size: int) -> float:
    """Return a relative proximal weight that keeps a float32 Gram matrix definite."""
    return 2e-7 * math.sqrt(size)
