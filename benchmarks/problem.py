"""A benchmark problem, and the benchmark's own measure of a solution to it."""

import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit, xlogy

CONCAVITY = 3.0


@dataclass
class Problem:
    """``task`` is lasso, groups, path, cv, logistic or mcp."""

    task: str
    X: Any
    y: Any
    alphas: list[float]
    fit_intercept: bool = True
    group_size: int = 1

    @property
    def alpha(self) -> float:
        return self.alphas[-1]

    def save(self, folder: Path) -> None:
        folder.mkdir()
        if sparse.issparse(self.X):
            sparse.save_npz(folder / "X.npz", self.X, compressed=False)
        else:
            np.save(folder / "X.npy", self.X)
        np.save(folder / "y.npy", self.y)
        names = {field.name for field in fields(self)} - {"X", "y"}
        settings = {name: getattr(self, name) for name in names}
        (folder / "settings.json").write_text(json.dumps(settings))

    @classmethod
    def load(cls, folder: Path) -> "Problem":
        dense = folder / "X.npy"
        X = np.load(dense) if dense.exists() else sparse.load_npz(folder / "X.npz")
        settings = json.loads((folder / "settings.json").read_text())
        return cls(X=X, y=np.load(folder / "y.npy"), **settings)

    def _norms(self, values: Any) -> Any:
        return np.sqrt((values.reshape(-1, self.group_size) ** 2).sum(axis=1))

    def _scores(self, coef: Any, intercept: float) -> Any:
        support = np.flatnonzero(coef)
        return self.X[:, support] @ coef[support] + intercept

    def _pulls(self, residual: Any) -> Any:
        return self.X.T @ residual / len(residual)

    def _dual_norm(self, residual: Any) -> float:
        return self._norms(self._pulls(residual)).max() / np.sqrt(self.group_size)

    def alpha_max(self) -> float:
        centre = (
            self.y.mean() if self.fit_intercept else 0.5 * (self.task == "logistic")
        )
        return float(self._dual_norm(self.y.astype(float) - centre))

    def objective(self, alpha: float, coef: Any, intercept: float) -> float:
        scores = self._scores(coef, intercept)
        if self.task == "logistic":
            loss = np.mean(np.logaddexp(0, scores) - self.y * scores)
        else:
            loss = np.mean((self.y - scores) ** 2) / 2
        if self.task == "mcp":
            sizes = np.minimum(np.abs(coef), CONCAVITY * alpha)
            return loss + (alpha * sizes - sizes**2 / (2 * CONCAVITY)).sum()
        return loss + alpha * np.sqrt(self.group_size) * self._norms(coef).sum()

    def lower_bound(self, alpha: float, coef: Any, intercept: float) -> float:
        """Return the dual objective at the model's residual, made feasible."""
        scores = self._scores(coef, intercept)
        residual = self.y - (expit(scores) if self.task == "logistic" else scores)
        residual -= self.fit_intercept * residual.mean()
        residual /= max(1.0, self._dual_norm(residual) / alpha)
        if self.task == "logistic":
            share = np.abs(residual)
            return -np.mean(xlogy(share, share) + xlogy(1 - share, 1 - share))
        return np.mean(residual * (self.y - residual / 2))

    def stationarity(self, coef: Any, intercept: float) -> float:
        """Return the largest breach of MCP's optimality conditions, over alpha."""
        residual = self.y - self._scores(coef, intercept)
        pulls = self._pulls(residual)
        slopes = np.maximum(self.alpha - np.abs(coef) / CONCAVITY, 0)
        breaches = np.where(
            coef == 0, np.abs(pulls) - slopes, np.abs(pulls - slopes * np.sign(coef))
        )
        return max(breaches.max(), abs(residual.mean())) / self.alpha
