"""A table in Parquet files, and the benchmark's own objective on all of it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.data import correlated
from benchmarks.problem import Problem

FEATURES = [f"x{j}" for j in range(100)]
# The column that is each loss's target.
TARGETS = {"squared": "amount", "logistic": "label"}
_TRUE_SHARE = 0.2


def _write(file: Path, height: int, seed: int) -> None:
    """Draw new rows from a model that all files share."""
    p, shared = len(FEATURES), np.random.default_rng(0)
    coef = shared.standard_normal(p) * (shared.random(p) < _TRUE_SHARE)
    X, _ = correlated(height, p, 0.5, 1, seed=seed + 1)
    scores, rng = X @ coef / np.linalg.norm(coef), np.random.default_rng([seed, 1])
    frame = pd.DataFrame(X, columns=FEATURES)
    targets = {
        TARGETS["squared"]: scores + rng.standard_normal(height) / 3,
        TARGETS["logistic"]: (rng.random(height) < expit(2 * scores)).astype(float),
    }
    # Random numbers do not compress, and trying only slows every library's reads.
    frame.assign(**targets).to_parquet(file, compression=None, use_dictionary=False)


def _problem(file: Path, loss: str) -> Problem:
    """There is no intercept, as dask-glm would penalise it."""
    frame = pd.read_parquet(file)
    X, y = frame[FEATURES].to_numpy(), frame[TARGETS[loss]].to_numpy()
    return Problem(X, y, [], loss=loss, fit_intercept=False)


def _alpha_max(file: Path, loss: str) -> float:
    return _problem(file, loss).alpha_max()


def _objective(file: Path, loss: str, alpha: float, coef: Any) -> float:
    return _problem(file, loss).objective(alpha, coef, 0.0)


@dataclass(frozen=True)
class Table:
    """Files of equal height, which only Dask's workers ever open."""

    files: list[Path]
    height: int

    @classmethod
    def write(cls, folder: Path, n_files: int, height: int) -> "Table":
        files = [folder / f"{k:04}.parquet" for k in range(n_files)]
        dask.compute([dask.delayed(_write)(f, height, k) for k, f in enumerate(files)])
        return cls(files, height)

    def first(self, n_files: int) -> "Table":
        return replace(self, files=self.files[:n_files])

    @property
    def n_rows(self) -> int:
        return len(self.files) * self.height

    @property
    def n_bytes(self) -> int:
        return sum(file.stat().st_size for file in self.files)

    def lazy(self, loss: str) -> tuple[Any, Any]:
        """Return ``X`` and ``y``, from one frame."""
        frame = dd.read_parquet([str(file) for file in self.files])
        return frame[FEATURES], frame[TARGETS[loss]]

    def alpha_max(self, loss: str) -> float:
        """Take it from the first file, so that it is the same at every size."""
        return dask.delayed(_alpha_max)(self.files[0], loss).compute()

    def objective(self, loss: str, alpha: float, coef: Any) -> float:
        each = [dask.delayed(_objective)(f, loss, alpha, coef) for f in self.files]
        return float(np.mean(dask.compute(*each)))
