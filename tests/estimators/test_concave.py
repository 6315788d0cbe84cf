"""MCP and SCAD with any loss, against gradients that are written here."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit, softmax
from sklearn.base import clone

import sklearn_psca as psca
from benchmarks.data import correlated

RNG = np.random.default_rng(0)
X, _ = correlated(300, 60, 0.5, 5)
SCORES = X[:, [0, 1, 2, 30]] @ [1.0, -1.0, 0.6, 0.4]
WEIGHTS = RNG.integers(0, 3, 300).astype(float)
TIMES = np.rec.fromarrays([RNG.random(300) < 0.7, RNG.exponential(np.exp(-SCORES))])


def cox_residuals(y, scores, weights):
    is_at_risk = y["f1"] >= y["f1"][:, None]
    risks = is_at_risk * weights * np.exp(scores)
    chances = risks / np.maximum(risks.sum(axis=1, keepdims=True), 1e-300)
    return (weights * y["f0"]) @ chances - weights * y["f0"]


# A model, its target, and the weighted derivatives of its loss in the scores.
CASES = {
    "groups": (
        psca.PSCAGroupLasso(0.08),
        SCORES + RNG.standard_normal(300),
        lambda y, z, w: w * (z - y),
    ),
    "logistic": (
        psca.PSCALogisticLasso(0.03),
        SCORES + RNG.logistic(size=300) > 0,
        lambda y, z, w: w * (expit(z) - y),
    ),
    "multinomial": (
        psca.PSCALogisticLasso(0.04),
        np.digitize(SCORES + RNG.logistic(size=300), [-1, 1]),
        lambda y, z, w: w * (softmax(z, axis=0) - np.eye(3)[y].T),
    ),
    "Poisson": (
        psca.PSCAGLMLasso(0.3),
        RNG.poisson(5 * np.exp(SCORES / 2)),
        lambda y, z, w: w * (np.exp(z) - y),
    ),
    "gamma": (
        psca.PSCAGLMLasso(0.05, family="gamma"),
        RNG.gamma(2, np.exp(SCORES / 2)),
        lambda y, z, w: w * (1 - y * np.exp(-z)),
    ),
    "Cox": (psca.PSCACoxLasso(0.06), TIMES, cox_residuals),
}


def largest_violation(model, y, derivatives, weights):
    coef, size = np.atleast_2d(model.coef_), model.groups or 1
    scores = coef @ X.T + np.reshape(model.intercept_, (-1, 1))
    scores = scores[0] if len(scores) == 1 else scores
    residuals = np.atleast_2d(derivatives(y, scores, weights / weights.sum()))
    strength = model.alpha * np.sqrt(size)
    gradient = residuals @ X + strength * (1 - model.l1_ratio) * coef
    coef, gradient = coef.reshape(-1, size), gradient.reshape(-1, size)
    norms, t, c = (
        np.linalg.norm(coef, axis=1),
        strength * model.l1_ratio,
        model.concavity_,
    )
    slopes = t - norms / c if model.penalty == "mcp" else (c * t - norms) / (c - 1)
    pulls = np.clip(slopes, 0, t) / np.where(norms > 0, norms, 1)
    misses = np.linalg.norm(gradient + pulls[:, None] * coef, axis=1) - t * (norms == 0)
    return max(misses.max(), abs(residuals.sum(axis=1)).max())


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("penalty", ["mcp", "scad"])
@pytest.mark.parametrize(
    ("settings", "convert", "weights"),
    [
        ({}, np.asarray, np.ones(300)),
        ({"l1_ratio": 0.6, "selection": "random"}, sparse.csr_array, WEIGHTS),
        ({"groups": 3}, np.asarray, WEIGHTS),
        ({"groups": 3, "l1_ratio": 0.7}, lambda X: da.from_array(X, 150), WEIGHTS),
    ],
)
def test_a_fit_is_stationary(name, penalty, settings, convert, weights):
    model, y, derivatives = CASES[name]
    model = clone(model).set_params(penalty=penalty, tol=1e-8, **settings)
    model.fit(convert(X), y, weights)
    assert 0 < np.count_nonzero(model.coef_) < model.coef_.size
    assert largest_violation(model, y, derivatives, weights) < 1e-6
    assert model.stationarity_ < 1e-6 and not hasattr(model, "dual_gap_")


def test_the_default_concavity_follows_the_null_models_curvature():
    model = psca.PSCALogisticLasso(0.05, penalty="mcp")
    assert model.fit(X, np.arange(300) % 2).concavity_ == pytest.approx(12)
    counts = CASES["Poisson"][1]
    model = psca.PSCAGLMLasso(0.3, penalty="mcp").fit(X, counts)
    assert model.concavity_ == pytest.approx(3 / counts.mean())
    model.set_params(penalty="l1").fit(X, counts)
    assert model.dual_gap_ >= 0 and not hasattr(model, "stationarity_")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [psca.PSCALogisticLassoCV, psca.PSCACoxLassoCV])
def test_a_default_search_on_wide_data_is_sparser_than_the_lassos(kind):
    rng = np.random.default_rng(1)
    wide = rng.standard_normal((300, 1000))
    scores = wide[:, :10] @ np.tile([1.0, -1.0], 5)
    y = scores + rng.logistic(size=300) > 0
    if kind is psca.PSCACoxLassoCV:
        y = np.rec.fromarrays([TIMES["f0"], rng.exponential(np.exp(-scores))])
    concave, convex = (kind(penalty=name).fit(wide, y) for name in ("mcp", "l1"))
    assert concave.coef_.ravel()[:10].all()
    assert np.count_nonzero(concave.coef_) < np.count_nonzero(convex.coef_) / 2
    assert np.isfinite(concave.score_path_).all()


def test_a_path_ends_before_it_saturates_and_a_saturated_fit_warns():
    wide, y = (
        np.c_[X, RNG.standard_normal((300, 600))][:100],
        CASES["logistic"][1][:100],
    )
    model = psca.PSCALogisticLasso(1e-3, penalty="mcp")
    path = psca.regularization_path(model, wide, y)
    assert 10 < len(path.alphas) == path.coefs.shape[-1] < 100
    assert path.deviances.min() >= 0.01 * path.deviances[0]
    with pytest.warns(UserWarning, match="nearly every row"):
        model.fit(wide, y)


def test_large_counts_that_are_explained_well_do_not_end_a_path():
    counts = RNG.poisson(1e4 * np.exp(SCORES))
    path = psca.regularization_path(
        psca.PSCAGLMLasso(penalty="mcp"), X, counts, alphas=20
    )
    assert len(path.alphas) == 20 and path.deviances[-1] < 1e-3 * path.deviances[0]


@pytest.mark.parametrize(
    "settings", [{"sparse_ratio": 0.5}, {"l1_ratio": 0.0}, {"concavity": 1.0}]
)
def test_a_mix_without_a_meaning_is_refused_by_name(settings):
    model = psca.PSCAGroupLasso(groups=2, penalty="mcp", **settings)
    with pytest.raises(ValueError, match=next(iter(settings))):
        model.fit(X, SCORES)


@pytest.mark.parametrize("convert", [np.asarray, lambda X: da.from_array(X, 150)])
@pytest.mark.parametrize("loss", ["squared_error", "huber"])
@pytest.mark.parametrize("tol", [1e-2, 1e-8])
def test_a_convex_choice_of_the_nonconvex_class_has_a_true_gap(convert, loss, tol):
    y = SCORES + RNG.standard_t(2, 300)
    threshold = 0.7 if loss == "huber" else np.inf
    settings = {"penalty": "l1", "loss": loss, "threshold": 0.7, "bounds": (-0.5, 2)}

    def objective(model):
        errors = abs(y - model.predict(X))
        clipped = np.minimum(errors, threshold)
        return np.mean(clipped * (errors - clipped / 2)) + 0.02 * abs(model.coef_).sum()

    model = psca.PSCANonconvexRegressor(0.02, tol=tol, **settings).fit(convert(X), y)
    best = psca.PSCANonconvexRegressor(0.02, tol=1e-12, **settings).fit(X, y)
    assert objective(model) - objective(best) <= model.dual_gap_ <= tol * y.var()
    assert best.stationarity_ < 1e-9
    assert_allclose(best.coef_.min(), -0.5)
