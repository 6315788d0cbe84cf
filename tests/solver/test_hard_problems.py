"""Unpenalised columns that separate rows, and how work grows with a problem."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import Ridge
from sklearn.model_selection import LeaveOneOut

import sklearn_psca as psca
from sklearn_psca._design import column_cache
from sklearn_psca._kernels.compile import Kernel
from sklearn_psca._rules import WORK_PER_CALL
from sklearn_psca._solver.group_responses import GroupSweeps
from sklearn_psca._solver.workspace import Workspace

pytestmark = pytest.mark.filterwarnings("error")
FREE = np.r_[0.0, np.ones(5)]


def survival(events, times):
    return np.rec.fromarrays([events, times], names="event,time")


def with_incomes(seed, n_rows=240):
    """Column 0 is left for a flag, and column 5 is on a scale of its own."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n_rows, 6))
    X[:, 0], X[:, 5] = 0.0, np.exp(10 + X[:, 5])
    return rng, X, X[:, 1] - X[:, 2]


def logistic_objective(model, X, y, weights):
    margins = model.decision_function(X) * np.where(y, 1, -1)
    return np.logaddexp(0, -margins), model.alpha * weights @ abs(model.coef_[0])


@pytest.mark.parametrize("seed", range(12))
def test_a_separating_flag_reaches_the_fit_without_its_rows(seed):
    rng, X, scores = with_incomes(seed)
    y = scores + rng.logistic(size=len(X)) > 1
    X[np.flatnonzero(~y)[:3], 0] = 1.0
    with pytest.warns(UserWarning, match="features 0 have no finite"):
        model = psca.PSCALogisticLasso(0.01, penalty_weights=FREE).fit(X, y)
    losses, penalty = logistic_objective(model, X, y, FREE)
    # At the infimum the flagged rows have no loss.
    rest = X[:, 0] == 0
    share = rest.mean()
    other = psca.PSCALogisticLasso(0.01 / share, tol=1e-10).fit(X[rest], y[rest])
    other_losses, other_penalty = logistic_objective(other, X[rest], y[rest], FREE)
    infimum = share * (other_losses.mean() + other_penalty)
    assert -1e-9 <= losses.mean() + penalty - infimum <= model.dual_gap_ < 1e-3


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_a_level_of_one_class_among_three_is_certified(seed, fit_intercept):
    rng, n_rows, alpha = np.random.default_rng(seed), 40, 0.02
    X = rng.standard_normal((n_rows, 5))
    y = np.digitize(X[:, 1] + rng.standard_normal(n_rows), [-0.5, 0.5])
    X[:, 0] = rng.integers(2, size=n_rows)
    X[0, 0] = 2  # a level of one row
    model = psca.PSCALogisticLasso(
        alpha,
        categorical_features=[0],
        penalty_weights=FREE[:5],
        fit_intercept=fit_intercept,
    )
    with pytest.warns(UserWarning, match="'x0=2.0'.* no finite"):
        model.fit(X, y)
    assert 0 <= model.dual_gap_ < 1e-9
    errors = (model.predict_proba(X) - np.eye(3)[y]).T / n_rows
    assert_allclose(errors @ (X[:, :1] == [0, 1, 2]), 0, atol=1e-7)
    coefs, gradients = model.coef_[:, 3:], errors @ X[:, 1:]
    assert (np.abs(gradients) <= alpha + 1e-7).all()
    assert_allclose(gradients * coefs, -alpha * np.abs(coefs), atol=1e-6)


@pytest.mark.parametrize("kind", [psca.PSCACoxLasso, psca.PSCACoxLassoCV])
def test_a_level_without_events_gets_one_warning_that_names_it(kind):
    pandas = pytest.importorskip("pandas")
    rng, X, scores = with_incomes(0)
    y = survival(rng.random(len(X)) < 0.5, rng.exponential(np.exp(-scores)))
    X[np.flatnonzero(~y.event)[:5], 0] = 1.0
    frame = pandas.DataFrame(X, columns=["grade", *"abcde"])
    with pytest.warns(UserWarning, match="grade") as caught:
        model = kind(penalty_weights=FREE).fit(frame, y)
    assert len(caught) == 1
    assert model.coef_[0] < -3


@pytest.mark.parametrize("relax", [0.0, 1.0])
@pytest.mark.parametrize("loss", ["squared", "logistic", "Poisson", "Cox"])
def test_a_path_starts_with_only_the_unpenalised_columns(loss, relax):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 40))
    scores = X[:, :4].sum(axis=1) / 2 + rng.standard_normal(300) / 2
    kind, y = {
        "squared": (psca.PSCALasso, scores),
        "logistic": (psca.PSCALogisticLasso, scores > 0),
        "Poisson": (psca.PSCAGLMLasso, rng.poisson(np.exp(scores))),
        "Cox": (psca.PSCACoxLasso, survival(X[:, 9] < 1, np.exp(-scores))),
    }[loss]
    model = kind(penalty_weights=np.r_[0.0, 0.0, np.ones(38)], relax=relax)
    coefs = psca.regularization_path(model, X, y, alphas=20, eps=0.2).coefs
    supports = np.reshape(coefs != 0, (40, 20))
    assert supports[:, 0].nonzero()[0].tolist() == [0, 1]
    assert supports[:, 1].sum() > 2


def test_a_relaxed_cox_path_on_wide_data_is_finite():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 80))
    y = survival(rng.random(60) < 0.7, rng.exponential(np.exp(-X[:, 0])))
    with pytest.warns(UserWarning, match="no finite"):
        path = psca.regularization_path(psca.PSCACoxLasso(relax=1.0), X, y, alphas=40)
    assert np.isfinite(path.coefs).all()
    assert np.count_nonzero(path.coefs[..., -1]) > 20


def test_a_fit_ends_when_each_gradient_takes_the_work_of_a_call(monkeypatch):
    rng, X, scores = with_incomes(0)
    y = scores + rng.logistic(size=len(X)) > 0
    expected = psca.PSCALogisticLasso(0.01).fit(X, y).predict_proba(X)
    calls, call = iter(range(1000)), Kernel.__call__

    def counted(*arguments):
        assert next(calls, None) is not None, "The fit makes no progress."
        return call(*arguments)

    monkeypatch.setattr(Kernel, "__call__", counted)
    monkeypatch.setattr(column_cache, "VISIT_WORK", WORK_PER_CALL)
    found = psca.PSCALogisticLasso(0.01).fit(X, y).predict_proba(X)
    assert_allclose(found, expected, atol=1e-8)


@pytest.fixture
def work(monkeypatch):
    """Return a function that fits, and gives the solver's count of its work."""
    amounts, solve = [], Workspace.solve

    def counted(self, *arguments):
        before, run = self.ws.work, solve(self, *arguments)
        amounts.append(self.ws.work - before)
        return run

    def measure(model, *data, **params):
        amounts.clear()
        model.set_params(n_jobs=1).fit(*data, **params)
        assert sum(amounts) > 0
        return sum(amounts)

    monkeypatch.setattr(Workspace, "solve", counted)
    return measure


def word_counts(n_rows, n_words):
    rng = np.random.default_rng(0)
    odds = 1 / np.arange(1, n_words + 1)
    X = sparse.csc_array(rng.poisson(25 * odds / odds.sum(), (n_rows, n_words)) * 1.0)
    scores = X @ (rng.normal(0, 0.3, n_words) * (rng.random(n_words) < 0.1))
    return X, survival(rng.random(n_rows) < 0.7, rng.exponential(np.exp(-scores)))


def test_work_does_not_jump_with_the_number_of_strata(work):
    X, y = word_counts(3000, 1000)
    amounts = [
        work(psca.PSCACoxLasso(1e-3), X, y, strata=np.arange(3000) % count)
        for count in (5, 20, 21, 60)
    ]
    assert max(amounts) < 3 * min(amounts)


def test_a_level_without_events_adds_bounded_work_to_a_cox_fit(work):
    rng, n_rows = np.random.default_rng(0), 3000
    X = np.c_[rng.integers(1, 60, n_rows), rng.standard_normal((n_rows, 5))]
    X[:3, 0] = 0
    events, times = rng.random(n_rows) < 0.6, rng.exponential(np.exp(-X[:, 1] / 2))
    model = psca.PSCACoxLasso(0.05, categorical_features=[0], penalty_weights=FREE)
    usual = work(model, X, survival(np.r_[[True] * 3, events[3:]], times))
    with pytest.warns(UserWarning, match="'x0=0.0' have no finite"):
        separated = work(model, X, survival(np.r_[[False] * 3, events[3:]], times))
    # It takes some 30 Newton steps, each of which lowers its coefficient by 1.
    assert separated < 30 * usual


def test_unpenalised_columns_add_little_work_to_many_targets(work):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 60))
    Y = X[:, :15] @ rng.standard_normal((15, 200)) + rng.standard_normal((300, 200))
    free = psca.PSCAMultiTaskLasso(0.5, penalty_weights=1.0 * (np.arange(60) >= 10))
    assert work(free, X, Y) < 10 * work(psca.PSCAMultiTaskLasso(0.5), X, Y)


def test_the_work_of_leave_one_out_is_linear_in_the_folds(work):
    X = np.random.default_rng(0).standard_normal((400, 11))
    X, y = X[:, 1:], X[:, 0] + X[:, 1]
    model = psca.PSCALassoCV(cv=LeaveOneOut(), alphas=5)
    assert_allclose(work(model, X, y) / work(model, X[:50], y[:50]), 8, rtol=0.6)


def wide_correlated(n_rows, n_columns):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n_rows, n_columns)) + rng.standard_normal((n_rows, 1))
    return rng, X, X[:, :5].sum(axis=1) + rng.standard_normal(n_rows)


def test_wide_ridge_takes_little_more_work_on_unequal_scales(work):
    rng, X, y = wide_correlated(60, 4200)
    model, scaled = (
        psca.PSCAElasticNet(0.01, l1_ratio=0.0),
        X * rng.lognormal(0, 2, 4200),
    )
    usual = work(model, X, y)
    assert work(model, scaled, y) < 10 * usual
    exact = Ridge(0.01 * len(y), solver="svd").fit(scaled, y).coef_
    assert_allclose(model.coef_, exact, atol=1e-3 * abs(exact).max())


def test_a_wide_ridge_search_takes_no_more_work_than_its_single_fits(work):
    _, X, y = wide_correlated(60, 4200)
    alphas = np.geomspace(100, 10, 10)
    single = work(psca.PSCAElasticNet(alphas[-1], l1_ratio=0.0), X, y)
    search = psca.PSCAElasticNetCV(l1_ratio=0.0, alphas=alphas, cv=2)
    assert work(search, X, y) < 3 * len(alphas) * single


def test_groups_of_many_targets_keep_no_hessians(monkeypatch):
    sizes, reserve = [], GroupSweeps.reserve

    def counted(self, size):
        reserve(self, size)
        sizes.append(self.offsets[-1])

    monkeypatch.setattr(GroupSweeps, "reserve", counted)
    rng, X, _ = wide_correlated(50, 20)
    psca.PSCAMultiTaskLasso(0.5, groups=2).fit(X, rng.standard_normal((50, 128)))
    assert set(sizes) == {0}
