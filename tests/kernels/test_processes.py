"""Fits are safe in any process: with threads, forks, caches, interrupts and limits."""

import os
import shutil
import signal
import subprocess
import sys
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numba
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import sklearn_psca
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
    return PSCALasso(0.05, n_jobs=n_jobs).fit(X, y).coef_.tobytes()
"""
# The quickest kernel to compile that calls another function.
ONE_KERNEL = """
import numpy as np
from sklearn_psca._kernels.matrices import scale_columns
from sklearn_psca._kernels.threads import thread_budget
def product(work=0, dtype="f8"):
    out = np.zeros((2, 1), dtype)
    with thread_budget(2):
        scale_columns(np.full((2, 1), 2.0), np.array([3.0]), out, work=work)
    return out[0, 0]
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


@pytest.fixture
def install(tmp_path):
    """A copy of the package with an empty cache, for a process in its folder."""
    source = Path(sklearn_psca.__file__).parent
    shutil.copytree(
        source, tmp_path / source.name, ignore=shutil.ignore_patterns("__pycache__")
    )
    return {"prelude": ONE_KERNEL, "cwd": tmp_path, "NUMBA_CACHE_DIR": ""}


def test_the_cache_gives_the_right_build_signature_and_version(install):
    racers = [
        start(f"assert product(0, {dtype!r}) == 6", **install) for dtype in ("f4", "f8")
    ]
    list(map(finish, racers))
    code = """
    import numba
    assert product(0, "f4") == product(0, "f8") == 6
    assert sum(scale_columns._serial.stats.cache_hits.values()) == 2
    assert product(1e9) == 6
    if numba.config.NUMBA_NUM_THREADS > 1:
        assert scale_columns._parallel.stats.cache_misses
    """
    run(code, **install)
    # An upgrade that changes a called function, in a file of its own.
    kernels = install["cwd"] / "sklearn_psca" / "_kernels"
    code = """
    from sklearn_psca._kernels.matrices import add_rows
    out = np.zeros(1)
    add_rows(np.ones((1, 1)), np.array([0]), np.ones(1), out)
    print(out[0])
    """
    assert run(code, **install) == "1.0"
    text = (kernels / "vectors.py").read_text()
    (kernels / "vectors.py").write_text(
        text.replace("y[i] += factor * x[i]", "y[i] = 7")
    )
    assert run(code, **install) == "7.0"


def test_an_install_with_nowhere_to_write_works_uncached(install):
    # A file in a folder's place stops even the superuser.
    blocker = install["cwd"] / "sklearn_psca" / "_kernels" / "__pycache__"
    blocker.touch()
    homeless = {"HOME": str(blocker), "XDG_CACHE_HOME": str(blocker)}
    assert run("print(product())", **install, **homeless) == "6.0"
    assert not list(install["cwd"].rglob("*.nbi"))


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
