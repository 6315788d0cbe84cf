"""Threads change the time, never the result."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

from sklearn_psca import PSCAGroupLasso, PSCALasso
from sklearn_psca._kernels import compile as compile_module
from sklearn_psca._kernels.threads import resolve_n_jobs
from tests.oracles import STORAGES, alpha_max, regression

needs_two_cores = pytest.mark.skipif(
    numba.config.NUMBA_NUM_THREADS < 2, reason="needs two cores"
)


@pytest.fixture
def threaded(monkeypatch):
    """Collect the names of the kernels that run on several threads."""
    names, run = set(), compile_module.run_on_threads

    def spy(parallel, serial, args):
        def record(*args):
            names.add(parallel.py_func.__qualname__.split("_parallel")[0])
            assert numba.get_num_threads() > 1
            return parallel(*args)

        return run(record, serial, args)

    monkeypatch.setattr(compile_module, "run_on_threads", spy)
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
@pytest.mark.parametrize("shape", [(300, 3000), (9000, 100)])
def test_result_is_the_same_to_the_last_bit(storage, shape, threaded):
    X, y = regression(*shape, density=0.5)
    model = PSCALasso(0.01 * alpha_max(X, y))
    assert_same_for_any_n_jobs(model, STORAGES[storage](X), y, threaded)
    assert {"scan", "correlate"} <= threaded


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
    assert "take_steps" in threaded


def test_small_problems_stay_serial(threaded):
    PSCALasso(0.1, n_jobs=2).fit(*regression())
    assert not threaded


@pytest.mark.parametrize("variable", ["OMP_NUM_THREADS", "NUMBA_NUM_THREADS"])
def test_default_n_jobs_obeys_the_environment(variable, monkeypatch):
    monkeypatch.setenv(variable, "1")
    assert resolve_n_jobs(None) == resolve_n_jobs(-1) == 1


def test_negative_n_jobs_counts_back_from_all():
    assert resolve_n_jobs(-1) == resolve_n_jobs(None)
    assert resolve_n_jobs(-2) == max(1, resolve_n_jobs(None) - 1)
    assert resolve_n_jobs(-1000) == 1
