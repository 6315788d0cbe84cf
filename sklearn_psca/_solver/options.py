"""The solver's settings, and the step size that they ask for."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias

import numpy as np

Gamma: TypeAlias = str | float | Callable[[int], float]
LINE_SEARCH = -1.0  # in the place of a step size
# A given step size is halved until it gains this share of what its slope promises.
SUFFICIENT_DECREASE, MAX_CUTBACKS = 0.1, 60

# At the default ``tol``, it keeps a fold's scores within 1% of converged ones.
_FOLD_FACTOR = 40.0


def is_step_size(value: object) -> bool:
    return (
        isinstance(value, Real)
        and not isinstance(value, bool)
        and 0 < float(value) <= 1
    )


def requested_step(gamma: Gamma, n_sweeps: int) -> float:
    """Return the step size after ``n_sweeps`` sweeps, or ``LINE_SEARCH``."""
    if isinstance(gamma, str):
        return LINE_SEARCH if gamma == "auto" else 1.0 / math.sqrt(n_sweeps + 1)
    if not callable(gamma):
        return float(gamma)
    step = gamma(n_sweeps)
    if not is_step_size(step):
        raise ValueError(
            f"The callable gamma must return a float in (0, 1]. gamma({n_sweeps}) "
            f"returned {step!r}."
        )
    return float(step)


def penalty_tol(tol: float, is_fold: bool) -> float:
    """Return the share of its penalty that a block's violation may be.

    The objective's error goes as its square. A fold has no other test, and its scores'
    errors go as the share itself, so that must fall as fast as ``tol``.
    """
    return min(math.sqrt(tol), _FOLD_FACTOR * tol if is_fold else math.inf)


@dataclass(frozen=True)
class Options:
    """The validated solver parameters; ``batch_size`` is ``None`` for ``"auto"``."""

    selection: str
    gamma: Gamma
    batch_size: int | None
    proximal: float
    accelerate: bool
    max_iter: int
    tol: float
    rng: np.random.Generator | None
    verbose: int = 0
    # Without a duality gap, the distance from stationarity takes its place.
    has_gap: bool = True
    # Whether to go on past ``tol``, to rounding error: at every alpha, and at 0.
    is_exact: bool = False
    is_exact_at_zero: bool = False
    # A block's violation may be this share of its penalty.
    penalty_tol: float = math.inf
    # Whether that test is enough, as only the fit's predictions will be used.
    is_fold: bool = False
    # Whether every alpha of a path gets a history, and not only the last.
    keeps_histories: bool = False
    # Whether a path may be left unfinished, so that it must not run far ahead.
    may_end: bool = False
    tracks_held_back: bool = False


# For the solves that only prepare the one that the user has set up.
DEFAULT_OPTIONS = Options("cyclic", "auto", None, 0.0, True, 1000, 1e-4, None)
