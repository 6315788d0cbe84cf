"""The paper's Lasso experiments at full size: ``python -m benchmarks.paper``."""

import argparse
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from sklearn.exceptions import ConvergenceWarning

from benchmarks.report import table
from sklearn_psca import PSCALasso
from sklearn_psca.datasets import make_nesterov_lasso

TARGET = 1e-6
# Rows, columns, the support's share, and the most sweeps.
INSTANCES = {"small": (2000, 10_000, 0.01, 100), "large": (1000, 100_000, 0.001, 50)}


class Run(NamedTuple):
    errors: Any
    seconds: Any
    n_steps: Any
    n_cutbacks: int

    def row(self) -> list[str]:
        """Return the sweeps, steps and seconds to the target, and the rest."""
        reached = np.flatnonzero(self.errors <= TARGET)
        k = reached[0] if len(reached) else len(self.errors) - 1
        counts = [f"{k + 1}", f"{self.n_steps[k]:,}", f"{self.seconds[k]:.2f}"]
        counts = counts if len(reached) else [f"over {count}" for count in counts]
        return [*counts, f"{self.n_cutbacks:,}"]


class Instance:
    def __init__(self, n: int, p: int, density: float, max_iter: int) -> None:
        self.X, self.y, coef, self.alpha = make_nesterov_lasso(
            n, p, density=density, random_state=0
        )
        self._optimum = (
            np.mean((self.y - self.X @ coef) ** 2) / 2 + self.alpha * abs(coef).sum()
        )
        self._max_iter = max_iter

    def _fit(self, max_iter: int, **settings: Any) -> PSCALasso:
        settings = {"gamma": 1.0, "batch_size": 160, "tol": 1e-5} | settings
        model = PSCALasso(
            self.alpha, fit_intercept=False, accelerate=False, random_state=0
        )
        return model.set_params(max_iter=max_iter, **settings).fit(self.X, self.y)

    def run(self, **settings: Any) -> Run:
        self._fit(1, **settings)  # to compile
        history = self._fit(self._max_iter, **settings).history_
        errors = np.maximum(history["objective"] / self._optimum - 1, 1e-16)
        return Run(
            errors, history["seconds"], history["n_steps"], history["n_cutbacks"][-1]
        )

    def zigzag(self, gamma: float) -> float:
        """Return the length of the way over six sweeps, over the distance covered."""
        points = [self._fit(k, gamma=gamma, tol=0.0).coef_ for k in range(1, 7)]
        way = np.linalg.norm(np.diff(points, axis=0, prepend=0.0), axis=1).sum()
        return way / np.linalg.norm(points[-1])


def experiments(instance: Instance) -> dict[str, dict[str, Run]]:
    n, run = len(instance.y), instance.run
    methods = {
        f"{rule}, {name}": run(selection=rule, **settings)
        for rule in ("cyclic", "random")
        for name, settings in (
            ("serial", {"batch_size": 1}),
            ("q = 2", {"batch_size": 80}),
        )
    }
    methods["cyclic, q = 2, one thread"] = run(batch_size=80, n_jobs=1)
    return {
        "selection": methods,
        "batches of 40q": {
            f"q = {q}": run(batch_size=40 * q) for q in (1, 4, 16, 64, 256)
        },
        "gamma, q = 4": {f"gamma = {g}": run(gamma=g) for g in (1.0, 0.5, 0.1)},
        # The paper's loss has no 1 / n, so its weight is n times ours.
        "proximal, q = 4": {
            f"n * proximal = {w}": run(proximal=w / n) for w in (10, 1000, 10_000)
        },
    }


def plot(results: dict[str, dict[str, Run]], path: Path) -> None:
    figure, axes = plt.subplots(
        4, 2, figsize=(8, 10), sharey=True, layout="constrained"
    )
    for (title, runs), (by_pass, by_time) in zip(results.items(), axes, strict=True):
        for name, run in runs.items():
            by_pass.semilogy(np.arange(1, len(run.errors) + 1), run.errors, label=name)
            by_time.semilogy(run.seconds, run.errors)
        by_pass.set(xlabel="passes (sweeps)", ylabel="relative error", ylim=(1e-8, 10))
        by_pass.set_title(title, loc="left")
        by_time.set(xlabel="seconds")
        by_pass.legend(fontsize="small")
    figure.savefig(path, dpi=80)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, help="a folder for the plots and tables")
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)
    for name, (n, p, density, max_iter) in INSTANCES.items():
        shrink = 50 if options.quick else 1
        instance = Instance(n // shrink, p // shrink, density, max_iter // shrink)
        results = experiments(instance)
        rows = [
            [label, *run.row()]
            for runs in results.values()
            for label, run in runs.items()
        ]
        zigzags = ", ".join(f"{instance.zigzag(g):.2f} at {g}" for g in (1.0, 0.5, 0.1))
        text = (
            f"{table([['run', 'sweeps', 'steps', 'seconds', 'cutbacks'], *rows])}\n\n"
            f"The way over the distance, by ``gamma``: {zigzags}.\n"
        )
        print(f"{name}\n\n{text}")
        if options.output:
            if name == "small":  # no run on the large one reaches the target
                (options.output / f"paper_{name}.txt").write_text(text)
            plot(results, options.output / f"paper_{name}.png")


if __name__ == "__main__":
    main()
