"""The selection rules, and the draws that make a random one alike in both solvers."""

import ctypes

import numpy as np

from sklearn_psca._kernels.calls import call
from sklearn_psca._kernels.compile import helper, kernel
from sklearn_psca._kernels.fields import Indices
from sklearn_psca._kernels.records import Record

SELECTIONS = ("cyclic", "random", "greedy")
CYCLIC, RANDOM, GREEDY = range(3)


class Sampler(Record):
    """Lets kernels draw from a generator, as its method ``random`` does."""

    function: int
    state: int

    def __init__(self, rng: object) -> None:
        super().__init__(rng=rng)
        if isinstance(rng, np.random.Generator):
            native = rng.bit_generator.ctypes
            self.function = ctypes.cast(native.next_double, ctypes.c_void_p).value or 0
            self.state = native.state_address


@helper
def draw(sampler: Sampler, pool: Indices, count: int) -> None:
    """Bring a batch without repeats to the front, by a partial Fisher-Yates shuffle."""
    for k in range(count):
        other = k + int(call(sampler.function, (sampler.state,)) * (len(pool) - k))
        other -= other == len(pool)
        pool[k], pool[other] = pool[other], pool[k]


@kernel
def draw_batches(sampler: Sampler, pool: Indices, size: int, out: Indices) -> None:
    for first in range(0, len(out), size):
        draw(sampler, pool, size)
        for k in range(size):
            out[first + k] = pool[k]
