"""dask-glm, the peer on a cluster. It runs for a given number of iterations."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import numpy as np

from benchmarks.parquet import FEATURES, TARGETS, Table

METHODS = "admm", "proximal_grad"
# Its losses are sums, and its squared error is not halved.
_LOSS_FACTORS = {"squared": 2.0, "logistic": 1.0}
# ADMM's weight for each row of a chunk: the best of a scan by factors of about three.
_RHO = {"squared": 1.0, "logistic": 0.1}


def fitter(table: Table, loss: str, alpha: float, method: str) -> Callable[[int], Any]:
    """Return a function from iterations to coefficients.

    The pass that finds the chunks' heights, which it needs, is not charged to it.
    """
    from dask_glm import algorithms, families

    X, y = table.lazy(loss)
    values = X.assign(**{TARGETS[loss]: y}).to_dask_array(lengths=True)
    stop = {"tol": 0.0}
    if method == "admm":
        stop = {"abstol": 0.0, "reltol": 0.0, "rho": _RHO[loss] * values.chunksize[0]}
    solve = partial(
        getattr(algorithms, method),
        values[:, : len(FEATURES)],
        values[:, -1],
        regularizer="l1",
        normalize=False,
        lamduh=_LOSS_FACTORS[loss] * table.n_rows * alpha,
        family=families.Normal if loss == "squared" else families.Logistic,
        **stop,
    )

    def fit(n_iter: int) -> Any:
        # Fused tasks would read each file once for X and again for y.
        with dask.config.set({"optimization.fuse.active": False}):
            return np.asarray(solve(max_iter=n_iter))

    return fit
