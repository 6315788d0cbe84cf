"""Cox's proportional hazards model."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, UndefinedMetricWarning
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from sklearn_psca import PSCACoxLasso, PSCACoxLassoCV, plotting, regularization_path
from sklearn_psca._objective.cox import CoxLoss
from sklearn_psca._objective.risk_sets import Timeline
from tests.oracles import STORAGES, Objective, needs_pipeline_routing, regression
from tests.random_glm import cox_case, cox_loss, survival

N, RNG = 80, np.random.default_rng(0)
X, SIGNAL = regression(N, 9, density=0.7)
TIME = np.ceil(4 * RNG.exponential(np.exp((3 - SIGNAL) / 2)))
Y = survival(RNG.random(N) < 0.7, TIME)
ROWS = {
    "sample_weight": RNG.integers(0, 4, N) * 1.0,
    "strata": RNG.integers(3, size=N),
    "entry": np.floor(TIME * RNG.random(N)),
}
each_rule = pytest.mark.parametrize("ties", ["efron", "breslow"])
each_design = pytest.mark.parametrize("rows", [{}, ROWS], ids=["plain", "all options"])


def own_loss(ties, y=Y, sample_weight=None, strata=None, entry=None):
    weights = np.ones(len(y)) if sample_weight is None else sample_weight
    timeline = Timeline.of(y.event, y.time, strata, entry)
    return CoxLoss(timeline, ties == "efron", weights / weights.sum())


def with_survival_target(kind):
    """Return a subclass that reads the numeric ``y`` of a check as times of events."""

    def convert(y):
        is_numeric = y is not None and np.asarray(y).dtype.names is None
        return (
            survival(np.ones(len(np.asarray(y))), np.asarray(y, float))
            if is_numeric
            else y
        )

    class Converting(kind):
        def _checked_target(self, y, *args, **kwargs):
            return super()._checked_target(convert(y), *args, **kwargs)

    Converting.__name__ = Converting.__qualname__ = f"Converting{kind.__name__}"
    return Converting


ConvertingPSCACoxLasso = with_survival_target(PSCACoxLasso)
ConvertingPSCACoxLassoCV = with_survival_target(PSCACoxLassoCV)


# Only under Breslow's rule are weights the same as repeated rows.
@estimator_checks.parametrize_with_checks(
    [
        ConvertingPSCACoxLasso(ties="breslow"),
        ConvertingPSCACoxLassoCV(ties="breslow", alphas=3, eps=0.1),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@each_rule
@each_design
@pytest.mark.parametrize("size", [1, 10, 1000])
def test_the_loss_follows_its_formula_at_any_range(ties, rows, size):
    loss, scores = own_loss(ties, **rows), size * SIGNAL
    value, residual = cox_loss(scores, Y, ties, **rows)
    null = cox_loss(0 * scores, Y, ties, **rows)[0] - loss.null_value()
    assert_allclose(loss.evaluate(scores[None]), value - null, rtol=1e-12)
    assert_allclose(-loss.derivatives[0], residual, atol=1e-14 * size)


def value_and_derivatives(loss, scores):
    return loss.evaluate(scores[None]), loss.derivatives[0].copy()


@each_rule
@each_design
@pytest.mark.parametrize("fall", [0.0, 800.0])
def test_the_hessian_at_any_range(ties, rows, fall):
    loss, scores, step = own_loss(ties, **rows), SIGNAL - fall * (TIME > 3), 1e-4
    for move in X.T.copy():
        ahead, behind = (
            value_and_derivatives(loss, scores + s * move)[1] for s in (step, -step)
        )
        loss.evaluate(scores[None])
        loss.multiply(move[None], product := np.empty((1, N)))
        assert_allclose(product[0], (ahead - behind) / (2 * step), atol=1e-8)


@each_rule
@each_design
def test_pearsons_statistic_bounds_the_conjugate(ties, rows):
    loss = own_loss(ties, **rows)
    value, derivatives = value_and_derivatives(loss, SIGNAL / 2)
    pearson = loss.pearson
    for shrink in 0.0, 0.3, 0.9, 0.999:

        def tilted(move, dual=shrink * derivatives):
            new, slopes = value_and_derivatives(loss, SIGNAL / 2 + move)
            return new - dual @ move, slopes - dual

        gap = (
            value - minimize(tilted, np.zeros(N), jac=True, method="TNC", tol=1e-13).fun
        )
        assert 0 < gap <= min((1 - shrink) ** 2 * pearson, (1 - shrink) * value)


@each_rule
@each_design
def test_groups_are_optimal_and_the_gap_is_true(ties, rows):
    model = PSCACoxLasso(0.05, ties=ties, groups=3, sparse_ratio=0.3, tol=1e-10)
    oracle = Objective(model, X, Y, rows.get("sample_weight"))

    def value(coef):
        return cox_loss(X @ coef, Y, ties, **rows)[0] + oracle.penalty(coef)

    for storage in STORAGES.values():
        coef = model.fit(storage(X), Y, **rows).coef_
        assert oracle.violation(cox_loss(X @ coef, Y, ties, **rows)[1]) < 1e-8
    for n_iter in 1, 3, 8:
        early = clone(model).set_params(accelerate=False, max_iter=n_iter)
        with pytest.warns(ConvergenceWarning):
            early.fit(X, Y, **rows)
        assert 0 < value(early.coef_) - value(coef) <= early.dual_gap_


@each_rule
def test_matches_scikit_survival(ties):
    peers = pytest.importorskip("sksurv.linear_model")
    y = np.array(Y.tolist(), [("event", bool), ("time", float)])
    peer = peers.CoxPHSurvivalAnalysis(alpha=2.0, ties=ties, tol=1e-13).fit(X, y)
    own = PSCACoxLasso(2.0 / N, l1_ratio=0.0, ties=ties, tol=1e-10).fit(X, y)
    assert_allclose(own.coef_, peer.coef_, atol=1e-7)
    assert_allclose(own.score(X, y), peer.score(X, y))
    curves = [curve(own.event_times_) for curve in peer.predict_survival_function(X)]
    assert_allclose(own.predict_survival_function(X), curves, atol=1e-6)


@each_rule
def test_weights_are_repeated_rows_under_breslow_only(ties):
    weights, model = ROWS["sample_weight"], PSCACoxLasso(ties=ties)
    repeats = np.arange(N).repeat(weights.astype(int))
    difference = (
        model.fit(X, Y, weights).coef_ - model.fit(X[repeats], Y[repeats]).coef_
    )
    assert (np.abs(difference).max() < 1e-7) == (ties == "breslow")


def test_curves_are_breslows_and_ignore_a_shift_of_a_feature():
    weights, strata, entry = ROWS.values()
    labels, times = np.array(["a", "b", "c"])[strata], np.array([7.0, 0.0, 2.5, 1e9])
    y = survival(Y.event & (strata != 1), TIME)  # one stratum has no events
    model = PSCACoxLasso().fit(X, y, weights, labels, entry)
    ratios, expected = np.exp(model.predict(X)), np.zeros((N, 4))
    for k in np.flatnonzero(y.event * weights):
        peers = strata == strata[k]
        pool = (weights * ratios)[peers & (entry < TIME[k]) & (TIME[k] <= TIME)].sum()
        expected += np.outer(peers * ratios, times >= TIME[k]) * weights[k] / pool
    assert_array_equal(model.event_times_, np.unique(TIME[y.event & (weights > 0)]))
    for shift in 0.0, 1e5:
        model = pickle.loads(
            pickle.dumps(model.fit(X + shift, y, weights, labels, entry))
        )
        curves = model.predict_survival_function(X + shift, times, labels)
        assert_allclose(curves, np.exp(-expected), atol=1e-7)
    with pytest.raises(ValueError, match="stratum 'd' was not seen"):
        model.predict_survival_function(X[:1], strata=["d"])
    with pytest.raises(ValueError, match="fitted with strata"):
        model.predict_survival_function(X)


def test_the_concordance_counts_every_pair():
    model, (weights, strata, entry) = PSCACoxLasso(0.2).fit(X, Y), ROWS.values()
    risks, time = model.predict(X), TIME[:, None]
    outlives = (time < TIME) | ((time == TIME) & ~Y.event)
    pairs = Y.event[:, None] * outlives * 1.0
    wins = (np.sign(risks[:, None] - risks) + 1) / 2
    assert_allclose(model.score(X, Y), np.average(wins, weights=pairs))
    pairs *= np.outer(weights, weights) * (strata[:, None] == strata) * (entry < time)
    assert_allclose(model.score(X, Y, **ROWS), np.average(wins, weights=pairs))
    with pytest.warns(UndefinedMetricWarning):
        assert np.isnan(model.score(X, survival(np.zeros(N), TIME)))


def test_cross_validation_scores_the_added_likelihood_of_stratified_folds():
    search = PSCACoxLassoCV(alphas=3, eps=0.1, cv=3, tol=1e-10).fit(X, Y, **ROWS)
    weights = ROWS["sample_weight"]
    for fold, (train, test) in enumerate(StratifiedKFold(3).split(X, Y.event)):
        part, added = {name: values[train] for name, values in ROWS.items()}, []
        for alpha in search.alphas_:
            scores = PSCACoxLasso(alpha).fit(X[train], Y[train], **part).predict(X)
            whole = weights.sum() * cox_loss(scores, Y, "efron", **ROWS)[0]
            own = (
                weights[train].sum()
                * cox_loss(scores[train], Y[train], "efron", **part)[0]
            )
            added.append((own - whole) / weights[test].sum())
        # The likelihood is defined up to a constant.
        assert_allclose(np.diff(search.score_path_[:, fold]), np.diff(added), atol=1e-6)


def test_folds_without_events_and_a_scorer():
    y, first, rest = survival(np.arange(N) < 30, TIME), np.arange(30), np.arange(30, N)
    search = PSCACoxLassoCV(alphas=3, eps=0.3, cv=[(first, rest), (rest, first)])
    assert np.isfinite(search.fit(X, y).score_path_).all()
    assert np.ptp(search.score_path_[:, 1]) == 0
    search.set_params(cv=[(first, rest)], scoring=lambda model, X, y: model.score(X, y))
    model = PSCACoxLasso(search.fit(X, Y).alphas_[-1]).fit(X[first], Y[first])
    assert_allclose(search.score_path_[-1, 0], model.score(X[rest], Y[rest]))


@needs_pipeline_routing
def test_a_pipeline_and_a_search_route_strata_and_entry():
    rows = {"strata": ROWS["strata"], "entry": ROWS["entry"]}
    frame = pd.DataFrame({"died": Y.event * 1, "weeks": TIME})
    pipeline = make_pipeline(StandardScaler(), PSCACoxLasso())
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(pipeline, {"pscacoxlasso__alpha": [10, 0.05]}, cv=2)
        search.fit(X, frame, **rows)
    model = PSCACoxLasso(0.05, standardize=True)
    model.fit(X[40:], Y[40:], **{name: rows[name][40:] for name in rows})
    score = model.score(X[:40], Y[:40], **{name: rows[name][:40] for name in rows})
    assert_allclose(search.cv_results_["split0_test_score"], [0.5, score])


def test_paths_plots_and_relaxed_fits():
    pytest.importorskip("matplotlib").use("Agg")
    path = regularization_path(PSCACoxLasso(tol=1e-8), X, Y, alphas=5, **ROWS)
    top = np.abs(cox_loss(np.zeros(N), Y, "efron", **ROWS)[1] @ X).max()
    assert_allclose(path.alphas[0], top)
    for alpha, coef in zip(path.alphas, path.coefs.T, strict=True):
        assert_allclose(coef, PSCACoxLasso(alpha).fit(X, Y, **ROWS).coef_, atol=1e-6)
    relaxed = PSCACoxLasso(0.1, relax=1.0).fit(X, Y).coef_
    refit = PSCACoxLasso(0.0).fit(X[:, relaxed != 0], Y).coef_
    assert_allclose(relaxed[relaxed != 0], refit, rtol=1e-5)
    search = PSCACoxLassoCV(alphas=5).fit(X, Y)
    assert plotting.CoefficientPathDisplay.from_estimator(search, X, Y).ax_.lines
    assert plotting.CrossValidationDisplay.from_estimator(search).ax_.lines


def test_dask_gives_the_same_model():
    lazy, model = da.from_array(X, (30, 5)), PSCACoxLasso(tol=1e-10)
    curves = (
        clone(model)
        .fit(lazy, Y, **ROWS)
        .predict_survival_function(lazy, strata=ROWS["strata"])
    )
    expected = model.fit(X, Y, **ROWS).predict_survival_function(
        X, strata=ROWS["strata"]
    )
    assert_allclose(curves, expected, atol=1e-7)


@pytest.mark.parametrize(
    ("y", "rows", "message"),
    [
        (survival(np.zeros(N), TIME), {}, "no events"),
        (Y, {"sample_weight": ~Y.event}, "no events"),
        (Y, {"entry": TIME}, "must be after its entry, but row 0"),
        (Y, {"entry": TIME[1:]}, "entry must hold one number for each"),
        (Y, {"strata": [None] + ["a"] * (N - 1)}, "none missing"),
        (Y, {"strata": np.r_[np.nan, np.ones(N - 1)]}, "none missing"),
        (TIME, {}, "two columns"),
        (survival(Y.event, TIME * np.nan), {}, "time.* contains NaN"),
        (Y[1:], {}, "inconsistent numbers of samples"),
    ],
)
def test_errors_name_the_cause(y, rows, message):
    with pytest.raises(ValueError, match=message):
        PSCACoxLasso().fit(X, y, **rows)


@pytest.mark.parametrize("seed", range(10, 30))
def test_random_cases(seed):
    cox_case(np.random.default_rng(seed))


def test_hazards_and_medians_are_those_of_the_survival_curves():
    strata = ROWS["strata"]
    model = PSCACoxLasso().fit(X, Y, **ROWS)
    curves = model.predict_survival_function(9 * X, strata=strata)
    hazards = model.predict_cumulative_hazard_function(9 * X, strata=strata)
    assert_allclose(np.exp(-hazards), curves)
    expected = np.where(curves <= 0.5, model.event_times_, np.inf).min(axis=1)
    assert np.isinf(expected).any() and np.isfinite(expected).any()
    assert_array_equal(model.predict_median_time(9 * X, strata), expected)


def test_a_search_by_concordance_scores_within_strata_and_after_entry():
    train, test = np.arange(0, N, 2), np.arange(1, N, 2)
    fitted, held_out = ({k: v[rows] for k, v in ROWS.items()} for rows in (train, test))
    model = PSCACoxLasso(0.05).fit(X[train], Y[train], **fitted)
    search = PSCACoxLassoCV(alphas=[0.05], cv=[(train, test)], scoring="concordance")
    expected = model.score(X[test], Y[test], **held_out)
    assert search.fit(X, Y, **ROWS).score_path_.item() == pytest.approx(expected)


def test_an_offset_is_a_column_whose_coefficient_is_known():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 6))
    times = np.ceil(10 * rng.exponential(np.exp(-X[:, 0] - X[:, 1])))
    y = np.rec.fromarrays([rng.random(200) < 0.8, times])
    free = PSCACoxLasso(0.05, penalty_weights=np.arange(6) > 0).fit(X, y)
    offset, rest = free.coef_[0] * X[:, 0], X[:, 1:]
    model = PSCACoxLasso(0.05).fit(rest, y, offset=offset)
    assert_allclose(model.coef_, free.coef_[1:], atol=1e-8)
    assert np.ptp(model.predict(rest, offset) - free.predict(X)) < 1e-7
    assert model.score(rest, y, offset=offset) == pytest.approx(free.score(X, y))
    curves = model.predict_survival_function(rest, offset=offset)
    assert_allclose(curves, free.predict_survival_function(X), atol=1e-7)
    medians = model.predict_median_time(rest, offset=offset)
    assert_allclose(medians, free.predict_median_time(X))
    with pytest.raises(ValueError, match="needs offset="):
        model.predict(rest)
    search = PSCACoxLassoCV(
        alphas=[9.0], scoring="concordance", store_cv_predictions=True
    )
    assert search.fit(rest, y, offset=offset).score_path_.mean() > 0.6
    assert_allclose(search.cv_predictions_, offset)
