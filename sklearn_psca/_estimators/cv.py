"""Estimators that choose alpha by cross-validation."""

from typing import Any

from sklearn_psca._estimators.cross_validation import CrossValidated
from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._estimators.least_squares import LinearRegressor
from sklearn_psca._estimators.logistic import LinearClassifier
from sklearn_psca._solver.step_size import Gamma


@documented
class PSCALassoCV(CrossValidated, LinearRegressor):
    """:class:`PSCALasso` with the alpha that cross-validates best.

    Parameters
    ----------
    {grid}
    {cv}
    {fit_intercept}
    {cv_compatibility}
    {stopping}
    {positive}
    {feature_weights}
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

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        alphas: Any = 100,
        cv: Any = None,
        scoring: Any = None,
        rule: str = "min",
        fit_intercept: bool = True,
        precompute: Any = "auto",
        copy_X: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-4,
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
        self.eps = eps
        self.alphas = alphas
        self.cv = cv
        self.scoring = scoring
        self.rule = rule
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.copy_X = copy_X
        self.max_iter = max_iter
        self.tol = tol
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
class PSCAElasticNetCV(CrossValidated, LinearRegressor):
    """:class:`PSCAElasticNet` with the alpha and ratio that cross-validate best.

    Parameters
    ----------
    l1_ratio : float or list of float, default=0.5
        The share of the penalty that is not ridge. Each one listed is tried.
    {grid}
    {cv}
    {fit_intercept}
    {cv_compatibility}
    {stopping}
    {positive}
    {feature_weights}
    {standardize}
    {solver}

    Attributes
    ----------
    {alpha_}
    l1_ratio_ : float
        The ratio chosen.
    {coef_}
    {n_iter_}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_psca import PSCAElasticNetCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = PSCAElasticNetCV(l1_ratio=[0.5, 1.0]).fit(X, y)
    >>> print(f"{model.alpha_:.2g}")
    0.0038
    """

    def __init__(
        self,
        *,
        l1_ratio: Any = 0.5,
        eps: float = 1e-3,
        alphas: Any = 100,
        cv: Any = None,
        scoring: Any = None,
        rule: str = "min",
        fit_intercept: bool = True,
        precompute: Any = "auto",
        copy_X: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-4,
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
        self.l1_ratio = l1_ratio
        self.eps = eps
        self.alphas = alphas
        self.cv = cv
        self.scoring = scoring
        self.rule = rule
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.copy_X = copy_X
        self.max_iter = max_iter
        self.tol = tol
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
class PSCAGroupLassoCV(CrossValidated, LinearRegressor):
    """:class:`PSCAGroupLasso` with the alpha that cross-validates best.

    Parameters
    ----------
    {groups}
    {grid}
    {cv}
    {fit_intercept}
    {cv_compatibility}
    {stopping}
    {positive}
    {standardize}
    {solver}

    Attributes
    ----------
    {alpha_}
    {coef_}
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

    def __init__(
        self,
        *,
        groups: Any = None,
        sparse_ratio: float = 0.0,
        penalty_weights: Any = None,
        eps: float = 1e-3,
        alphas: Any = 100,
        cv: Any = None,
        scoring: Any = None,
        rule: str = "min",
        fit_intercept: bool = True,
        precompute: Any = "auto",
        copy_X: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-4,
        positive: bool = False,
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
        self.groups = groups
        self.sparse_ratio = sparse_ratio
        self.penalty_weights = penalty_weights
        self.eps = eps
        self.alphas = alphas
        self.cv = cv
        self.scoring = scoring
        self.rule = rule
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.copy_X = copy_X
        self.max_iter = max_iter
        self.tol = tol
        self.positive = positive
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
class PSCALogisticLassoCV(CrossValidated, LinearClassifier):
    """:class:`PSCALogisticLasso` with the alpha that cross-validates best.

    Parameters
    ----------
    l1_ratio : float or list of float, default=1.0
        The share of the penalty that is not ridge. Each one listed is tried.
    {groups}
    {class_weight}
    {grid}
    {cv}
    {fit_intercept}
    {cv_compatibility}
    {logistic_stopping}
    {positive}
    {standardize}
    {solver}

    Attributes
    ----------
    {alpha_}
    l1_ratio_ : float
        The ratio chosen.
    {classes_}
    {groups_}
    {n_iter_}

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from sklearn_psca import PSCALogisticLassoCV
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> model = PSCALogisticLassoCV(alphas=10, standardize=True).fit(X, y)
    >>> print(f"{model.alpha_:.2g}")
    0.0038
    """

    def __init__(
        self,
        *,
        l1_ratio: Any = 1.0,
        groups: Any = None,
        sparse_ratio: float = 0.0,
        penalty_weights: Any = None,
        class_weight: Any = None,
        eps: float = 1e-3,
        alphas: Any = 100,
        cv: Any = None,
        scoring: Any = None,
        rule: str = "min",
        fit_intercept: bool = True,
        precompute: Any = "auto",
        copy_X: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-4,
        positive: bool = False,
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
        self.l1_ratio = l1_ratio
        self.groups = groups
        self.sparse_ratio = sparse_ratio
        self.penalty_weights = penalty_weights
        self.class_weight = class_weight
        self.eps = eps
        self.alphas = alphas
        self.cv = cv
        self.scoring = scoring
        self.rule = rule
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.copy_X = copy_X
        self.max_iter = max_iter
        self.tol = tol
        self.positive = positive
        self.standardize = standardize
        self.selection = selection
        self.gamma = gamma
        self.batch_size = batch_size
        self.proximal = proximal
        self.accelerate = accelerate
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
