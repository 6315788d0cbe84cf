"""The negative binomial, against its likelihood as SciPy has it."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from sklearn_psca import PSCAGLMLasso, PSCAGLMLassoCV, regularization_path

RNG = np.random.default_rng(0)
X, OFFSET = RNG.standard_normal((600, 4)), RNG.normal(0, 0.5, 600)
MEANS = np.exp(1 + X @ [0.6, -0.4, 0, 0] + OFFSET)
Y = RNG.poisson(MEANS * RNG.gamma(2, 1 / 2, 600))
WEIGHTS = RNG.integers(0, 3, 600)
FAMILY = {"family": "negative_binomial"}
each_storage = pytest.mark.parametrize(
    "convert", [np.asarray, lambda X: da.from_array(X, 300)]
)


def log_likelihoods(means, dispersion):
    return stats.nbinom.logpmf(Y, 1 / dispersion, 1 / (1 + dispersion * means))


@each_storage
def test_an_unpenalised_fit_has_the_maximum_likelihood(convert):
    def loss(point):
        means = np.exp(X @ point[:4] + point[4] + OFFSET)
        return -np.average(log_likelihoods(means, np.exp(point[5])), weights=WEIGHTS)

    best = optimize.minimize(loss, np.zeros(6), jac="3-point", tol=1e-9).x
    model = PSCAGLMLasso(0.0, tol=1e-9, **FAMILY).fit(convert(X), Y, WEIGHTS, OFFSET)
    found = [*model.coef_, model.intercept_, np.log(model.dispersion_)]
    assert_allclose(found, best, atol=1e-5)


@each_storage
def test_a_given_dispersion_gives_the_penalised_optimum_and_its_deviance(convert):
    model = PSCAGLMLasso(0.05, dispersion=0.7, tol=1e-10, **FAMILY)
    means = model.fit(convert(X), Y, offset=OFFSET).predict(X, OFFSET)
    residuals = (Y - means) / (1 + 0.7 * means) / len(Y)
    assert_allclose(residuals @ X[:, :2], [0.05, -0.05], atol=1e-7)
    assert abs(residuals.sum()) < 1e-7 and not model.coef_[2:].any()
    deviance = 2 * (log_likelihoods(Y, 0.7) - log_likelihoods(means, 0.7)).sum()
    path = regularization_path(model, convert(X), Y, alphas=[9.0, 0.05], offset=OFFSET)
    assert_allclose(path.deviances[1], deviance, rtol=1e-7)
    assert_allclose(model.score(X, Y, offset=OFFSET), 1 - deviance / path.deviances[0])


def test_counts_that_vary_too_little_are_poissons():
    y = RNG.binomial(10, 1 / (1 + np.exp(-X[:, 0])))
    model = PSCAGLMLasso(**FAMILY).fit(X, y)
    assert model.dispersion_ == 0.0
    assert_allclose(model.coef_, PSCAGLMLasso().fit(X, y).coef_, atol=1e-8)


def test_one_dispersion_serves_a_whole_search_on_wide_data():
    wide = np.c_[X, RNG.standard_normal((600, 1000))]
    search = PSCAGLMLassoCV(**FAMILY).fit(wide, Y, offset=OFFSET)
    assert 0.4 < search.dispersion_ < 0.6
    given = PSCAGLMLassoCV(dispersion=search.dispersion_, **FAMILY)
    assert_allclose(given.fit(wide, Y, offset=OFFSET).score_path_, search.score_path_)
