"""Caps on the features, early stopping, and predictions out of fold."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import KFold

import sklearn_psca as psca
from sklearn_psca._solver.workspace import Workspace
from tests.oracles import regression

X, Y = regression(90, 40)
OFFSET, FOLDS = np.linspace(-1, 1, 90), KFold(3)
COUNTS = np.random.default_rng(0).poisson(np.exp((Y - 3) / 3 + OFFSET))
FREE = {"penalty_weights": np.arange(40) > 1}
CASES = {
    "Lasso": (FREE, Y, {}),
    "GroupLasso": ({"groups": 2}, Y, {}),
    "MultiTaskLasso": ({}, np.c_[Y, X[:, 9] - Y], {}),
    "LogisticLasso": ({}, np.digitize(Y, [2, 4]), {}),
    "GLMLasso": ({"relax": 0.5}, COUNTS, {"offset": OFFSET}),
    "CoxLasso": ({"standardize": True}, np.c_[COUNTS > 0, np.exp(-Y)], {}),
}
GRID = {"alphas": 25, "eps": 0.02}
each_model = pytest.mark.parametrize("name", CASES)
each_storage = pytest.mark.parametrize(
    "data", [X, da.from_array(X, (45, 40))], ids=type
)


def model(name, kind="", **settings):
    return getattr(psca, f"PSCA{name}{kind}")(tol=1e-9, **CASES[name][0] | settings)


def search(name, data=X, **settings):
    _, y, rows = CASES[name]
    return model(name, "CV", **{"cv": FOLDS} | GRID | settings).fit(data, y, **rows)


def counts(name, coefs):
    """Count by hand, along the last axis."""
    is_used = (coefs != 0).reshape(-1, 40, coefs.shape[-1]).any(axis=0)
    if name == "GroupLasso":
        is_used = is_used[::2] | is_used[1::2]
    return is_used[2 * (name == "Lasso") :].sum(axis=0)


@each_model
@each_storage
def test_a_cap_ends_the_grid_before_the_first_fit_that_exceeds_it(name, data):
    _, y, rows = CASES[name]
    path = psca.regularization_path(model(name), X, y, **GRID, **rows)
    end = (counts(name, path.coefs) > 4).argmax()
    capped = psca.regularization_path(
        model(name), data, y, max_features=4, **GRID, **rows
    )
    assert_allclose(capped.coefs, path.coefs[..., :end], atol=1e-6)
    found = search(name, data, max_features=4)
    assert_allclose(found.alphas_, path.alphas[:end])
    assert_allclose(found.score_path_, search(name).score_path_[:end], rtol=1e-5)
    assert_allclose(
        found.coef_, path.coefs[..., (found.alphas_ > found.alpha_).sum()], atol=1e-6
    )
    assert found.history_["gap"][-1] == found.dual_gap_


def test_separate_targets_share_a_cap():
    y = np.c_[Y, X[:, 20:24].sum(axis=1)]
    whole = counts("", psca.regularization_path(psca.PSCALasso(), X, y).coefs)
    capped = psca.regularization_path(psca.PSCALasso(), X, y, max_features=6)
    assert len(capped.alphas) == (whole > 6).argmax() == capped.n_iters.shape[-1]


def test_a_cap_that_nothing_fits_under():
    assert not search("GroupLasso", max_features=0).coef_.any()
    with pytest.raises(ValueError, match="max_features=1"):
        search("Lasso", alphas=[1e-3], max_features=1)


def end_of(means, patience):
    ends = [k + 1 for k in range(len(means)) if k - means[: k + 1].argmax() >= patience]
    return min(ends, default=len(means))


@each_model
@each_storage
def test_the_grid_ends_so_many_alphas_after_the_best(name, data):
    whole, early = search(name), search(name, data, n_iter_no_change=2)
    end = end_of(whole.score_path_.mean(axis=1), 2)
    assert_allclose(early.score_path_, whole.score_path_[:end], rtol=1e-5)
    assert early.alphas_.shape == (end,) and early.n_nonzero_path_.shape == (end, 3)


def test_several_ratios_are_padded_whatever_the_threads():
    X, y = regression(100, 2000)
    own = psca.PSCAElasticNetCV(
        l1_ratio=[0.1, 1], relax=[0, 0.5], alphas=30, eps=0.02, cv=3
    )
    whole = clone(own).fit(X, y).score_path_
    one, two = (
        clone(own).set_params(n_iter_no_change=3, n_jobs=k).fit(X, y) for k in (1, 2)
    )
    assert_array_equal(one.score_path_, two.score_path_)
    ends = [end_of(each.mean(axis=2).max(axis=0), 3) for each in whole]
    assert ends[0] != ends[1] and np.isfinite(one.alphas_).sum(axis=1).tolist() == ends
    assert_array_equal(np.isnan(one.n_nonzero_path_), np.isnan(one.score_path_))


@pytest.mark.parametrize("stop", [{"max_features": 10}, {"n_iter_no_change": 5}])
def test_the_end_of_the_grid_is_never_solved(stop, monkeypatch):
    solved, solve = [], Workspace.solve

    def spy(self, alphas, *rest):
        run = solve(self, alphas, *rest)
        solved.extend(alphas[: run.n_done])
        return run

    monkeypatch.setattr(Workspace, "solve", spy)
    found = psca.PSCALassoCV(eps=1e-5, **stop).fit(*regression(100, 2000))
    assert min(solved) > 0.3 * found.alphas_[-1] > 1e-4 * found.alphas_[0]


@each_model
@each_storage
def test_predictions_and_counts_are_those_of_each_folds_fit(name, data):
    _, y, rows = CASES[name]
    found = search(name, data, store_cv_predictions=True, rule="1se")
    for fold, (train, test) in enumerate(FOLDS.split(X)):
        own = model(name, alpha=found.alpha_)
        own.fit(X[train], y[train], **{k: v[train] for k, v in rows.items()})
        predict = getattr(own, "predict_proba", own.predict)
        expected = predict(X[test], **{k: v[test] for k, v in rows.items()})
        assert_allclose(found.cv_predictions_[test], expected, atol=1e-5)
        count = found.n_nonzero_path_[found.alphas_ == found.alpha_, fold]
        assert count == counts(name, own.coef_[..., None])


def test_rows_that_no_fold_or_several_hold_out():
    rows, weights = np.arange(90), np.arange(90) >= 10
    cv = [(rows[30:], rows[:10]), (rows[40:], rows[5:20])]
    found = psca.PSCALassoCV(alphas=[0.1], cv=cv, store_cv_predictions=True)
    first, second = (psca.PSCALasso(0.1).fit(X[a], Y[a]).predict(X) for a, _ in cv)
    expected = np.r_[
        first[:5], (first + second)[5:10] / 2, second[10:20], [np.nan] * 70
    ]
    assert_allclose(found.fit(X, Y, weights).cv_predictions_, expected, atol=1e-6)
    assert not hasattr(
        found.set_params(store_cv_predictions=False).fit(X, Y), "cv_predictions_"
    )


def test_alphas_above_every_folds_first_feature_do_not_end_a_grid():
    alphas = np.geomspace(1e3, 1e-2, 50)
    early = search("GroupLasso", alphas=alphas, n_iter_no_change=5)
    assert early.alpha_ == search("GroupLasso", alphas=alphas).alpha_
