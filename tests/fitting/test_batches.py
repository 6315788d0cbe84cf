"""Targets that a kernel solves one after another get the models of single fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import sklearn_psca as psca
from benchmarks import data

X, _ = data.correlated(150, 60, 0.7, 5)
Y = data.targets(X, 12, 5) * np.logspace(-1, 1, 12) + np.arange(12)
Y[:, 3] = 7.0


@pytest.mark.parametrize(
    "model",
    [
        psca.PSCALasso(0.05),
        psca.PSCALasso(0.0),
        psca.PSCALasso(0.05, penalty_weights=np.arange(60) > 2, standardize=True),
        psca.PSCAElasticNet(0.05, positive=True, penalty_weights=np.arange(60) > 2),
        psca.PSCAGroupLasso(0.05, groups=3, selection="random", random_state=0),
        psca.PSCALasso(0.05, relax=1.0),
    ],
)
def test_a_batch_equals_single_fits_and_paths(model):
    model = clone(model).set_params(tol=1e-11)
    batch = clone(model).fit(X, Y)
    path = psca.regularization_path(model, X, Y, alphas=[0.5, 0.2, model.alpha])
    for k, y in enumerate(Y.T):
        single = clone(model).fit(X, y)
        for coef in batch.coef_[k], path.coefs[k, :, -1]:
            assert_allclose(coef, single.coef_, atol=1e-6 * (1 + y.std()))
        assert_allclose(batch.intercept_[k], single.intercept_, atol=1e-5)
        history = batch.history_[k]
        assert len(history["gap"]) == batch.n_iter_[k]
        assert history["gap"][-1] == batch.dual_gap_[k] <= 1e-11 * y.var() + 1e-25
        assert_allclose(
            history["objective"][-1], single.history_["objective"][-1], atol=1e-9
        )


def test_each_target_has_its_own_warm_start_unless_that_is_absurd():
    model = psca.PSCALasso(0.05, warm_start=True, tol=1e-9).fit(X, Y)
    right = model.coef_.copy()
    model.coef_[5] = 1e200
    model.set_params(tol=1e-6).fit(X, Y)
    has_stepped = [history["n_steps"][-1] > 0 for history in model.history_]
    assert np.flatnonzero(has_stepped).tolist() == [5]
    assert_allclose(model.coef_, right, atol=1e-3)


def test_targets_that_need_the_digits_of_the_rows_get_them():
    close = np.c_[X[:, :5], X[:, 0] + 1e-7 * X[:, 6]]
    targets = np.c_[Y[:, :2], X[:, 6], Y[:, 5]]
    with np.testing.assert_no_warnings():
        model = psca.PSCALasso(0.0).fit(close, targets)
    assert_allclose(model.predict(close)[:, 2], X[:, 6], atol=1e-5)


def test_a_target_that_does_not_converge_leaves_the_next_its_fit():
    model = psca.PSCALasso(0.001, gamma=1e-3, max_iter=1, accelerate=False)
    with pytest.warns(ConvergenceWarning, match="11 such fits"):
        assert model.fit(X, Y).n_iter_ == [1] * 12
