"""Sparse quantile regression."""

from typing import Any, ClassVar

from sklearn_psca._estimators.cross_validation import CrossValidated
from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._estimators.regressor import LinearRegressor
from sklearn_psca._inputs.data import check_single_target
from sklearn_psca._inputs.parameters import RULES, Gamma, real
from sklearn_psca._targets.base import Target
from sklearn_psca._targets.quantile import QuantileTarget
from sklearn_psca._typing import Array

_RULES = {"quantile": real("in the range (0, 1)", lambda value: 0 < value < 1)}


class _Quantile(LinearRegressor):
    _sums_over_rows = False  # each row has a multiplier, which the solver changes

    def _read_target(self, y: Any, weights: Array, **row_arguments: Any) -> Target:
        y = check_single_target(y, len(weights), self)
        return QuantileTarget(y, float(self.quantile))


@documented
class PSCAQuantileLasso(_Quantile):
    """A faster :class:`~sklearn.linear_model.QuantileRegressor`.

    With ``e = y - X w - b`` and ``q = quantile``, it minimises::

        mean(max(q e, (q - 1) e))
        + alpha * (l1_ratio * P(w) + (1 - l1_ratio) * sum_g v_g |w_g|^2 / 2)

    where ``P`` is the penalty of :class:`PSCAGroupLasso`: without groups, the L1 norm.

    Parameters
    ----------
    alpha : float, default=1.0
        The strength of the penalty. On standardised columns, nothing enters above 0.5.
    {quantile}
    l1_ratio : float, default=1.0
        The share of the penalty that is not ridge, from 0 to 1.
    {groups}
    {overlap}
    {positive}
    {bounds}
    {standardize}
    {fit_intercept}
    {quantile_stopping}
    {warm_start}
    {solver}

    Attributes
    ----------
    {coef_}
    {groups_}
    {n_iter_}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_psca import PSCAQuantileLasso
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = PSCAQuantileLasso(0.02, quantile=0.9, standardize=True).fit(X, y)
    >>> print(f"{(y <= model.predict(X)).mean():.1f}")
    0.9
    """

    _rules: ClassVar = RULES | _RULES

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        quantile: float = 0.5,
        l1_ratio: float = 1.0,
        groups: Any = None,
        sparse_ratio: float = 0.0,
        overlap: bool = False,
        penalty_weights: Any = None,
        positive: bool = False,
        bounds: Any = None,
        standardize: bool = False,
        categorical_features: Any = None,
        fit_intercept: bool = True,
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
class PSCAQuantileLassoCV(CrossValidated, _Quantile):
    """:class:`PSCAQuantileLasso` with the alpha that cross-validates best.

    The default score is minus the mean pinball loss. The method ``score`` is always R².

    Parameters
    ----------
    {quantile}
    l1_ratio : float or list of float, default=1.0
        The share of the penalty that is not ridge. Each one listed is tried.
    {groups}
    {overlap}
    {positive}
    {bounds}
    {search_grid}
    {cv}
    {standardize}
    {fit_intercept}
    {quantile_stopping}
    {solver}

    Attributes
    ----------
    {alpha_}
    l1_ratio_ : float
        The ratio chosen.
    {coef_}
    {groups_}
    {n_iter_}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_psca import PSCAQuantileLassoCV
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 20))
    >>> y = 3 * X[:, 1] + rng.standard_cauchy(200)
    >>> PSCAQuantileLassoCV(rule="1se").fit(X, y).coef_.nonzero()
    (array([1]),)
    """

    _rules: ClassVar = {**CrossValidated._rules, **_RULES}
    _default_scoring = "neg_mean_pinball_loss"

    def __init__(
        self,
        *,
        quantile: float = 0.5,
        l1_ratio: Any = 1.0,
        groups: Any = None,
        sparse_ratio: float = 0.0,
        overlap: bool = False,
        penalty_weights: Any = None,
        positive: bool = False,
        bounds: Any = None,
        eps: float | str = "auto",
        alphas: Any = "auto",
        cv: Any = None,
        scoring: Any = None,
        rule: str = "min",
        max_features: int | None = None,
        n_iter_no_change: int | None = None,
        store_cv_predictions: bool = False,
        standardize: bool = False,
        categorical_features: Any = None,
        fit_intercept: bool = True,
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
