"""Invert a Hessian to the precision of the rows, which is the root of its own."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from sklearn_psca._design.base import ROUNDING
from sklearn_psca._typing import Array

# A matrix of products resolves curvatures down to this share of its largest.
_RESOLVED = 1e-9
# Four levels reach below the square of the machine's epsilon.
_N_LEVELS = 5
_EPSILON = float(np.finfo(np.float64).eps)


def whiten(
    hessian: Array,
    times: Callable[[Array], Array] | None,
    sizes: Array,
    raw_sizes: Array,
) -> Array | None:
    """Return rows ``B`` that span all but null directions, with ``B H B.T = I``.

    ``times(moves)`` is ``moves @ H``, computed from the rows. Without it, ``None``
    stands for a matrix that is too close to singular. A direction is null if what it
    does to the scores is within the rounding of the sum, or of the stored values.
    """
    roots = np.sqrt(np.maximum(hessian.diagonal(), 0.0))
    used = np.flatnonzero(roots)
    weak = np.eye(len(roots))[used] / roots[used, None]
    products = hessian[np.ix_(used, used)] / np.outer(roots[used], roots[used])
    # Another loss than least squares weighs the rows, and their rounding errors too.
    blur = roots * (4 * ROUNDING + _EPSILON * raw_sizes / np.maximum(sizes, 1e-300))
    strong = weak[:0]
    for level in range(_N_LEVELS):
        if level:
            if times is None:
                return None
            weak = weak - (times(weak) @ strong.T) @ strong
            products = times(weak) @ weak.T
            real = np.flatnonzero(products.diagonal() > (np.abs(weak) @ blur) ** 2)
            roots = np.sqrt(products.diagonal()[real])
            products = products[np.ix_(real, real)] / np.outer(roots, roots)
            weak, products = weak[real] / roots[:, None], (products + products.T) / 2
        if len(weak) == 0:
            return strong
        # Of the noise in a weak direction, no other may be taken for independent.
        least = max(_RESOLVED, float((np.abs(weak) @ blur).max()) if level else 0.0)
        lower, order, rank, _ = dpstrf(products, tol=min(least, 0.5), lower=True)
        weak = weak[order - 1]
        new = solve_triangular(lower[:rank, :rank], weak[:rank], lower=True)
        strong = np.vstack([strong, new])
        weak = weak[rank:] - lower[rank:, :rank] @ new
        if len(weak) == 0:
            return strong
    return None
