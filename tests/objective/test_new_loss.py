"""The loss that the page for contributors adds. That page shows this file's start."""

from dataclasses import dataclass

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_psca import PSCALasso, PSCALassoCV
from sklearn_psca._inputs.data import check_single_target
from sklearn_psca._kernels.compile import vector_kernel
from sklearn_psca._kernels.fields import Matrix, Vector
from sklearn_psca._objective.loss import Loss
from sklearn_psca._targets.base import Target
from tests.oracles import regression


class ExpectileLoss(Loss):
    """Half the squared error, of which a score that is too low gets three times."""

    y: Vector  # less the origin

    @vector_kernel
    def evaluate(self, scores: Matrix) -> float:
        value = 0.0
        for i in range(len(self.y)):
            error = scores[0, i] - self.y[i]
            curvature = self.weights[i] * (3.0 if error < 0.0 else 1.0)
            self.derivatives[0, i], self.curvatures[0, i] = curvature * error, curvature
            value += 0.5 * curvature * error * error
        self.pearson = value
        return value


@dataclass
class ExpectileTarget(Target):
    y: np.ndarray
    has_exact_origins = False  # the mean is only a start

    def origins(self, weights, fit_intercept):
        return np.array([weights @ self.y * fit_intercept])

    def loss(self, weights, origins):
        return ExpectileLoss(weights, origins, y=self.y - origins)

    def errors(self, scores, rows):
        errors = scores[:, 0] - self.y[rows]
        return errors**2, errors**2 * np.where(errors < 0.0, 3.0, 1.0)


class Expectile:
    def _read_target(self, y, weights):
        return ExpectileTarget(check_single_target(y, len(weights), self))


class ExpectileLasso(Expectile, PSCALasso): ...


class ExpectileLassoCV(Expectile, PSCALassoCV): ...


@pytest.mark.parametrize("convert", [np.asarray, lambda X: da.from_array(X, 30)])
def test_a_new_loss_gets_a_certified_fit_and_a_search(convert):
    X, y = regression(p=8)
    coef, intercept = cp.Variable(8), cp.Variable()
    errors = X @ coef + intercept - y
    loss = (cp.sum_squares(errors) + 2 * cp.sum_squares(cp.neg(errors))) / (2 * len(y))
    cp.Problem(cp.Minimize(loss + 0.1 * cp.norm1(coef))).solve(cp.CLARABEL)
    model = ExpectileLasso(0.1, tol=1e-10).fit(convert(X), y)
    assert_allclose(model.coef_, coef.value, atol=1e-5)
    search = ExpectileLassoCV(alphas=3).fit(convert(X), y)
    top = ExpectileLasso(search.alphas_[0]).fit(X, y)
    assert (
        not top.coef_.any()
        and top.set_params(alpha=0.999 * top.alpha).fit(X, y).coef_.any()
    )
