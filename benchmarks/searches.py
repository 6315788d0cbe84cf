"""Searches on real data, beside ``cv.glmnet``: ``python -m benchmarks.searches``.

Both standardise, and use the same five folds. glmnet has one thread.
"""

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
from benchmarks.timing import run_parts, shortest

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
# Wide data, on which the end of the grid overfits.
_OVERFITTED = "sms_spam", "imdb5k", "sorlie"


class Search(NamedTuple):
    family: str
    X: Any
    y: Any
    offset: Any

    @classmethod
    def of(cls, job: str, folder: Path) -> "Search":
        if folder is None or not glmnet.is_installed():
            raise SystemExit("This needs --data, and an Rscript that has glmnet.")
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


def whole_grids(options: Any) -> str:
    folder, seconds = options.data, options.seconds
    variants = "its grid", "its grid, 1 thread", "our grid"
    rows, ratios = [["data", "family", "glmnet", *variants]], []
    for job in JOBS:
        search = Search.of(job, folder)
        theirs, grid = search.theirs(seconds)
        on_its_grid = partial(search.ours, alphas=grid)
        calls = on_its_grid, partial(on_its_grid, n_jobs=1), search.ours
        ours = shortest(calls, seconds)
        ratios.append([theirs / each for each in ours])
        cells = [f"{milliseconds(each)} ({theirs / each:.1f})" for each in ours]
        rows.append([job, search.family, milliseconds(theirs), *cells])
    for name, summary in ("geometric mean", statistics.geometric_mean), ("lowest", min):
        cells = [f"({summary(own):.1f})" for own in zip(*ratios, strict=True)]
        rows.append([name, "", "", *cells])
    return table(rows)


def early_ends(options: Any) -> str:
    folder, seconds = options.data, options.seconds
    rows = [
        [
            "data",
            "glmnet",
            "n_iter_no_change=10",
            "alphas",
            "same alpha",
            "max_features=15",
        ]
    ]
    for job in _OVERFITTED:
        search = Search.of(job, folder)
        theirs, _ = search.theirs(seconds)
        calls = (
            partial(search.ours, n_iter_no_change=10),
            partial(search.ours, max_features=15),
        )
        early, capped = (
            f"{milliseconds(t)} ({theirs / t:.1f})" for t in shortest(calls, seconds)
        )
        is_same = (model := calls[0]()).alpha_ == search.ours().alpha_
        found = str(len(model.alphas_)), "yes" if is_same else "no"
        rows.append([job, milliseconds(theirs), early, *found, capped])
    genes, selector = (
        Search.of("riboflavin", folder),
        psca.StabilitySelection(psca.PSCALasso(standardize=True)),
    )
    (time,) = shortest([partial(selector.fit, genes.X, genes.y)], seconds)
    note = f"A hundred resamples of riboflavin take {milliseconds(time)} ms."
    return f"{table(rows)}\n\n{note}"


if __name__ == "__main__":
    run_parts(__doc__, [whole_grids, early_ends])
