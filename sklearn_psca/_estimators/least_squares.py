"""The fit that all penalised least-squares estimators share."""

from typing import Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags

from sklearn_psca._design import make_design
from sklearn_psca._design.chunks import materialised
from sklearn_psca._estimators.base import LinearEstimator
from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._estimators.fitting import (
    to_model,
    warn_unless_converged,
)
from sklearn_psca._estimators.targets import RealTarget
from sklearn_psca._inputs.data import check_sample_weight, check_targets
from sklearn_psca._inputs.parameters import solver_options
from sklearn_psca._objective.family import PenaltyFamily
from sklearn_psca._typing import Array, MatrixLike


class LinearRegressor(RegressorMixin, LinearEstimator):
    """A linear estimator that predicts its scores."""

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
        y, predicted, weights = map(materialised, (y, self.predict(X), sample_weight))
        return r2_score(y, predicted, sample_weight=weights)


class LeastSquares(LinearRegressor):
    """A regressor that fits each column of ``y`` on its own."""

    alpha: float
    fit_intercept: bool
    standardize: bool

    def _fit_targets(
        self, X: MatrixLike, y: Any, sample_weight: Any, family: PenaltyFamily
    ) -> None:
        raw = make_design(X)
        y = check_targets(y, raw.n_samples, self)
        weights = check_sample_weight(sample_weight, raw.n_samples)
        targets = y.reshape(len(y), -1).T
        previous = self._previous_coef((len(targets), raw.n_features))
        options, penalty = solver_options(vars(self)), family.at(float(self.alpha))
        solutions, models = [], []
        for k, target in enumerate(targets):
            solver = RealTarget(target).start(raw, weights, family, options, self)
            if previous is not None:
                solver.move_to(previous[k], family.positive)
            solution = solver.solve(penalty)
            models.append(to_model(solver, solution.gap))
            solutions.append(solution)

        coefs = [model.coef(raw.n_features) for model in models]
        intercepts = [model.intercept for model in models]
        gaps = [model.gap for model in models]
        n_iters = [solution.n_iter for solution in solutions]
        histories = [solution.history for solution in solutions]
        is_single = len(targets) == 1
        self.coef_ = coefs[0] if is_single else np.array(coefs)
        self.dual_gap_ = gaps[0] if is_single else np.array(gaps)
        self.n_iter_ = n_iters[0] if is_single else n_iters
        self.history_ = histories[0] if is_single else histories
        self.intercept_ = intercepts[0] if y.ndim == 1 else np.array(intercepts)
        if not self.fit_intercept:
            self.intercept_ = 0.0
        warn_unless_converged(solutions, stacklevel=3)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
