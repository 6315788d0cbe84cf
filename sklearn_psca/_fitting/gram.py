"""Least squares without rows: it needs only ``Z.T @ Z``, ``Y @ Z`` and ``Y @ Y.T``."""

from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np

from sklearn_psca._design.base import Design
from sklearn_psca._fitting.reading import LinearModels
from sklearn_psca._rules import ROUNDING
from sklearn_psca._solver.problem import Problem, Quadratic
from sklearn_psca._targets.base import Target
from sklearn_psca._typing import Array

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
        count = len(targets)
        target_sums, squares = np.empty((2, count))
        cross = np.empty((count, design.n_features))
        step = max(_TARGETS_PER_PASS, _ENTRIES_PER_PASS // len(weights))
        vectors = np.empty((1 + min(count, step), len(weights)))
        vectors[0] = 1.0
        for first in range(0, count, step):
            batch = slice(first, first + step)
            part = vectors[1 : 1 + len(origins[batch])]
            np.subtract(targets[batch], origins[batch, None], out=part)
            target_sums[batch] = part @ weights
            squares[batch] = np.einsum("ki,ki,i->k", part, part, weights)
            if first:
                cross[batch] = design.rmatvec(np.multiply(part, weights, out=part))
            else:
                gram, sums = design.products(weights, vectors)
                cross[batch] = sums[1:]
        return cls(weights.sum(), sums[0], target_sums, gram, cross, squares)

    @classmethod
    def sum(cls, counts: Array, parts: Sequence[Any]) -> Self:
        """Add up the products of parts of the rows, each so many times."""
        used = np.flatnonzero(counts).tolist() or [0]
        return cls._make(
            sum(counts[k] * terms[k] for k in used)
            for terms in zip(*parts, strict=True)
        )

    def errors(self, models: LinearModels, origins: Array) -> tuple[Array, Array]:
        """Return the models' mean squared errors, and their rounding."""
        features = models.features
        coefs = models.coefs
        intercepts = models.intercepts - origins
        gram = self.gram[features].take(features, axis=1)
        flat = coefs.reshape(intercepts.size, len(features))
        slopes = (flat @ gram).reshape(coefs.shape) - 2 * self.cross[:, features]
        misses = self.target_sums - coefs @ self.column_sums[features]
        errors = self.squares + (coefs * slopes).sum(axis=2)
        errors += intercepts * (intercepts * self.total - 2 * misses)
        score_size = np.sqrt(self.squares) + np.abs(coefs) @ np.sqrt(
            np.abs(gram.diagonal())
        )
        return errors.mean(axis=1) / self.total, ROUNDING * (score_size**2).mean(
            axis=1
        ) / self.total


class Gram:
    """The products of some rows, centred and scaled anew for those."""

    def __init__(
        self, whole: Design, products: Products, origins: Array, standardize: bool
    ) -> None:
        """``products`` are of ``whole``, and of targets less ``origins``."""
        means, levels, gram, cross, squares = (a / products.total for a in products[1:])
        raw_squares = np.abs(gram.diagonal())
        variances = raw_squares - means**2
        is_used, is_plain = whole.scale > 0, not (whole.centred or standardize)
        # A column that is constant on these rows alone can only be told by reading it.
        self.is_reliable = bool(
            (variances > _LEAST_SHARE * raw_squares)[is_used].all() or is_plain
        ) and bool(
            (squares - whole.centred * levels**2 >= _LEAST_SHARE * squares).all()
        )
        factors = np.ones(len(means))
        if not whole.centred:
            means, levels = 0.0 * means, 0.0 * levels
        elif np.abs(means).max() ** 2 > 0.0:
            gram -= np.outer(means, means)
        if standardize and self.is_reliable:
            factors[is_used] = variances[is_used] ** -0.5
            gram *= np.outer(factors, factors)
        self._matrix, self._cross = gram, (cross - np.outer(levels, means)) * factors
        self._units = np.maximum(squares - levels**2, 0.0)
        self._origins = origins + levels
        self.design = design = copy(whole)
        design.centre = whole.centre + means / np.where(is_used, whole.scale, 1.0)
        design.scale = whole.scale * factors
        design.sq_norms = np.maximum(gram.diagonal(), 0.0)
        design.scale[design.sq_norms == 0.0] = 0.0
        self._sizes = np.maximum(np.sqrt(raw_squares), whole.sizes) * factors
        self._raw_sizes = design.raw_sizes

    def problem(self, target: Target) -> Problem:
        """Return that of the task's target, or of a batch of its problems."""
        design, linear = self.design, self._cross[target.outputs]
        units = self._units[target.outputs].reshape(target.n_problems, -1).sum(axis=1)
        smooth, unit = Quadratic(self._matrix, linear, units), float(units[0])
        columns = design.sq_norms, self._sizes, self._raw_sizes, design.scale
        origins = self._origins[target.outputs]
        return Problem(design, smooth, origins, 0, unit, unit**0.5, *columns, -linear)
