"""Debias the tested columns a batch at a time, and test them alone and in sets."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, stats
from scipy.sparse.csgraph import connected_components

from sklearn_psca._fitting.task import progress_bar
from sklearn_psca._inference.directions import InverseHessian, NodewiseLasso
from sklearn_psca._inference.first_fit import FirstFit
from sklearn_psca._inference.sandwich import Sandwich
from sklearn_psca._kernels.threads import share
from sklearn_psca._typing import Array

# A batch has at most so many columns, so that threads can share the batches.
_MOST_BATCHED = 256
# A set needs all its directions at once. Above so many, they may have so many entries.
_LARGE_SET, _MOST_SET_ENTRIES = 500, 1 << 25


class Debiased(NamedTuple):
    coef: Array  # by tested column, in the user's units
    errors: Array
    degrees_of_freedom: float
    statistics: Array  # these three by set
    ranks: Array
    p_values: Array


def holm(p_values: Array) -> Array:
    """Adjust those that are not NaN."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    scaled, adjusted = p_values[order] * np.arange(len(order), 0, -1), p_values.copy()
    adjusted[order] = np.minimum(np.maximum.accumulate(scaled), 1.0)
    return adjusted


def _batches(count: int, joined: list[Array], size: int) -> list[Array]:
    """Cut places into batches of about a ``size``, and keep the ``joined`` together."""
    firsts = np.concatenate(
        [np.empty(0, int), *(np.full(len(each), each[0]) for each in joined)]
    )
    links = np.ones(len(firsts)), (firsts, np.concatenate([firsts[:0], *joined]))
    _, labels = connected_components(sparse.coo_array(links, (count, count)), False)
    sizes = np.bincount(labels)
    batch_of = ((sizes.cumsum() - sizes) // size)[labels]
    return [np.flatnonzero(batch_of == k) for k in np.unique(batch_of)]


def _wald_test(
    ratios: Array, correlations: Array, degrees: float, is_clustered: bool
) -> tuple[float, int, float]:
    """Return the statistic, rank and p-value, given estimates over their errors."""
    rank = len(ratios)
    # Few clusters leave a covariance as unsure as Hotelling's.
    left = degrees - rank + 1 if is_clustered else degrees
    if np.isnan(ratios).any() or left < 1 or np.linalg.matrix_rank(correlations) < rank:
        return np.nan, rank, np.nan
    statistic = float(ratios @ np.linalg.solve(correlations, ratios))
    return statistic, rank, stats.f.sf(statistic / rank * left / degrees, rank, left)


def debias(
    fit: FirstFit,
    columns: Array,
    factors: list[range],
    sets: list[Array],
    clusters: Array | None,
    tol: float,
    is_shown: bool,
) -> Debiased:
    """``columns`` has no factor's first level, and ``sets`` list places in it."""
    design, sandwich = fit.design, Sandwich(fit, clusters)
    spans = np.arange(design.n_features)[:, None] + [0, 1]
    coef = fit.coef.copy()
    for levels in factors:
        spans[levels] = levels.start, levels.stop
        coef[levels] -= coef[levels.start]
    find: Callable[..., Any] = (
        InverseHessian(fit, np.array([levels.start for levels in factors], int))
        if fit.is_tall
        else NodewiseLasso(fit, tol)
    )
    places = np.flatnonzero(design.scale[columns] > 0.0)
    within = [np.flatnonzero(np.isin(columns[places], levels)) for levels in factors]
    within += [np.flatnonzero(np.isin(places, members)) for members in sets]
    within = [each for each in within if len(each)]
    largest = max(map(len, within), default=0)
    if largest > _LARGE_SET and largest * design.n_samples > _MOST_SET_ENTRIES:
        raise ValueError(
            f"A factor or a group with {largest} coefficients is too large to test on "
            "so many rows. Leave it out of features; the model still allows for it."
        )
    size = max(1, min(_MOST_BATCHED, fit.most_entries // max(design.shape)))
    batches = _batches(len(places), within, size) if len(places) else []
    estimates, errors = np.full((2, len(columns)), np.nan)
    tests = [(np.nan, len(members), np.nan) for members in sets]

    def estimate(index: int) -> None:
        batch = places[batches[index]]
        chosen, scale = columns[batch], design.scale[columns[batch]]
        whole = [k for k, members in enumerate(sets) if np.isin(members, batch).all()]
        members = [np.searchsorted(batch, sets[k]) for k in whole]
        found = sandwich.estimate(chosen, spans[chosen], members, find)
        estimates[batch] = coef[chosen] + found.steps * scale
        errors[batch] = found.errors * scale
        for k, correlations in zip(whole, found.correlations, strict=True):
            with np.errstate(divide="ignore", invalid="ignore"):
                ratios = estimates[sets[k]] / errors[sets[k]]
            degrees = sandwich.degrees_of_freedom
            tests[k] = _wald_test(ratios, correlations, degrees, clusters is not None)
        advance(len(batch))

    # A loss that couples the rows has one place for its sums.
    is_serial = design.is_remote or fit.loss.couples_samples
    with progress_bar(is_shown, len(places), "feature") as advance:
        share(
            estimate, len(batches), 0.0 if is_serial else design.n_entries * len(places)
        )
    statistics, ranks, p_values = np.reshape(tests, (-1, 3)).T
    degrees = sandwich.degrees_of_freedom
    return Debiased(estimates, errors, degrees, statistics, ranks.astype(int), p_values)
