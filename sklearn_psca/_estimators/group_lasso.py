"""The group Lasso."""

from typing import Any

from sklearn_psca._estimators.cross_validation import CrossValidated
from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._estimators.path import path_as_tuple
from sklearn_psca._estimators.regressor import LeastSquares, LinearRegressor
from sklearn_psca._inputs.parameters import Gamma
from sklearn_psca._typing import MatrixLike


@documented
def group_lasso_path(
    X: MatrixLike,
    y: Any,
    *,
    groups: Any = None,
    sparse_ratio: float = 0.0,
    overlap: bool = False,
    penalty_weights: Any = None,
    eps: float = 1e-3,
    alphas: Any = 100,
    n_alphas: Any = "deprecated",
    precompute: Any = "auto",
    Xy: Any = None,
    copy_X: bool = True,
    check_input: bool = True,
    coef_init: Any = None,
    return_n_iter: bool = False,
    return_intercept: bool = False,
    fit_intercept: bool = False,
    sample_weight: Any = None,
    positive: bool = False,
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
) -> tuple[Any, ...]:
    """Fit :class:`PSCAGroupLasso` along a decreasing grid of alphas.

    Parameters
    ----------
    {X}
    {path_y}
    {groups}
    {overlap}
    {grid}
    {path_compatibility}
    {path}
    {sample_weight}
    {positive}
    {bounds}
    {standardize}
    {stopping}
    {solver}

    {path_returns}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_psca import group_lasso_path
    >>> X, y = load_diabetes(return_X_y=True)
    >>> alphas, coefs, gaps = group_lasso_path(X, y, alphas=4, groups=2)
    >>> (coefs != 0).sum(axis=0).tolist()
    [0, 8, 10, 10]
    """
    return path_as_tuple("group_lasso_path", PSCAGroupLasso, locals())


@documented
class PSCAGroupLasso(LeastSquares):
    """Least squares with a penalty that keeps or drops whole groups of features.

    With ``r = sparse_ratio``, it minimises::

        |y - X w - b|^2 / (2 n_samples)
        + alpha * sum_g v_g ((1 - r) |w_g|_2 + r |w_g|_1 / sqrt(size_g))

    Parameters
    ----------
    {alpha}
    {penalty}
    l1_ratio : float, default=1.0
        The share of the penalty that is not ridge, from 0 to 1. The rest is
        ``sum_g v_g |w_g|^2 / 2``.
    {groups}
    {overlap}
    {positive}
    {bounds}
    {relax}
    {standardize}
    {fit_intercept}
    {stopping}
    {warm_start}
    {solver}

    Attributes
    ----------
    {coef_}
    {concavity_}
    {groups_}
    {n_iter_}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_psca import PSCAGroupLasso
    >>> X, y = load_diabetes(return_X_y=True)
    >>> groups = ["person"] * 2 + ["body"] * 2 + ["blood"] * 6
    >>> PSCAGroupLasso(alpha=0.7, groups=groups).fit(X, y).active_groups_.tolist()
    ['blood', 'body']
    """

    path = staticmethod(group_lasso_path)

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        penalty: str = "l1",
        concavity: float | None = None,
        l1_ratio: float = 1.0,
        groups: Any = None,
        sparse_ratio: float = 0.0,
        overlap: bool = False,
        penalty_weights: Any = None,
        positive: bool = False,
        bounds: Any = None,
        relax: float = 0.0,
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
class PSCAGroupLassoCV(CrossValidated, LinearRegressor):
    """:class:`PSCAGroupLasso` with the alpha that cross-validates best.

    Parameters
    ----------
    {penalty}
    l1_ratio : float or list of float, default=1.0
        The share of the penalty that is not ridge. Each one listed is tried.
    {groups}
    {overlap}
    {search_grid}
    {cv}
    {fit_intercept}
    {cv_compatibility}
    {stopping}
    {positive}
    {bounds}
    {relax}
    {standardize}
    {solver}

    Attributes
    ----------
    {alpha_}
    l1_ratio_ : float
        The ratio chosen.
    {coef_}
    {concavity_}
    {groups_}
    {n_iter_}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_psca import PSCAGroupLassoCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = PSCAGroupLassoCV(groups=2, rule="1se").fit(X, y)
    >>> print(f"{model.alpha_:.2g}")
    0.13
    """

    path = staticmethod(group_lasso_path)

    def __init__(
        self,
        *,
        penalty: str = "l1",
        concavity: float | None = None,
        l1_ratio: Any = 1.0,
        groups: Any = None,
        sparse_ratio: float = 0.0,
        overlap: bool = False,
        penalty_weights: Any = None,
        eps: float | str = "auto",
        alphas: Any = "auto",
        cv: Any = None,
        scoring: Any = None,
        rule: str = "min",
        max_features: int | None = None,
        n_iter_no_change: int | None = None,
        store_cv_predictions: bool = False,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        copy_X: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-4,
        positive: bool = False,
        bounds: Any = None,
        relax: Any = 0.0,
        standardize: bool = False,
        categorical_features: Any = None,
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
