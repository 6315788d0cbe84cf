"""The exact surrogate: the function itself in one block, plus a proximal term."""

from collections import deque

import numpy as np

from sklearn_psca._general.nonsmooth import Batch, Nonsmooth
from sklearn_psca._general.smooth import ROUNDING, Smooth, replaced
from sklearn_psca._general.surrogates import Mapper, Responses, Surrogate
from sklearn_psca._typing import Array

_MAX_INNER_STEPS = 500
_INNER_REDUCTION = 1e-9


class ExactSurrogate(Surrogate):
    """Solve each block by proximal gradient steps of Barzilai and Borwein's length."""

    def __init__(
        self,
        smooth: Smooth,
        nonsmooth: Nonsmooth,
        mapper: Mapper,
        proximal: float | None,
    ) -> None:
        super().__init__(smooth, nonsmooth, mapper)
        self._least_proximal = proximal or 0.0
        self._proximal = np.full(nonsmooth.n_blocks, self._least_proximal)

    def _descend(
        self, batch: Batch, x: Array, f: float, gradient: Array, proximal: float
    ) -> tuple[Array, Array, float]:
        """Return the last values and gradient, and any negative curvature met."""
        nonsmooth, indices, block = self._nonsmooth, batch.indices, batch.blocks[0]
        start = values = x[indices]
        recent = deque([f + nonsmooth.value(batch, start)], maxlen=10)
        stiffness, first = self.weights[block] + proximal, None
        for _ in range(_MAX_INNER_STEPS):
            z = values - (gradient + proximal * (values - start)) / stiffness
            new = nonsmooth.prox(batch, z, np.array([1.0 / stiffness]))
            move, trial = new - values, replaced(x, indices, new)
            square = float(move @ move)
            if not square > ROUNDING**2 * float(values @ values):
                break
            total = self._smooth.value(trial) + nonsmooth.value(batch, new)
            total += proximal / 2 * float((new - start) @ (new - start))
            slack = 100 * ROUNDING * abs(recent[-1]) - 1e-4 * stiffness * square
            if not total <= max(recent) + slack:
                stiffness *= 4
                continue
            new_gradient = self._smooth.block_gradient(trial, indices)
            curvature = float((new_gradient - gradient) @ move) / square
            is_sure = abs(curvature) * square > 1e3 * ROUNDING * (
                abs(gradient) @ abs(move)
            )
            if curvature < -proximal / 2 and is_sure and square > 1e-16 * (new @ new):
                return values, gradient, curvature
            values, gradient = new, new_gradient
            recent.append(total)
            residual = stiffness**2 * square
            first = first or residual
            if not residual > _INNER_REDUCTION**2 * first or not abs(total) < 1e100:
                break
            stiffness = max(curvature + proximal, stiffness / 1e3, 1e-150)
            self.weights[block] = max(stiffness, self.weights[block] / 2)
        return values, gradient, 0.0

    def _solve(
        self, block: int, x: Array, f: float, gradient: Array
    ) -> tuple[Array, float]:
        batch = self._nonsmooth.batch(np.array([block]))
        proximal = max(self._proximal[block] / 4, self._least_proximal)
        for _ in range(50):
            values, last, curvature = self._descend(batch, x, f, gradient, proximal)
            if curvature == 0.0:
                break
            proximal = -3 * curvature
        self._proximal[block], move = proximal, values - x[batch.indices]
        return values, max(float((last - gradient + proximal * move) @ move), 0.0)

    def respond(self, batch: Batch, x: Array, f: float, gradient: Array) -> Responses:
        solutions = self._map(
            lambda block, part: self._solve(block, x, f, part),
            batch.blocks,
            batch.segments.split(gradient),
        )
        values, assured = zip(*solutions, strict=True)
        return Responses(np.concatenate(values), np.array(assured))

    def decreases(
        self, batch: Batch, x: Array, f: float, gradient: Array, values: Array
    ) -> Array:
        squares = batch.segments.sums((values - x[batch.indices]) ** 2)
        proximal_terms = self._proximal[batch.blocks] / 2 * squares
        return super().decreases(batch, x, f, gradient, values) - proximal_terms
