"""The duality gap, as a bound that allows for its own rounding errors.

For the dual point ``shrink * residual``, whose correlations are ``shrink * pulls``, the
gap is ``the loss's share + g(w) + g*(shrink * pulls) - shrink * w @ pulls``.
"""

from typing import NamedTuple, Self

import numpy as np

from sklearn_psca._design.base import ROUNDING
from sklearn_psca._kernels import measure as of
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._smooth.base import Points, Smooth
from sklearn_psca._typing import Array


class Certificates(NamedTuple):
    """A row for each point."""

    objectives: Array
    gaps: Array
    noise: Array  # the rounding error of a pull, for each unit of the sizes
    measures: Array  # by the columns of ``_kernels.measure``
    excess: Array  # by block: positive for violators, and infinite for the support

    def take(self, indices: Array | list[int]) -> Self:
        return type(self)(*(values[indices] for values in self))

    def put(self, indices: Array | list[int], new: Self) -> None:
        for own, values in zip(self, new, strict=True):
            own[indices] = values


def measure(
    smooth: Smooth,
    penalty: Penalty,
    alphas: Array,
    points: Points,
    noise: Array,
    sizes: Array | None = None,
) -> tuple[Array, Array]:
    """Return the measures and the excess, for pulls that are ``noise`` stronger."""
    found = np.empty((len(alphas), of.N_MEASURES))
    excess = np.empty((len(alphas), penalty.n_blocks))
    record = of.Measures(
        coefs=np.ascontiguousarray(points.coefs),
        pulls=np.ascontiguousarray(points.pulls),
        alphas=np.ascontiguousarray(alphas, np.float64),
        noise=noise,
        sizes=smooth.sizes if sizes is None else sizes,
        diagonal=smooth.sq_norms,
        members=penalty.members,
        excess=excess,
        out=found,
        **penalty.fields(),
    )
    of.measure(record)(0, len(alphas))
    return found, excess


def certify(
    smooth: Smooth,
    penalty: Penalty,
    alphas: Array,
    points: Points,
    pinned: Array | None = None,
    distance: float = 0.0,
) -> Certificates:
    """Bound the distance from the objective at each point to the optimal one.

    The pulls on ``pinned`` features are exact, for a residual within ``distance`` of
    the point's own.
    """
    noise, sizes = smooth.noise(points) + distance, smooth.sizes
    loose_reach = np.zeros(1)
    if pinned is not None:
        loose_reach = np.abs(points.coefs[:, pinned]) @ sizes[pinned]
        sizes = sizes.copy()
        sizes[pinned] = 0.0
    found, excess = measure(smooth, penalty, alphas, points, noise, sizes)
    value, alignment, reach = found.T[[of.PENALTY, of.ALIGNMENT, of.REACH]]
    # Only the dual point 0 is feasible while an unpenalised block feels a pull.
    is_feasible = found[:, of.N_FREE] == 0
    shrinks = found[:, of.SHRINK] * is_feasible
    # The scores are known to within this distance, and so is the residual.
    blur = ROUNDING * (reach + loose_reach) + distance
    shrunk = smooth.fenchel_gaps(points, shrinks)
    shrunk += (1.0 - shrinks) * (alignment + blur * smooth.spreads(points))
    unshrunk = np.where(is_feasible, found[:, of.CONJUGATE], np.inf)
    gaps = np.maximum(value - alignment + np.minimum(shrunk, unshrunk), 0.0)
    gaps += noise * reach + 0.5 * blur**2
    return Certificates(points.values + value, gaps, noise, found, excess)
