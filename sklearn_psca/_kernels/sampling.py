"""Draw batches without repeats."""

from sklearn_psca._kernels.compile import kernel
from sklearn_psca._kernels.records import Record
from sklearn_psca._typing import Array


class Draws(Record):
    pool: Array
    uniforms: Array
    out: Array


@kernel
def draw_batches(s: Draws, first: int, last: int) -> float:
    """Fill rows of ``out`` from ``pool``, each by a partial Fisher-Yates shuffle."""
    pool = s.pool
    for batch in range(first, last):
        for k in range(len(s.out[batch])):
            other = k + int(s.uniforms[batch, k] * (len(pool) - k))
            other -= other == len(pool)
            pool[k], pool[other] = pool[other], pool[k]
            s.out[batch, k] = pool[k]
    return 0.0
