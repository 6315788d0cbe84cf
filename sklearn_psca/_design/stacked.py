"""The design of a multinomial model: a copy of the columns for each class."""

from copy import copy
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np
from scipy import sparse

from sklearn_psca._design.base import Design, Moments
from sklearn_psca._design.hessians import ColumnHessian, SparseHessian
from sklearn_psca._typing import Array, MatrixLike

# A proximal term above what a difference of products cancels keeps it definite.
_DAMPING = 1e-11


def intercept_hessian(probabilities: Array, weights: Array) -> Array:
    """Return the sum of the rows' Hessians, without cancellation on the diagonal."""
    products = (probabilities * weights) @ probabilities.T
    np.fill_diagonal(products, 0.0)
    return np.diag(products.sum(axis=1)) - products


class StackedDesign(Design):
    """Feature ``j`` is column ``columns[j]`` of ``base``, for class ``classes[j]``.

    Vectors hold all rows, class after class. In place of row weights,
    ``reweighted`` takes the probabilities, and the intercepts are eliminated from the
    Hessian that they give.
    """

    entry_cost = 2.5
    _probabilities: Array
    # Of taken columns: each feature's entries, with a row for each row of each class.
    _entries: MatrixLike = None
    # Their rows in ``X``, and the two rows that each has in a Hessian.
    _rows: tuple[Array, Array]

    def __init__(
        self, base: Design, n_classes: int, features: Array | None = None
    ) -> None:
        if features is None:
            features = np.arange(n_classes * base.n_features)
        shape = n_classes * base.n_samples, len(features)
        super().__init__(shape, base.dtype, base.nbytes)
        self._base, self._n_classes, self.is_local = base, n_classes, base.is_local
        self.size = base.size
        self._classes, self._columns = np.divmod(features, base.n_features)
        if hasattr(base, "sq_norms"):
            self._follow_base()

    def _follow_base(self) -> Self:
        base = self._base
        self.centred, self.weights = base.centred, base.weights
        self.scale = base.scale[self._columns]
        self.sq_norms = base.sq_norms[self._columns]
        return self

    def _by_class(self, vector: Array) -> Array:
        return vector.reshape(self._n_classes, -1)

    def moments(self, weights: Array, v: Array) -> Moments:
        return self._base.moments(weights, v)

    def check_finite(self) -> None:
        self._base.check_finite()

    def prepared(
        self,
        weights: Array,
        v: Array,
        *,
        centred: bool,
        standardize: bool,
    ) -> tuple[Self, Array]:
        design = copy(self)
        design._base, _ = self._base.prepared(
            weights,
            self._by_class(v)[0],
            centred=centred,
            standardize=standardize,
        )
        return design._follow_base(), design.correlate(v[None])[0]

    def reweighted(self, weights: Array) -> Self:
        design = copy(self)
        design._probabilities = weights
        design.__dict__.pop("_intercept_root", None)
        return design

    @cached_property
    def _intercept_root(self) -> Array:
        """A matrix ``R`` such that ``R @ R.T`` inverts the intercepts' Hessian."""
        hessian = intercept_hessian(self._probabilities, self.weights)
        roots = np.sqrt(hessian.diagonal())
        scales = np.outer(roots, roots)
        # Moving all intercepts alike changes nothing, so give that a curvature too.
        definite = hessian / scales + scales / scales.trace()
        lower = np.linalg.cholesky(definite + _DAMPING * np.eye(len(roots)))
        return np.linalg.inv(lower).T / roots[:, None] * self.centred

    @property
    def prefers_gram(self) -> bool:
        return not self.is_local

    @property
    def n_rows_used(self) -> int:
        return (self._n_classes - 1) * self._base.n_rows_used

    @property
    def sizes(self) -> Array:
        return self._base.sizes[self._columns]

    @property
    def raw_sizes(self) -> Array:
        return self._base.raw_sizes[self._columns]

    def _spread(self, features: Array, coefs: Array) -> tuple[Array, Array]:
        """Return columns of ``base``, and each class's coefficients for them."""
        columns, slots = np.unique(self._columns[features], return_inverse=True)
        spread = np.zeros((len(coefs), self._n_classes, len(columns)))
        spread[:, self._classes[features], slots] = coefs
        return columns, spread.reshape(len(coefs) * self._n_classes, len(columns))

    def offset(self, features: Array, coefs: Array) -> Array:
        return self._base.offset(*self._spread(features, coefs)).reshape(len(coefs), -1)

    def correlate(self, vectors: Array) -> Array:
        if self._entries is not None:  # the vectors sum to 0 where centring matters
            return np.ascontiguousarray(vectors @ self._entries)
        products = self._base.correlate(vectors.reshape(-1, self._base.n_samples))
        products = products.reshape(len(vectors), self._n_classes, -1)
        return np.ascontiguousarray(products[:, self._classes, self._columns])

    def combine(self, features: Array, coefs: Array) -> Array:
        scores = self._base.combine(*self._spread(features, coefs))
        return scores.reshape(len(coefs), -1)

    def fill_gram(self, features: Array, out: Array, first: int = 0) -> None:
        """Add up ``p_k p_l (e_k - e_l) (e_k - e_l)^T`` over the pairs of classes."""
        base, p, classes = self._base, self._probabilities, self._classes[features]
        gram = np.zeros((len(features),) * 2)
        coupling = np.zeros((len(features), self._n_classes))
        for k, m in combinations(range(self._n_classes), 2):
            at = np.flatnonzero((classes == k) | (classes == m))
            if len(at) == 0:
                continue
            signs = np.where(classes[at] == k, 1.0, -1.0)
            columns, back = np.unique(self._columns[features[at]], return_inverse=True)
            weights = self.weights * p[k] * p[m]
            pair = base.reweighted(weights)
            means = ((pair.centre - base.centre) * base.scale)[columns][back] * signs
            sums = weights.sum() * means
            block = pair.gram(columns)[back[:, None], back] * np.outer(signs, signs)
            gram[at[:, None], at] += block + np.outer(sums, means)
            coupling[at, k] += sums
            coupling[at, m] -= sums
        gram.flat[:: len(gram) + 1] *= 1.0 + _DAMPING
        coupling = coupling @ self._intercept_root
        out[:] = gram - coupling @ coupling.T

    def hessian(self, features: Array) -> ColumnHessian:
        """Write a row's Hessian as ``weight * (diag(p) - p p^T)``.

        The second term takes one more row, of negative weight, for each row of ``X``.
        A move then touches only its own class and that row.
        """
        if self._entries is None:
            taken = self.take(features).reweighted(self._probabilities)
            return taken.hessian(np.arange(len(features)))
        entries, p, n = self._entries, self._probabilities, self._base.n_samples
        indptr, size, own = entries.indptr, self.n_features, entries.data
        shares = p.ravel().take(entries.indices)
        rows, indices = self._rows
        means = sparse.csc_array((own * shares, rows, indptr), (n, size))
        # A sum over the rows of each column, and the same for each other class.
        coupling = -(means.T @ (self.weights * p).T)
        coupling[np.arange(size), self._classes] = 0.0
        coupling[np.arange(size), self._classes] = -coupling.sum(axis=1)
        coupling = coupling @ self._intercept_root
        squares = means.data * own * np.maximum(1.0 - shares, 1e-16)
        squares = self.weights @ sparse.csc_array(
            (squares, means.indices, indptr), (n, size)
        )
        data = np.empty(2 * len(own))
        data[::2], data[1::2], design = own, means.data, copy(self)
        design.sq_norms = np.maximum(
            squares - (coupling**2).sum(axis=1), 1e-9 * squares
        )
        return SparseHessian(
            design,
            features,
            np.append(self.weights * p, -self.weights),
            data=data,
            indices=indices,
            indptr=2 * indptr.astype(np.intp),
            slots=features,
            scale=np.ones(len(features)),
            means=coupling[features],
        )

    def weigh(self, changes: Array) -> Array:
        p, root = self._probabilities, self._intercept_root

        def times_hessian(scores: Array) -> Array:
            return self.weights * p * (scores - (p * scores).sum(axis=1, keepdims=True))

        # What moves all classes alike does nothing, not even by rounding.
        scores = changes.reshape(len(changes), *p.shape)
        effect = times_hessian(scores - scores[:, :1])
        intercepts = effect.sum(axis=2) @ root @ root.T
        return (effect - times_hessian(intercepts[:, :, None])).reshape(changes.shape)

    def _fixed(self, probabilities: Array) -> Self:
        design = self.reweighted(probabilities)
        design.__dict__["_intercept_root"] = np.zeros((self._n_classes, 1))
        return design

    def curved_gram(self, curvature: Array, features: Array) -> Array:
        return self._fixed(curvature).gram(features)

    def times_curvature(self, curvature: Array, changes: Array) -> Array:
        return self._fixed(curvature).weigh(changes)

    def n_entries(self, features: Array) -> int:
        return self._base.n_entries(self._columns[features])

    @property
    def pass_cost(self) -> float:
        return self._base.pass_cost * max(1.0, self._n_classes / 3)

    def gram_price(self, length: float, rough: bool) -> tuple[float, float, float]:
        n_pairs = self._n_classes * (self._n_classes - 1) / 2
        share = 2 / self._n_classes
        fixed, linear, square = self._base.gram_price(length, False)
        fixed += 1e5 + self._base.pass_cost
        return (
            n_pairs * fixed,
            n_pairs * share * linear,
            n_pairs * share**2 * (square + 25),
        )

    def take(self, features: Array) -> "StackedDesign":
        columns, slots = np.unique(self._columns[features], return_inverse=True)
        classes, base = self._classes[features], self._base.take(columns)
        part = StackedDesign(base, self._n_classes, classes * len(columns) + slots)
        taken = base.as_csc()[:, slots]
        rows = taken.indices + np.repeat(
            classes * base.n_samples, np.diff(taken.indptr)
        )
        shape = self.n_samples, len(features)
        part._entries = sparse.csc_array((taken.data, rows, taken.indptr), shape)
        indices = np.empty(2 * len(rows), np.uint32 if shape[0] < 2**31 else np.uint64)
        indices[::2] = rows
        indices[1::2] = taken.indices + np.intp(self.n_samples)
        part._rows = taken.indices, indices
        return part
