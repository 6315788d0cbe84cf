"""Independent statements of the objectives, and data to try them on."""

import warnings
from dataclasses import dataclass

import numpy as np
import pytest
import sklearn
from scipy import sparse

STORAGES = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "csc": sparse.csc_array,
    "csr": sparse.csr_matrix,
}
needs_pipeline_routing = pytest.mark.skipif(
    tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 8),
    reason="a search routes nothing to a pipeline's score",
)


def regression(n=60, p=30, correlation=0.5, density=1.0, seed=0):
    """Return data whose neighbouring columns are correlated, with 5 true features."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    for j in range(1, p):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    X = (X + 0.5) * (rng.random((n, p)) < density)
    coef = np.zeros(p)
    coef[rng.permutation(p)[:5]] = rng.choice([-1, 1, 2], min(p, 5))
    return X, X @ coef + 0.5 * rng.standard_normal(n) + 3


def alpha_max(X, y):
    return np.abs(X.T @ (y - y.mean())).max() / len(y)


@dataclass
class Objective:
    """The objective that an estimator's documentation promises, from its parameters.

    The rows of a two-dimensional ``coef`` share their blocks.
    """

    model: object
    X: np.ndarray
    y: np.ndarray
    sample_weight: np.ndarray | None = None

    def __post_init__(self):
        get = self.model.get_params().get
        self.X = np.asarray(self.X, dtype=float)
        n, p = self.X.shape
        s = np.ones(n) if self.sample_weight is None else self.sample_weight
        self.s = s / np.sum(s)
        self.scale = np.ones(p)
        if get("standardize"):
            deviation = np.sqrt(self.s @ (self.X - self.s @ self.X) ** 2)
            varies = np.ptp(self.X[self.s > 0], axis=0) > 0
            self.scale = np.where(varies, deviation, 1.0)
        labels = get("groups")
        if labels is None or isinstance(labels, int):
            labels = np.arange(p) // (labels or 1)
        self.groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        roots = np.sqrt([len(group) for group in self.groups])
        weights = roots if get("penalty_weights") is None else get("penalty_weights")
        weights = getattr(self.model, "penalty_weights_", weights)
        self.excluded = np.isinf(weights)
        strength = get("alpha") * np.where(self.excluded, 0.0, weights)
        ratio, sparse_ratio = get("l1_ratio", 1.0), get("sparse_ratio", 0.0)
        self.l1 = strength * ratio * sparse_ratio / roots
        self.l2 = strength * ratio * (1 - sparse_ratio)
        self.ridge = strength * (1 - ratio)
        self.fit_intercept = get("fit_intercept")
        lower, upper = get("bounds") or (-np.inf, np.inf)
        self.lower = np.full(p, 0.0 if get("positive") else lower)
        self.upper = np.full(p, upper)

    def penalty(self, w, norm=np.linalg.norm, squares=lambda v: v @ v):
        root = np.sqrt(w.size / len(self.scale))
        parts = [
            (w[group] if w.ndim == 1 else w[:, group]).flatten(order="F")
            for group in self.groups
        ]
        return sum(
            l1 / root * norm(part, 1) + l2 * norm(part, 2) + ridge / 2 * squares(part)
            for part, l1, l2, ridge in zip(
                parts, self.l1, self.l2, self.ridge, strict=True
            )
        )

    def value(self, coef=None, intercept=None):
        if coef is None:
            coef, intercept = self.model.coef_, self.model.intercept_
        coef = np.asarray(coef, dtype=float)
        error = self.y - self.X @ coef.T - np.asarray(intercept, dtype=float)
        return np.sum(self.s @ error**2) / 2 + self.penalty(coef * self.scale)

    def minimum(self):
        """Return the objective at the point that a convex modelling tool finds."""
        import cvxpy as cp

        w, b = cp.Variable(self.X.shape[1]), cp.Variable()
        error = self.y - (self.X / self.scale) @ w - b
        total = self.s @ cp.square(error) / 2 + self.penalty(w, cp.norm, cp.sum_squares)
        out = [j for k in np.flatnonzero(self.excluded) for j in self.groups[k]]
        lower, upper = self.lower * self.scale, self.upper * self.scale
        constraints = [w[j] == 0 for j in out]
        constraints += [w[j] >= lower[j] for j in np.flatnonzero(np.isfinite(lower))]
        constraints += [w[j] <= upper[j] for j in np.flatnonzero(np.isfinite(upper))]
        constraints += [] if self.fit_intercept else [b == 0]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cp.Problem(cp.Minimize(total), constraints).solve(
                solver="CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11
            )
        coef = np.clip(w.value, lower, upper)
        coef[out] = 0
        return self.value(coef / self.scale, b.value if self.fit_intercept else 0)

    def residual(self):
        """Return minus the gradient of the loss in the scores."""
        error = self.y - self.X @ self.model.coef_.T - self.model.intercept_
        return self.s * error.T

    def violation(self, residual=None, coef=None):
        """Return how far mending the worst optimality condition moves the scores."""
        residual = self.residual() if residual is None else residual
        coef = self.model.coef_ if coef is None else coef
        X = self.X - self.s @ self.X if self.fit_intercept else self.X
        X = X * (np.ptp(self.X[self.s > 0], axis=0) > 0) if self.fit_intercept else X
        coef, residual = np.atleast_2d(coef), np.atleast_2d(residual)
        correlations, w = residual @ X / self.scale, coef * self.scale
        norms = np.sqrt(self.s @ X**2) / self.scale
        worst = abs(residual.sum(axis=1)).max() if self.fit_intercept else 0.0
        for k, group in enumerate(self.groups):
            part, l1 = w[:, group], self.l1[k] / np.sqrt(len(coef))
            correlation = correlations[:, group] - self.ridge[k] * part
            if self.excluded[k] or not norms[group].any():
                assert not part.any()
                continue
            own, lower, upper = coef[:, group], self.lower[group], self.upper[group]
            assert (lower <= own).all() and (own <= upper).all()
            is_free = np.where(correlation > 0, upper, lower) != 0
            over = np.maximum(abs(correlation) - l1, 0) * is_free
            if part.any():
                direction = part / np.linalg.norm(part)
                rest = correlation - l1 * np.sign(part) - self.l2[k] * direction
                rest *= own != np.where(rest > 0, upper, lower)
                breach = np.abs(np.where(part != 0, rest, over)).max()
            else:
                breach = np.linalg.norm(over) - self.l2[k]
            norm = norms[group].max()
            worst = max(worst, breach * norm / (norm**2 + self.ridge[k]))
        return worst

    def nonconvex_violation(self):
        """Return the same for a robust loss and the slopes of MCP or SCAD."""
        model, c = self.model, self.model.threshold_
        error = self.y - self.X @ model.coef_ - model.intercept_
        if model.loss == "huber":
            error = np.clip(error, -c, c)
        elif model.loss == "tukey":
            error = error * np.maximum(1 - (error / c) ** 2, 0) ** 2
        sizes, alphas = abs(model.coef_ * self.scale), self.l2
        if model.penalty == "mcp":
            self.l2 = np.maximum(alphas - sizes / (model.concavity or 3), 0)
        elif model.penalty == "scad":
            a = model.concavity or 3.7
            reduced = np.maximum(a * alphas - sizes, 0) / (a - 1)
            self.l2 = np.where(sizes <= alphas, alphas, reduced)
        violation, self.l2 = self.violation(self.s * error), alphas
        return violation
