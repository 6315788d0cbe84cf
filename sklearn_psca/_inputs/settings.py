"""The solver's parameters, checked and with their types."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sklearn_psca._inputs.parameters import Gamma, make_rng, snapped
from sklearn_psca._solver.options import Options, penalty_tol


@dataclass(frozen=True)
class SolverSettings:
    """``batch_size`` is ``None`` for ``"auto"``."""

    max_iter: int
    tol: float
    selection: str
    gamma: Gamma
    batch_size: int | None
    proximal: float
    accelerate: bool
    n_jobs: int | None
    random_state: int | np.random.RandomState | None
    verbose: int

    @classmethod
    def of(cls, owner: Any) -> Self:
        batch_size = owner.batch_size
        return cls(
            max_iter=int(owner.max_iter),
            tol=float(owner.tol),
            selection=owner.selection,
            gamma=snapped(owner.gamma),
            batch_size=None if isinstance(batch_size, str) else int(batch_size),
            proximal=float(owner.proximal),
            accelerate=bool(owner.accelerate),
            n_jobs=owner.n_jobs,
            random_state=owner.random_state,
            verbose=int(owner.verbose),
        )

    def options(self, is_one_of_many: bool = False, is_fold: bool = False) -> Options:
        """Return options with a generator of their own.

        A progress bar stands for many fits, which print from ``verbose=2`` on.
        """
        return Options(
            selection=self.selection,
            gamma=self.gamma,
            batch_size=self.batch_size,
            proximal=self.proximal,
            accelerate=self.accelerate,
            max_iter=self.max_iter,
            tol=self.tol,
            penalty_tol=penalty_tol(self.tol, is_fold),
            is_fold=is_fold,
            rng=make_rng(self.selection, self.random_state),
            verbose=max(0, self.verbose - is_one_of_many),
        )
