"""Draw batches without repeats."""

from sklearn_psca._kernels.compile import Kernel
from sklearn_psca._typing import Array


@Kernel
def draw_batches(pool: Array, uniforms: Array, out: Array) -> None:
    """Fill each row of ``out`` from ``pool`` by the start of a Fisher-Yates shuffle."""
    for batch in range(out.shape[0]):
        for k in range(out.shape[1]):
            other = min(k + int(uniforms[batch, k] * (len(pool) - k)), len(pool) - 1)
            pool[k], pool[other] = pool[other], pool[k]
            out[batch, k] = pool[k]
