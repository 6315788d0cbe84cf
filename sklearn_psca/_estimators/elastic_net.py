"""The elastic net."""

from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils import metadata_routing

from sklearn_psca._estimators.cross_validation import CrossValidated
from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._estimators.path import path_as_tuple
from sklearn_psca._estimators.regressor import LeastSquares, LinearRegressor
from sklearn_psca._fitting.task import Task
from sklearn_psca._inputs.data import check_gram
from sklearn_psca._inputs.parameters import Gamma
from sklearn_psca._typing import MatrixLike


@documented
def enet_path(
    X: MatrixLike,
    y: Any,
    *,
    l1_ratio: float = 0.5,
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
    """Fit :class:`PSCAElasticNet` along a decreasing grid of alphas.

    Parameters
    ----------
    {X}
    {path_y}
    {l1_ratio}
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
    >>> from sklearn_psca import enet_path
    >>> X, y = load_diabetes(return_X_y=True)
    >>> alphas, coefs, gaps = enet_path(X, y, alphas=4)
    >>> (coefs != 0).sum(axis=0).tolist()
    [0, 9, 10, 10]
    """
    return path_as_tuple("enet_path", PSCAElasticNet, locals())


class _NamesItsPenalty:
    l1_ratio: Any

    @property
    def penalty(self) -> str:
        """``"l1"`` without a ridge term, and otherwise ``"elasticnet"``.

        ``SelectFromModel`` reads it to choose its default threshold.
        """
        ratio = getattr(self, "l1_ratio_", self.l1_ratio)
        return "l1" if np.allclose(ratio, 1.0) else "elasticnet"


class ElasticNetBase(LeastSquares):
    """The arguments that scikit-learn's ``ElasticNet`` and ``Lasso`` have in common."""

    path = staticmethod(enet_path)  # scikit-learn's Lasso has this one too
    __metadata_request__fit: ClassVar = {"check_input": metadata_routing.UNUSED}

    @documented
    def fit(
        self, X: MatrixLike, y: Any, sample_weight: Any = None, check_input: bool = True
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        {X}
        {y}
        {sample_weight}
        check_input : bool, default=True
            Accepted for compatibility. The checks are cheap, and always run.

        {self}
        """
        return self._fit(X, y, sample_weight)

    def _build_task(
        self,
        X: MatrixLike,
        y: Any,
        sample_weight: Any,
        metadata: Any = None,
        /,
        **params: Any,
    ) -> Task:
        params.pop("check_input", None)
        task = super()._build_task(X, y, sample_weight, metadata, **params)
        is_plain = isinstance(task.X, np.ndarray) and sample_weight is None
        if is_plain and np.ndim(self.precompute) > 0:
            check_gram(self.precompute, task.X, task.fit_intercept)
        return task


@documented
class PSCAElasticNet(_NamesItsPenalty, ElasticNetBase):
    """A faster :class:`~sklearn.linear_model.ElasticNet`.

    With ``r = l1_ratio``, it minimises::

        |y - X w - b|^2 / (2 n_samples)
        + alpha * sum_j v_j (r |w_j| + (1 - r) w_j^2 / 2)

    Parameters
    ----------
    {alpha}
    {l1_ratio}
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

    {selecting}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_psca import PSCAElasticNet
    >>> X, y = load_diabetes(return_X_y=True)
    >>> print(f"{PSCAElasticNet(alpha=0.001).fit(X, y).score(X, y):.2f}")
    0.51
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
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
class PSCAElasticNetCV(_NamesItsPenalty, CrossValidated, LinearRegressor):
    """:class:`PSCAElasticNet` with the alpha and ratio that cross-validate best.

    Parameters
    ----------
    l1_ratio : float or list of float, default=0.5
        The share of the penalty that is not ridge. Each one listed is tried.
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
    l1_ratio_ : float
        The ratio chosen.
    {coef_}
    {n_iter_}

    {selecting}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_psca import PSCAElasticNetCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = PSCAElasticNetCV(l1_ratio=[0.5, 1.0]).fit(X, y)
    >>> print(f"{model.alpha_:.2g}")
    0.0038
    """

    path = staticmethod(enet_path)

    def __init__(
        self,
        *,
        l1_ratio: Any = 0.5,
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
