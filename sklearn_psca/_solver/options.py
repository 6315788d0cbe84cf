"""The solver's settings."""

from dataclasses import dataclass

import numpy as np

from sklearn_psca._kernels import board as at
from sklearn_psca._solver.step_size import Gamma, requested_step
from sklearn_psca._typing import Array


@dataclass(frozen=True)
class Devices:
    """The parts of acceleration, which the benchmark switches off in turn."""

    working_sets: bool = True
    gram: bool = True
    rough_gram: bool = True
    support_step: bool = True
    extrapolation: bool = True
    prediction: bool = True  # start an alpha on the line through the last two
    bundles: bool = True  # check several alphas in one pass
    old_hessians: bool = True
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

    @property
    def sweeps_alike(self) -> bool:
        """Whether every sweep has the same batches and step size."""
        is_constant = not callable(self.gamma) and self.gamma != "diminishing"
        return is_constant and self.selection == "cyclic"

    def new_board(self) -> Array:
        board = np.zeros(at.SIZE)
        board[at.PROXIMAL] = self.proximal
        board[at.IS_RANKING] = self.selection == "greedy"
        if self.sweeps_alike:
            board[at.GAMMA] = requested_step(self.gamma, 0)
        return board


# For the solves that only prepare or certify the one that the user has set up.
DEFAULT_OPTIONS = Options("cyclic", "auto", None, 0.0, True, 1000, 1e-4, None)
