"""Threads change the time, never the result."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

from sklearn_psca import PSCAGroupLasso, PSCALasso, PSCALassoCV
from sklearn_psca._kernels.lanes import Lanes
from sklearn_psca._kernels.pool import Pool
from sklearn_psca._kernels.threads import resolve_n_jobs
from tests.kernels.test_processes import run
from tests.oracles import STORAGES, alpha_max, regression

needs_two_cores = pytest.mark.skipif(
    numba.config.NUMBA_NUM_THREADS < 2, reason="needs two cores"
)


@pytest.fixture
def threaded(monkeypatch):
    """Collect which threads are used: the pool's for passes, numba's in kernels."""
    names, run, widen = set(), Pool.run, Lanes.widen

    def run_pool(self, job, count, n_threads):
        names.add("passes")
        assert n_threads > 1
        run(self, job, count, n_threads)

    def widen_lanes(self, count):
        names.add(self)
        assert numba.get_num_threads() > 1
        widen(self, count)

    monkeypatch.setattr(Pool, "run", run_pool)
    monkeypatch.setattr(Lanes, "widen", widen_lanes)
    return names


def assert_same_for_any_n_jobs(model, X, y, threaded):
    serial = clone(model).set_params(n_jobs=1).fit(X, y)
    assert not threaded
    for n_jobs in (2, 5):
        parallel = clone(model).set_params(n_jobs=n_jobs).fit(X, y)
        assert_array_equal(parallel.coef_, serial.coef_)
        assert parallel.intercept_ == serial.intercept_
        assert_array_equal(parallel.history_["gap"], serial.history_["gap"])


@needs_two_cores
@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("shape", [(300, 3000), (20_000, 100)])
def test_result_is_the_same_to_the_last_bit(storage, shape, threaded):
    X, y = regression(*shape, density=0.5)
    model = PSCALasso(0.01 * alpha_max(X, y))
    assert_same_for_any_n_jobs(model, STORAGES[storage](X), y, threaded)
    assert "passes" in threaded


@needs_two_cores
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "model",
    [
        PSCALasso(0.01, batch_size=100, accelerate=False, max_iter=3),
        PSCALasso(0.01, accelerate=False, max_iter=3, selection="random"),
        PSCAGroupLasso(0.001, groups=20, batch_size=10),
    ],
    ids=["batch", "auto", "groups"],
)
def test_large_batches_respond_on_threads(model, threaded):
    X, y = regression(2000, 400)
    model = clone(model).set_params(random_state=0)
    assert_same_for_any_n_jobs(model, np.asfortranarray(X), y, threaded)
    assert any(lanes.gain for lanes in threaded - {"passes"})


@needs_two_cores
@pytest.mark.parametrize(
    ("model", "shape", "n_targets"),
    [
        (PSCALassoCV(alphas=10, eps=0.05), (200, 2000), 0),
        (PSCALassoCV(alphas=10), (2000, 400), 0),
        (PSCALasso(0.05), (400, 200), 200),
        (PSCALasso(0.1, selection="random", random_state=0), (200, 2000), 3),
    ],
    ids=["folds", "folds without rows", "targets without rows", "targets"],
)
def test_fits_side_by_side_give_the_same_bits(model, shape, n_targets, threaded):
    X, y = regression(*shape)
    y = y[:, None] + X[:, :n_targets] if n_targets else y
    serial, parallel = (clone(model).set_params(n_jobs=n).fit(X, y) for n in (1, 2))
    assert_array_equal(parallel.coef_, serial.coef_)
    assert_array_equal(parallel.dual_gap_, serial.dual_gap_)
    assert threaded


@pytest.mark.parametrize("shape", [(), (60, 4000)], ids=["tiny", "a few short passes"])
def test_small_problems_stay_serial(shape, threaded):
    X, y = regression(*shape)
    PSCALasso(0.5 * alpha_max(X, y), n_jobs=2).fit(X, y)
    assert not threaded


@pytest.mark.parametrize("variable", ["OMP_NUM_THREADS", "NUMBA_NUM_THREADS"])
def test_default_n_jobs_obeys_the_environment_at_the_start(variable, monkeypatch):
    prelude = "from sklearn_psca._kernels.threads import resolve_n_jobs as count"
    assert run("; print(count(None), count(-1))", prelude, **{variable: "1"}) == "1 1"
    # A Dask cluster sets them later.
    before = resolve_n_jobs(None)
    monkeypatch.setenv(variable, "1")
    assert resolve_n_jobs(None) == before


def test_negative_n_jobs_counts_back_from_all():
    assert resolve_n_jobs(-1) == resolve_n_jobs(None)
    assert resolve_n_jobs(-2) == max(1, resolve_n_jobs(None) - 1)
    assert resolve_n_jobs(-1000) == 1
