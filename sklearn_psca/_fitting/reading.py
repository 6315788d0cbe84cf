"""Read the solver's solutions as linear models, and those in the user's units."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from sklearn_psca._design.base import Design
from sklearn_psca._fitting.collinearity import Collinearity
from sklearn_psca._fitting.task import Failure
from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._objective.blocks import Bounds
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._rules import EPSILON
from sklearn_psca._solver.hessians import Coordinates, losses_at
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.problem import Problem, Quadratic
from sklearn_psca._solver.solutions import Points, Solutions
from sklearn_psca._solver.stopping import HIGHEST_FLOOR, SOLVED
from sklearn_psca._typing import Array

# A model is saturated once its loss is below this share of the null's. Large counts can
# be explained so well in truth, so it must also be a quarter of what noise would leave.
_SATURATED_SHARE, _SATURATED_LOSS = 0.01, 0.125


class LinearModels(NamedTuple):
    """Linear models of some of a design's centred and scaled columns."""

    features: Array
    coefs: Array  # by model, output and feature
    intercepts: Array  # by model and output

    @classmethod
    def of(
        cls, problem: Problem, penalty: Penalty, points: Points, problems: Any = 0
    ) -> Self:
        """Read points, which are of these ``problems`` of a batch."""
        coordinates, coefs, intercepts = points
        columns, (count, width) = penalty.column[coordinates], intercepts.shape
        intercepts = problem.origins.reshape(-1, width)[problems] + intercepts
        if width == 1 and penalty.is_separable:
            return cls(columns, coefs[:, None], intercepts)
        features = np.unique(columns)
        places = penalty.output[coordinates] * len(features)
        places += np.searchsorted(features, columns)
        size = width * len(features)
        # Groups that overlap add up.
        flat = (size * np.arange(count)[:, None] + places).ravel()
        coefs = np.bincount(flat, coefs.ravel(), count * size).astype(float, copy=False)
        shape = count, width, len(features)
        return cls(features, coefs.reshape(shape), intercepts)

    def take(self, indices: Array | slice) -> Self:
        return type(self)(self.features, self.coefs[indices], self.intercepts[indices])

    def last_raw(self, scale: Array) -> Array:
        """Return the last model's coefficients for all raw columns, by output."""
        raw = np.zeros((self.coefs.shape[1], len(scale)))
        raw[:, self.features] = self.coefs[-1] * scale[self.features]
        return raw

    def moved(self, old: Design, new: Design) -> Self:
        """Return the same models, for columns that are centred and scaled otherwise."""
        raw = self.coefs * old.scale[self.features]
        shift = new.offset(self.features, raw) - old.offset(self.features, raw)
        return type(self)(
            self.features, raw / new.scale[self.features], self.intercepts + shift
        )

    def scores(self, design: Design, rows: Array | None = None) -> Array:
        """Return the scores of rising ``rows``, by model, output and row."""
        coefs = self.coefs.reshape(self.intercepts.size, len(self.features))
        scores = design.matvec(self.features, coefs, rows).reshape(
            *self.intercepts.shape, -1
        )
        return np.add(scores, self.intercepts[:, :, None], out=scores)


@dataclass
class Solved:
    """The solutions of a run. A model is the share ``relax`` of its refit, if any."""

    problem: Problem
    penalty: Penalty
    solutions: Solutions
    fits: LinearModels
    options: Options
    bounds: Bounds  # in the user's units
    collinearity: Collinearity | None = None  # of the unpenalised columns
    refits: LinearModels | None = None  # of the same features
    relax: float = 0.0
    threshold: float | None = None  # of a robust loss

    def __len__(self) -> int:
        return len(self.solutions.earlier)

    @property
    def models(self) -> LinearModels:
        if self.refits is None or self.relax in (0.0, 1.0):
            return self.refits if self.refits and self.relax else self.fits
        pairs = zip(self.fits[1:], self.refits[1:], strict=True)
        return LinearModels(
            self.fits.features, *(a + self.relax * (b - a) for a, b in pairs)
        )

    def take(self, fits: slice) -> Self:
        return replace(
            self,
            solutions=self.solutions.take(fits),
            fits=self.fits.take(fits),
            refits=self.refits and self.refits.take(fits),
        )

    def parts(self, length: int) -> Iterator[Self]:
        """Yield the models, so many at a time."""
        length = max(1, length)
        for first in range(0, len(self), length):
            yield (
                self if length >= len(self) else self.take(slice(first, first + length))
            )

    @property
    def held_back(self) -> Array:
        """The largest gradient that the penalty holds back, over its curvature's root.

        A column's curvature is taken as its square times the rows' mean curvature.
        """
        measures = self.solutions.measures
        if self.problem.is_smoothed:  # whose dispersion is the derivative's variance
            return measures["held_back"]
        n_outputs = 1 if self.problem.is_quadratic else self.problem.width
        curvatures = np.maximum(measures["curvature"] / n_outputs, 1e-300)
        return measures["held_back"] / np.sqrt(curvatures)

    @property
    def is_saturated(self) -> Array:
        measures = self.solutions.measures
        least = np.minimum(_SATURATED_SHARE * measures["unit"], _SATURATED_LOSS)
        return measures["loss"] < least

    def losses(self) -> Array:
        """Return those of the models, on the rows that they were fitted to."""
        smooth, (features, coefs, intercepts) = self.problem.smooth, self.models
        if not self.relax:
            return self.solutions.measures["loss"]
        if isinstance(smooth, Quadratic):
            slopes = coefs @ smooth.matrix[np.ix_(features, features)] / 2
            slopes -= smooth.linear[:, features]
            return smooth.units[0] / 2 + (coefs * slopes).sum(axis=(1, 2))
        outputs, places = np.indices(coefs.shape[1:]).reshape(2, -1)
        support = Coordinates(features[places], outputs).with_intercepts(coefs.shape[1])
        shifts = intercepts - self.problem.origins
        return losses_at(
            self.problem, support, np.c_[shifts, coefs.reshape(len(self), -1)]
        )

    def in_use(self, n_weights: int) -> tuple[Array, Array]:
        """Return the pairs of a fit's index, and a feature or group that it uses."""
        coordinates, values, _ = self.solutions.points
        (steps, places), blocks = values.nonzero(), self.penalty.blocks_of(coordinates)
        return steps, blocks[places] % n_weights

    def count_penalised(self, settings: PenaltySettings) -> Array:
        """Return, by alpha, how many different ones of those have a penalty."""
        steps, used = self.in_use(size := len(settings.weights))
        if self.penalty.n_coordinates > size:
            steps, used = np.divmod(np.unique(steps * size + used), size)
        return settings.count(steps, used, len(self))

    def scores(self, rows: Array) -> Array:
        return self.models.scores(self.problem.design, rows)

    def failures(self, gaps: Array | None = None) -> dict[int, Failure]:
        """Return the fits that did not converge, or whose ``gaps`` are too large."""
        measures = self.solutions.measures
        has_failed, tolerances = measures["status"] != SOLVED, measures["tolerance"]
        if gaps is None:
            gaps = measures["gap"]
        elif (is_over := gaps > tolerances).any():
            is_widened = gaps - measures["gap"] > HIGHEST_FLOOR * measures["unit"]
            has_failed |= is_over & is_widened
        n_iters, most = measures["n_iter"], self.options.max_iter
        return {
            k: Failure(gaps[k], tolerances[k], int(n_iters[k]), n_iters[k] < most)
            for k in has_failed.nonzero()[0].tolist()
        }

    def _unscaled(self, dtype: np.dtype) -> Array:
        """Return the coefficients in the user's units, exactly on their bounds."""
        features, coefs, _ = self.models
        scale = self.problem.scale[features]
        values, bounds = coefs * scale, self.bounds.take(features)
        if bounds.is_open:
            return values.astype(dtype, copy=False)
        for bound, scaled in zip(bounds, bounds.over(scale), strict=True):
            values = np.where(coefs == scaled, bound, values)
        return bounds.clip(values).astype(dtype)

    def read(self, coefs: Array, intercepts: Array) -> tuple[Array, list[Failure]]:
        """Write the models into zeros, by fit and output; return their gaps.

        The gaps allow for the rounding of what is written.
        """
        design, dtype = self.problem.design, coefs.dtype
        gaps = self.solutions.measures["gap"]
        features, scaled, levels = self.models
        with np.errstate(over="ignore", invalid="ignore"):
            coefs[:, :, features] = values = self._unscaled(dtype)
            intercepts[:] = exact = levels - design.offset(features, values)
            if self.options.has_gap and len(features) and design.centred:
                terms = np.abs(scaled) @ self.problem.raw_sizes[features]
                terms += np.abs(levels) * (terms > 0.0)
                power = 1 if self.problem.is_smoothed else 2
                gaps = gaps + 2 * ((EPSILON * terms) ** power).sum(axis=1)
        if not all(np.isfinite(each).all() for each in (intercepts, values, gaps)):
            raise ValueError(f"The fitted model overflows {dtype}. Rescale X or y.")
        failures = list(self.failures(gaps).values())
        if dtype == np.float64 or not self.options.has_gap:
            return gaps, failures
        gaps = self._gaps_after_rounding(gaps, values, intercepts - exact)
        tolerances, n_iters = map(
            self.solutions.measures.__getitem__, ("tolerance", "n_iter")
        )
        return gaps, failures or [
            Failure(gaps[k], tolerances[k], int(n_iters[k]), True, is_rounded=True)
            for k in np.flatnonzero(gaps > tolerances)
        ]

    def _gaps_after_rounding(self, gaps: Array, values: Array, shifts: Array) -> Array:
        """Allow for the dtype of the ``values``, and for the intercepts' ``shifts``."""
        measures, features = self.solutions.measures, self.models.features
        limits, score_size = np.finfo(values.dtype), measures["score_size"]
        epsilon = float(limits.eps)
        magnitudes = np.where(score_size > 0.0, measures["magnitude"], 0.0)
        score_errors = epsilon * (score_size + magnitudes)
        # Off a bound, the first-order change is a relative epsilon of terms that the
        # gap bounds. On one, the gradient is not small, but at most spread * size.
        roots = np.sqrt(measures["curvature"])
        first_order = score_errors * roots * np.sqrt(2 * gaps) + 2 * epsilon * gaps
        if self.problem.is_smoothed:  # so that it has kinks, with slopes below 1
            first_order += score_errors + np.abs(shifts).sum(axis=1)
        sizes = self.problem.sizes[features] / self.problem.scale[features]
        for side in self.bounds.take(features):
            with np.errstate(over="ignore", invalid="ignore"):
                stored = side.astype(values.dtype)
                moves = np.where(values == stored, np.abs(stored - side), 0.0)
            first_order += measures["spread"] * (moves @ sizes).sum(axis=1)
        squares = measures["curvature"] * (score_errors**2 + (shifts**2).sum(axis=1))
        # The last factor covers the rounding of the gap itself.
        widened = (gaps + first_order + squares / 2) * (1.0 + epsilon)
        widened = np.minimum(widened, float(limits.max))
        return widened.astype(values.dtype).astype(np.float64)
