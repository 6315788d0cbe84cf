"""The Lasso."""

from typing import Any

from sklearn_psca._estimators.cross_validation import CrossValidated
from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._estimators.elastic_net import ElasticNetBase
from sklearn_psca._estimators.path import path_as_tuple
from sklearn_psca._estimators.regressor import LinearRegressor
from sklearn_psca._inputs.parameters import Gamma
from sklearn_psca._typing import MatrixLike


@documented
def lasso_path(
    X: MatrixLike,
    y: Any,
    *,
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
    """Fit :class:`PSCALasso` along a decreasing grid of alphas.

    Parameters
    ----------
    {X}
    {path_y}
    {feature_weights}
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
    >>> from sklearn_psca import lasso_path
    >>> X, y = load_diabetes(return_X_y=True)
    >>> alphas, coefs, gaps = lasso_path(X, y, alphas=4)
    >>> (coefs != 0).sum(axis=0).tolist()
    [0, 5, 8, 10]
    """
    return path_as_tuple("lasso_path", PSCALasso, locals())


@documented
class PSCALasso(ElasticNetBase):
    """Least squares with an L1 penalty: a faster :class:`~sklearn.linear_model.Lasso`.

    It minimises::

        |y - X w - b|^2 / (2 n_samples) + alpha * sum_j v_j |w_j|

    Parameters
    ----------
    {alpha}
    {fit_intercept}
    {compatibility}
    {stopping}
    {warm_start}
    {positive}
    {feature_weights}
    {bounds}
    {relax}
    {standardize}
    {solver}

    Attributes
    ----------
    {coef_}
    {n_iter_}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_psca import PSCALasso
    >>> X, y = load_diabetes(return_X_y=True)
    >>> PSCALasso(alpha=1.0).fit(X, y).coef_.nonzero()
    (array([2, 3, 8]),)
    """

    l1_ratio = 1.0

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        precompute: Any = False,
        copy_X: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-4,
        warm_start: bool = False,
        positive: bool = False,
        penalty_weights: Any = None,
        bounds: Any = None,
        relax: float = 0.0,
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


@documented
class PSCALassoCV(CrossValidated, LinearRegressor):
    """:class:`PSCALasso` with the alpha that cross-validates best.

    Parameters
    ----------
    {search_grid}
    {cv}
    {fit_intercept}
    {cv_compatibility}
    {stopping}
    {positive}
    {feature_weights}
    {bounds}
    {relax}
    {standardize}
    {solver}

    Attributes
    ----------
    {alpha_}
    {coef_}
    {n_iter_}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_psca import PSCALassoCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = PSCALassoCV().fit(X, y)
    >>> print(f"{model.alpha_:.2g}")
    0.0038
    """

    path = staticmethod(lasso_path)

    def __init__(
        self,
        *,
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
        penalty_weights: Any = None,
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
