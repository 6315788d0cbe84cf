"""The solver's settings, and the step size that they ask for."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from sklearn.utils import check_random_state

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


class Options(NamedTuple):
    """The checked parameters of a solver; ``batch_size`` is ``None`` for ``"auto"``.

    The defaults are for solves that only prepare the one that the user has set up.
    """

    selection: str = "cyclic"
    gamma: Gamma = "auto"
    batch_size: int | None = None
    proximal: float = 0.0
    accelerate: bool = True
    max_iter: int = 1000
    tol: float = 1e-4
    random_state: Any = None  # the user's, until ``seeded`` makes it a generator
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
    # Whether a path may be left unfinished, so that it must not run far ahead.
    may_end: bool = False
    tracks_held_back: bool = False

    def seeded(self) -> Self:
        """Return them with a generator of their own. Other rules draw no numbers."""
        if self.selection != "random":
            return self
        seed = check_random_state(self.random_state).randint(2**31 - 1)
        return self._replace(random_state=np.random.default_rng(seed))
