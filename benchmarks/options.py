"""What the options cost, and MCP's optima: ``python -m benchmarks.options``."""

import argparse
import statistics
import tempfile
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone

from benchmarks.data import correlated, genotypes, read, two_classes
from benchmarks.jobs import single
from benchmarks.long_jobs import dense_data
from benchmarks.problem import Problem
from benchmarks.problems import QUICK_SHRINK
from benchmarks.race import TARGET
from benchmarks.report import milliseconds, table
from benchmarks.solvers import OURS, SOLVERS, is_missing
from benchmarks.timing import peak_bytes, shortest
from sklearn_psca import (
    PSCAGroupLasso,
    PSCALasso,
    PSCALogisticLasso,
    regularization_path,
)

# Alpha, as a share of the one that gives all zeros.
SHARE = 0.05
# The bounds cut off this share of the unbounded fit's non-zeros.
CLIPPED = 0.05
# Enough to match the size of a support to a few features.
N_BISECTIONS = 8
# The factor on alpha, each way, within which a like support is sought.
SEARCH = 10
MCP_SHAPES = (200, 2000), (400, 5000), (300, 10_000)
MCP_CORRELATIONS = 0.6, 0.9
MCP_SHARES = 0.1, 0.03
MCP_TOLS = np.logspace(-4, -12, 9)


@dataclass(frozen=True)
class Run:
    """``seconds`` is the time for the repeats behind each row of a table."""

    shrink: int
    seconds: float
    data: Path | None

    def compare(self, first: Any, second: Any) -> list[str]:
        """Return the cells of two calls' times, and of their ratio."""
        times = shortest([first, second], self.seconds)
        return [*map(milliseconds, times), f"{times[0] / times[1]:.2f}"]


def _size(model: Any) -> int:
    return np.count_nonzero(model.coef_)


def _with_support(model: Any, size: int, X: Any, y: Any) -> Any:
    """Return the model at a nearby alpha, where it has about that many non-zeros."""
    model, low, high = clone(model), model.alpha / SEARCH, model.alpha * SEARCH
    for _ in range(N_BISECTIONS):
        middle = np.sqrt(low * high)
        is_larger = _size(model.set_params(alpha=middle).fit(X, y)) > size
        low, high = (middle, high) if is_larger else (low, middle)
    return model


def _regressions(shrink: int) -> Any:
    """Yield a name, a model at its alpha, and data."""
    wide = dense_data(shrink, 1000, 10_000, 0.8, 50)
    tall = dense_data(shrink, 100_000, 200, 0.8, 40, order="C")
    labelled = wide[0], two_classes(wide[1])
    yield "tall", PSCALasso(single(*tall, SHARE).alpha), tall
    yield "wide", PSCALasso(single(*wide, SHARE).alpha), wide
    alpha = single(*labelled, SHARE, loss="logistic").alpha
    yield "logistic", PSCALogisticLasso(alpha), labelled


def bounds(run: Run) -> str:
    rows = [["problem", "on a bound", "non-zeros", "bounded", "unbounded", "ratio"]]
    for name, model, data in _regressions(run.shrink):
        sizes = np.abs(model.fit(*data).coef_)
        limit = np.quantile(sizes[sizes > 0], 1 - CLIPPED)
        bounded = clone(model).set_params(bounds=(-limit, limit)).fit(*data)
        free = _with_support(model, _size(bounded), *data)
        n_held = np.count_nonzero(np.abs(bounded.coef_) == limit)
        times = run.compare(partial(bounded.fit, *data), partial(free.fit, *data))
        rows.append([name, str(n_held), f"{_size(bounded)} and {_size(free)}", *times])
    return f"Bounds, beside an unbounded fit of like support (ms):\n\n{table(rows)}"


def relax(run: Run) -> str:
    rows = [["problem", "relaxed", "plain", "ratio"]]
    for name, model, (X, y) in _regressions(run.shrink):
        path = partial(regularization_path, X=X, y=y, alphas=50, eps=0.02)
        relaxed = clone(model).set_params(relax=1.0)
        rows.append([name, *run.compare(partial(path, relaxed), partial(path, model))])
    return f"A path of 50 alphas, with ``relax=1`` and without (ms):\n\n{table(rows)}"


def _overlapping(run: Run) -> Any:
    """Yield a name, data, and groups as lists of columns."""
    X, y = dense_data(run.shrink, 500, 5000, 0.7, 10, 10)
    starts = range(0, X.shape[1] - 10, 10)
    yield "windows of 20", X, y, [list(range(j, j + 20)) for j in starts]
    if run.data is not None:
        stored = np.load(run.data / "p53_pathways.npz")
        groups = np.split(stored["group_indices"], stored["group_indptr"][1:-1])
        X, y = read(run.data, "p53_pathways")
        yield "p53_pathways", X, y, [group.tolist() for group in groups]


def overlap(run: Run) -> str:
    rows = [["problem", "non-zeros", "overlap", "repeated", "ratio"]]
    for name, X, y, groups in _overlapping(run):
        correlations = X.T @ (y - y.mean()) / len(y)
        alpha = SHARE * max(
            np.sqrt(np.mean(correlations[group] ** 2)) for group in groups
        )
        lifted = PSCAGroupLasso(alpha, groups=groups, overlap=True)
        labels = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        copies = np.asarray(X[:, np.concatenate(groups)], order="F")
        repeated = PSCAGroupLasso(alpha, groups=labels)
        fits = (
            partial(lifted.fit, np.asfortranarray(X), y),
            partial(repeated.fit, copies, y),
        )
        times = run.compare(*fits)
        rows.append([name, str(_size(lifted)), *times])
    title = "``overlap=True``, beside a fit on columns that are already repeated (ms):"
    return f"{title}\n\n{table(rows)}"


def int8(run: Run) -> str:
    X, y = genotypes(3000 // run.shrink, 30_000 // run.shrink, 40, seed=0)
    fit = partial(PSCALasso(single(X, y, SHARE).alpha).fit, y=y)
    rows = [["storage", "int8", "float64", "ratio", "extra MB", "share of X"]]
    with tempfile.TemporaryDirectory() as folder:
        file, small = Path(folder, "X.npy"), X.astype(np.int8)
        np.save(file, small)
        storages = {
            "C order": (small, X),
            "Fortran order": (np.asfortranarray(small), np.asfortranarray(X)),
            "memory map": (np.load(file, mmap_mode="r"), X),
        }
        for name, (narrow, wide) in storages.items():
            times = run.compare(partial(fit, narrow), partial(fit, wide))
            peak = peak_bytes(partial(fit, narrow))
            rows.append([name, *times, f"{peak / 1e6:.1f}", f"{peak / small.size:.2f}"])
    title = f"The Lasso on {small.size / 1e6:.0f} MB of genotypes (ms):"
    return f"{title}\n\n{table(rows)}"


def _stationary_fit(solver: str, problem: Problem) -> tuple[Any, float]:
    """Return the call at the loosest tolerance that is enough, and its objective."""
    for tol in MCP_TOLS:
        call = partial(SOLVERS[solver].fit, problem, tol)
        if problem.stationarity(*(model := call())) <= TARGET:
            return call, problem.objectives(*model)[0]
    raise RuntimeError(f"{solver} reached no stationary point.")


def mcp(run: Run) -> str:
    if is_missing("skglm"):
        return "MCP is left out, as skglm is not installed."
    objectives, times = [], []
    cases = list(product(MCP_SHAPES, MCP_CORRELATIONS, MCP_SHARES))
    for seed, ((n, p), correlation, share) in enumerate(cases):
        n, p = n // run.shrink, p // run.shrink
        X, y = correlated(n, p, correlation, n // 10, seed=seed)
        problem = single(np.asfortranarray(X), y, share, is_mcp=True)
        fits = [_stationary_fit(solver, problem) for solver in (OURS, "skglm")]
        calls, values = zip(*fits, strict=True)
        objectives.append(np.divide(*values))
        times.append(np.divide(*shortest(calls, run.seconds / len(cases))))
    rows = [["ours over skglm's", "geometric mean", "best", "worst"]]
    for name, ratios in (("objective", objectives), ("time", times)):
        summary = statistics.geometric_mean(ratios), min(ratios), max(ratios)
        rows.append([name, *(f"{ratio:.3f}" for ratio in summary)])
    title = f"Cold MCP fits on {len(cases)} correlated wide problems:"
    return f"{title}\n\n{table(rows)}"


PARTS = {part.__name__: part for part in (bounds, relax, overlap, int8, mcp)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    add("--data", type=Path, help="the folder of real data sets")
    add("--seconds", type=float, default=1.0, help="of repeats, for each row")
    add("--quick", action="store_true", help="tiny problems, to find errors only")
    options = parser.parse_args()
    sizes = (QUICK_SHRINK, 0.0) if options.quick else (1, options.seconds)
    for name in options.parts:
        print(PARTS[name](Run(*sizes, options.data)), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
