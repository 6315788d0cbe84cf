"""Regression with nonconvex penalties and robust losses."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from sklearn_psca._design import make_design
from sklearn_psca._design.base import Design
from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._estimators.fitting import (
    start_solver,
    to_model,
    warn_unless_converged,
)
from sklearn_psca._estimators.least_squares import LinearRegressor
from sklearn_psca._inputs.data import check_sample_weight, check_single_target
from sklearn_psca._inputs.parameters import (
    NONE,
    POSITIVE,
    RULES,
    InvalidParameterError,
    one_of,
    solver_options,
)
from sklearn_psca._inputs.penalty import penalty_family
from sklearn_psca._objective.concave import ConcavePenalty
from sklearn_psca._objective.family import PenaltyFamily
from sklearn_psca._objective.loss import Loss, SquaredLoss
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._objective.robust import HuberLoss, TukeyLoss, robust_scale
from sklearn_psca._solver.options import DEFAULT_OPTIONS
from sklearn_psca._solver.stationary import StationarySolver
from sklearn_psca._solver.step_size import Gamma
from sklearn_psca._typing import Array, MatrixLike

# Where the slope starts to fall, in units of alpha, and the default concavity.
_SHAPES = {"mcp": (0.0, 3.0), "scad": (1.0, 3.7)}
_MOST_PILOTS = 8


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

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_psca import PSCANonconvexRegressor
    >>> X = np.random.default_rng(0).standard_normal((100, 5))
    >>> PSCANonconvexRegressor(alpha=0.5).fit(X, 3 * X[:, 1]).coef_.round(3)
    array([0., 3., 0., 0., 0.])
    """

    threshold_: float | None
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
        self.alpha = alpha
        self.penalty = penalty
        self.concavity = concavity
        self.loss = loss
        self.threshold = threshold
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.penalty_weights = penalty_weights
        self.standardize = standardize
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.selection = selection
        self.gamma = gamma
        self.batch_size = batch_size
        self.proximal = proximal
        self.accelerate = accelerate
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _penalty(self, family: PenaltyFamily) -> Penalty:
        convex = family.at(float(self.alpha))
        if self.penalty == "l1":
            return convex
        start, default = _SHAPES[self.penalty]
        end = default if self.concavity is None else float(self.concavity)
        if end <= start + 1:
            raise InvalidParameterError(
                f"The 'concavity' parameter must be above {start + 1:g} for "
                f"penalty={self.penalty!r}. Got {self.concavity!r} instead."
            )
        return ConcavePenalty(convex.radius, start, end, convex.positive)

    def _robust_loss(
        self, raw: Design, y: Array, weights: Array, family: PenaltyFamily
    ) -> tuple[Loss, Array | None]:
        """Set ``threshold_``; return the loss, and for Tukey's a Huber fit."""
        kind = HuberLoss if self.loss == "huber" else TukeyLoss
        options = replace(DEFAULT_OPTIONS, tol=min(float(self.tol), 1e-4))
        scale, coef = robust_scale(y, weights) or 1.0, None
        # The scale of an exact fit's residuals is rounding error.
        least_scale, n_pilots = 1e-4 * scale, _MOST_PILOTS
        if self.threshold is not None:
            scale = self.threshold / kind.efficient_threshold
            n_pilots = int(kind is TukeyLoss)
        for _ in range(n_pilots):
            threshold = HuberLoss.efficient_threshold * scale
            pilot = HuberLoss(y, weights, self.fit_intercept, threshold)
            solver = start_solver(
                raw, pilot, family, options, self.standardize, StationarySolver
            )
            solver.solve(self._penalty(family))
            coef = solver.point.coef * solver.problem.design.scale
            previous = scale
            if self.threshold is None:
                errors = pilot.errors(solver.point.state)
                scale = max(robust_scale(errors, weights), least_scale)
            if scale > 0.95 * previous:
                break
        self.threshold_ = float(self.threshold or kind.efficient_threshold * scale)
        loss = kind(y, weights, self.fit_intercept, self.threshold_)
        return loss, coef if kind is TukeyLoss else None

    @documented
    def fit(self, X: MatrixLike, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        {X}
        y : array-like of shape (n_samples,)
            The target.
        {sample_weight}

        {self}
        """
        with self._fitting():
            raw = make_design(self._check_training_matrix(X))
            y = check_single_target(y, raw.n_samples, self)
            weights = check_sample_weight(sample_weight, raw.n_samples)
            family = penalty_family(raw.n_features, vars(self))
            penalty, previous = (
                self._penalty(family),
                self._previous_coef((1, raw.n_features)),
            )
            self.threshold_ = None
            if self.loss == "squared_error":
                loss: Loss = SquaredLoss(y, weights, self.fit_intercept)
                start = None
            else:
                loss, start = self._robust_loss(raw, y, weights, family)
            options = solver_options(vars(self))
            solver = start_solver(
                raw, loss, family, options, self.standardize, StationarySolver
            )
            # Tukey's loss is flat around a start that other data has left.
            if start is None and previous is not None:
                start = previous[0]
            if start is not None:
                solver.move_to(start, family.positive)
            solution = solver.solve(penalty)
            self._adopt(to_model(solver, 0.0))
            self.stationarity_, self.n_iter_ = solution.gap, solution.n_iter
            self.history_ = solution.history | {
                "stationarity": np.copy(solution.history["gap"])
            }
            warn_unless_converged([solution], stacklevel=2, measure="Stationarity")
        return self
