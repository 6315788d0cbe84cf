"""Searches on real data, beside ``cv.glmnet``: ``python -m benchmarks.searches``.

Both standardise, and use the same five folds. All else is at its default, unless a
column says otherwise. glmnet has one thread.
"""

import statistics
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn import datasets
from sklearn.model_selection import PredefinedSplit

import sklearn_psca as psca
from benchmarks import data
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


def _drawn(target: Callable[[Any], Any], X: Any, y: Any) -> tuple[Any, Any]:
    return X, target(y)


# The family, and what makes the data, given the folder of real data.
LONG_JOBS: dict[str, tuple[str, Callable[[Path], tuple[Any, Any]]]] = {
    "imdb5k": ("gaussian", lambda folder: data.read(folder, "imdb5k")),
    "sms_spam": ("gaussian", lambda folder: data.read(folder, "sms_spam")),
    "text, 3,000 x 10,000": ("gaussian", lambda _: data.text(3000, 10_000, 60)),
    "text, 10,000 x 30,000": (
        "poisson",
        lambda _: _drawn(data.counts, *data.text(10_000, 30_000, 60)),
    ),
    "text, 50,000 x 100,000": (
        "binomial",
        lambda _: _drawn(data.two_classes, *data.text(50_000, 100_000, 60)),
    ),
    "genotypes, 5,000 x 20,000": (
        "gaussian",
        lambda _: data.genotypes(5000, 20_000, 100),
    ),
}
# The shape, correlation, true groups and group size.
GROUP_JOBS = {
    "groups of 5, 600 x 10,000": (600, 10_000, 0.7, 15, 5),
    "groups of 20, 2,000 x 4,000": (2000, 4000, 0.9, 12, 20),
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
        X = arrays["X"] if "X" in arrays else data.read(folder, name)[0]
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


def _beside_glmnet(searches: Iterable[tuple[str, Search]], options: Any) -> str:
    if options.data is None or not glmnet.is_installed():
        raise SystemExit("This needs --data, and an Rscript that has glmnet.")
    variants = "defaults", "1 thread", "its grid"
    rows, ratios = [["data", "family", "glmnet", *variants, "alphas"]], []
    for job, search in searches:
        theirs, grid = search.theirs(options.seconds)
        calls = [
            partial(search.ours, **each)
            for each in ({}, {"n_jobs": 1}, {"alphas": grid})
        ]
        ours = shortest(calls, options.seconds)
        ratios.append([theirs / each for each in ours])
        cells = [f"{milliseconds(each)} ({theirs / each:.1f})" for each in ours]
        counts = f"{len(search.ours().alphas_)} ({len(grid)})"
        rows.append([job, search.family, milliseconds(theirs), *cells, counts])
    for name, summary in ("geometric mean", statistics.geometric_mean), ("lowest", min):
        cells = [f"({summary(own):.1f})" for own in zip(*ratios, strict=True)]
        rows.append([name, "", "", *cells, ""])
    return table(rows)


def real_searches(options: Any) -> str:
    return _beside_glmnet(
        ((job, Search.of(job, options.data)) for job in JOBS), options
    )


def long_searches(options: Any) -> str:
    searches = (
        (job, Search(family, *make(options.data), None))
        for job, (family, make) in LONG_JOBS.items()
    )
    return _beside_glmnet(searches, options)


def _biglasso_search(search: Search, X: Any) -> None:
    """It has no search, so fit a path to all rows, and to each fold's on that grid."""
    from pybiglasso import biglasso

    grid = biglasso(X, search.y).lambdas
    for fold in range(N_FOLDS):
        biglasso(
            X, search.y, lambdas=grid, row_indices=np.flatnonzero(search.folds != fold)
        )


def logistic_searches(options: Any) -> str:
    """Beside pybiglasso, which takes dense columns only."""
    jobs = {job: Search.of(job, options.data) for job in ("breast_cancer", "leukemia")}
    for n, p in (500, 5000), (2000, 10_000), (10_000, 200):
        drawn = _drawn(data.two_classes, *data.correlated(n, p, 0.5, 20))
        jobs[f"{n:,} x {p:,}"] = Search("binomial", *drawn, None)
    rows = [["logistic search", "psca", "pybiglasso", "ratio"]]
    for job, search in jobs.items():
        peer = partial(_biglasso_search, search, np.asfortranarray(search.X, float))
        ours, theirs = shortest([search.ours, peer], options.seconds)
        rows.append([job, *map(milliseconds, (ours, theirs)), f"{theirs / ours:.1f}"])
    return table(rows)


def other_searches(options: Any) -> str:
    """Time those that glmnet does not have."""
    calls = {}
    for job, shape in GROUP_JOBS.items():
        search = Search("gaussian", *data.correlated(*shape), None)
        model = psca.PSCAGroupLassoCV(
            groups=shape[-1], standardize=True, cv=search.folds
        )
        calls[job] = partial(model.fit, search.X, search.y)
    for n_rows, n_columns in (500, 40), (150, 220):
        X, y = data.correlated(n_rows, n_columns, 0.3, 5)
        robust = psca.PSCANonconvexRegressorCV(loss="huber")
        calls[f"Huber with MCP, {n_rows} x {n_columns}"] = partial(robust.fit, X, y)
    genes = Search.of("riboflavin", options.data)
    selector = psca.StabilitySelection(psca.PSCALasso(standardize=True))
    calls["stability selection, riboflavin"] = partial(selector.fit, genes.X, genes.y)
    times = shortest(list(calls.values()), options.seconds)
    return table(
        [["search", "psca"], *zip(calls, map(milliseconds, times), strict=True)]
    )


if __name__ == "__main__":
    run_parts(
        __doc__, [real_searches, long_searches, logistic_searches, other_searches]
    )
