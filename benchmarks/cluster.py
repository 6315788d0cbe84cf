"""Fits on a Dask cluster of local processes: ``python -m benchmarks.cluster``."""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
import psutil
from distributed import Client, LocalCluster, wait

from benchmarks.data import correlated
from benchmarks.problems import at_share
from benchmarks.race import optimal_objectives
from benchmarks.timing import shortest
from sklearn_psca import PSCALasso

WORKER_MEMORY = 700_000_000


@contextmanager
def cluster(memory_limit: int) -> Iterator[Client]:
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, memory_limit=memory_limit, **loopback
        ) as local,
        Client(local) as client,
    ):
        yield client


def _peak_memory() -> int:
    """Return this process's largest resident size, which Linux keeps from its start."""
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.split("VmHWM:")[1].split()[0])


def _timed(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def _load_and_tally(path: str, tally: Path) -> Any:
    """Add a byte to a file for each read, as the reads are in other processes."""
    with tally.open("ab") as file:
        file.write(b".")
    return np.load(path)


def on_disk(shrink: int) -> None:
    height, p, n_files = 10_000 // shrink, 500, 110 // min(shrink, 20)
    rng = np.random.default_rng(0)
    coef = rng.standard_normal(p) * (rng.random(p) < 0.1)
    with tempfile.TemporaryDirectory() as folder:
        chunks, targets, tally = [], [], Path(folder, "reads")
        for k in range(n_files):
            chunk = rng.random((height, p))
            chunk[:, 1:] += chunk[:, :-1].copy()
            np.save(f"{folder}/{k}.npy", chunk)
            targets.append(chunk @ coef + rng.standard_normal(height))
            load = dask.delayed(_load_and_tally)(f"{folder}/{k}.npy", tally)
            chunks.append(da.from_delayed(load, chunk.shape, float))
        X, y = da.concatenate(chunks), np.concatenate(targets)
        with cluster(WORKER_MEMORY) as client:
            PSCALasso(0.002).fit(X[: 2 * height], y[: 2 * height])
            tally.unlink()
            before = psutil.net_io_counters(pernic=True)["lo"].bytes_sent
            model, seconds = _timed(lambda: PSCALasso(0.002).fit(X, y))
            moved = psutil.net_io_counters(pernic=True)["lo"].bytes_sent - before
            n_passes = tally.stat().st_size / n_files
            peak = max(client.run(_peak_memory).values())
    print(
        f"On disk: {X.nbytes / 1e9:.1f} GB, {X.nbytes / (2 * WORKER_MEMORY):.1f} times "
        f"the workers' limit. {seconds:.1f} s, {n_passes:.1f} passes, "
        f"{moved / 1e6:.0f} MB between processes. Peak memory: a worker "
        f"{peak / 1e6:.0f} MB, the client {_peak_memory() / 1e6:.0f} MB. "
        f"{np.count_nonzero(model.coef_)} features."
    )


def beside_dask_glm(shrink: int) -> None:
    """Give each of its solvers the fewest iterations, by doubling, that reach 1e-6."""
    from dask_glm import algorithms, families

    X, y = correlated(80_000 // shrink, 100, 0.5, 20)
    problem = at_share("lasso", X, y, 0.01)
    problem.fit_intercept = False
    model = PSCALasso(problem.alpha, fit_intercept=False)
    with cluster(0):
        lazy_X, lazy_y = dask.persist(
            da.from_array(X, (len(X) // 8, -1)), da.from_array(y, len(X) // 8)
        )
        wait([lazy_X, lazy_y])
        (ours,) = shortest(
            [partial(model.fit, lazy_X, lazy_y)], 0.0 if shrink > 1 else 1.0
        )
        (optimum,) = optimal_objectives(problem)
        error = problem.objective(problem.alpha, model.coef_, 0.0) / optimum - 1
        print(f"Beside dask-glm: {ours:.2f} s, error {error:.0e}")
        # Its loss is the sum of squares, without the factor 1 / (2n).
        settings = {
            "regularizer": "l1",
            "normalize": False,
            "lamduh": 2 * len(y) * problem.alpha,
            "family": families.Normal,
        }
        exact = {"abstol": 0.0, "reltol": 0.0}
        solvers = {
            "proximal_grad": partial(algorithms.proximal_grad, tol=0.0),
            "admm": partial(algorithms.admm, rho=len(y) / 8, **exact),
        }
        for name, solver in solvers.items():
            for n_iter in (3, 6, 12, 24, 48, 96) if shrink == 1 else (2,):
                coef, seconds = _timed(
                    partial(solver, lazy_X, lazy_y, max_iter=n_iter, **settings)
                )
                error = (
                    problem.objective(problem.alpha, np.asarray(coef), 0.0) / optimum
                    - 1
                )
                if error <= 1e-6 or seconds > 20 * ours:
                    break
            print(
                f"  {name}: {seconds:.1f} s ({seconds / ours:.0f} times), "
                f"{n_iter} iterations, error {error:.0e}"
            )


def persisted(shrink: int) -> None:
    n, p = 600_000 // shrink, 500
    with cluster(0):
        rng = da.random.default_rng(0)
        noise = rng.standard_normal((n, p), chunks=(n // 24, p))
        lazy_X = noise.map_blocks(
            lambda chunk: chunk + np.roll(chunk, 1, axis=1)
        ).persist()
        X = lazy_X.compute()
        y = X[:, ::10].sum(axis=1) + 3 * np.random.default_rng(0).standard_normal(n)
        fits = [partial(PSCALasso(0.01).fit, data, y) for data in (lazy_X, X)]
        lazy, eager = shortest(fits, 0.0 if shrink > 1 else 1.0)
    print(
        f"Persisted, {X.nbytes / 1e9:.1f} GB: {lazy:.1f} s, "
        f"{lazy / eager:.1f} times the time in memory"
    )


def main() -> None:
    parts = {part.__name__: part for part in (on_disk, beside_dask_glm, persisted)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "Sending large graph")
    for name in options.parts:
        parts[name](50 if options.quick else 1)


if __name__ == "__main__":
    main()
