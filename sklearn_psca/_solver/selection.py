"""Selection rules, shared by the estimators and the general solver."""

import ctypes
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sklearn_psca._kernels.calls import call
from sklearn_psca._kernels.compile import helper, kernel
from sklearn_psca._kernels.fields import Indices
from sklearn_psca._kernels.records import Record
from sklearn_psca._typing import Array

SELECTIONS = ("cyclic", "random", "greedy")
CYCLIC, RANDOM, GREEDY = range(3)


class Sampler(Record):
    """Lets kernels draw from a generator, as its method ``random`` does."""

    function: int
    state: int

    def __init__(self, rng: np.random.Generator | None) -> None:
        super().__init__(rng=rng)
        if rng is not None:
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
def _draw_batches(sampler: Sampler, pool: Indices, size: int, out: Indices) -> None:
    for first in range(0, len(out), size):
        draw(sampler, pool, size)
        for k in range(size):
            out[first + k] = pool[k]


class Batches(NamedTuple):
    """Batch ``k`` is the blocks ``order[cuts[k]:cuts[k + 1]]``."""

    order: Array
    cuts: Array

    def split(self) -> list[Array]:
        return np.split(self.order, self.cuts[1:-1])


def consecutive(order: Array, size: int) -> Batches:
    cuts = np.arange(0, len(order) + size, size)
    cuts[-1] = len(order)
    return Batches(order, cuts)


def select_sweep(
    rule: str,
    n_blocks: int,
    size: int,
    rng: np.random.Generator | None,
    decreases: Callable[[], Array],
    probabilities: Array | None = None,
) -> Iterator[Batches]:
    """Yield the ``ceil(n_blocks / size)`` batches of a sweep, as far as they are known.

    ``decreases()`` gives every block's surrogate decrease at the current point.
    """
    size = min(size, n_blocks)
    n_batches = -(-n_blocks // size)
    if rule == "cyclic":
        yield consecutive(np.arange(n_blocks), size)
    elif rule == "random":
        assert rng is not None
        drawn = np.empty((n_batches, size), np.intp)
        if probabilities is None:
            _draw_batches(Sampler(rng), np.arange(n_blocks), size, drawn.ravel())
        else:
            for batch in drawn:
                # The first to ring of clocks with these rates: draws without repeats.
                batch[:] = largest(-rng.exponential(1.0 / probabilities), size)
        yield consecutive(drawn.ravel(), size)
    else:
        cuts = np.array([0, size])
        for _ in range(n_batches):
            yield Batches(largest(decreases(), size), cuts)


def largest(scores: Array, count: int) -> Array:
    """Return the sorted indices of the ``count`` largest scores, ties to the lowest."""
    if count >= len(scores):
        return np.arange(len(scores))
    threshold = np.partition(scores, -count)[-count]
    chosen = scores > threshold
    chosen[np.flatnonzero(scores == threshold)[: count - np.count_nonzero(chosen)]] = (
        True
    )
    return np.flatnonzero(chosen)
