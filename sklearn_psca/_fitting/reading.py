"""Read the solver's solutions in the user's units."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sklearn_psca._fitting.task import Failure
from sklearn_psca._objective.bounds import Bounds
from sklearn_psca._smooth.base import Points, Smooth
from sklearn_psca._solver.ledger import Solutions
from sklearn_psca._solver.stopping import HIGHEST_FLOOR
from sklearn_psca._typing import Array

_EPSILON = float(np.finfo(np.float64).eps)


@dataclass(frozen=True)
class Solved:
    """The solutions of a bundle, and the smooth part that they belong to.

    A model is the share ``relax`` of its refit, and the rest of its solution.
    """

    smooth: Smooth
    solutions: Solutions
    has_gap: bool
    max_iter: int
    bounds: Bounds  # in the user's units
    threshold: float | None = None  # of a robust loss
    refits: Points | None = None  # of the ``lowered`` points
    relax: float = 0.0

    def __len__(self) -> int:
        return len(self.solutions.gaps)

    @cached_property
    def lowered(self) -> tuple[Smooth, Points]:
        """The points of each target, in the columns of ``X``."""
        return self.smooth.lower(self.solutions.points)

    def take(self, indices: Array) -> Self:
        own = np.arange(len(self) * self.smooth.n_tasks).reshape(len(self), -1)[indices]
        refits = self.refits and self.refits.take(own.ravel())
        return replace(self, solutions=self.solutions.take(indices), refits=refits)

    def stretches(self, length: int) -> Iterator[Self]:
        """Yield the models, about so many at a time."""
        length, indices = max(1, length), np.arange(len(self))
        for first in range(0, len(self), length):
            yield (
                self
                if length >= len(self)
                else self.take(indices[first : first + length])
            )

    def blend(self, read: Callable[[Points], Array]) -> Array:
        """Return the models' values of something that is linear in a point."""
        if self.refits is None or self.relax == 0.0:
            return read(self.lowered[1])
        own, refitted = read(self.lowered[1]), read(self.refits)
        return refitted if self.relax == 1.0 else own + self.relax * (refitted - own)

    def scores(self, rows: Array) -> Array:
        """Return the scores of rising ``rows``, by model, output and row."""
        smooth = self.lowered[0]
        return self.blend(lambda points: smooth.scores(points, rows)).reshape(
            len(self), -1, len(rows)
        )

    def failures(self, gaps: Array | None = None) -> list[Failure]:
        """List the fits that did not converge, or whose ``gaps`` are too large."""
        points, own, tolerances, _, converged, n_iters, *_ = self.solutions
        gaps = own if gaps is None else gaps
        is_widened = gaps - own > HIGHEST_FLOOR * points.units
        return [
            Failure(gaps[k], tolerances[k], n_iters[k], n_iters[k] < self.max_iter)
            for k in np.flatnonzero(~converged | (is_widened & (gaps > tolerances)))
        ]

    def _unscaled(self, coefs: Array, used: Array, dtype: np.dtype) -> Array:
        """Return the coefficients in the user's units, exactly on their bounds."""
        scale = self.lowered[0].scale[used]
        values = coefs * scale
        bounds = self.bounds.take(used % len(self.bounds.lower))
        if bounds.is_open:
            return values.astype(dtype)
        for own, scaled in zip(bounds, bounds.over(scale), strict=True):
            values = np.where(coefs == scaled, own, values)
        return bounds.clip(values).astype(dtype)

    def read(self, coefs: Array, intercepts: Array) -> tuple[Array, list[Failure]]:
        """Write the models into zeros, by point and output; return their gaps.

        The gaps allow for the rounding of what is written.
        """
        smooth, dtype, gaps = self.lowered[0], coefs.dtype, self.solutions.gaps
        design = smooth.design
        blended = self.blend(lambda points: points.coefs)
        used = np.flatnonzero(blended.any(axis=0))
        n_features = coefs.shape[2]
        with np.errstate(over="ignore", invalid="ignore"):
            values = self._unscaled(blended[:, used], used, dtype)
            levels = self.blend(smooth.intercepts)
            exact = (levels - design.offset(used, values)).reshape(intercepts.shape)
            places = (
                np.arange(self.smooth.n_tasks)[:, None] * n_features + used
            ).ravel()
            coefs[:, *np.divmod(places, n_features)] = values.reshape(
                len(self), len(places)
            )
            intercepts[:] = exact
            if self.has_gap and len(used) and design.centred:
                terms = np.abs(blended[:, used]) @ smooth.raw_sizes[used]
                terms += np.abs(levels).max(axis=1) * (terms > 0.0)
                gaps = gaps + 2 * ((_EPSILON * terms) ** 2).reshape(len(self), -1).sum(
                    axis=1
                )
        if not all(np.isfinite(each).all() for each in (intercepts, values, gaps)):
            raise ValueError(f"The fitted model overflows {dtype}. Rescale X or y.")
        failures = self.failures(gaps)
        if dtype == np.float64 or not self.has_gap:
            return gaps, failures
        epsilon, largest = float(np.finfo(dtype).eps), float(np.finfo(dtype).max)
        reach, magnitudes = self.solutions.reach, self.solutions.points.magnitudes
        score_errors = epsilon * (reach + magnitudes * (reach > 0.0))
        # The first-order change is a relative epsilon of terms that the gap bounds.
        first_order = score_errors * np.sqrt(2 * gaps) + 2 * epsilon * gaps
        squares = score_errors**2 + ((intercepts - exact) ** 2).sum(axis=1)
        widened = np.minimum(gaps + first_order + squares / 2, largest)
        return widened.astype(dtype).astype(np.float64), failures
