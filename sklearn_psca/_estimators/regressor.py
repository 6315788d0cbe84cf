"""What regressors share."""

from typing import Any

from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags

from sklearn_psca._estimators.base import LinearEstimator
from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._inputs.data import (
    check_single_target,
    check_targets,
)
from sklearn_psca._inputs.missing import require_numbers
from sklearn_psca._targets.base import Target
from sklearn_psca._targets.real import MultiTaskTarget, RealTarget
from sklearn_psca._typing import Array, MatrixLike


class LinearRegressor(RegressorMixin, LinearEstimator):
    """A linear estimator that predicts its scores."""

    def _read_target(self, y: Any, weights: Array, **row_arguments: Any) -> Target:
        return RealTarget(check_single_target(y, len(weights), self))

    @documented
    def predict(self, X: MatrixLike) -> Array:
        """Predict with the linear model.

        {samples}

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
            The predictions.
        """
        return self._predict(X)

    @documented
    def score(self, X: MatrixLike, y: Any, sample_weight: Any = None) -> float:
        """Return the coefficient of determination of the predictions.

        {score}
        """
        predicted, y, weights = self._predict_beside(
            X, y=y, sample_weight=sample_weight
        )
        require_numbers(y, "y")
        return r2_score(y, predicted, sample_weight=weights)


class LeastSquares(LinearRegressor):
    """A regressor that fits each column of ``y`` on its own."""

    _joins_targets = False  # as the path functions do

    def _read_target(self, y: Any, weights: Array, **row_arguments: Any) -> RealTarget:
        y = check_targets(y, len(weights), self)
        return (
            MultiTaskTarget(y) if self._joins_targets and y.ndim == 2 else RealTarget(y)
        )

    def _present(self, target: Target, coefs: Array, intercepts: Array) -> Any:
        coefs, intercepts = target.present(coefs, intercepts)
        # scikit-learn's is then a plain 0, however many targets there are.
        return coefs, intercepts if self.fit_intercept else [0.0] * len(coefs)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


class MultiTaskRegressor(LinearRegressor):
    """A regressor whose targets share their blocks."""

    def _read_target(self, y: Any, weights: Array, **row_arguments: Any) -> RealTarget:
        y = check_targets(y, len(weights), self)
        if y.ndim == 1:
            name = type(self).__name__.replace("MultiTask", "")
            raise ValueError(
                f"For mono-task outputs, use {name}. {type(self).__name__} needs a y "
                "of shape (n_samples, n_targets)."
            )
        return MultiTaskTarget(y)

    def _present(self, target: Target, coefs: Array, intercepts: Array) -> Any:
        return coefs, intercepts if self.fit_intercept else [0.0] * len(coefs)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags
