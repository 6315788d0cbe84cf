"""The design of a multinomial model: a copy of the columns for each class."""

from copy import copy
from functools import cached_property
from itertools import combinations
from typing import Any, Self

import numpy as np

from sklearn_psca._design.base import Design, Moments, read_only
from sklearn_psca._kernels.softmax import SoftmaxForm, intercept_hessian
from sklearn_psca._typing import Array, MatrixLike


class StackedDesign(Design):
    """Feature ``j`` is column ``columns[j]`` of ``base``, for class ``classes[j]``.

    Vectors hold all rows, class after class. In place of row weights,
    ``reweighted`` takes the probabilities, and the intercepts are eliminated from the
    Hessian that they give.
    """

    entry_cost = 2.5
    steps_in_settle = True
    _probabilities: Array
    _csc: MatrixLike
    _squares: MatrixLike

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

    def _follow_base(self) -> Self:
        base = self._base
        self.centred, self.weights = base.centred, base.weights
        self.scale, self.sq_norms = (
            base.scale[self._columns],
            base.sq_norms[self._columns],
        )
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
        excluded: Array | None,
    ) -> tuple[Self, Array]:
        design = copy(self)
        design._base, _ = self._base.prepared(
            weights,
            self._by_class(v)[0],
            centred=centred,
            standardize=standardize,
            excluded=None if excluded is None else self._by_class(excluded)[0],
        )
        return design._follow_base(), design.correlate(v)

    def reweighted(self, weights: Array, v: Array) -> tuple[Self, Array]:
        design = copy(self)
        design._probabilities = weights
        design.__dict__.pop("_intercept_inverse", None)
        if self.is_local:
            variances = self.weights * weights * np.maximum(1.0 - weights, 1e-16)
            design.sq_norms = (variances @ self._squares)[self._classes, self._columns]
        return design, self.correlate(v)

    @cached_property
    def _intercept_inverse(self) -> Array:
        hessian = intercept_hessian(self._probabilities, self.weights)
        roots = np.sqrt(hessian.diagonal())
        scales = np.outer(roots, roots)
        # Moving all intercepts alike changes nothing, so give that a curvature too.
        definite = (
            hessian / scales + scales / scales.trace() + 1e-11 * np.eye(len(roots))
        )
        return np.linalg.inv(definite) / scales * self.centred

    @property
    def n_rows_used(self) -> int:
        return (self._n_classes - 1) * self._base.n_rows_used

    def _split(self, features: Array, coef: Array) -> list[tuple[Array, Array]]:
        """Return each class's columns of ``base``, and its coefficients."""
        masks = self._classes[features] == np.arange(self._n_classes)[:, None]
        columns = self._columns[features]
        return [(columns[mask], coef[mask]) for mask in masks]

    def offset(self, features: Array, coef: Array) -> Any:
        return np.array(
            [self._base.offset(*part) for part in self._split(features, coef)]
        )

    def correlate_all(self, vectors: Array) -> Array:
        products = self._base.correlate_all(vectors.reshape(-1, self._base.n_samples))
        products = products.reshape(len(vectors), self._n_classes, -1)
        return products[:, self._classes, self._columns]

    def combine(self, features: Array, coef: Array) -> Array:
        parts = self._split(features, coef)
        return np.concatenate([self._base.combine(*part) for part in parts])

    def gram(self, features: Array, rough: bool = False) -> Array:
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
            pair, _ = base.reweighted(weights, weights)
            means = ((pair.centre - base.centre) * base.scale)[columns][back] * signs
            sums = weights.sum() * means
            block = pair.gram(columns)[back[:, None], back] * np.outer(signs, signs)
            gram[at[:, None], at] += block + np.outer(sums, means)
            coupling[at, k] += sums
            coupling[at, m] -= sums
        # A proximal term above what the difference cancels keeps the matrix definite.
        gram.flat[:: len(gram) + 1] *= 1.0 + 1e-11
        return gram - coupling @ self._intercept_inverse @ coupling.T

    def n_entries(self, features: Array) -> int:
        return self._base.n_entries(self._columns[features])

    @property
    def pass_cost(self) -> float:
        return self._base.pass_cost * max(1.0, self._n_classes / 3)

    def gram_cost(self, features: Array, rough: bool = False) -> float:
        n_pairs = self._n_classes * (self._n_classes - 1) / 2
        typical = self._columns[features[:: max(1, self._n_classes // 2)]]
        each = 2e4 + 2 * self._base.pass_cost + 25.0 * len(typical) ** 2
        return n_pairs * (each + self._base.gram_cost(typical))

    def can_take(self, features: Array) -> bool:
        return self.is_local

    def take(self, features: Array) -> "StackedDesign":
        columns, slots = np.unique(self._columns[features], return_inverse=True)
        features = self._classes[features] * len(columns) + slots
        part = StackedDesign(self._base.take(columns), self._n_classes, features)
        part._csc = part._base.as_csc()
        part._squares = copy(part._csc)  # ``power`` would sort the shared indices
        part._squares.data = part._csc.data**2
        return part._follow_base()

    def column_form(self, slots: Array, residual: Array, n_lanes: int) -> SoftmaxForm:
        indices = self._csc.indices
        return SoftmaxForm(
            read_only(self._csc.data),
            indices.view(f"u{indices.itemsize}"),
            self._csc.indptr,
            self._columns[slots],
            self._classes[slots],
            self.weights,
            self._probabilities,
            self._by_class(residual),
            np.zeros((self._n_classes + 1, self._base.n_samples)),
            np.zeros((self._n_classes + 1, self._base.n_samples)),
            1,
        )

    def weigh(self, change: Array) -> Array:
        p = self._probabilities

        def times_hessian(scores: Array) -> Array:
            return self.weights * p * (scores - (p * scores).sum(axis=0))

        effect = times_hessian(self._by_class(change))
        intercepts = self._intercept_inverse @ effect.sum(axis=1)
        return (effect - times_hessian(intercepts[:, None])).ravel()

    def settle(self, form: SoftmaxForm) -> None:
        form.residual[:] -= self._by_class(self.weigh(form.changes[:-1]))
