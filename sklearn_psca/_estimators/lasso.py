"""The Lasso and the elastic net."""

from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils import metadata_routing

from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._estimators.least_squares import LeastSquares
from sklearn_psca._inputs.data import check_gram
from sklearn_psca._inputs.penalty import penalty_family
from sklearn_psca._solver.step_size import Gamma
from sklearn_psca._typing import MatrixLike


class _ElasticNetBase(LeastSquares):
    precompute: Any
    __metadata_request__fit: ClassVar = {"check_input": metadata_routing.UNUSED}

    @documented
    def fit(
        self, X: MatrixLike, y: Any, sample_weight: Any = None, check_input: bool = True
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        {X}
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets. Each column is fitted on its own.
        {sample_weight}
        check_input : bool, default=True
            Accepted for compatibility. The checks are cheap, and always run.

        {self}
        """
        with self._fitting():
            X = self._check_training_matrix(X)
            is_plain = isinstance(X, np.ndarray) and sample_weight is None
            if is_plain and np.ndim(self.precompute) > 0:
                check_gram(self.precompute, X, self.fit_intercept)
            family = penalty_family(X.shape[1], vars(self))
            self._fit_targets(X, y, sample_weight, family)
        return self


@documented
class PSCALasso(_ElasticNetBase):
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
        standardize: bool = False,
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
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.copy_X = copy_X
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.positive = positive
        self.penalty_weights = penalty_weights
        self.standardize = standardize
        self.selection = selection
        self.gamma = gamma
        self.batch_size = batch_size
        self.proximal = proximal
        self.accelerate = accelerate
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose


@documented
class PSCAElasticNet(_ElasticNetBase):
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
    {standardize}
    {solver}

    Attributes
    ----------
    {coef_}
    {n_iter_}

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
        standardize: bool = False,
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
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.copy_X = copy_X
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.positive = positive
        self.penalty_weights = penalty_weights
        self.standardize = standardize
        self.selection = selection
        self.gamma = gamma
        self.batch_size = batch_size
        self.proximal = proximal
        self.accelerate = accelerate
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
