"""Fits are safe in any process: with threads, forks, interrupts and limits."""

import os
import signal
import subprocess
import sys
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import numba
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_psca import PSCALasso
from sklearn_psca._kernels.threads import resolve_n_jobs
from tests.oracles import regression

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits")

PRELUDE = """
import numba, numpy as np
from sklearn_psca import *
X = np.random.default_rng(0).standard_normal((300, 3000))
y = X[:, :5].sum(axis=1)
def fit(n_jobs=2):
    # So large a batch responds on numba's threads.
    model = PSCAGroupLasso(0.05, groups=20, batch_size=30, n_jobs=n_jobs)
    return model.fit(X, y).coef_.tobytes()
"""


def start(code, prelude=PRELUDE, cwd=None, **variables):
    return subprocess.Popen(
        [sys.executable, "-c", prelude + textwrap.dedent(code)],
        env=os.environ | variables,
        cwd=cwd,
        stdout=subprocess.PIPE,
        text=True,
    )


def finish(process):
    try:
        output = process.communicate(timeout=300)[0]
    finally:
        process.kill()
    assert process.returncode == 0
    return output.strip()


def run(*args, **kwargs):
    return finish(start(*args, **kwargs))


@pytest.mark.parametrize("layer", ["workqueue", "omp", "tbb"])
def test_fits_from_several_threads_and_then_a_fork(layer):
    code = """
    import multiprocessing
    from concurrent.futures import ThreadPoolExecutor
    try:
        numba.get_num_threads()
    except ValueError:
        print("missing")
        raise SystemExit
    expected = fit(1)
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(fit, [2] * 24)) == {expected}
    assert fit() == expected
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert set(pool.map_async(fit, [2] * 4).get(100)) == {expected}
    print(numba.threading_layer())
    """
    libraries = f"{sys.prefix}/lib:{os.environ.get('LD_LIBRARY_PATH', '')}"
    used = run(code, NUMBA_THREADING_LAYER=layer, LD_LIBRARY_PATH=libraries)
    if used == "missing":
        pytest.skip(f"numba has no {layer} layer here")
    assert used == layer


def thread_settings():
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return numba.get_num_threads(), [pool["num_threads"] for pool in pools]


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_a_fit_that_ends_early_leaves_the_model_and_the_threads_as_they_were(error):
    def gamma(k):
        assert set(thread_settings()[1]) == {1}
        raise error

    X, y = regression(300, 3000)
    with threadpool_limits(2):
        before = thread_settings()
        model = PSCALasso(0.1, n_jobs=2).fit(X, y)
        expected = model.predict(X)
        with pytest.raises(error):
            model.set_params(gamma=gamma).fit(X[:, :2000], y)
        assert thread_settings() == before
    assert np.array_equal(model.predict(X), expected)
    assert np.array_equal(model.set_params(gamma="auto").fit(X, y).predict(X), expected)


def test_a_fit_in_another_thread_limits_and_restores_blas_too():
    seen = []
    model = PSCALasso(0.1, gamma=lambda k: seen.extend(thread_settings()[1]) or 1.0)
    with threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        before = thread_settings()
        pool.submit(model.fit, *regression()).result()
        assert thread_settings() == before
    assert set(seen) == {1}


def test_joblibs_workers_take_only_their_share():
    n_cores = joblib.cpu_count()
    shares = joblib.Parallel(2)(joblib.delayed(resolve_n_jobs)(None) for _ in range(2))
    assert max(shares) <= max(1, n_cores // 2)


def test_ctrl_c_ends_a_fit_that_would_not_end():
    code = """
    import signal
    signal.signal(signal.SIGINT, signal.default_int_handler)
    model = PSCALasso(1e-6, accelerate=False, max_iter=2, tol=0)
    with __import__("warnings").catch_warnings(action="ignore"):
        model.fit(X, y)
    try:
        print("fitting", flush=True)
        model.set_params(max_iter=10**9).fit(X, y)
    except KeyboardInterrupt:
        print("interrupted")
    """
    process = start(code)
    assert process.stdout.readline() == "fitting\n"
    time.sleep(0.2)
    process.send_signal(signal.SIGINT)
    assert finish(process) == "interrupted"


def test_under_a_memory_cap_a_mapped_file_fits_and_a_huge_path_gives_its_size(tmp_path):
    code = f"""
    import resource
    from scipy import sparse
    mapped = np.lib.format.open_memmap("{tmp_path}/X.npy", "w+", shape=(3000, 20_000))
    mapped[:300, :3000] = X
    mapped = np.load("{tmp_path}/X.npy", mmap_mode="r")
    target = mapped[:, :5].sum(axis=1)
    wide = sparse.eye(300, 10**6, format="csc")
    model = PSCALasso(0.01, fit_intercept=False)
    expected = model.fit(mapped, target).coef_
    lasso_path(wide, y, alphas=1)

    status = open("/proc/self/status").read()
    used = 1024 * int(status.split("VmData:")[1].split()[0])
    resource.setrlimit(resource.RLIMIT_DATA, (used + mapped.nbytes // 2,) * 2)
    assert np.array_equal(model.fit(mapped, target).coef_, expected) and expected.any()
    try:
        lasso_path(wide, y, alphas=1000)
    except MemoryError as error:
        print(error)
    """
    assert "7.45 GiB" in run(code)
