"""Find the directions in which unpenalised columns leave the loss as it is."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from sklearn_psca._objective.loss import Loss
from sklearn_psca._rules import EPSILON, SPARSE_WORK
from sklearn_psca._solver.hessians import Coordinates, hessians_at
from sklearn_psca._solver.problem import Problem, Quadratic
from sklearn_psca._typing import Array

# The eigenvalues of so many columns take about a second.
MOST_COLUMNS = 2000
# An eigenvalue of a Hessian with a unit diagonal that is within so many roundings of 0,
# for each column, is 0.
_ROUNDINGS = 16
# Sums over all the rows, of terms that cancel, are right to this share.
_CANCELLED = 1e-11
# A column is in a direction if it has this share of it. Less may be rounding error.
LEAST_PART = 1e-3
# Eliminating a factor is at least so much work, in calls of SciPy.
_ELIMINATION_WORK = 1e7
# Gathering the levels' indicators counts as so many more columns in its products.
_LEVELS_AS_COLUMNS = 10


def unscaled_norms(problem: Problem, columns: Array) -> Array:
    return np.sqrt(problem.squares[columns]) / problem.scale[columns]


def _couples_rows(problem: Problem) -> bool:
    """Tell a Cox loss, whose strata can absorb a column."""
    return isinstance(problem.smooth, Loss) and bool(problem.smooth.couples_samples)


def _hessian(problem: Problem, columns: Array) -> Array:
    """Return that of the likeliest output, in the model without features."""
    smooth = problem.smooth
    if isinstance(smooth, Quadratic):
        return smooth.matrix[np.ix_(columns, columns)]
    # The targets of least squares share one Hessian, which is that of the first.
    output = 0 if problem.is_quadratic else problem.origins.argmax()
    (hessian,) = hessians_at(
        problem, Coordinates(columns, np.full(len(columns), output))
    )
    if _couples_rows(problem):
        # Strata may absorb a column, and leave only rounding errors.
        is_left = hessian.diagonal() > _CANCELLED * problem.squares[columns]
        hessian *= np.outer(is_left, is_left)
    return hessian


def whole_factors(
    problem: Problem, columns: Array, factors: list[range]
) -> list[Array]:
    """Return the places in ``columns`` of each set of indicators that adds up to 1.

    Those are the ``factors`` that have all their levels there, and runs of dummies.
    """
    design, scale = problem.design, problem.scale[columns]
    found, is_taken = [], np.zeros(len(columns), dtype=bool)
    for factor in factors:
        places = np.arange(*np.searchsorted(columns, [factor.start, factor.stop]))
        is_taken[places] = True
        if len(places) == np.count_nonzero(problem.scale[factor]) > 0:
            found.append(places)
    # An indicator's mean square is its mean.
    shares = problem.squares[columns] / scale**2 + design.centre[columns] ** 2
    is_dummy = ~is_taken & (shares < 1.0)
    if design.centred:
        is_dummy &= np.abs(shares - design.centre[columns]) <= _CANCELLED
    totals = np.append(0.0, np.where(is_dummy, shares, 2.0).cumsum())
    tolerance = _CANCELLED * (1.0 + totals)
    stops = np.minimum(np.searchsorted(totals, totals + 1.0 - tolerance), len(columns))
    starts, done = np.flatnonzero(np.abs(totals[stops] - totals - 1.0) <= tolerance), 0
    for start in starts:
        if start >= done:
            found.append(np.arange(start, done := stops[start]))
    return found


def _sums(problem: Problem, size: int, wholes: list[Array]) -> Array:
    """Return the directions that whole factors leave free."""
    vectors = np.zeros((size, len(wholes)))
    for k, places in enumerate(wholes):
        vectors[places, k] = 1.0
    return vectors if problem.design.centred else vectors[:, 1:] - vectors[:, :1]


def _eliminates(problem: Problem, size: int, n_levels: int) -> bool:
    """Tell whether to eliminate a whole factor, and not to decompose the Hessian."""
    if size > MOST_COLUMNS:
        return n_levels > 0
    # Strata absorb columns too, which only the Hessian shows.
    if problem.design.is_remote or _couples_rows(problem):
        return False
    n_rows, n_others = problem.design.shape[0], size - n_levels
    n_products = n_rows * (n_others + _LEVELS_AS_COLUMNS) ** 2
    work = _ELIMINATION_WORK + n_products * SPARSE_WORK
    return n_levels > 0 and work + n_others**3 < size**3


def _beside_a_factor(problem: Problem, columns: Array, levels: Array) -> Array:
    """Return the directions of other columns that are constant within these levels."""
    design, others = problem.design, np.delete(np.arange(len(columns)), levels)
    if design.is_remote or not 0 < len(others) <= MOST_COLUMNS:
        return np.empty((len(columns), 0))
    X, dummies = (
        sparse.csc_array(design.gather(columns[part]), dtype=float)
        for part in (others, levels)
    )
    weighted = sparse.diags_array(design.weights) @ X
    gram, cross = (X.T @ weighted).toarray(), dummies.T @ weighted
    means = sparse.diags_array(1.0 / (design.weights @ dummies)) @ cross
    roots = np.sqrt(gram.diagonal())
    within = (gram - (cross.T @ means).toarray()) / np.outer(roots, roots)
    values, vectors = np.linalg.eigh(within)
    directions = np.zeros((len(columns), np.count_nonzero(values <= _CANCELLED)))
    directions[others] = vectors[:, values <= _CANCELLED] / roots[:, None]
    directions[levels] = -(means @ directions[others])
    return directions


class Collinearity(NamedTuple):
    """Of some unpenalised ``columns``. Directions are in the units of ``coef_``."""

    columns: Array
    basis: Array  # orthonormal, with a column for each direction
    # A move along those may change the loss by its square times these, at most.
    doubts: Array
    wholes: list[Array]  # as from ``whole_factors``

    @classmethod
    def of(cls, problem: Problem, columns: Array, factors: list[range]) -> Self:
        size, wholes = len(columns), whole_factors(problem, columns, factors)
        doubts, vectors = np.zeros(size), np.empty((size, 0))
        largest = max(wholes, key=len, default=columns[:0])
        if _eliminates(problem, size, len(largest)):
            sums = _sums(problem, size, wholes)
            vectors = np.c_[sums, _beside_a_factor(problem, columns, largest)]
            vectors = _spanned(vectors / np.linalg.norm(vectors, axis=0))
            doubts = _CANCELLED * problem.squares[columns]
            doubts[largest] = 0.0
        elif (1 if _couples_rows(problem) else 2) <= size <= MOST_COLUMNS:
            hessian = _hessian(problem, columns)
            least_diagonal = EPSILON * problem.squares[columns]
            roots = np.sqrt(np.maximum(hessian.diagonal(), least_diagonal))
            values, vectors = np.linalg.eigh(hessian / np.outer(roots, roots))
            least = _ROUNDINGS * EPSILON * size
            vectors = (
                vectors[:, values <= least] * (problem.scale[columns] / roots)[:, None]
            )
            doubts = least * roots**2
        return cls(columns, np.linalg.qr(vectors)[0], doubts, wholes)

    def undetermined(self, problem: Problem) -> Array:
        """Return the columns in a direction other than those of whole factors."""
        if self.basis.size == 0:
            return self.columns[:0]
        known = np.linalg.qr(_sums(problem, len(self.columns), self.wholes))[0]
        rest = _spanned(self.basis - known @ (known.T @ self.basis))
        sizes = unscaled_norms(problem, self.columns)
        parts = np.linalg.norm(np.linalg.qr(rest * sizes[:, None])[0], axis=1)
        return self.columns[parts > LEAST_PART]


def _spanned(vectors: Array) -> Array:
    """Return an orthonormal basis for vectors of about unit length."""
    basis, lengths, _ = np.linalg.svd(vectors, full_matrices=False)
    return basis[:, lengths > LEAST_PART**2]
