"""The vector loops that other kernels are made of."""

from sklearn_psca._kernels.compile import helper
from sklearn_psca._typing import Array


@helper
def dot(x: Array, y: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@helper
def add_multiple(y: Array, factor: float, x: Array) -> None:
    for i in range(len(y)):
        y[i] += factor * x[i]


@helper
def sparse_dot(data: Array, indices: Array, y: Array) -> float:
    total = 0.0
    for k in range(len(data)):
        total += data[k] * y[indices[k]]
    return total


@helper
def add_sparse_multiple(y: Array, factor: float, data: Array, indices: Array) -> None:
    for k in range(len(data)):
        y[indices[k]] += factor * data[k]
