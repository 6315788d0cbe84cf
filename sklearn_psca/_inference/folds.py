"""Folds for the first fit, which keep rows together that are not independent."""

import numpy as np

from sklearn_psca._fitting.source import source_of
from sklearn_psca._fitting.stability import Clusters
from sklearn_psca._fitting.task import Task
from sklearn_psca._typing import Array

# Standardised sums that agree to so many decimals differ by rounding error only.
_DECIMALS = 9


def equal_rows(task: Task) -> Array:
    """Number the distinct rows of ``X`` and a real ``y``, in the order of ``y``."""
    raw, weights = source_of(task, False).raw, task.target.weigh(task.weights)
    design, _ = raw.prepared(weights, weights, centred=True, standardize=True)
    columns = np.arange(design.n_features)
    sums = design.matvec(columns, np.cos(columns)[None])[0].round(_DECIMALS)
    return np.unique(np.ravel(task.target.y) + 1j * sums, return_inverse=True)[1]


def dealt_folds(clusters: Clusters, n_folds: int, n_rows: int) -> Array:
    """Deal them in turn, by stratum. Rows without weight are never held out."""
    if (count := len(clusters.strata)) < 2:
        raise ValueError(f"Intervals need rows that differ. Got {count} sample.")
    turns = np.argsort(clusters.strata, kind="stable").argsort()
    folds = np.full(n_rows, -1)
    folds[clusters.rows] = (turns % n_folds)[clusters.codes]
    return folds
