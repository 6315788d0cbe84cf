"""Fits on a Dask cluster of local processes: ``python -m benchmarks.cluster``."""

import argparse
import sys
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from distributed import Client

from benchmarks.metering import N_WORKERS, Cost, cluster, metered
from benchmarks.parquet import FEATURES, Table
from benchmarks.problem import N_FOLDS
from benchmarks.race import TARGET
from benchmarks.report import table as tabulate
from benchmarks.solvers import dask_glm
from benchmarks.timing import shortest
from sklearn_psca import PSCALasso, PSCALassoCV, PSCALogisticLasso

WORKER_MEMORY = 700_000_000
# The smaller table, and how many times as many files the larger has.
N_FILES, HEIGHT, GROWTH = 10, 20_000, 10
QUICK_SHRINK, QUICK_FILES, QUICK_GROWTH = 50, 2, 2
# Alpha, as a share of the one that gives all zeros.
SHARE = 0.02
LOSSES = {"Lasso": "squared", "logistic": "logistic", "Lasso CV": "squared"}
FIRST_ITERATIONS = 2
NOTE_WIDTH = 88
HEADER = [
    "fit",
    "rows",
    "seconds",
    "passes",
    "sent",
    "received",
    "client",
    "worker",
    "excess",
]


class Outcome(NamedTuple):
    """``excess`` is a peer's objective over ours, less one."""

    name: str
    table: Table
    cost: Cost
    excess: float | None = None

    def cells(self) -> list[str]:
        cost = self.cost
        return [
            self.name,
            f"{self.table.n_rows:,}",
            f"{cost.seconds:.1f}",
            f"{cost.read_by_workers / self.table.n_bytes:.1f}",
            *(f"{size / 1e6:.2f}" for size in (cost.sent, cost.received)),
            *(f"{size / 1e6:.0f}" for size in (cost.client_peak, cost.worker_peak)),
            "n/a" if self.excess is None else f"{self.excess:.0e}",
        ]


class Failure(NamedTuple):
    name: str
    table: Table
    error: Exception

    def cells(self) -> list[str]:
        cells = [self.name, f"{self.table.n_rows:,}", type(self.error).__name__]
        return cells + ["n/a"] * (len(HEADER) - len(cells))


def _model(job: str, alpha: float) -> Any:
    if job == "Lasso CV":
        return PSCALassoCV(cv=N_FOLDS, fit_intercept=False)
    estimator = PSCALasso if job == "Lasso" else PSCALogisticLasso
    return estimator(alpha, fit_intercept=False)


def _peer(
    client: Client, table: Table, job: str, ours: Any, method: str, patience: float
) -> Outcome:
    """Double the iterations until it is as accurate as we are, or out of time."""
    loss, n_iter = LOSSES[job], FIRST_ITERATIONS
    fit = dask_glm.fitter(table, loss, ours.alpha, method)
    least = table.objective(loss, ours.alpha, ours.coef_)
    while True:
        coef, cost = metered(client, partial(fit, n_iter))
        excess = table.objective(loss, ours.alpha, coef) / least - 1
        if excess <= TARGET or 2 * cost.seconds > patience:
            return Outcome(f"{job}, {method} ({n_iter})", table, cost, excess)
        n_iter *= 2


def _outcomes(
    client: Client, tables: list[Table], options: Any
) -> Iterator[Outcome | Failure]:
    """Ours come first, as memory that a peer leaves behind would count against them."""
    fitted = []
    for job in options.jobs:
        loss = LOSSES[job]
        alpha = SHARE * tables[0].alpha_max(loss)
        _model(job, alpha).fit(*tables[0].lazy(loss))  # the workers load the kernels
        for table in tables:
            fit = partial(_model(job, alpha).fit, *table.lazy(loss))
            model, cost = metered(client, fit)
            fitted += [(table, job, model)] if hasattr(model, "alpha") else []
            yield Outcome(job, table, cost)
    if find_spec("dask_glm") is None:
        print("Not installed, so left out: dask-glm.", file=sys.stderr)
        return
    for table, job, model in fitted:
        # On the larger table only ADMM, which needs far fewer passes.
        for method in dask_glm.METHODS if table is tables[0] else ("admm",):
            try:
                yield _peer(client, table, job, model, method, options.patience)
            except Exception as error:  # one peer's fit should not cost a whole run
                yield Failure(f"{job}, {method}", table, error)


def on_disk(options: Any) -> None:
    height, rows = HEIGHT // options.shrink, [HEADER]
    n_files, growth = (
        (QUICK_FILES, QUICK_GROWTH) if options.quick else (N_FILES, GROWTH)
    )
    with tempfile.TemporaryDirectory() as folder, cluster(WORKER_MEMORY) as client:
        large = Table.write(Path(folder), growth * n_files, height)
        size = large.n_bytes
        for outcome in _outcomes(client, [large.first(n_files), large], options):
            rows.append(outcome.cells())
            print(*rows[-1], sep="  ", file=sys.stderr, flush=True)
    notes = (
        f"The larger table has {len(FEATURES)} features in {size / 1e9:.2f} GB of "
        f"Parquet, {size / (N_WORKERS * WORKER_MEMORY):.2f} times the memory of all "
        "workers. Passes are the bytes that they read, over that of the files. The "
        "client's traffic and the peak memory are in MB, and the client's process "
        "also holds the scheduler. dask-glm's solvers show their iterations, which "
        f"double while a fit should stay within {options.patience:g} s, and their "
        "objective's relative excess over ours."
    )
    print(f"{tabulate(rows)}\n\n{textwrap.fill(notes, NOTE_WIDTH)}\n")


def persisted(options: Any) -> None:
    shrink = options.shrink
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
    parts = {part.__name__: part for part in (on_disk, persisted)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--jobs", nargs="+", choices=LOSSES, default=list(LOSSES))
    parser.add_argument(
        "--patience", type=float, default=5.0, help="seconds for a fit of dask-glm"
    )
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    options.shrink = QUICK_SHRINK if options.quick else 1
    options.patience = 0.0 if options.quick else options.patience
    warnings.filterwarnings("ignore", "Sending large graph")
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
