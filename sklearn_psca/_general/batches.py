"""The batches of a sweep, for the solver that calls the user's code."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sklearn_psca._solver.selection import Sampler, draw_batches
from sklearn_psca._typing import Array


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
            draw_batches(Sampler(rng), np.arange(n_blocks), size, drawn.ravel())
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
