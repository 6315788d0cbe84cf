import numpy as np
from numpy.testing import assert_allclose

from sklearn_psca.datasets import make_nesterov_lasso


def test_nesterovs_coefficients_meet_the_optimality_conditions():
    X, y, coef, alpha = make_nesterov_lasso(50, 400, density=0.05, random_state=0)
    correlations = X.T @ (y - X @ coef) / 50
    assert np.count_nonzero(coef) == 20
    assert_allclose(correlations[coef != 0], alpha * np.sign(coef[coef != 0]))
    assert abs(correlations[coef == 0]).max() < alpha
