"""Regression with nonconvex penalties and robust losses."""

from dataclasses import replace
from typing import Any, ClassVar

from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._estimators.regressor import LinearRegressor
from sklearn_psca._estimators.targets import RealTarget, RobustTarget
from sklearn_psca._estimators.task import Path, Task
from sklearn_psca._inputs.parameters import (
    NONE,
    POSITIVE,
    RULES,
    Gamma,
    InvalidParameterError,
    one_of,
)
from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._typing import Array

# Where the slope starts to fall, in units of alpha, and the default concavity.
_SHAPES = {"mcp": (0.0, 3.0), "scad": (1.0, 3.7)}


@documented
class PSCANonconvexRegressor(LinearRegressor):
    """Sparse regression that does not shrink large coefficients, or resists outliers.

    It finds a stationary point, not always the global minimum, of::

        mean(loss(y - X w - b)) + sum_j penalty(|w_j|; alpha * v_j)

    Parameters
    ----------
    alpha : float, default=1.0
        The slope of the penalty at 0.
    penalty : {"mcp", "scad", "l1"}, default="mcp"
        The slope of MCP falls evenly from 0 on, and that of SCAD from ``alpha`` on.
        Both are flat past ``concavity * alpha``.
    concavity : float, default=None
        Above 1 for MCP, where the default is 3; above 2 for SCAD, where it is 3.7.
    loss : {"squared_error", "huber", "tukey"}, default="squared_error"
        Each is half the squared error near 0. Past ``threshold`` Huber's is linear and
        Tukey's is constant. A Tukey fit starts from a Huber fit.
    threshold : float, default=None
        In the units of ``y``. ``None`` takes 1.345 (Huber) or 4.685 (Tukey) times the
        robust scale of a Huber fit's residuals.
    {fit_intercept}
    {positive}
    {feature_weights}
    {standardize}
    max_iter : int, default=1000
        The most iterations. Each visits all features and ends in a convergence check.
    tol : float, default=1e-4
        The fit stops when each feature's distance from stationarity is at most ``tol``
        times its column's and ``y``'s root mean squares, and would move its coefficient
        by at most ``tol * max|w|``.
    {warm_start}
    {solver}

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The coefficients ``w``.
    intercept_ : float
        The intercept ``b``.
    stationarity_ : float
        The largest distance from a partial derivative of the loss to the values that
        the penalty can balance. ``history_`` has it as ``stationarity`` and as ``gap``.
    threshold_ : float or None
        The threshold used; ``None`` for the squared error.
    {n_iter_}

    {selecting}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_psca import PSCANonconvexRegressor
    >>> X = np.random.default_rng(0).standard_normal((100, 5))
    >>> PSCANonconvexRegressor(alpha=0.5).fit(X, 3 * X[:, 1]).coef_.round(3)
    array([0., 3., 0., 0., 0.])
    """

    _has_gap = False
    _rules: ClassVar = RULES | {
        "concavity": NONE | POSITIVE,
        "loss": one_of("squared_error", "huber", "tukey"),
        "penalty": one_of("mcp", "scad", "l1"),
        "threshold": NONE | POSITIVE,
    }

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        penalty: str = "mcp",
        concavity: float | None = None,
        loss: str = "squared_error",
        threshold: float | None = None,
        fit_intercept: bool = True,
        positive: bool = False,
        penalty_weights: Any = None,
        standardize: bool = False,
        max_iter: int = 1000,
        tol: float = 1e-4,
        warm_start: bool = False,
        selection: str = "cyclic",
        gamma: Gamma = "auto",
        batch_size: int | str = "auto",
        proximal: float = 0.0,
        accelerate: bool = True,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self._keep(locals())

    def _read_target(self, y: Any, weights: Array, **row_arguments: Any) -> RealTarget:
        target = super()._read_target(y, weights)
        if self.loss == "squared_error":
            return target
        return RobustTarget(target.y, self.loss, self.threshold)

    def _read_penalty(self, n_features: int, names: Array | None) -> PenaltySettings:
        convex = super()._read_penalty(n_features, names)
        if self.penalty == "l1":
            return convex
        start, default = _SHAPES[self.penalty]
        end = default if self.concavity is None else float(self.concavity)
        if end <= start + 1:
            raise InvalidParameterError(
                f"The 'concavity' parameter must be above {start + 1:g} for "
                f"penalty={self.penalty!r}. Got {self.concavity!r} instead."
            )
        return replace(convex, bend=(start, end))

    def _record(self, task: Task, path: Path) -> None:
        super()._record(task, path)
        self.stationarity_ = path.gaps.item()
        self.threshold_ = path.thresholds[0] if path.thresholds else None
        self.history_["stationarity"] = self.history_["gap"].copy()
