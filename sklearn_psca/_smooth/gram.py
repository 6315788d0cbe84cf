"""Least squares without rows: it needs only ``Z.T @ Z``, ``Y @ Z`` and ``Y @ Y.T``."""

from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np

from sklearn_psca._design.base import ROUNDING, Design
from sklearn_psca._design.hessians import GramHessian, Hessian
from sklearn_psca._smooth.base import (
    Line,
    Parabola,
    Patch,
    Points,
    Smooth,
    damp,
    spread_out,
    suits_float32,
)
from sklearn_psca._typing import Array

# A larger Gram matrix leaves the cache, and is swept over in float32.
_LARGEST_SHARP = 300
# Centring that cancels all but this share of a square has lost too many digits.
_LEAST_SHARE = 1e-2
# Targets are copied so many at a time, whose products cost far more than their pass,
# or as many as have so many entries.
_TARGETS_PER_PASS, _ENTRIES_PER_PASS = 128, 1 << 21


class Products(NamedTuple):
    """Weighted sums over some rows. Those of disjoint rows add up."""

    total: Array  # of the weights
    column_sums: Array
    target_sums: Array
    gram: Array
    cross: Array  # by target and feature
    squares: Array  # by target

    @classmethod
    def of(cls, design: Design, weights: Array, targets: Array, origins: Array) -> Self:
        """Read the columns, and ``targets - origins``, a row each."""
        count, features = len(targets), np.arange(design.n_features)
        target_sums, squares = np.empty((2, count))
        cross = np.empty((count, len(features)))
        step = max(_TARGETS_PER_PASS, _ENTRIES_PER_PASS // len(weights))
        vectors = np.empty((1 + min(count, step), len(weights)))
        vectors[0] = 1.0
        for first in range(0, count, step):
            own = slice(first, first + step)
            part = vectors[1 : 1 + len(origins[own])]
            np.subtract(targets[own], origins[own, None], out=part)
            target_sums[own] = part @ weights
            squares[own] = np.einsum("ki,ki,i->k", part, part, weights)
            if first:
                cross[own] = design.correlate(np.multiply(part, weights, out=part))
            else:
                gram, sums = design.products(weights, vectors, features)
                cross[own] = sums[1:]
        return cls(weights.sum(), sums[0], target_sums, gram, cross, squares)

    @classmethod
    def sum(cls, counts: Array, parts: Sequence[Any]) -> Self:
        """Add up the products of parts of the rows, each so many times."""
        fields = zip(*parts, strict=True)
        return cls._make(
            sum(c * a for c, a in zip(counts, own, strict=True)) for own in fields
        )

    def errors(self, models: Array, targets: list[int]) -> tuple[Array, Array]:
        """Return the mean squared errors in these targets, and their rounding.

        A model is a row of coefficients, and then its intercept.
        """
        coefs = models[:, :-1]
        intercepts = models[:, -1]
        squares = self.squares[targets]
        # BLAS could round equal rows differently, and so break ties between alphas.
        own, back = np.unique(coefs, return_inverse=True, axis=0)
        bends = ((own @ self.gram) * own).sum(axis=1)[back.ravel()]
        errors = squares - 2 * (coefs * self.cross[targets]).sum(axis=1) + bends
        misses = self.target_sums[targets] - (coefs * self.column_sums).sum(axis=1)
        errors += intercepts * (intercepts * self.total - 2 * misses)
        reach = np.sqrt(squares) + np.abs(coefs) @ np.sqrt(self.gram.diagonal())
        return errors / self.total, ROUNDING * reach**2 / self.total


class GramSmooth(Smooth):
    """Half the mean squared error of several targets. A state is a target's number."""

    is_quadratic, is_exact, state_size, pass_cost = True, False, 0, 0.0

    def __init__(
        self,
        whole: Design,
        products: Products,
        origins: Array,
        n_rows: int,
        standardize: bool,
    ) -> None:
        """``products`` are of the columns of ``whole``, and targets less ``origins``.

        They are centred and scaled anew, for their own ``n_rows`` rows.
        """
        means, levels, gram, cross, squares = (a / products.total for a in products[1:])
        variances = gram.diagonal() - means**2
        is_used, is_plain = whole.scale > 0, not (whole.centred or standardize)
        # A column that is constant on these rows alone can only be told by reading it.
        self.is_reliable = bool(
            (variances > _LEAST_SHARE * gram.diagonal())[is_used].all() or is_plain
        ) and bool(
            (squares - whole.centred * levels**2 >= _LEAST_SHARE * squares).all()
        )
        factors = np.ones(len(means))
        if standardize and self.is_reliable:
            factors[is_used] = variances[is_used] ** -0.5
        if not whole.centred:
            means, levels = 0.0 * means, 0.0 * levels
        self._gram = (gram - np.outer(means, means)) * np.outer(factors, factors)
        self._cross = (cross - np.outer(levels, means)) * factors
        self._units = np.maximum(squares - levels**2, 0.0)
        self._origins, self._levels, self._whole = origins, levels, whole
        self._factors, self._means = factors, means

        self.design, self.rank = copy(whole), n_rows
        self.design.centre = whole.centre + means / np.where(is_used, whole.scale, 1.0)
        self.design.scale = whole.scale * factors
        self.design.sq_norms = np.maximum(self._gram.diagonal(), 0.0)

    def start(self, targets: Array) -> Points:
        coefs = np.zeros((len(targets), 0))
        return self.evaluate(np.empty(0, np.intp), coefs, targets.tolist())

    def evaluate(self, features: Array, coefs: Array, near: list[Any]) -> Points:
        cross, units = self._cross[near], self._units[near]
        coefs = spread_out(features, coefs, len(self._gram))
        used = np.flatnonzero(coefs.any(axis=0))
        pulls = cross - coefs[:, used] @ self._gram[used]
        values = 0.5 * np.maximum(units - (coefs * (cross + pulls)).sum(axis=1), 0.0)
        return Points(coefs, pulls, values, units, np.sqrt(units), list(near))

    arrive = evaluate  # type: ignore[assignment]

    def intercepts(self, points: Points) -> Array:
        return (self._origins + self._levels)[points.states, None]

    def in_products(self, points: Points) -> Array:
        """Return the models, for the columns and targets that the products are of."""
        coefs = points.coefs * self._factors
        intercepts = self._levels[points.states] - (coefs * self._means).sum(axis=1)
        return np.column_stack([coefs, intercepts])

    def scores(self, points: Points, rows: Array) -> Array:
        models = self.in_products(points)
        features = np.arange(len(self._gram))
        intercepts = models[:, -1] + self._origins[points.states]
        scores = self._whole.combine_at(rows, features, models[:, :-1])
        return (scores + intercepts[:, None])[:, None]

    def spreads(self, points: Points) -> Array:
        return np.sqrt(2.0 * points.values)

    def fenchel_gaps(self, points: Points, shrinks: Array) -> Array:
        return (1.0 - shrinks) ** 2 * points.values

    def patch(self, may_be_rough: bool, may_use_gram: bool, in_place: bool) -> Patch:
        is_large = len(self._gram) > _LARGEST_SHARP
        is_rough = may_be_rough and is_large and suits_float32(self.design.sq_norms)
        return _GramPatch(self._gram, self.design, is_rough)

    def line(self, points: Points, features: Array, move: Array) -> Line:
        curvature = float(move @ self.hessian(None, features) @ move)
        slope = -float(points.pulls[0, features] @ move)
        return Parabola(slope, curvature, points.states[0])

    def hessian(self, state: Any, features: Array) -> Array:
        return self._gram[features].take(features, axis=1)


class _GramPatch(Patch):
    is_whole = True

    def __init__(self, gram: Array, design: Design, is_rough: bool) -> None:
        self._gram, self._design, self._is_rough = gram, design, is_rough

    def load(self, features: Array, kept: Array | None = None) -> None:
        self.features = features

    def hessian(self, state: Any, as_gram: bool) -> Hessian:
        gram, features = self._gram, self.features
        if not np.array_equal(features, np.arange(len(gram))):
            gram = gram[features].take(features, axis=1)
        damping = self._design.damping(features)
        if self._is_rough or damping.any():
            gram = gram.astype(np.float32 if self._is_rough else np.float64)
            damp(gram, 0, len(gram), damping)
        return GramHessian(gram, len(features))

    def sharpen(self) -> bool:
        was_rough, self._is_rough = self._is_rough, False
        return was_rough
