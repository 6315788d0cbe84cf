"""What the solver needs from a design matrix."""

from abc import ABC, abstractmethod
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from sklearn_psca._typing import Array, MatrixLike

# The largest mean square of a column or target whose products stay finite.
MAX_SQUARE = 1e290


def arrays_of(X: MatrixLike) -> dict[str, Array]:
    """Return the arrays of a compressed matrix, as kernels take them.

    Unsigned indices spare a test for negative values on every access.
    """
    indices = X.indices.view(f"u{X.indices.itemsize}")
    return {"data": X.data, "indices": indices, "indptr": X.indptr}


class Moments(NamedTuple):
    """Each raw column's weighted mean and variance, and ``(x - mean) @ v``."""

    mean: Array
    variance: Array
    products: Array


class Design(ABC):
    """The matrix ``Z = (X - centre) * scale``, with a weight for each row.

    ``Z`` is never formed. ``centre`` is the weighted mean of the columns if
    ``centred``, else 0. A column that cannot enter the model has ``scale`` 0.
    """

    weights: Array
    sq_norms: Array
    # The stored matrix, if kernels can read its columns where they lie.
    in_place: MatrixLike = None
    # How many columns a working set may copy. It is 0 if a copy would gain nothing.
    most_copied_columns = 0
    is_remote = False

    def __init__(self, shape: tuple[int, int], dtype: Any, n_entries: int) -> None:
        self.n_samples, self.n_features = self.shape = shape
        self.dtype, self.n_entries = dtype, n_entries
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
    def rmatvec(self, vectors: Array) -> Array:
        """Return ``vectors @ Z``, from one pass."""

    @abstractmethod
    def matvec(self, features: Array, coefs: Array, rows: Array | None = None) -> Array:
        """Return ``coefs @ Z[rows, features].T``, for rising ``rows`` or for all."""

    def products(self, weights: Array, vectors: Array) -> tuple[Array, Array]:
        """Return ``Z.T @ (weights * Z)`` and ``(weights * vectors) @ Z``."""
        raise NotImplementedError

    @abstractmethod
    def gather(self, features: Array) -> MatrixLike:
        """Copy these rising columns of ``X``, to Fortran order or CSC format."""

    def peaks(self, features: Array) -> Array:
        """Return the largest absolute entry of each of these columns of ``Z``."""
        unique, back = np.unique(features, return_inverse=True)
        is_all = len(unique) == self.n_features and self.in_place is not None
        X = self.in_place if is_all else self.gather(unique)
        ends: Any = [X.min(axis=0), X.max(axis=0)] if len(unique) else [unique]
        ends = [end.toarray().ravel() if sparse.issparse(end) else end for end in ends]
        return (np.abs(ends - self.centre[unique]).max(axis=0) * self.scale[unique])[
            back
        ]

    def copy_at_most(self, share: float) -> None:
        """Have working sets read in place, rather than copy more than this share."""
        if self.in_place is not None and self.most_copied_columns:
            most = max(1, int(share * self.n_features))
            self.most_copied_columns = min(self.most_copied_columns, most)

    def for_many_fits(self) -> "Design":
        """Return the same raw data, in a form whose columns need no gathering."""
        return self

    @property
    def sizes(self) -> Array:
        """The norms of the terms that are added up, which rounding is relative to."""
        return np.sqrt(self.sq_norms)

    @property
    def raw_sizes(self) -> Array:
        """The norms of the columns before they are centred."""
        return np.sqrt(self.sq_norms + (self.centre * self.scale) ** 2)

    def offset(self, features: Array, coefs: Array) -> Array:
        """Return what centring takes from the scores, for ``coefs`` in raw units."""
        return (coefs * self.centre[features]).sum(axis=-1)

    def prepared(
        self, weights: Array, v: Array, *, centred: bool, standardize: bool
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
        scale, deviation = np.ones(self.n_features), np.sqrt(moments.variance)
        # A spread at the rounding error of the values is no spread.
        varies = deviation > 4 * np.finfo(self.dtype).eps * np.abs(moments.mean)
        moments = moments._replace(variance=moments.variance * varies)
        if standardize:
            np.divide(1.0, deviation, out=scale, where=varies)
        design.scale = scale
        products = design._adopt(moments, weights, v)
        is_empty = design.sq_norms < 1 / MAX_SQUARE
        for values in (scale, design.sq_norms, products):
            np.putmask(values, is_empty, 0.0)
        return design, products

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


def moments_from_sums(
    sums: Array, reference: Array | float, total: float, v: Array
) -> Moments:
    """Convert the sums of ``weights * d``, ``weights * d**2`` and ``v * d``.

    Here ``d = x - reference``, and ``total`` is the sum of the weights.
    """
    offset = sums[0] / total
    variance = np.maximum(sums[1] / total - offset * offset, 0.0)
    return Moments(reference + offset, variance, sums[2] - offset * v.sum())
