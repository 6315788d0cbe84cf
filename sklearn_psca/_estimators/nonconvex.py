"""Regression with nonconvex penalties and robust losses."""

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
    one_of,
)
from sklearn_psca._targets.base import Target
from sklearn_psca._targets.real import RobustTarget
from sklearn_psca._typing import Array

_OWN_RULES = {
    "loss": one_of("squared_error", "huber", "tukey"),
    "threshold": NONE | POSITIVE,
}


class _Nonconvex(LinearRegressor):
    _reports_stationarity = True

    def _read_target(self, y: Any, weights: Array, **row_arguments: Any) -> Target:
        target = super()._read_target(y, weights)
        if self.loss == "squared_error":
            return target
        return RobustTarget(target.y, self.loss, self.threshold)

    def _null_curvature(self, task: Task) -> float:
        return 1.0  # as all its losses have near 0

    def _record(self, task: Task, path: Path) -> None:
        super()._record(task, path)
        self.threshold_ = path.thresholds[0] if path.thresholds else None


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
    {bounds}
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
        bounds: Any = None,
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
    {bounds}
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
        bounds: Any = None,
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
