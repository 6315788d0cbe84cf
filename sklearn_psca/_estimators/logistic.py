"""Sparse logistic regression."""

from typing import Any

from sklearn_psca._estimators.classifier import LinearClassifier
from sklearn_psca._estimators.cross_validation import CrossValidated
from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._inputs.parameters import Gamma


@documented
class PSCALogisticLasso(LinearClassifier):
    """Binary or multinomial logistic regression with a sparse penalty.

    It minimises the mean log loss plus, for each row ``w`` of ``coef_``::

        alpha * (l1_ratio * P(w) + (1 - l1_ratio) * sum_g v_g |w_g|^2 / 2)

    where ``P`` is the penalty of :class:`PSCAGroupLasso`: without groups, the L1 norm.

    Parameters
    ----------
    alpha : float, default=0.01
        The strength of the penalty: ``1 / (C * total)`` in scikit-learn's terms, where
        ``total`` is ``n_samples``, or the sum of the sample weights times the class
        weights.
    {penalty}
    l1_ratio : float, default=1.0
        The share of the penalty that is not ridge, from 0 to 1.
    {groups}
    {overlap}
    {tie_classes}
    {class_weight}
    {positive}
    {bounds}
    {relax}
    {standardize}
    {fit_intercept}
    {logistic_stopping}
    {warm_start}
    {solver}

    Attributes
    ----------
    {classes_}
    {concavity_}
    {groups_}
    {n_iter_}

    {logistic_notes}

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from sklearn_psca import PSCALogisticLasso
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> model = PSCALogisticLasso(alpha=0.05, standardize=True).fit(X, y)
    >>> print((model.coef_ != 0).sum(), f"{model.score(X, y):.2f}")
    4 0.96
    """

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        penalty: str = "l1",
        concavity: float | None = None,
        l1_ratio: float = 1.0,
        groups: Any = None,
        sparse_ratio: float = 0.0,
        overlap: bool = False,
        tie_classes: bool = False,
        class_weight: Any = None,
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
class PSCALogisticLassoCV(CrossValidated, LinearClassifier):
    """:class:`PSCALogisticLasso` with the alpha that cross-validates best.

    ``scoring`` only chooses alpha: the method ``score`` is always the accuracy.

    Parameters
    ----------
    {penalty}
    l1_ratio : float or list of float, default=1.0
        The share of the penalty that is not ridge. Each one listed is tried.
    {groups}
    {overlap}
    {tie_classes}
    {class_weight}
    {search_grid}
    {cv}
    {fit_intercept}
    {cv_compatibility}
    {logistic_stopping}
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
    {classes_}
    {concavity_}
    {groups_}
    {n_iter_}

    {logistic_notes}

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from sklearn_psca import PSCALogisticLassoCV
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> model = PSCALogisticLassoCV(alphas=10, standardize=True).fit(X, y)
    >>> print(f"{model.alpha_:.2g}")
    0.0038
    """

    _default_scoring = "neg_log_loss"

    def __init__(
        self,
        *,
        penalty: str = "l1",
        concavity: float | None = None,
        l1_ratio: Any = 1.0,
        groups: Any = None,
        sparse_ratio: float = 0.0,
        overlap: bool = False,
        tie_classes: bool = False,
        penalty_weights: Any = None,
        class_weight: Any = None,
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
