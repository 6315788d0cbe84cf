"""Read the solver's solutions in the user's units."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sklearn_psca._estimators.task import Failure
from sklearn_psca._objective.bounds import Bounds
from sklearn_psca._smooth.base import Smooth
from sklearn_psca._solver.ledger import Solutions
from sklearn_psca._solver.stopping import HIGHEST_FLOOR
from sklearn_psca._typing import Array

_EPSILON = float(np.finfo(np.float64).eps)


@dataclass(frozen=True)
class Solved:
    """The solutions of a bundle, and the smooth part that they belong to."""

    smooth: Smooth
    solutions: Solutions
    has_gap: bool
    max_iter: int
    bounds: Bounds  # in the user's units
    threshold: float | None = None  # of a robust loss

    def __len__(self) -> int:
        return len(self.solutions.gaps)

    def take(self, indices: Array) -> Self:
        return replace(self, solutions=self.solutions.take(indices))

    def failures(self, gaps: Array | None = None) -> list[Failure]:
        """List the fits that did not converge, or whose ``gaps`` are too large."""
        points, own, tolerances, _, converged, n_iters, *_ = self.solutions
        gaps = own if gaps is None else gaps
        is_widened = gaps - own > HIGHEST_FLOOR * points.units
        return [
            Failure(gaps[k], tolerances[k], n_iters[k], n_iters[k] < self.max_iter)
            for k in np.flatnonzero(~converged | (is_widened & (gaps > tolerances)))
        ]

    def _unscaled(self, used: Array, bounds: Bounds) -> Array:
        """Return the coefficients in the user's units, exactly on their bounds."""
        coefs, scale = (
            self.solutions.points.coefs[:, used],
            self.smooth.design.scale[used],
        )
        values = coefs * scale
        if bounds.is_open:
            return values
        for own, scaled in zip(bounds, bounds.over(scale), strict=True):
            values = np.where(coefs == scaled, own, values)
        return bounds.clip(values)

    def read(self, coefs: Array, intercepts: Array) -> tuple[Array, list[Failure]]:
        """Write the models into zeros, by point and output; return their gaps.

        The gaps allow for the rounding of what is written.
        """
        design, points, dtype = self.smooth.design, self.solutions.points, coefs.dtype
        used = np.flatnonzero(points.coefs.any(axis=0))
        with np.errstate(over="ignore", invalid="ignore"):
            outputs, features = np.divmod(used, coefs.shape[2])
            values = self._unscaled(used, self.bounds.take(features)).astype(dtype)
            levels = self.smooth.intercepts(points)
            exact = levels - design.offset(used, values)
            coefs[:, outputs, features], intercepts[:] = values, exact
            gaps = self.solutions.gaps
            if self.has_gap and len(used) and design.centred:
                terms = np.abs(points.coefs[:, used]) @ design.raw_sizes[used]
                terms += np.abs(levels).max(axis=1) * (terms > 0.0)
                gaps = gaps + 2 * (_EPSILON * terms) ** 2
        if not all(np.isfinite(each).all() for each in (intercepts, values, gaps)):
            raise ValueError(f"The fitted model overflows {dtype}. Rescale X or y.")
        failures = self.failures(gaps)
        if dtype == np.float64 or not self.has_gap:
            return gaps, failures
        epsilon, largest = float(np.finfo(dtype).eps), float(np.finfo(dtype).max)
        reach = self.solutions.reach
        score_errors = epsilon * (reach + points.magnitudes * (reach > 0.0))
        # The first-order change is a relative epsilon of terms that the gap bounds.
        first_order = score_errors * np.sqrt(2 * gaps) + 2 * epsilon * gaps
        squares = score_errors**2 + ((intercepts - exact) ** 2).sum(axis=1)
        widened = np.minimum(gaps + first_order + squares / 2, largest)
        return widened.astype(dtype).astype(np.float64), failures
