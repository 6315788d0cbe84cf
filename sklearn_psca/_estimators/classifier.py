"""What classifiers share."""

from functools import partial
from typing import Any, Self

from scipy.special import log_softmax, softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.validation import check_is_fitted

from sklearn_psca._estimators.base import LinearEstimator
from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._fitting.task import Task
from sklearn_psca._inputs.labels import check_labels, with_own_dtype
from sklearn_psca._targets.classes import ClassTarget, scores_by_class
from sklearn_psca._typing import Array, MatrixLike


def _decisions(scores: Array) -> Array:
    return scores[:, 0] if scores.shape[1] == 1 else scores


def _labels(classes: Array, scores: Array) -> Array:
    return classes[scores_by_class(scores).argmax(axis=1)]


def _probabilities(scores: Array) -> Array:
    return softmax(scores_by_class(scores), axis=1)


def _log_probabilities(scores: Array) -> Array:
    return log_softmax(scores_by_class(scores), axis=1)


class LinearClassifier(ClassifierMixin, LinearEstimator):
    """A linear estimator whose scores are log odds."""

    classes_: Array
    _has_ratios = True

    def _read_target(self, y: Any, weights: Array, **row_arguments: Any) -> ClassTarget:
        return ClassTarget(*check_labels(y, weights, self.class_weight, self))

    def _record_target(self, task: Task) -> None:
        assert isinstance(task.target, ClassTarget)
        super()._record_target(task)
        self.classes_ = task.target.classes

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
        check_is_fitted(self, "coef_")
        predicted, y, weights = self._predict_beside(
            X, partial(_labels, self.classes_), y=y, sample_weight=sample_weight
        )
        return accuracy_score(with_own_dtype(y), predicted, sample_weight=weights)

    def sparsify(self) -> Self:
        """Store ``coef_`` as a sparse matrix, which is smaller if most of it is 0.

        Returns
        -------
        self : object
            The estimator.
        """
        self.coef_ = self.sparse_coef_
        return self

    def densify(self) -> Self:
        """Store ``coef_`` as an array again.

        Returns
        -------
        self : object
            The estimator.
        """
        check_is_fitted(self, "coef_")
        self.coef_ = self._dense_coef()
        return self
