"""A benchmark problem, and the benchmark's own measure of solutions to it."""

import json
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from scipy import sparse

from benchmarks.losses import LOSSES

CONCAVITY = 3.0
N_FOLDS = 5
# Above this share of the columns, picking them out costs more than using them all.
_FEW_COLUMNS = 0.25


@dataclass
class Problem:
    """The mean loss plus, over the groups ``g`` of each output's coefficients,

    ``alpha * sqrt(group_size) * (l1_ratio * |w_g| + (1 - l1_ratio) * |w_g|^2 / 2)``.

    A solution is a model for each alpha of a path, or for each column of ``y`` if the
    job is "targets", or else one. Its coefficients reshape to (model, output, column).
    In a multi-task problem the columns of ``y`` are the outputs, and a feature's
    coefficients for all of them are one group of size 1.
    """

    X: Any
    y: Any
    alphas: list[float]
    job: Literal["single", "path", "targets", "cv"] = "single"
    loss: str = "squared"
    l1_ratio: float = 1.0
    group_size: int = 1
    is_mcp: bool = False
    is_multi_task: bool = False
    fit_intercept: bool = True

    @property
    def alpha(self) -> float:
        return self.alphas[-1]

    @property
    def is_sparse(self) -> bool:
        return sparse.issparse(self.X)

    @property
    def is_tall(self) -> bool:
        """Whether ``X`` is dense, and no smaller than its Gram matrix."""
        return not self.is_sparse and self.X.shape[0] >= self.X.shape[1]

    def save(self, folder: Path) -> None:
        folder.mkdir()
        if self.is_sparse:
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

    def down_to(self, share: float, n_alphas: int = 1) -> "Problem":
        """Return the problem at a share of ``alpha_max``, or along a path to there."""
        shares = np.geomspace(1, share, n_alphas) if n_alphas > 1 else np.array([share])
        return replace(self, alphas=(self.alpha_max() * shares).tolist())

    def alpha_max(self) -> float:
        """Return the smallest alpha that gives all zeros."""
        y = self._targets()
        if self.fit_intercept:
            residuals = y - y.mean(axis=2, keepdims=True)
        else:
            residuals = LOSSES[self.loss].residuals(y, np.zeros_like(y))
        largest = self._norms(self._correlations(residuals)).max()
        return float(largest / np.sqrt(self.group_size) / self.l1_ratio)

    def objectives(self, coefs: Any, intercepts: Any) -> Any:
        y, coefs, scores = self._read(coefs, intercepts)
        norms, strengths = self._norms(coefs), self._strengths()
        if self.is_mcp:
            sizes = np.minimum(norms, CONCAVITY * strengths)
            terms = strengths * sizes - sizes**2 / (2 * CONCAVITY)
        else:
            ridge = (1 - self.l1_ratio) * norms**2 / 2
            terms = strengths * (self.l1_ratio * norms + ridge)
        return LOSSES[self.loss].value(y, scores) + terms.sum(axis=1)

    def objective(self, alpha: float, coef: Any, intercept: float) -> float:
        """Return the objective of one model at any alpha."""
        return float(replace(self, alphas=[alpha]).objectives(coef, intercept)[0])

    def lower_bounds(self, coefs: Any, intercepts: Any) -> Any:
        """Return the dual objective at each model's residual, made feasible."""
        loss, strengths = LOSSES[self.loss], self._strengths()
        y, _, scores = self._read(coefs, intercepts)
        if self.fit_intercept:
            residuals = y - self._balanced(y, loss.means(scores))
        else:
            residuals = loss.residuals(y, scores)
        correlations = self._norms(self._correlations(residuals))
        if self.l1_ratio < 1:
            excess = np.maximum(correlations - self.l1_ratio * strengths, 0)
            conjugates = excess**2 / (2 * (1 - self.l1_ratio) * strengths)
            whole = loss.bound(y, scores, residuals, np.ones(len(scores)))
            return whole - conjugates.sum(axis=1)
        factors = np.maximum((correlations / strengths).max(axis=1), 1)
        return loss.bound(y, scores, residuals, 1 / factors)

    def stationarity(self, coef: Any, intercept: Any) -> float:
        """Return the largest breach of MCP's optimality conditions, over alpha."""
        y, coef, scores = self._read(coef, intercept)
        correlations = self._correlations(y - scores)
        slopes = np.maximum(self.alpha - np.abs(coef) / CONCAVITY, 0)
        breaches = np.where(
            coef == 0,
            np.abs(correlations) - slopes,
            np.abs(correlations - slopes * np.sign(coef)),
        )
        return float(max(breaches.max(), abs(np.mean(y - scores))) / self.alpha)

    def _targets(self) -> Any:
        y = LOSSES[self.loss].encode(self.y)
        return y[:, None] if self.job == "targets" else y[None]

    def _strengths(self) -> Any:
        return np.sqrt(self.group_size) * np.array(self.alphas)[:, None]

    def _read(self, coefs: Any, intercepts: Any) -> tuple[Any, Any, Any]:
        """Return targets, coefficients and scores, with the axes that losses take."""
        y, (n, p) = self._targets(), self.X.shape
        shape = max(len(y), len(self.alphas)), y.shape[1]
        coefs = np.asarray(coefs, dtype=float).reshape(shape[0] * shape[1], p)
        used = np.flatnonzero(coefs.any(axis=0))
        if len(used) < _FEW_COLUMNS * p:
            scores = coefs[:, used] @ self.X[:, used].T
        else:
            scores = coefs @ self.X.T
        scores += np.reshape(intercepts, (-1, 1))
        return y, coefs.reshape(*shape, p), scores.reshape(*shape, n)

    def _norms(self, values: Any) -> Any:
        if self.is_multi_task:
            return np.linalg.norm(values, axis=1)
        return np.linalg.norm(values.reshape(len(values), -1, self.group_size), axis=2)

    def _correlations(self, residuals: Any) -> Any:
        n = self.X.shape[0]
        correlations = residuals.reshape(-1, n) @ self.X / n
        return correlations.reshape(*residuals.shape[:2], -1)

    def _balanced(self, y: Any, means: Any) -> Any:
        """Give predictions the target's average, as the intercept's dual demands.

        A mere shift could leave their range, so they first shrink to their average.
        """
        average = means.mean(axis=2, keepdims=True)
        shift = y.mean(axis=2, keepdims=True) - average
        needed = np.abs(shift) / LOSSES[self.loss].room(average)
        shrink = np.minimum(needed.max(axis=1, keepdims=True), 1)
        return means + shrink * (average - means) + shift
