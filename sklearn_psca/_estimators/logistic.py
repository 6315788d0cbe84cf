"""Sparse logistic regression."""

from functools import partial
from typing import Any, Self

import numpy as np
from scipy.special import log_softmax, softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.validation import check_is_fitted

from sklearn_psca._design import make_design
from sklearn_psca._design.chunks import materialised
from sklearn_psca._estimators.base import LinearEstimator
from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._estimators.fitting import Model, to_model, warn_unless_converged
from sklearn_psca._estimators.targets import ClassTarget
from sklearn_psca._inputs.data import check_sample_weight
from sklearn_psca._inputs.labels import check_labels
from sklearn_psca._inputs.parameters import solver_options
from sklearn_psca._inputs.penalty import penalty_family
from sklearn_psca._solver.step_size import Gamma
from sklearn_psca._typing import Array, MatrixLike


def _by_class(scores: Array) -> Array:
    return (
        np.hstack([np.zeros_like(scores), scores]) if scores.shape[1] == 1 else scores
    )


def _decisions(scores: Array) -> Array:
    return scores[:, 0] if scores.shape[1] == 1 else scores


def _labels(classes: Array, scores: Array) -> Array:
    return classes[_by_class(scores).argmax(axis=1)]


def _probabilities(scores: Array) -> Array:
    return softmax(_by_class(scores), axis=1)


def _log_probabilities(scores: Array) -> Array:
    return log_softmax(_by_class(scores), axis=1)


class LinearClassifier(ClassifierMixin, LinearEstimator):
    """A linear estimator whose scores are log odds."""

    classes_: Array
    class_weight: Any

    def _read_target(self, y: Any, weights: Array) -> ClassTarget:
        self.classes_, codes, factors = check_labels(
            y, weights, self.class_weight, self
        )
        return ClassTarget(codes, len(self.classes_), factors)

    def _n_coef_rows(self) -> int:
        return len(self.classes_) if len(self.classes_) > 2 else 1

    def _adopt(self, model: Model) -> None:
        n_rows = self._n_coef_rows()
        self.coef_ = model.coef(n_rows * self.n_features_in_).reshape(n_rows, -1)
        self.intercept_ = np.atleast_1d(model.intercept)
        if n_rows > 1:
            self.intercept_ = self.intercept_ - self.intercept_.mean()

    @documented
    def decision_function(self, X: MatrixLike) -> Array:
        """Return the scores of the classes; for two, the log odds of the second.

        {samples}

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_classes)
            The scores.
        """
        return self._predict(X, _decisions)

    @documented
    def predict(self, X: MatrixLike) -> Array:
        """Predict the likeliest class.

        {samples}

        Returns
        -------
        ndarray of shape (n_samples,)
            The labels.
        """
        check_is_fitted(self, "coef_")
        return self._predict(X, partial(_labels, self.classes_))

    @documented
    def predict_proba(self, X: MatrixLike) -> Array:
        """Return the probability of each class in ``classes_``.

        {samples}

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The probabilities.
        """
        return self._predict(X, _probabilities)

    @documented
    def predict_log_proba(self, X: MatrixLike) -> Array:
        """Return the logarithms of the probabilities, without underflow.

        {samples}

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The logarithms.
        """
        return self._predict(X, _log_probabilities)

    @documented
    def score(self, X: MatrixLike, y: Any, sample_weight: Any = None) -> float:
        """Return the accuracy of the predictions.

        {score}
        """
        y, predicted, weights = map(materialised, (y, self.predict(X), sample_weight))
        return accuracy_score(y, predicted, sample_weight=weights)


@documented
class PSCALogisticLasso(LinearClassifier):
    """Binary or multinomial logistic regression with a sparse penalty.

    It minimises the mean log loss plus, for each row ``w`` of ``coef_``::

        alpha * (l1_ratio * P(w) + (1 - l1_ratio) * sum_g v_g |w_g|^2 / 2)

    where ``P`` is the penalty of :class:`PSCAGroupLasso`: without groups, the L1 norm.

    Parameters
    ----------
    alpha : float, default=0.01
        The strength of the penalty: ``1 / (C * n_samples)`` in scikit-learn's terms.
    l1_ratio : float, default=1.0
        The share of the penalty that is not ridge, from 0 to 1.
    {groups}
    {class_weight}
    {standardize}
    {fit_intercept}
    {logistic_stopping}
    {warm_start}
    {solver}

    Attributes
    ----------
    {classes_}
    {groups_}
    {n_iter_}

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
        l1_ratio: float = 1.0,
        groups: Any = None,
        sparse_ratio: float = 0.0,
        class_weight: Any = None,
        penalty_weights: Any = None,
        standardize: bool = False,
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
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.groups = groups
        self.sparse_ratio = sparse_ratio
        self.class_weight = class_weight
        self.penalty_weights = penalty_weights
        self.standardize = standardize
        self.fit_intercept = fit_intercept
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

    @documented
    def fit(self, X: MatrixLike, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        {X}
        y : array-like of shape (n_samples,)
            The labels, of any type.
        {sample_weight}

        {self}
        """
        with self._fitting():
            raw = make_design(self._check_training_matrix(X))
            weights = check_sample_weight(sample_weight, raw.n_samples)
            target = self._read_target(y, weights)
            previous = self._previous_coef((self._n_coef_rows(), raw.n_features))
            grouping = self._read_groups(self.groups)
            family = target.extend(penalty_family(raw.n_features, vars(self), grouping))
            solver = target.start(
                raw, weights, family, solver_options(vars(self)), self
            )
            if previous is not None:
                solver.move_to(previous.ravel(), positive=False)
            solution = solver.solve(family.at(float(self.alpha)))
            self._record(to_model(solver, solution.gap), solution)
            self._record_groups(grouping)
            warn_unless_converged([solution], stacklevel=2)
        return self
