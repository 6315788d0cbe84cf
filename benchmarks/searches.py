"""Searches on real data, beside ``cv.glmnet``: ``python -m benchmarks.searches``.

Both standardise, and use the same five folds. glmnet has one thread.
"""

import argparse
import statistics
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn import datasets
from sklearn.model_selection import PredefinedSplit

import sklearn_psca as psca
from benchmarks.data import read
from benchmarks.problem import N_FOLDS
from benchmarks.report import milliseconds, table
from benchmarks.solvers import glmnet
from benchmarks.solvers.common import survival_records
from benchmarks.timing import shortest

_SEARCHES = {
    "gaussian": psca.PSCALassoCV,
    "mgaussian": psca.PSCAMultiTaskLassoCV,
    "binomial": psca.PSCALogisticLassoCV,
    "multinomial": psca.PSCALogisticLassoCV,
    "poisson": psca.PSCAGLMLassoCV,
    "cox": psca.PSCACoxLassoCV,
}
JOBS = {
    "diabetes": "gaussian",
    "riboflavin": "gaussian",
    "gasoline": "gaussian",
    "bikeshare": "gaussian",
    "yeast": "mgaussian",
    "breast_cancer": "binomial",
    "leukemia": "binomial",
    "sms_spam": "binomial",
    "imdb5k": "binomial",
    "wine": "multinomial",
    "digits": "multinomial",
    "bikeshare, counts": "poisson",
    "car_insurance": "poisson",
    "sorlie": "cox",
    "ref_glmnet_cox_breast": "cox",
}


class Search(NamedTuple):
    family: str
    X: Any
    y: Any
    offset: Any

    @classmethod
    def of(cls, job: str, folder: Path) -> "Search":
        family, name = JOBS[job], job.split(",")[0]
        if hasattr(datasets, f"load_{name}"):
            return cls(
                family, *getattr(datasets, f"load_{name}")(return_X_y=True), None
            )
        arrays = np.load(folder / f"{name}.npz")
        if family == "cox":
            return cls(
                family, arrays["X"], np.c_[arrays["time"], arrays["event"]], None
            )
        X = arrays["X"] if "X" in arrays else read(folder, name)[0]
        y = arrays["Y" if "Y" in arrays else "y"]
        offset = np.log(arrays["exposure"]) if "exposure" in arrays else None
        return cls(family, X, 1 * (y > y.mean()) if family == "binomial" else y, offset)

    @property
    def folds(self) -> Any:
        return np.random.default_rng(0).permutation(len(self.y)) % N_FOLDS

    def ours(self, **settings: Any) -> Any:
        y = survival_records(self.y) if self.family == "cox" else self.y
        model = _SEARCHES[self.family](standardize=True, cv=PredefinedSplit(self.folds))
        offset = {} if self.offset is None else {"offset": self.offset}
        return model.set_params(**settings).fit(self.X, y, **offset)

    def theirs(self, seconds: float) -> tuple[float, Any]:
        """Return glmnet's time, and its grid."""
        arrays = {"y": self.y, "offset": self.offset, "folds": self.folds + 1}
        found = glmnet.call(self.X, f"family='{self.family}'", seconds, **arrays)
        return found["seconds"].item(), found["grid"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, required=True, help="the data sets' folder"
    )
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--seconds", type=float, default=2.0, help="for each library")
    options = parser.parse_args()
    if not glmnet.is_installed():
        parser.error("This needs an Rscript that has glmnet.")
    variants = "its grid", "its grid, 1 thread", "our grid"
    rows, ratios = [["data", "family", "glmnet", *variants]], []
    for job in options.jobs:
        search = Search.of(job, options.data)
        seconds, grid = search.theirs(options.seconds)
        on_its_grid = partial(search.ours, alphas=grid)
        calls = on_its_grid, partial(on_its_grid, n_jobs=1), search.ours
        ours = shortest(calls, options.seconds)
        ratios.append([seconds / each for each in ours])
        cells = [f"{milliseconds(each)} ({seconds / each:.1f})" for each in ours]
        rows.append([job, search.family, milliseconds(seconds), *cells])
    for name, summary in ("geometric mean", statistics.geometric_mean), ("lowest", min):
        cells = [f"({summary(own):.1f})" for own in zip(*ratios, strict=True)]
        rows.append([name, "", "", *cells])
    print(table(rows))


if __name__ == "__main__":
    main()
