"""Relaxed fits, against the two steps taken by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import lsq_linear
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import check_cv, cross_val_score

import sklearn_psca as psca
from sklearn_psca import PSCALasso, PSCALogisticLasso, regularization_path
from tests.estimators.test_multi_task import LABELS, WEIGHTS, X, Y, tasks
from tests.objective.test_overlap import GROUPS
from tests.oracles import STORAGES, regression


@pytest.mark.parametrize(
    ("storage", "options"),
    [
        ("C", {"relax": 1.0}),
        ("F", {"relax": 0.25, "accelerate": False}),
        ("csc", {"relax": 1.0, "fit_intercept": False}),
        ("csr", {"relax": 0.5, "standardize": True}),
    ],
)
@pytest.mark.parametrize(
    ("model", "y"),
    [
        (PSCALasso(0.3), Y[:, 2]),
        (PSCALasso(0.3), Y),
        (psca.PSCAElasticNet(0.5), Y[:, 2]),
        (psca.PSCAGroupLasso(0.5, groups=2, sparse_ratio=0.3), Y[:, 2]),
        (psca.PSCAGroupLasso(0.5, groups=GROUPS, overlap=True), Y[:, 2]),
        (psca.PSCAMultiTaskLasso(0.5), Y),
        (psca.PSCAMultiTaskElasticNet(0.5, sparse_ratio=0.8), Y),
        (PSCALasso(0.3, penalty_weights=psca.AdaptiveWeights()), Y[:, 2]),
    ],
)
def test_the_model_blends_the_fit_and_least_squares(model, y, storage, options):
    model = clone(model).set_params(tol=1e-10, **options)
    plain = clone(model).set_params(relax=0.0).fit(X, y, WEIGHTS)
    model.fit(STORAGES[storage](X), y, WEIGHTS)
    refit = LinearRegression(fit_intercept=model.fit_intercept)
    refits = [
        refit.fit(X[:, used], column, WEIGHTS).predict(X[:, used])
        for used, column in zip(*np.atleast_2d(plain.coef_ != 0, y.T), strict=True)
    ]
    expected = plain.predict(X) + model.relax * (
        np.squeeze(refits).T - plain.predict(X)
    )
    assert_allclose(model.predict(X), expected, atol=1e-6)
    assert_array_equal(model.coef_ != 0, plain.coef_ != 0)
    assert (model.coef_ == 0).any() and np.max(model.dual_gap_) < 1e-8


def test_the_refit_keeps_to_the_bounds():
    model = PSCALasso(0.3, bounds=(-1, 2), fit_intercept=False, relax=1.0)
    used = model.fit(X, Y[:, 2]).coef_ != 0
    expected = lsq_linear(X[:, used], Y[:, 2], (-1, 2), method="bvls")
    assert expected.active_mask.any()
    assert_allclose(model.coef_[used], expected.x, atol=1e-7)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_logistic_refit_is_the_unpenalised_fit(n_classes):
    X, Y = tasks(300)
    y = np.digitize(Y[:, 1], [1, 3][: n_classes - 1])
    model = PSCALogisticLasso(0.05, tie_classes=True, relax=1.0).fit(X, y)
    used = model.coef_.any(axis=0)
    refit = LogisticRegression(C=1e12, solver="newton-cg", tol=1e-10).fit(X[:, used], y)
    assert not used.all()
    assert_allclose(model.predict_proba(X), refit.predict_proba(X[:, used]), atol=1e-6)


@pytest.mark.parametrize("storage", ["C", "csc"])
def test_a_support_above_the_number_of_rows_gets_the_shortest_refit(storage):
    X, y = regression(20, 100)
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    model = psca.PSCAElasticNet(0.05, l1_ratio=0.2, relax=1.0)
    used = model.fit(STORAGES[storage](X), y).coef_ != 0
    assert used.sum() > 20
    shortest = np.linalg.pinv(X[:, used], 1e-10) @ y
    assert_allclose(model.coef_[used], shortest, atol=1e-4)


def test_a_support_near_the_number_of_rows_still_predicts():
    X, y = regression(430, 100)
    path = regularization_path(PSCALasso(relax=1.0), X[:30], y[:30], alphas=30)
    assert np.count_nonzero(path.coefs[:, -1]) >= 28
    errors = y[30:] - X[30:] @ path.coefs[:, -1] - path.intercepts[-1]
    assert np.mean(errors**2) < y.var() / 2


@pytest.mark.parametrize("cuts", [[0.0], [-0.5, 0.5]])
def test_separated_classes_get_a_finite_refit(cuts):
    X = np.random.default_rng(0).standard_normal((80, 5))
    y = np.digitize(X[:, 0], cuts)
    model = PSCALogisticLasso(0.05, relax=1.0).fit(X, y)
    assert model.score(X, y) == 1.0 and abs(model.coef_).max() < 1e4
    assert np.isfinite(model.predict_log_proba(X)[np.arange(80), y]).all()


@pytest.mark.parametrize("shape", [(60, 12), (40, 300), (2000, 20)])
def test_a_relaxed_path_is_a_refit_of_each_point(shape):
    X, y = regression(*shape)
    path = regularization_path(PSCALasso(relax=1.0), X, y, alphas=25, eps=0.02)
    assert path.intercepts[0] == pytest.approx(y.mean())
    for coef in path.coefs.T[1:]:
        expected = LinearRegression().fit(X[:, coef != 0], y).coef_
        assert_allclose(coef[coef != 0], expected, atol=1e-5)


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    ("name", "data", "scoring"),
    [
        ("PSCALasso", regression(2000, 12), "neg_mean_squared_error"),
        ("PSCALasso", regression(40, 100), "neg_mean_squared_error"),
        ("PSCAMultiTaskLasso", (X, Y), "neg_mean_squared_error"),
        ("PSCALogisticLasso", (X, LABELS > 1), "neg_log_loss"),
    ],
)
def test_cross_validation_chooses_it_with_alpha(name, data, scoring, named):
    relaxes, alphas = [0.0, 0.5, 1.0], [0.4, 0.15]
    grid = {"relax": relaxes, "alphas": alphas, "scoring": scoring if named else None}
    model = getattr(psca, f"{name}CV")(cv=check_cv(3), tol=1e-10, **grid).fit(*data)
    kind = getattr(psca, name)
    fits = [kind(alpha, relax=r, tol=1e-10) for r in relaxes for alpha in alphas]
    scores = [cross_val_score(f, *data, cv=model.cv, scoring=scoring) for f in fits]
    assert_allclose(model.score_path_, np.reshape(scores, (3, 2, 3)), rtol=1e-5)
    best = fits[np.mean(scores, axis=1).round(7).argmax()].fit(
        *data
    )  # the first of ties
    assert (model.alpha_, model.relax_) == (best.alpha, best.relax)
    assert_allclose(model.coef_, best.coef_, atol=1e-6)


@pytest.mark.parametrize(
    "model",
    [PSCALasso(relax=1.5), PSCALasso(relax=[0, 1]), psca.PSCALassoCV(relax=[])],
)
def test_a_wrong_share_is_refused(model):
    with pytest.raises(ValueError, match="'relax' parameter"):
        model.fit(X, Y[:, 0])


@pytest.mark.parametrize("kind", ["classes", "counts", "numbers"])
def test_a_refit_does_not_shrink_the_powers_of_a_year(kind):
    rng = np.random.default_rng(0)
    year, other = rng.integers(2000, 2021, 3000) * 1.0, rng.standard_normal((3000, 3))
    z = (year - 2010) / 6
    scores = 0.3 * z**3 - 0.5 * z**2 + other[:, 0]
    model, y = {
        "classes": (psca.PSCALogisticLasso(), scores + rng.logistic(size=3000) > 0),
        "counts": (psca.PSCAGLMLasso(), rng.poisson(np.exp(scores))),
        "numbers": (psca.PSCALasso(), scores + 0.1 * rng.standard_normal(3000)),
    }[kind]
    weights = [0, 0, 0, 1, 1, 1]
    model.set_params(alpha=0.1, penalty_weights=weights, standardize=True, relax=1.0)
    X = np.c_[year, year**2, year**3, other]
    found = X @ model.fit(X, y).coef_.ravel() + model.intercept_
    assert not model.coef_.ravel()[4:].any()
    tame = np.c_[z, z**2, z**3, other[:, 0]]
    exact = type(model)(0.0).fit(tame, y)
    expected = tame @ exact.coef_.ravel() + exact.intercept_
    # The columns cancel to twelve digits, which leaves the scores about three.
    assert abs(found - expected).max() < 0.01
