"""The short loops and functions that other kernels are made of."""

import math

from sklearn_psca._kernels.compile import helper
from sklearn_psca._kernels.native import bits_of, from_bits, nearest_integer
from sklearn_psca._typing import Array

_LN2 = math.log(2.0)
# Beyond these, an exponential is no normal float.
_LEAST_EXPONENT, _LARGEST_EXPONENT = -708.0, 709.0
# A whole number plus this has its value, biased as an exponent is, in its last bits.
_EXPONENT_BIAS = 2.0**52 + 1023.0
_ROOT_OF_HALF = 0x3FE6A09E667F3BCD  # as bits


@helper
def larger(a: float, b: float) -> float:
    return b if b > a else a


@helper
def smaller(a: float, b: float) -> float:
    return b if b < a else a


@helper
def dot(x: Array, y: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@helper
def total_of(x: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i]
    return total


@helper
def add_multiple(y: Array, factor: float, x: Array) -> None:
    for i in range(len(y)):
        y[i] += factor * x[i]


@helper
def fill(y: Array, value: float) -> None:
    for i in range(len(y)):
        y[i] = value


@helper
def copy_to(y: Array, x: Array) -> None:
    for i in range(len(y)):
        y[i] = x[i]


@helper
def sparse_dot(data: Array, indices: Array, y: Array) -> float:
    # The test keeps the compiler from using gathers, which are slower than four sums.
    a = b = c = d = 0.0
    k = 0
    while k + 4 <= len(data) and indices[k] < len(y):
        a, b = a + data[k] * y[indices[k]], b + data[k + 1] * y[indices[k + 1]]
        c, d = c + data[k + 2] * y[indices[k + 2]], d + data[k + 3] * y[indices[k + 3]]
        k += 4
    while k < len(data) and indices[k] < len(y):
        a, k = a + data[k] * y[indices[k]], k + 1
    return a + b + c + d


@helper
def add_sparse_multiple(y: Array, factor: float, data: Array, indices: Array) -> None:
    for k in range(len(data)):
        y[indices[k]] += factor * data[k]


# Unlike the C library's, the functions below are vectorised in a loop, which makes
# them five to ten times as fast. They are right to a few units in the last place.


@helper
def exp_and_expm1(x: float) -> tuple[float, float]:
    """Use ``exp(x) = 2**k * exp(r)``, and Taylor's series for ``|r| <= log(2) / 2``."""
    k = nearest_integer(x * (1.0 / _LN2))
    r = x - k * _LN2
    p = 1 / 39916800 + r * (1 / 479001600 + r * (1 / 6227020800))
    p = 1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r * p)))
    p = 1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * p)))
    p = r * (1.0 + r * (0.5 + r * p))
    whole = (1.0 + p) * from_bits(bits_of(k + _EXPONENT_BIAS) << 52)
    whole = math.inf if x > _LARGEST_EXPONENT else whole
    whole = 0.0 if x < _LEAST_EXPONENT else whole
    return whole, p if k == 0.0 else whole - 1.0


@helper
def exp(x: float) -> float:
    return exp_and_expm1(x)[0]


@helper
def _log(x: float, x_less_one: float) -> float:
    """Use ``x = 2**k * (1 + f)``, and the series of ``log(1 + f) = 2 atanh(s)``."""
    k = (bits_of(x) - _ROOT_OF_HALF) >> 52
    f = x_less_one if k == 0 else from_bits(bits_of(x) - (k << 52)) - 1.0
    s = f / (2.0 + f)
    t = s * s
    p = 1 / 13 + t * (1 / 15 + t * (1 / 17 + t * (1 / 19 + t * (1 / 21))))
    p = 1 / 3 + t * (1 / 5 + t * (1 / 7 + t * (1 / 9 + t * (1 / 11 + t * p))))
    return 2.0 * s * (1.0 + t * p) + k * _LN2


@helper
def log(x: float) -> float:
    """For a positive, finite and normal ``x``."""
    return _log(x, x - 1.0)


@helper
def log1p(x: float) -> float:
    return _log(1.0 + x, x)
