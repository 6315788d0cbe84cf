"""The jobs that people wait for: paths, many targets, many classes, dense solutions."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.datasets import load_digits

from benchmarks.data import (
    correlated,
    factors,
    genotypes,
    many_classes,
    read,
    targets,
    text,
    two_classes,
)
from benchmarks.jobs import Builders, many_targets, path, single
from benchmarks.problem import Problem


def dense_data(
    shrink: int,
    n: int,
    p: int,
    correlation: float,
    n_true: int,
    group_size: int = 1,
    order: Any = "F",
    seed: int = 0,
) -> tuple[Any, Any]:
    n, p, n_true = n // shrink, p // shrink, max(2, n_true // shrink)
    X, y = correlated(n, p, correlation, n_true, group_size, seed)
    return np.asarray(X, order=order), y


def _labelled(data: tuple[Any, Any], share: float = 0.5) -> tuple[Any, Any]:
    return data[0], two_classes(data[1], share)


def long_suite(shrink: int, data: Path | None) -> Builders:
    s, dense = shrink, partial(dense_data, shrink)

    def tall() -> tuple[Any, Any]:
        return dense(100_000, 200, 0.8, 40, order="C")

    def independent_targets() -> Problem:
        X, _ = dense(3000, 600, 0.7, 15, order="C")
        return many_targets(X, targets(X, 300 // s, 15), 0.02)

    def topics() -> Problem:
        X, _ = text(10_000 // s, 30_000 // s, 60)
        # Only common words occur in enough rows to tell the classes apart.
        y = many_classes(X[:, : 1000 // s], 20, 30)
        return single(X, y, 0.02, loss="multinomial")

    def digits() -> Problem:
        X, y = load_digits(return_X_y=True)
        return single(X[::s] / 16, y[::s], 0.005, loss="multinomial")

    builders: Builders = {
        "tall path": lambda: path(*tall(), 100, 0.001),
        "many targets": independent_targets,
        "group path": lambda: path(
            *dense(600, 10_000, 0.7, 15, 5), 50, 0.02, group_size=5
        ),
        "logistic path": lambda: path(
            *_labelled(dense(1000, 10_000, 0.8, 50)), 50, 0.02, loss="logistic"
        ),
    }
    if data is not None:
        builders["logistic text path"] = lambda: path(
            *(part[::s] for part in read(data, "imdb5k")), 50, 0.01, loss="logistic"
        )
    return builders | {
        "elastic net path": lambda: path(
            *dense(400, 8000, 0.8, 60), 50, 0.01, l1_ratio=0.2
        ),
        "group logistic": lambda: single(
            *_labelled(dense(2000, 5000, 0.7, 15, 5)),
            0.03,
            loss="logistic",
            group_size=5,
        ),
        "nearly ridge": lambda: single(
            *dense(800, 20_000, 0.8, 200), 0.002, l1_ratio=0.02
        ),
        "square path": lambda: path(*dense(3000, 3000, 0.5, 300), 50, 0.01),
        "sparse path": lambda: path(*text(30_000 // s, 60_000 // s, 60), 50, 0.003),
        "logistic, tall": lambda: single(
            *_labelled(tall(), 0.05), 0.001, loss="logistic"
        ),
        "20 classes": topics,
        "digits": digits,
    }


def long_variety_suite(shrink: int, data: Path | None) -> Builders:
    """Other shapes, orders, group sizes, scales and kinds of column."""
    s, dense = shrink, partial(dense_data, shrink)

    def traits() -> Problem:
        X = np.asfortranarray(genotypes(500 // s, 3000 // s, 1, seed=11)[0])
        return many_targets(X, targets(X, 60 // s, 10, seed=12), 0.1)

    def words() -> Problem:
        X, y = text(10_000 // s, 40_000 // s, 40, seed=13)
        return path(sparse.csr_matrix(X), y, 40, 0.01, l1_ratio=0.5)

    return {
        "genotype path": lambda: path(
            *genotypes(1000 // s, 15_000 // s, 40 // s, seed=14), 50, 0.02
        ),
        "genotype logistic path": lambda: path(
            *_labelled(genotypes(1500 // s, 4000 // s, 30 // s, seed=15), 0.3),
            40,
            0.03,
            loss="logistic",
            l1_ratio=0.7,
        ),
        "genotype targets, wide": traits,
        "unscaled path": lambda: path(
            *factors(700 // s, 6000 // s, 50 // s, seed=16), 60, 0.003
        ),
        "unscaled logistic path, tall": lambda: path(
            *_labelled(factors(10_000 // s, 300 // s, 30 // s, seed=17), 0.2),
            30,
            0.005,
            loss="logistic",
        ),
        "groups of 20, C order": lambda: path(
            *dense(800, 6000, 0.5, 6, 20, "C", seed=18), 40, 0.03, group_size=20
        ),
        "groups of 3, tall": lambda: path(
            *dense(20_000, 600, 0.6, 30, 3, seed=19), 60, 0.005, group_size=3
        ),
        "elastic net path, CSR": words,
    }
