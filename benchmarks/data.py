"""Data for the benchmark's problems."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer

# The mean time to censoring, at which about a third of the rows are censored.
_FOLLOW_UP = 2.5


def _respond(X: Any, true: Any, rng: np.random.Generator) -> Any:
    """Return a target whose signal has three times the deviation of its noise."""
    signal = X[:, true] @ rng.standard_normal(len(true))
    return signal + signal.std() / 3 * rng.standard_normal(len(signal))


def correlated(
    n: int, p: int, correlation: float, n_true: int, group_size: int = 1, seed: int = 0
) -> tuple[Any, Any]:
    """Return data in C order whose neighbouring columns are correlated."""
    rng = np.random.default_rng(seed)
    columns = rng.standard_normal((p, n))
    columns[1:] *= np.sqrt(1 - correlation**2)
    for j in range(1, p):
        columns[j] += correlation * columns[j - 1]
    groups = rng.choice(p // group_size, n_true, replace=False)
    true = (groups[:, None] * group_size + np.arange(group_size)).ravel()
    return np.ascontiguousarray(columns.T), _respond(columns.T, true, rng)


def text(n: int, p: int, n_words: int, seed: int = 0) -> tuple[Any, Any]:
    """Return the tf-idf, in CSC format, of rows of Zipf-distributed words."""
    rng = np.random.default_rng(seed)
    frequencies = 1 / np.arange(1, p + 1)
    words = rng.choice(p, n * n_words, p=frequencies / frequencies.sum())
    rows = np.repeat(np.arange(n), n_words)
    tally = sparse.csr_matrix((np.ones(len(words)), (rows, words)), (n, p))
    X = sparse.csc_matrix(TfidfTransformer().fit_transform(tally))
    return X, _respond(X, rng.choice(p // 100, p // 1000, replace=False), rng)


def genotypes(n: int, p: int, n_true: int, seed: int = 0) -> tuple[Any, Any]:
    """Return counts of 0, 1 or 2 alleles, which are much alike for neighbours."""
    X, y = correlated(n, p, 0.97, n_true, seed=seed)
    return (X > 0.3) * 1.0 + (X > 1.2), y


def targets(X: Any, n_targets: int, n_true: int, seed: int = 0) -> Any:
    """Return a column for each target, each with true features of its own."""
    rng = np.random.default_rng(seed)
    supports = [rng.choice(X.shape[1], n_true, replace=False) for _ in range(n_targets)]
    return np.column_stack([_respond(X, true, rng) for true in supports])


def shared_targets(X: Any, n_targets: int, n_true: int, seed: int = 0) -> Any:
    """Return a column for each target, all with the same true features."""
    rng = np.random.default_rng(seed)
    true = rng.choice(X.shape[1], n_true, replace=False)
    return np.column_stack([_respond(X, true, rng) for _ in range(n_targets)])


def counts(y: Any, seed: int = 0) -> Any:
    """Return Poisson counts whose log rate is the standardised ``y``."""
    return np.random.default_rng(seed).poisson(np.exp(y / y.std())).astype(float)


def survival(y: Any, seed: int = 0) -> Any:
    """Return the columns (time, event), for a log hazard of the standardised ``y``."""
    rng = np.random.default_rng(seed)
    failures = rng.exponential(np.exp(-y / y.std()))
    ends = rng.exponential(_FOLLOW_UP, len(y))
    return np.column_stack([np.minimum(failures, ends), failures <= ends])


def two_classes(y: Any, share: float = 0.5) -> Any:
    """Label that share of the rows, those with the largest ``y``, as positive."""
    return (y > np.quantile(y, 1 - share)).astype(float)


def many_classes(X: Any, n_classes: int, n_true: int, seed: int = 0) -> Any:
    """Label each row by the largest of as many standardised targets."""
    scores = targets(X, n_classes, n_true, seed)
    return ((scores - scores.mean(axis=0)) / scores.std(axis=0)).argmax(axis=1)


def read(folder: Path, name: str) -> tuple[Any, Any]:
    """Return a real data set, standardised if it is dense."""
    data = np.load(folder / f"{name}.npz")
    y = data["y"].astype(float)
    if "X" in data:
        return (data["X"] - data["X"].mean(axis=0)) / data["X"].std(axis=0), y
    arrays = data["data"], data["indices"], data["indptr"]
    return sparse.csc_matrix(arrays, shape=tuple(data["shape"])), y
