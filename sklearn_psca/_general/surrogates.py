"""Surrogates of the smooth function, and their best responses."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sklearn_psca._general.nonsmooth import Batch, Nonsmooth
from sklearn_psca._general.smooth import ROUNDING, Smooth, as_vector, replaced
from sklearn_psca._typing import Array

# ``map``, or a thread pool's.
Mapper: TypeAlias = Callable[..., Iterable[Any]]


class Responses(NamedTuple):
    """A batch's best responses, and by block a lower bound on ``-D``.

    The bound comes from strong convexity, so it is free of rounding error.
    """

    values: Array
    assured: Array


class Surrogate(ABC):
    """``weights`` has each block's curvature, as far as it is known."""

    def __init__(self, smooth: Smooth, nonsmooth: Nonsmooth, mapper: Mapper) -> None:
        self._smooth, self._nonsmooth, self._map = smooth, nonsmooth, mapper
        self.weights = np.ones(nonsmooth.n_blocks)

    @abstractmethod
    def respond(self, batch: Batch, x: Array, f: float, gradient: Array) -> Responses:
        """Respond at ``x``, with the value ``f`` and the batch's gradient there."""

    def review(self, blocks: Array) -> None:
        """Have these blocks' weights found anew, if the surrogate searches for them."""
        return

    def _penalty_changes(self, batch: Batch, x: Array, values: Array) -> Array:
        nonsmooth = self._nonsmooth
        return nonsmooth.values(batch, values) - nonsmooth.values(
            batch, x[batch.indices]
        )

    def decreases(
        self, batch: Batch, x: Array, f: float, gradient: Array, values: Array
    ) -> Array:
        """Return how far each response, on its own, lowers the objective."""

        def value_after(indices: Array, part: Array) -> float:
            return self._smooth.value(replaced(x, indices, part))

        after = self._map(
            value_after,
            batch.segments.split(batch.indices),
            batch.segments.split(values),
        )
        return f - np.array(list(after)) - self._penalty_changes(batch, x, values)

    def _curvature(
        self, x: Array, f: float, indices: Array, gradient: Array, values: Array
    ) -> float:
        """Return the mean second derivative from ``x`` to these values of a block."""
        move, trial = values - x[indices], replaced(x, indices, values)
        slope = float(gradient @ move)
        curvature = 2 * (self._smooth.value(trial) - f - slope)
        if abs(curvature) < 1e4 * ROUNDING * (abs(f) + abs(slope)):
            curvature = float(
                (self._smooth.block_gradient(trial, indices) - gradient) @ move
            )
        return curvature / max(float(move @ move), 1e-300)


class LinearSurrogate(Surrogate):
    """The gradient and a proximal term, whose weight is given or searched for."""

    def __init__(
        self,
        smooth: Smooth,
        nonsmooth: Nonsmooth,
        mapper: Mapper,
        proximal: float | None,
    ) -> None:
        super().__init__(smooth, nonsmooth, mapper)
        self._is_adaptive = proximal is None
        self.weights *= proximal or 1.0
        self._is_stale = np.full(nonsmooth.n_blocks, self._is_adaptive)

    def review(self, blocks: Array) -> None:
        self._is_stale[blocks] = self._is_adaptive

    def _values(self, batch: Batch, x: Array, gradient: Array, weights: Array) -> Array:
        z = x[batch.indices] - gradient / batch.segments.spread(weights)
        return self._nonsmooth.prox(batch, z, 1.0 / weights)

    def _calibrate(self, block: int, x: Array, f: float, gradient: Array) -> None:
        """Bring a block's weight near the curvature along its own response."""
        batch = self._nonsmooth.batch(np.array([block]))
        weight = self.weights[block]
        n_lowered, has_risen = 0, False
        for _ in range(100):
            values = self._values(batch, x, gradient, np.array([weight]))
            if np.array_equal(values, x[batch.indices]):
                break
            curvature = self._curvature(x, f, batch.indices, gradient, values)
            if curvature == -math.inf:
                break
            if not curvature <= 1.2 * weight:
                # Far from x the curvature can be far too high, so approach it in steps.
                weight = (
                    min(curvature, 30 * weight) if curvature < math.inf else 30 * weight
                )
                has_risen = True
            elif curvature >= weight / 1.2 or (has_risen and n_lowered):
                self._is_stale[block] = False
                break
            elif n_lowered == 3:
                break
            else:
                weight = max(curvature, weight / 1e3) if curvature > 0 else weight / 4
                n_lowered += 1
        self.weights[block] = min(max(weight, 1e-150), 1e150)

    def respond(self, batch: Batch, x: Array, f: float, gradient: Array) -> Responses:
        blocks, segments = batch.blocks, batch.segments
        values = self._values(batch, x, gradient, self.weights[blocks])
        # A block that stays at a kink or a bound does so for every weight.
        is_due = self._is_stale[blocks] & (
            segments.sums(values != x[batch.indices]) > 0
        )
        if is_due.any():
            parts = segments.split(gradient)
            calibrations = self._map(
                lambda k: self._calibrate(int(blocks[k]), x, f, parts[k]),
                np.flatnonzero(is_due),
            )
            list(calibrations)
            values = self._values(batch, x, gradient, self.weights[blocks])
        squares = segments.sums((values - x[batch.indices]) ** 2)
        return Responses(values, self.weights[blocks] * squares)

    def decreases(
        self, batch: Batch, x: Array, f: float, gradient: Array, values: Array
    ) -> Array:
        move = values - x[batch.indices]
        assured = self.weights[batch.blocks] * batch.segments.sums(move * move)
        slopes = batch.segments.sums(gradient * move) + self._penalty_changes(
            batch, x, values
        )
        return np.maximum(-slopes, assured) - assured / 2


class UserSurrogate(Surrogate):
    """The user's callable, which returns a block's best response."""

    def __init__(
        self, smooth: Smooth, nonsmooth: Nonsmooth, mapper: Mapper, function: Any
    ) -> None:
        super().__init__(smooth, nonsmooth, mapper)
        self._function = function

    def respond(self, batch: Batch, x: Array, f: float, gradient: Array) -> Responses:
        def ask(indices: Array) -> Array:
            answer = self._function(x.copy(), indices.copy())
            return as_vector(answer, len(indices), "surrogate")

        values = np.concatenate(
            list(self._map(ask, batch.segments.split(batch.indices)))
        )
        return Responses(values, np.zeros(len(batch.blocks)))
