"""The loss to second order at a first fit, and how far that fit follows each row."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

from sklearn_psca._design.base import Design
from sklearn_psca._design.sparse import local_design
from sklearn_psca._fitting.paths import penalty_for, points_of
from sklearn_psca._fitting.source import source_of
from sklearn_psca._fitting.task import Task
from sklearn_psca._rules import MAX_HESSIAN_SIZE, PASS_ENTRIES, RUN_ENTRIES
from sklearn_psca._solver.hessians import Coordinates, hessians_of
from sklearn_psca._typing import Array

# The most rows of a Hessian that is inverted: 512 MB.
MOST_INVERTED = 2 * MAX_HESSIAN_SIZE
# With so many rows for each penalised column, the whole Hessian is inverted.
_TALL = 10
# A standardised column is a sum of others if they leave this share of its curvature.
_COLLINEAR = 1e-10
# It is in such a sum if it has this weight there. Less may be rounding error.
_LEAST_PART = 1e-4
# Columns of so many entries at most get a dense copy, less their means by stratum.
_MOST_DENSE_ENTRIES = 1 << 25


class Whitening(NamedTuple):
    """``rows.T @ rows`` is a generalised inverse of a Hessian."""

    rows: Array
    is_identified: Array  # by column

    @classmethod
    def of(cls, hessian: Array, scale: float) -> Self:
        """``scale`` is a standardised column's curvature."""
        size = len(hessian)
        if not (hessian.diagonal() > _COLLINEAR * scale).any():
            return cls(np.empty((0, size)), np.zeros(size, dtype=bool))
        upper, order, rank, _ = lapack.dpstrf(hessian, tol=_COLLINEAR * scale)
        kept, rows = order[:rank] - 1, np.zeros((rank, size))
        rows[:, kept] = np.triu(lapack.dtrtri(upper[:rank, :rank])[0]).T
        sums = solve_triangular(upper[:rank, :rank], upper[:rank, rank:])
        is_identified = np.zeros(size, dtype=bool)
        is_identified[kept] = (np.abs(sums) < _LEAST_PART).all(axis=1)
        return cls(rows, is_identified)


def _within_strata(raw: Design, strata: Array, weights: Array) -> Design:
    """A Cox model ignores a stratum's means, so the directions must too."""
    X = raw.gather(np.arange(raw.n_features))
    X = X.toarray() if sparse.issparse(X) else X.astype(float)
    members = sparse.csr_array((weights, (strata, np.arange(len(strata)))))
    means = (members @ X) / np.maximum(members.sum(axis=1), 1e-300)[:, None]
    within = X - means[strata]
    within[:, weights @ within**2 <= _COLLINEAR**2 * (weights @ X**2)] = 0.0
    return local_design(within)


class FirstFit:
    """Its ``design`` is standardised, under the curvatures where those ignore ``y``."""

    def __init__(self, task: Task, coef: Array, intercept: float, alpha: float) -> None:
        source, target = source_of(task, False), task.target
        self._problem, self.target, self.coef = source.problem(target), target, coef
        self.weights = target.weigh(task.weights)
        self.n_rows = int(np.count_nonzero(self.weights))
        fitted, raw = self._problem.design, source.raw
        used = np.flatnonzero((coef != 0.0) & (fitted.scale > 0.0))
        level = intercept + fitted.offset(np.arange(len(coef)), coef)
        scores = fitted.matvec(used, (coef[used] / fitted.scale[used])[None]) + level
        self.loss = target.loss(self.weights, np.zeros(1))
        self._expected = target.expected(scores[0]).loss(self.weights, np.zeros(1))
        for loss in self.loss, self._expected:
            loss.evaluate(scores)
        self.curvatures = self._expected.curvatures[0]
        self.total = float(self.curvatures.sum())
        self.null_curvature = self._problem.curvature

        size, couples_rows = raw.n_features, bool(self.loss.couples_samples)
        self.is_free = (task.penalty.plain(size, 1.0).weights == 0.0) | (alpha == 0.0)
        n_free = np.count_nonzero(self.is_free)
        has_room = size < self.n_rows and size <= MOST_INVERTED
        self.is_tall = has_room and self.n_rows - n_free >= _TALL * (size - n_free)
        has_gram = has_room and (self.is_tall or size <= MAX_HESSIAN_SIZE)
        if raw.is_remote and (couples_rows or not has_gram):
            raw = local_design(raw.gather(np.arange(size)))
        self.strata = strata = getattr(target, "codes", None) if couples_rows else None
        if strata is not None and raw.n_samples * size <= _MOST_DENSE_ENTRIES:
            raw = _within_strata(raw, strata, self.weights)
        # A Cox loss's curvatures follow each row's outcome; a direction must not.
        shares = self.weights if couples_rows else self.curvatures / self.total
        is_centred = bool(fitted.centred or task.factors)
        self.design = (raw if has_gram else raw.for_many_fits()).prepared(
            shares, shares, centred=is_centred, standardize=True
        )[0]
        self.gram = self.design.products(shares, shares[None])[0] if has_gram else None
        self.most_entries = PASS_ENTRIES if raw.is_remote else RUN_ENTRIES
        self._used, self._whitening = self._whiten(task, alpha)

    def hessian(self, columns: Array) -> Array:
        if len(columns) > MOST_INVERTED:
            raise ValueError(
                f"The first fit uses {len(columns)} coefficients, and intervals can "
                f"allow for at most {MOST_INVERTED}. Make it sparser."
            )
        if self.gram is not None and not self.loss.couples_samples:
            return self.total * self.gram[np.ix_(columns, columns)]
        of = Coordinates(columns, np.zeros(len(columns), np.intp))
        return hessians_of(self.design, self._expected, of)()

    def times_hessian(self, changes: Array) -> Array:
        """Return that in the scores times each row of ``changes``."""
        if not self.loss.couples_samples:
            return changes * self.curvatures
        products = np.empty(changes.shape)
        for change, product in zip(changes, products, strict=True):
            self.loss.multiply(change[None], product[None])
        return products

    def _whiten(self, task: Task, alpha: float) -> tuple[Array, Array]:
        """Return the columns in use, and a whitening of the objective's Hessian."""
        design, penalty = self.design, penalty_for(task.target, task.penalty)
        coordinates, (values,), _ = points_of(self._problem, penalty, self.coef[None])
        is_read = design.scale[penalty.column[coordinates]] > 0.0
        coordinates, values = coordinates[is_read], values[is_read]
        columns = penalty.column[coordinates]
        if len(columns) > 2 * self.n_rows:
            raise ValueError(
                f"The first fit uses {len(columns)} coefficients for {self.n_rows} "
                "rows. Intervals need a sparse one: raise its l1_ratio or its alpha."
            )
        hessian = self.hessian(columns)
        if not task.penalty.relax:
            ratios = design.scale[columns] / self._problem.scale[columns]
            hessian += penalty.hessian(alpha, coordinates, values) * np.outer(
                ratios, ratios
            )
        return columns, Whitening.of(hessian, self.total).rows

    def leverages(self, members: sparse.sparray) -> Array:
        """Return how far a shift of each set of rows' outcomes moves its own scores.

        ``members`` has a row for each row, and a column that marks each set.
        """
        design, rows, totals = self.design, self._whitening, self.curvatures @ members
        has_intercept = design.centred and not self.loss.couples_samples
        leverages = totals / self.total if has_intercept else 0.0 * totals
        step = max(1, self.most_entries // design.n_samples)
        for first in range(0, len(rows), step):
            changes = design.matvec(self._used, rows[first : first + step])
            sums = self.times_hessian(changes) @ members
            leverages += (sums**2).sum(axis=0) / np.maximum(totals, 1e-300)
        return np.minimum(leverages, 1.0)
