"""Step size rules, shared by the estimators and the general solver."""

import math
from collections.abc import Callable
from numbers import Real
from typing import TypeAlias

Gamma: TypeAlias = str | float | Callable[[int], float]
LINE_SEARCH = -1.0  # in the place of a step size
# A given step size is halved until it gains this share of what its slope promises.
SUFFICIENT_DECREASE, MAX_CUTBACKS = 0.1, 60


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
