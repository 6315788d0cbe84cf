"""One Newton step from the first fit along each direction, and its sandwich error."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sklearn_psca._inference.first_fit import FirstFit
from sklearn_psca._typing import Array

# A row is fitted whatever its outcome if its leverage is within this of 1. A direction
# that has this share of its curvature there has no error that the data could show.
_WHOLE_LEVERAGE, _MOST_BLIND_SHARE = 1e-8, 0.01
# Nor has one that lies in two clusters, but for this share.
_LEAST_SPREAD = 0.1
# Along one that separates rows, a fit leaves less than this share of the curvature.
_NO_CURVATURE = 1e-4
# Errors that cancel to this share in each cluster show an effect for each.
_ABSORBED = 0.02
# A cluster's error counts as at least this share left, lest rounding be magnified.
_LEAST_LEFT = 0.1


class Estimates(NamedTuple):
    """Of some columns, in the design's units. Those without a meaning are NaN."""

    steps: Array
    errors: Array
    correlations: list[Array]  # for each set of them


def _separates(fit: FirstFit, values: Array) -> Array:
    """Mark the columns along which, beside an intercept, the loss falls for ever."""
    if (tendencies := fit.target.tendencies()) is None:
        return np.zeros(len(values), dtype=bool)
    strata = np.zeros(values.shape[1], int) if fit.strata is None else fit.strata
    order = np.argsort(strata, kind="stable")
    firsts = np.flatnonzero(np.diff(strata[order], prepend=-1))
    # Without an intercept, the scores turn about 0.
    start = np.inf if fit.design.centred or fit.loss.couples_samples else 0.0
    rising, falling = ((rows & (fit.weights > 0.0))[order] for rows in tendencies)

    def least(values: Array, rows: Array) -> Array:
        by_stratum = np.minimum.reduceat(np.where(rows, values, np.inf), firsts, axis=1)
        return np.minimum(by_stratum, start)

    def is_above(values: Array) -> Array:
        return np.min(least(values, rising) + least(-values, falling), axis=1) > -1e-10

    values = values[:, order]
    return is_above(values) | is_above(-values)


class Sandwich:
    """``clusters`` numbers those of the rows from 0, if they are not independent."""

    def __init__(self, fit: FirstFit, clusters: Array | None) -> None:
        self._fit, n_rows = fit, fit.n_rows
        leverages = fit.leverages(sparse.eye_array(len(fit.weights), format="csc"))
        self.degrees_of_freedom = n_rows - float(leverages.sum())
        self._is_blind = leverages > 1.0 - _WHOLE_LEVERAGE
        # A Lasso's support absorbs a share of each step (Bellec and Zhang, 2022).
        absorbed = fit.curvatures @ leverages / fit.total
        of_free = min(np.count_nonzero(fit.is_free) / n_rows, absorbed)
        self._stretch = (
            1.0 if fit.is_tall else (1.0 - of_free) / max(1.0 - absorbed, 1e-8)
        )
        self._members = None
        if clusters is not None:
            rows = np.flatnonzero(fit.weights)
            shape = len(clusters), clusters[rows].max() + 1
            self._members = sparse.csc_array(
                (np.ones(len(rows)), (rows, clusters[rows])), shape
            )
            self.degrees_of_freedom = min(self.degrees_of_freedom, shape[1] - 1)
            leverages = self._beside_cluster_effects(self._members, leverages)
        self._inflation = 1.0 / np.where(self._is_blind, np.inf, 1.0 - leverages)
        if self._members is not None:
            self._hidden_shifts = self._shifts_beyond_rows(self._members)

    def _shifts_beyond_rows(self, members: sparse.csc_array) -> Array:
        """Return what the fit hides of each cluster's mean error, beyond row leverages.

        Columns that vary by cluster follow a shift of all its rows far more than one of
        each. This is the main term of the jackknife over clusters.
        """
        fit, derivatives = self._fit, self._fit.loss.derivatives[0]
        left = 1.0 - fit.leverages(members)
        whole = derivatives @ members / np.maximum(left, _LEAST_LEFT)
        beyond = whole - (derivatives * self._inflation) @ members
        return (
            beyond
            * (left > _WHOLE_LEVERAGE)
            / np.maximum(fit.curvatures @ members, 1e-300)
        )

    def _beside_cluster_effects(
        self, members: sparse.csc_array, leverages: Array
    ) -> Array:
        """A cluster's sum does not feel the leverage of an effect of its own."""
        fit, derivatives = self._fit, self._fit.loss.derivatives[0]
        totals = np.linalg.norm(derivatives @ members)
        if fit.loss.couples_samples or totals > _ABSORBED * np.linalg.norm(derivatives):
            return leverages
        shares = fit.curvatures / np.maximum(
            members @ (fit.curvatures @ members), 1e-300
        )
        return np.maximum(leverages - shares, 0.0) / np.maximum(1.0 - shares, 1e-300)

    def _has_no_error(self, changes: Array, products: Array) -> Array:
        """Mark the directions that run off, or that too few rows or clusters hold."""
        fit = self._fit
        terms = products**2 / np.maximum(fit.curvatures, 1e-300)
        totals = terms.sum(axis=1)
        is_lost = ~(
            totals > _NO_CURVATURE * fit.null_curvature * (changes**2 @ fit.weights)
        )
        if fit.loss.couples_samples:  # whose strata can leave little of a change
            is_lost &= terms.max(axis=1) > _LEAST_SPREAD * totals
        is_lost |= terms @ self._is_blind > _MOST_BLIND_SHARE * totals
        if self._members is not None:
            largest = np.partition(terms @ self._members, -2, axis=1)[:, -2:]
            is_lost |= largest.sum(axis=1) > (1.0 - _LEAST_SPREAD) * totals
        return is_lost

    def _influences(self, shares: Array, products: Array) -> Array:
        """Return terms whose products are the steps' covariances."""
        influences = shares * self._inflation
        if self._members is None:
            return influences
        sums, count = influences @ self._members, self._members.shape[1]
        sums += (products @ self._members) * self._hidden_shifts
        return (sums - sums.mean(axis=1, keepdims=True)) * np.sqrt(count / (count - 1))

    def estimate(
        self,
        columns: Array,
        spans: Array,
        sets: Sequence[Array],
        find_directions: Callable[[Array, Array, Array], tuple[Array, Array]],
    ) -> Estimates:
        """``spans`` has each column's factor, or itself; ``sets`` list their places."""
        fit, design = self._fit, self._fit.design
        values = design.matvec(columns, np.eye(len(columns)))
        directions, is_known = find_directions(columns, values, spans)
        used = np.flatnonzero(directions.any(axis=0))
        changes = design.matvec(used, directions.take(used, axis=1))
        products, is_level = fit.times_hessian(changes), np.diff(spans)[:, 0] > 1
        # Each direction must change the gradient of its column by 1, and not that of
        # its factor's other levels.
        slopes = np.einsum("ij,ij->i", products, values)
        is_known &= slopes > 0.0
        changes /= np.where(is_known, slopes, np.inf)[:, None]
        is_known &= ~_separates(fit, values)
        for base in np.unique(spans[is_level, 0]):
            levels = np.flatnonzero(spans[:, 0] == base)
            if not fit.is_tall:
                mixed = fit.times_hessian(changes[levels]) @ values[levels].T
                changes[levels] = np.linalg.pinv(mixed) @ changes[levels]
            if design.scale[base] == 0.0 or _separates(
                fit, design.matvec(base[None], np.ones((1, 1)))
            ):
                is_known[levels] = False
        products, shares = fit.times_hessian(changes), np.empty(changes.shape)
        for change, share in zip(changes, shares, strict=True):
            fit.loss.gradient_shares(change, share)
        is_known &= ~self._has_no_error(changes, products) & (
            self.degrees_of_freedom >= 1.0
        )
        influences = self._influences(shares, products)
        errors = norms = np.linalg.norm(influences, axis=1)
        if self._members is None and fit.target.has_known_variance:
            # With few events, a sandwich is often too small by chance.
            variances = np.einsum("ij,ij->i", products, changes) * (
                fit.weights @ fit.weights
            )
            errors = np.maximum(norms, self._stretch * np.sqrt(np.abs(variances)))
        influences /= np.maximum(norms, 1e-300)[:, None]
        return Estimates(
            np.where(is_known, -self._stretch * shares.sum(axis=1), np.nan),
            np.where(is_known, errors, np.nan),
            [influences[places] @ influences[places].T for places in sets],
        )
