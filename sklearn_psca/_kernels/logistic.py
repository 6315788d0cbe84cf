"""The rows' errors under the log loss, as the intercept moves."""

from sklearn_psca._kernels.compile import vector_kernel
from sklearn_psca._kernels.records import Record
from sklearn_psca._typing import Array


class Odds(Record):
    """The ``odds`` against each row's class gain ``factors[0]``, or for a 1 lose it."""

    odds: Array
    signs: Array
    weights: Array
    factors: Array  # and its inverse
    errors: Array
    sums: Array  # of the slopes, of their sizes, and of the curvatures


@vector_kernel
def find_errors(s: Odds, first: int, last: int) -> float:
    up, down, pull, size, curvature = s.factors[0], s.factors[1], 0.0, 0.0, 0.0
    for i in range(first, last):
        odds = s.odds[i] * (down if s.signs[i] > 0.0 else up)
        rest = 1.0 / (1.0 + odds)
        s.errors[i] = error = odds * rest
        pull += s.weights[i] * error * s.signs[i]
        size += s.weights[i] * error
        curvature += s.weights[i] * error * rest
    s.sums[0], s.sums[1], s.sums[2] = pull, size, curvature
    return 0.0
