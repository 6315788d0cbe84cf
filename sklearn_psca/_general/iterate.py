"""The current point, and the steps that move it."""

import math

import numpy as np

from sklearn_psca._general.diagnosis import Ending, Halt, require_finite
from sklearn_psca._general.nonsmooth import Batch, Nonsmooth
from sklearn_psca._general.smooth import ROUNDING, Smooth, replaced
from sklearn_psca._general.surrogates import Mapper, Responses
from sklearn_psca._solver.options import (
    LINE_SEARCH,
    MAX_CUTBACKS,
    SUFFICIENT_DECREASE,
)
from sklearn_psca._typing import Array


class Iterate:
    """A feasible ``x``, which is replaced but never changed, and its value ``f``."""

    def __init__(
        self, smooth: Smooth, nonsmooth: Nonsmooth, mapper: Mapper, x: Array
    ) -> None:
        self._smooth, self._nonsmooth, self._map = smooth, nonsmooth, mapper
        self.n_steps = self.n_cutbacks = 0
        # What has kept the latest steps from being taken, if anything.
        self.obstacle: Ending | None = None
        self._last_gamma = 1.0
        self.move_to(x, smooth.value(x))

    def move_to(self, x: Array, f: float) -> None:
        self.x, self.f = x, f
        self._gradient: Array | None = None

    def objective_at(self, x: Array, f: float) -> float:
        everything = self._nonsmooth.all
        return f + self._nonsmooth.value(everything, x[everything.indices])

    @property
    def objective(self) -> float:
        return self.objective_at(self.x, self.f)

    @property
    def gradient(self) -> Array:
        if self._gradient is None:
            self._gradient = self._smooth.gradient(self.x)
            require_finite(self._gradient)
        return self._gradient

    def _gradient_at(self, x: Array, batch: Batch) -> Array:
        if not self._smooth.has_block_gradients:
            return self._smooth.gradient(x)[batch.indices]
        parts = self._map(
            lambda indices: self._smooth.block_gradient(x, indices),
            batch.segments.split(batch.indices),
        )
        return np.concatenate(list(parts))

    def batch_gradient(self, batch: Batch) -> Array:
        if not self._smooth.has_block_gradients:
            return self.gradient[batch.indices]
        gradient = self._gradient_at(self.x, batch)
        require_finite(gradient)
        return gradient

    def try_point(self, x: Array) -> bool:
        """Move to ``x`` unless the objective is higher there."""
        f, objective = self._smooth.value(x), self.objective
        is_better = self.objective_at(x, f) <= objective + ROUNDING * abs(objective)
        if is_better:
            self.move_to(x, f)
        return is_better

    def step(
        self, batch: Batch, gradient: Array, responses: Responses, gamma: float
    ) -> float:
        """Move towards the responses, cutting ``gamma`` back; return the step taken."""
        nonsmooth = self._nonsmooth
        old = self.x[batch.indices]
        target = responses.values
        require_finite(target)
        move, self.n_steps = target - old, self.n_steps + 1
        if not move.any():
            return 1.0
        penalty = nonsmooth.value(batch, old)
        linear = float(gradient @ move)
        slope = linear + nonsmooth.value(batch, target) - penalty
        noise = 1e3 * ROUNDING * (abs(penalty) + float(np.abs(gradient) @ np.abs(old)))
        outside = np.abs(nonsmooth.clip(batch, target) - target).max()
        if slope == math.inf or outside > 1e-9 * np.abs(target).max():
            raise Halt(Ending.BAD_RESPONSE)
        require_finite(slope)
        if slope > noise:
            self.obstacle = Ending.BAD_RESPONSE
            return 0.0
        is_search, gamma = gamma == LINE_SEARCH, abs(gamma)
        promise = -slope if -slope > noise else float(responses.assured.sum())
        if promise == 0.0:  # too small to test, so trust the latest step size
            gamma, promise = min(gamma, self._last_gamma), math.inf
        # A constant step keeps the paper's guarantee; a search can ask for more.
        share = 0.3 if is_search else SUFFICIENT_DECREASE
        for _ in range(MAX_CUTBACKS):
            values = nonsmooth.clip(
                batch, target if gamma == 1.0 else old + gamma * move
            )
            if np.array_equal(values, old):
                break
            x = replaced(self.x, batch.indices, values)
            f = self._smooth.value(x)
            if f == -math.inf:
                raise Halt(Ending.UNBOUNDED)
            remainder = f - self.f - gamma * linear
            is_enough = (
                remainder + gamma * linear + nonsmooth.value(batch, values) - penalty
                <= -share * gamma * promise
            )
            resolution = 1e3 * ROUNDING * abs(self.f) + noise
            if (gamma * promise < resolution or promise == math.inf) and abs(
                remainder
            ) < 10 * resolution:
                # The values are lost in rounding, but the gradients are not.
                remainder = (
                    gamma * float((self._gradient_at(x, batch) - gradient) @ move) / 2
                )
                is_enough = remainder <= (1.0 - share) * gamma * promise
            if is_enough:
                self.move_to(x, f)
                self._last_gamma = gamma
                return gamma
            # The minimum of the parabola through what is known.
            best = (
                gamma * promise / (2 * remainder)
                if is_search and remainder > 0
                else 0.5
            )
            gamma *= min(max(best, 0.1), 0.7) if math.isfinite(best) else 0.5
            self.n_cutbacks += 1
        self.obstacle = self.obstacle or Ending.STALLED
        return 0.0
