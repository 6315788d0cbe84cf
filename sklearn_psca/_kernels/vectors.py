"""The vector loops that other kernels are made of."""

from sklearn_psca._kernels.compile import helper
from sklearn_psca._typing import Array


@helper(vectorize=True)
def dot(x: Array, y: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@helper(vectorize=True)
def centred_dot(x: Array, centre: float, y: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += (x[i] - centre) * y[i]
    return total


@helper(vectorize=True)
def add_multiple(y: Array, factor: float, x: Array) -> None:
    for i in range(len(y)):
        y[i] += factor * x[i]


@helper(vectorize=True)
def add_centred_multiple(y: Array, factor: float, x: Array, centre: float) -> None:
    for i in range(len(y)):
        y[i] += factor * (x[i] - centre)


@helper(vectorize=True)
def sparse_dot(data: Array, indices: Array, y: Array) -> float:
    total = 0.0
    for k in range(len(data)):
        total += data[k] * y[indices[k]]
    return total


@helper()
def add_sparse_multiple(y: Array, factor: float, data: Array, indices: Array) -> None:
    for k in range(len(data)):
        y[indices[k]] += factor * data[k]
