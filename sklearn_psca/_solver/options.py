"""The solver's settings."""

from dataclasses import dataclass

import numpy as np

from sklearn_psca._solver.step_size import Gamma


@dataclass(frozen=True)
class Devices:
    """The parts of acceleration, which the benchmark switches off in turn."""

    working_sets: bool = True
    gram: bool = True
    rough_gram: bool = True
    support_step: bool = True
    extrapolation: bool = True
    polish: bool = True  # solve a small problem on to rounding error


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
    devices: Devices = Devices()


# For the solves that only prepare or certify the one that the user has set up.
DEFAULT_OPTIONS = Options("cyclic", "auto", None, 0.0, True, 1000, 1e-4, None)
