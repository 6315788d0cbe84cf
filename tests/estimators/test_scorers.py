"""What a scorer is given in a CV class."""

from itertools import product

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import metrics
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold

import sklearn_psca as psca
from tests.estimators.test_logistic import classification
from tests.oracles import regression

GRID = [0.1, 0.03]
X, Y = regression()
WEIGHTS = np.arange(1.0, 61)


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


def total_error(y, predicted, sample_weight=None, price=1.0):
    weights = 1.0 if sample_weight is None else sample_weight
    return np.sum(weights * price * np.abs(y - predicted))


@pytest.mark.parametrize("is_routed", [False, True])
@pytest.mark.parametrize("weights", [WEIGHTS, list(WEIGHTS), 7])
@pytest.mark.parametrize("kind", [psca.PSCALassoCV, psca.PSCALogisticLassoCV])
def test_a_scorer_gets_the_users_weights(kind, weights, is_routed):
    def scorer(model, X, y, sample_weight):
        return sample_weight.sum()

    with sklearn.config_context(enable_metadata_routing=is_routed):
        model = kind(alphas=GRID, cv=KFold(3), scoring=scorer).fit(X, Y > 3, weights)
    expected = np.broadcast_to(weights, 60).reshape(3, 20).sum(axis=1)
    assert_array_equal(model.score_path_[0], expected)


@pytest.mark.parametrize("weight_request", [True, False, "importance"])
def test_routing_gives_a_scorer_what_a_grid_search_would(routing, weight_request):
    scorer = metrics.make_scorer(total_error, greater_is_better=False)
    scorer.set_score_request(sample_weight=weight_request, price=True)
    params = {"sample_weight": WEIGHTS % 5, "price": np.cos(Y) ** 2}
    params |= {"groups": np.arange(60) % 7}
    if weight_request == "importance":
        params["importance"] = WEIGHTS[::-1]
    shared = {"scoring": scorer, "cv": GroupKFold(3)}
    ours = psca.PSCALassoCV(alphas=GRID, **shared).fit(X, Y, **params)
    lasso = psca.PSCALasso().set_fit_request(sample_weight=True)
    search = GridSearchCV(lasso, {"alpha": GRID}, **shared).fit(X, Y, **params)
    expected = [search.cv_results_[f"split{k}_test_score"] for k in range(3)]
    assert_allclose(ours.score_path_.T, expected)


def test_a_scorer_object_without_a_request_fares_as_in_a_grid_search(routing):
    model = psca.PSCALassoCV(alphas=GRID, scoring=metrics.get_scorer("r2"))
    lasso = psca.PSCALasso().set_fit_request(sample_weight=True)
    search = GridSearchCV(lasso, {"alpha": GRID}, scoring=metrics.get_scorer("r2"))
    try:  # by its version, scikit-learn drops, refuses or passes the weights
        results = search.fit(X, Y, sample_weight=WEIGHTS).cv_results_
    except UnsetMetadataPassedError:
        with pytest.raises(UnsetMetadataPassedError, match="sample_weight"):
            model.fit(X, Y, WEIGHTS)
    else:
        expected = [results[f"split{k}_test_score"] for k in range(5)]
        assert_allclose(model.fit(X, Y, WEIGHTS).score_path_.T, expected)
    model.scoring.set_score_request(sample_weight=True)
    named = psca.PSCALassoCV(alphas=GRID, scoring="r2").fit(X, Y, WEIGHTS)
    assert_allclose(model.fit(X, Y, WEIGHTS).score_path_, named.score_path_, rtol=1e-14)


def test_a_scorer_that_takes_no_weights_warns():
    with pytest.warns(UserWarning, match="takes no sample_weight"):
        psca.PSCALassoCV(alphas=GRID, scoring="neg_max_error").fit(X, Y, WEIGHTS)


def with_a_rare_class(n_classes):
    X, y = classification(n_classes - 1) if n_classes > 2 else classification(2)
    y = y * (n_classes > 2)
    y[:3] = n_classes - 1
    return X, np.array(list("abcd"))[y]


@pytest.mark.filterwarnings("ignore:The least populated class")
@pytest.mark.parametrize("n_classes", [2, 3, 4])
@pytest.mark.parametrize(
    "scoring", ["neg_log_loss", metrics.get_scorer("neg_log_loss")]
)
def test_the_log_loss_scores_a_fold_that_lacks_a_class(n_classes, scoring):
    X, y = with_a_rare_class(n_classes)
    model = psca.PSCALogisticLassoCV(alphas=GRID, cv=5)
    expected = model.fit(X, y).score_path_
    assert_allclose(model.set_params(scoring=scoring).fit(X, y).score_path_, expected)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "scoring", ["top_k_accuracy", "roc_auc_ovo", "roc_auc_ovr", "average_precision"]
)
def test_other_scorers_survive_a_fold_that_lacks_a_class(scoring):
    X, y = with_a_rare_class(4)
    model = psca.PSCALogisticLassoCV(alphas=GRID, cv=5, scoring=scoring).fit(X, y)
    search = GridSearchCV(psca.PSCALogisticLasso(), {"alpha": GRID}, scoring=scoring)
    results = search.fit(X, np.unique(y, return_inverse=True)[1]).cv_results_
    expected = np.array([results[f"split{k}_test_score"] for k in range(5)]).T
    is_complete = ~np.isnan(expected)
    assert is_complete.sum() == 6
    assert_allclose(model.score_path_[is_complete], expected[is_complete])


@pytest.mark.parametrize("labels", [["no", "yes"], [1, 2], [-5, 7], [False, True]])
@pytest.mark.parametrize(
    "scoring",
    ["f1", "precision", "recall", "jaccard", "average_precision", "neg_brier_score"],
)
def test_the_second_class_is_the_positive_one(labels, scoring):
    X, y = classification(2)
    model = psca.PSCALogisticLassoCV(alphas=GRID, cv=3, scoring=scoring)
    expected = model.fit(X, y).score_path_
    assert_allclose(model.fit(X, np.array(labels)[y]).score_path_, expected)
    assert model.classes_.tolist() == labels


def test_a_scorer_object_keeps_a_positive_class_of_its_own():
    X, y = classification(2)

    def scores(y, **settings):
        scorer = metrics.make_scorer(metrics.f1_score, **settings)
        return (
            psca.PSCALogisticLassoCV(alphas=GRID, scoring=scorer).fit(X, y).score_path_
        )

    words = np.array(["no", "yes"])[y]
    assert_array_equal(scores(words), scores(y))
    assert_array_equal(scores(words, pos_label="no"), scores(y, pos_label=0))
    with pytest.raises(ValueError, match="maybe"):
        scores(words, pos_label="maybe")


@pytest.mark.filterwarnings("error")
def test_scores_whose_squares_overflow_lose_without_a_warning():
    def scorer(model, X, y):
        return -1e200 * abs(y[0]) if model.coef_.any() else -1.0

    model = psca.PSCALassoCV(alphas=[1e3, 1e-2], scoring=scorer).fit(*regression())
    assert model.alpha_ == 1e3


@pytest.mark.parametrize("undefined", [np.nan, -np.inf])
def test_a_fold_whose_score_is_undefined_is_left_out(undefined):
    def scorer(model, X, y):
        return undefined if y[0] == Y[0] else model.score(X, y)

    model = psca.PSCALassoCV(alphas=[9, *GRID], scoring=scorer).fit(X, Y)
    assert model.alpha_ == model.alphas_[model.score_path_[:, 1:].mean(axis=1).argmax()]


SITE, OFFSET = np.arange(60) % 3, np.linspace(-1, 1, 60)
TIME = np.exp(SITE - Y / 2)
COX = np.c_[np.arange(60) % 4 > 0, TIME], {"strata": SITE, "entry": TIME * WEIGHTS / 99}
COUNTS = np.round(np.exp(Y / 3)), {"offset": OFFSET}


def mean_survival(model, X, y, strata=None, entry=None):
    return model.predict_survival_function(X, [0.3, 1.0], strata).mean()


@pytest.mark.parametrize(
    ("name", "data", "scoring", "expected"),
    [
        ("Cox", COX, lambda model, X, y: model.score(X, y), None),
        ("Cox", COX, lambda model, X, y: mean_survival(model, X, y), mean_survival),
        ("GLM", COUNTS, lambda model, X, y: model.score(X, y), None),
        ("GLM", COUNTS, *[lambda m, X, y, offset: m.predict(X, -offset).mean()] * 2),
    ],
)
def test_a_scorer_sees_the_held_out_rows_arguments(name, data, scoring, expected):
    (y, rows), folds = data, list(KFold(3).split(X))
    search = getattr(psca, f"PSCA{name}LassoCV")(alphas=[0.1], cv=folds, tol=1e-10)
    scores = search.set_params(scoring=scoring).fit(X, y, **rows).score_path_[0]
    for score, (train, test) in zip(scores, folds, strict=True):
        model = getattr(psca, f"PSCA{name}Lasso")(0.1, tol=1e-10)
        model.fit(X[train], y[train], **{key: v[train] for key, v in rows.items()})
        own = {key: value[test] for key, value in rows.items()}
        right = (expected or type(model).score)(model, X[test], y[test], **own)
        assert score == pytest.approx(right, abs=1e-6)


def test_a_scorer_object_gets_the_offset_that_it_requests(routing):
    scorer = metrics.make_scorer(lambda y, predicted, offset: offset.sum())
    search = psca.PSCAGLMLassoCV(
        alphas=[0.1], cv=2, scoring=scorer.set_score_request(offset=True)
    )
    search.fit(X, COUNTS[0], offset=OFFSET)
    assert_allclose(search.score_path_[0], OFFSET.reshape(2, -1).sum(axis=1))


@pytest.mark.parametrize(
    ("kind", "data"), [(psca.PSCACoxLasso, COX), (psca.PSCAGLMLasso, COUNTS)]
)
def test_a_path_plot_requires_the_row_arguments_of_the_fit(kind, data):
    y, rows = data
    model, (*kept, dropped) = kind().fit(X, y, **rows), rows
    with pytest.raises(ValueError, match=f"fitted with {dropped}"):
        psca.plotting.CoefficientPathDisplay.from_estimator(
            model, X, y, fit_params={name: rows[name] for name in kept}
        )


def test_a_scorer_of_other_rows_must_pass_their_strata():
    search = psca.PSCACoxLassoCV(
        alphas=2, scoring=lambda m, X, y: m.score(X[1:], y[1:])
    )
    with pytest.raises(ValueError, match="pass their strata="):
        search.fit(X, COX[0], **COX[1])


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize(
    ("kind", "name"),
    [
        *product([psca.PSCALogisticLassoCV], ["accuracy", "roc_auc"]),
        *product(
            [psca.PSCALassoCV, psca.PSCAGLMLassoCV],
            ["r2", "neg_mean_squared_error", "neg_mean_absolute_error"],
        ),
    ],
)
def test_a_name_scores_as_its_scorer_does(kind, name, is_weighted):
    rng = np.random.default_rng(0)
    X = rng.integers(0, 2, (120, 4)).astype(float)  # whose scores tie
    y = rng.poisson(np.exp(X[:, 0] - X[:, 1]))
    y = np.where(y > 0, "a", "b") if kind is psca.PSCALogisticLassoCV else y
    weights = rng.integers(0, 3, 120) if is_weighted else None
    by_name, by_scorer = (
        kind(alphas=8, eps=0.01, scoring=scoring).fit(X, y, weights)
        for scoring in (name, metrics.get_scorer(name))
    )
    assert_allclose(by_name.score_path_, by_scorer.score_path_, atol=1e-12)
    assert by_name.alpha_ == by_scorer.alpha_
