"""Fits on a Dask cluster of local processes: ``python -m benchmarks.cluster``."""

import os
import signal
import sys
import tempfile
import textwrap
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from scipy.special import expit

import sklearn_psca as psca
from benchmarks.data import correlated
from benchmarks.metering import N_WORKERS, cluster, metered
from benchmarks.report import table as tabulate
from benchmarks.timing import run_parts

WORKER_MEMORY = 700_000_000
FEATURES = [f"x{j}" for j in range(100)]
# The rows of a file, and the files of the smaller table and of the larger.
HEIGHT, N_FILES = 20_000, (10, 100)
# A worker is killed when the first file is read for this time.
FATAL_READ = 6
JOBS = {
    "Lasso search": (psca.PSCALassoCV(), "amount"),
    "logistic fit": (psca.PSCALogisticLasso(0.005), "label"),
    "logistic search": (psca.PSCALogisticLassoCV(), "label"),
}


def _draw(height: int, width: int, seed: int) -> tuple[Any, Any, Any]:
    """Return new rows and their scores, from a model that all seeds share."""
    shared = np.random.default_rng(0)
    coef = shared.standard_normal(width) * (shared.random(width) < 20 / max(width, 100))
    X, _ = correlated(height, width, 0.5, 1, seed=seed + 1)
    return X, X @ coef / np.linalg.norm(coef), np.random.default_rng([seed, 1])


def _write(file: Path, seed: int) -> None:
    X, scores, rng = _draw(HEIGHT, len(FEATURES), seed)
    frame = pd.DataFrame(X, columns=FEATURES).assign(
        amount=scores + rng.standard_normal(HEIGHT) / 3,
        label=rng.random(HEIGHT) < expit(2 * scores),
    )
    # Random numbers do not compress, and trying only slows the reads.
    frame.to_parquet(file, compression=None, use_dictionary=False)


def _count_read(partition: Any, log: Path, kills: bool, partition_info: Any) -> Any:
    with log.open("ab") as file:
        file.write(b"1" if partition_info["number"] == 0 else b".")
    if (
        kills
        and partition_info["number"] == 0
        and log.read_bytes().count(b"1") == FATAL_READ
    ):
        os.kill(os.getpid(), signal.SIGKILL)
    return partition


def _measure(client: Any, job: str, files: list[Path], kills: bool) -> list[str]:
    (model, target), log = JOBS[job], files[0].with_name("reads")
    log.write_bytes(b"")
    frame = dd.read_parquet(list(map(str, files)))
    frame = frame.map_partitions(
        partial(_count_read, log=log, kills=kills), meta=frame.head(0)
    )
    _, cost = metered(client, partial(model.fit, frame[FEATURES], frame[target]))
    return [
        job + ", worker killed" * kills,
        f"{len(files) * HEIGHT:,}",
        f"{cost.seconds:.0f}",
        f"{log.stat().st_size / len(files):.1f}",
        *(f"{size / 1e6:.1f}" for size in (cost.sent, cost.received)),
        *(f"{size / 1e6:.0f}" for size in (cost.client_peak, cost.worker_peak)),
        f"{getattr(model, 'alpha_', None) or model.alpha:.2e}",
    ]


def on_disk(options: Any) -> str:
    rows = [
        [
            "job",
            "rows",
            "seconds",
            "passes",
            "sent",
            "received",
            "client",
            "worker",
            "alpha",
        ]
    ]
    with tempfile.TemporaryDirectory() as folder, cluster(WORKER_MEMORY) as client:
        files = [Path(folder, f"{k:04}.parquet") for k in range(max(N_FILES))]
        client.gather(client.map(_write, files, range(len(files))))
        size = sum(file.stat().st_size for file in files)
        _measure(client, "logistic fit", files[:2], False)  # which loads the kernels
        runs = [(job, files[:count], False) for job in JOBS for count in N_FILES]
        runs[-1] = ("logistic search", files, True)
        for run in runs:
            rows.append(_measure(client, *run))
            print(*rows[-1], sep="  ", file=sys.stderr, flush=True)
    notes = (
        f"The larger table has {len(FEATURES)} features in {size / 1e9:.2f} GB of "
        f"Parquet, {size / (N_WORKERS * WORKER_MEMORY):.2f} times the memory of all "
        "workers. Passes are the reads of a file. The client's traffic and the peak "
        "memory are in MB, and the client's process also holds the scheduler."
    )
    return f"{tabulate(rows)}\n\n{textwrap.fill(notes, 88)}"


def _searches() -> Iterator[tuple[str, Any, Any, Any, dict[str, Any]]]:
    logistic, glm, cox = (
        psca.PSCALogisticLassoCV,
        psca.PSCAGLMLassoCV,
        psca.PSCACoxLassoCV,
    )
    X, scores, rng = _draw(n := 10_000, 40, 0)
    noisy, offset = scores + rng.logistic(size=n), rng.uniform(-1, 0, n)
    rows = {"offset": offset, "sample_weight": rng.random(n)}
    counts = rng.poisson(np.exp(scores + offset))
    yield "logistic", logistic(), X, noisy > 0, {}
    yield "three classes", logistic(), X, np.digitize(noisy, [-1, 1]), {}
    yield "logistic, relaxed", logistic(relax=[0, 1]), X, noisy > 0, {}
    yield "Poisson, offset and weights", glm(), X, counts, rows
    yield (
        "the same, 3 unpenalised",
        glm(penalty_weights=np.arange(40) > 2),
        X,
        counts,
        rows,
    )
    yield "Cox", cox(), X, np.c_[noisy > 0, rng.exponential(np.exp(-scores))], {}
    yield "Huber with MCP", psca.PSCANonconvexRegressorCV(loss="huber"), X, noisy, {}
    chances = np.arange(1, 41) ** -2.0
    levels = rng.choice(40, n, p=chances / chances.sum())
    X, means = (
        np.c_[X, np.eye(40)[levels]],
        np.exp(scores + rng.normal(size=40)[levels]),
    )
    counts, groups = rng.poisson(means), np.minimum(np.arange(80), 40)
    yield "Poisson, rare levels as a group", glm(groups=groups), X, counts, {}
    for family, y in ("gamma", rng.gamma(1, means)), ("tweedie", rng.gamma(counts)):
        yield (
            f"{family.title()}, rare levels",
            glm(family=family, standardize=True),
            X,
            y,
            {},
        )
    search = glm(family="tweedie", penalty_weights=np.arange(80) != 70)
    costs = rng.gamma(counts) * (levels != 30)
    yield "the same, a free one without claims", search, X, costs, {}
    for n, p, eps in (6000, 300, 1e-3), (2000, 3000, 0.05):
        X, scores, rng = _draw(n, p, 0)
        is_event = 2 * scores > rng.logistic(size=n)
        name = "" if eps == 1e-3 else f", eps={eps}"
        yield f"logistic{name}", logistic(eps=eps), X, is_event, {}
        times = rng.exponential(np.exp(-scores))
        yield f"Cox{name}", cox(eps=eps), X, np.c_[is_event, times], {}


def passes(options: Any) -> str:
    """Count the passes of searches, on Dask's threads."""
    rows, reads = [["search", "shape", "passes", "seconds"]], []

    def read(chunk: Any) -> Any:
        reads.append(1)
        return chunk

    for name, search, X, y, arguments in _searches():
        lazy = da.from_array(X, (len(X) // 2, -1)).map_blocks(read, meta=X[:0])
        reads.clear()
        start = time.perf_counter()
        search.fit(lazy, y, **arguments)
        seconds = f"{time.perf_counter() - start:.0f}"
        rows.append(
            [name, "{:,} x {:,}".format(*X.shape), str(len(reads) // 2), seconds]
        )
    return tabulate(rows)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Sending large graph")
    run_parts(__doc__, [on_disk, passes])
