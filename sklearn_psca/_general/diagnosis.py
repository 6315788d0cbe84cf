"""Why a run has ended, and tests of the user's gradients."""

from enum import Enum

import numpy as np

from sklearn_psca._general.nonsmooth import Nonsmooth
from sklearn_psca._general.smooth import ROUNDING, Smooth
from sklearn_psca._typing import Array


class Ending(Enum):
    """A status code and its message."""

    CONVERGED = 0, "The proximal-gradient residual is at most tol."
    MAX_ITER = 1, "max_iter was reached before the residual fell to tol."
    STILL_FALLING = (
        1,
        "max_iter was reached, and the objective is falling as fast as ever. It may be "
        "unbounded below, or the steps may be too short.",
    )
    STALLED = (
        2,
        "No step lowers the objective. Either tol is below the rounding error, or the "
        "gradient (jac) does not match fun, or fun is not smooth.",
    )
    NOT_FINITE = 3, "fun, a gradient, a penalty or a surrogate gave NaN or infinity."
    UNBOUNDED = 4, "The objective seems to be unbounded below."
    WRONG_GRADIENT = 5, "The gradient (jac) disagrees with finite differences of fun."
    WRONG_BLOCK_GRADIENT = (
        5,
        "The gradient from block_jac disagrees with that from jac.",
    )
    BAD_RESPONSE = (
        6,
        "A best response is infeasible or points uphill. Check that the surrogate "
        "matches the gradient, penalty and bounds, and that prox matches value.",
    )
    STOPPED = 99, "`callback` raised `StopIteration`."


class Halt(Exception):
    """Ends a run from inside a step."""

    def __init__(self, ending: Ending) -> None:
        self.ending = ending


def require_finite(values: Array | float) -> None:
    if not np.isfinite(values).all():
        raise Halt(Ending.NOT_FINITE)


def check_gradient(
    smooth: Smooth, nonsmooth: Nonsmooth, x: Array, spans: Array
) -> None:
    """Compare ``fun`` with the gradient along a feasible direction of size ``spans``.

    As the step shrinks, truncation error falls and rounding error grows, so only a
    mismatch that stays the same is the gradient's fault.
    """
    noise = np.random.default_rng(0).standard_normal(len(x))
    direction = nonsmooth.project(x + spans * noise) - x
    f, gradient = smooth.value(x), smooth.gradient(x)
    previous, n_steady = np.nan, 0
    for step in 0.1 ** np.arange(1, 12):
        trial = x + step * direction
        change = smooth.value(trial) - f
        if not np.isfinite(change):
            continue
        terms = (gradient + smooth.gradient(trial)) / 2 * (trial - x)
        mismatch = change - terms.sum()
        if change == 0 or abs(mismatch) <= 1e-4 * np.abs(
            terms
        ).sum() + 1e3 * ROUNDING * abs(f):
            return
        n_steady = (
            n_steady + 1
            if abs(mismatch / step - previous) < 0.05 * abs(previous)
            else 0
        )
        if n_steady == 2:
            raise Halt(Ending.WRONG_GRADIENT)
        previous = mismatch / step


def check_block_gradients(parts: Array, whole: Array) -> None:
    if not np.abs(parts - whole).max() <= 1e-3 * np.abs(whole).max():
        raise Halt(Ending.WRONG_BLOCK_GRADIENT)
