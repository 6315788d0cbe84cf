"""The solver's settings."""

import sys
from dataclasses import dataclass

import numpy as np

from sklearn_psca._solver.step_size import Gamma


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
    # Whether to go on past ``tol``, to rounding error.
    is_exact: bool = False
    # The largest move may be this many times ``tol``, relative to the coefficients.
    move_slack: float = 1.0
    # Whether every alpha of a path gets a history, and not only the last.
    keeps_histories: bool = False
    # A path that may end early solves at most so many alphas before it is asked again.
    longest_run: int = sys.maxsize


# For the solves that only prepare the one that the user has set up.
DEFAULT_OPTIONS = Options("cyclic", "auto", None, 0.0, True, 1000, 1e-4, None)
