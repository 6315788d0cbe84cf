"""Regression with nonconvex penalties and robust losses."""

from dataclasses import replace
from typing import Any, ClassVar

from sklearn_psca._estimators.cross_validation import CrossValidated
from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._estimators.regressor import LinearRegressor
from sklearn_psca._fitting.task import Path, Task
from sklearn_psca._inputs.parameters import (
    NONE,
    POSITIVE,
    RULES,
    Gamma,
    InvalidParameterError,
    one_of,
)
from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._objective.shapes import FoldedConcave
from sklearn_psca._targets.real import RealTarget, RobustTarget
from sklearn_psca._typing import Array

# Where the slope starts to fall, in units of alpha, and the default concavity.
_SHAPES = {"mcp": (0.0, 3.0), "scad": (1.0, 3.7)}
_OWN_RULES = {
    "concavity": NONE | POSITIVE,
    "loss": one_of("squared_error", "huber", "tukey"),
    "penalty": one_of("mcp", "scad", "l1"),
    "threshold": NONE | POSITIVE,
}


class _Nonconvex(LinearRegressor):
    _has_gap = False

    def _read_target(self, y: Any, weights: Array, **row_arguments: Any) -> RealTarget:
        target = super()._read_target(y, weights)
        if self.loss == "squared_error":
            return target
        return RobustTarget(target.y, self.loss, self.threshold)

    def _read_penalty(
        self, sizes: Array, names: Array | None, has_factors: bool
    ) -> PenaltySettings:
        convex = super()._read_penalty(sizes, names, has_factors)
        if self.penalty == "l1":
            return convex
        start, default = _SHAPES[self.penalty]
        end = default if self.concavity is None else float(self.concavity)
        if end <= start + 1:
            raise InvalidParameterError(
                f"The 'concavity' parameter must be above {start + 1:g} for "
                f"penalty={self.penalty!r}. Got {self.concavity!r} instead."
            )
        return replace(convex, shape=FoldedConcave(first_knot=start, last_knot=end))

    def _record(self, task: Task, path: Path) -> None:
        super()._record(task, path)
        self.stationarity_ = path.gaps.item()
        self.threshold_ = path.thresholds[0] if path.thresholds else None
        self.history_["stationarity"] = self.history_["gap"].copy()


@documented
class PSCANonconvexRegressor(_Nonconvex):
    """Sparse regression that does not shrink large coefficients, or resists outliers.

    It finds a stationary point, not always the global minimum, of::

        mean(loss(y - X w - b)) + sum_j penalty(|w_j|; alpha * v_j)

    Parameters
    ----------
    alpha : float, default=1.0
        The slope of the penalty at 0.
    {nonconvex}
    {fit_intercept}
    {positive}
    {feature_weights}
    {standardize}
    {nonconvex_stopping}
    {warm_start}
    {solver}

    Attributes
    ----------
    {stationarity_}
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

    _rules: ClassVar = RULES | _OWN_RULES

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
        categorical_features: Any = None,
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


@documented
class PSCANonconvexRegressorCV(CrossValidated, _Nonconvex):
    """:class:`PSCANonconvexRegressor` with the alpha that cross-validates best.

    Under a robust loss the default score is minus the mean absolute error, as outliers
    would decide a squared one.

    Parameters
    ----------
    {nonconvex}
    {search_grid}
    {cv}
    {fit_intercept}
    {positive}
    {feature_weights}
    {standardize}
    {nonconvex_stopping}
    {solver}

    Attributes
    ----------
    {alpha_}
    {stationarity_}
    {n_iter_}

    {selecting}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_psca import PSCANonconvexRegressorCV
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100, 20))
    >>> y = 3 * X[:, 1] + rng.standard_normal(100)
    >>> PSCANonconvexRegressorCV(rule="1se").fit(X, y).coef_.nonzero()
    (array([1]),)
    """

    _rules: ClassVar = {**CrossValidated._rules, **_OWN_RULES}

    def __init__(
        self,
        *,
        penalty: str = "mcp",
        concavity: float | None = None,
        loss: str = "squared_error",
        threshold: float | None = None,
        eps: float | str = "auto",
        alphas: Any = "auto",
        cv: Any = None,
        scoring: Any = None,
        rule: str = "min",
        max_features: int | None = None,
        n_iter_no_change: int | None = None,
        store_cv_predictions: bool = False,
        fit_intercept: bool = True,
        positive: bool = False,
        penalty_weights: Any = None,
        standardize: bool = False,
        categorical_features: Any = None,
        max_iter: int = 1000,
        tol: float = 1e-4,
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

    @property
    def _default_scoring(self) -> str:  # type: ignore[override]
        kind = "squared" if self.loss == "squared_error" else "absolute"
        return f"neg_mean_{kind}_error"
