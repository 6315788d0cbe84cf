"""The general solver's loop: select, respond, step."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sklearn_psca._general.batches import select_sweep
from sklearn_psca._general.diagnosis import (
    Ending,
    Halt,
    check_block_gradients,
    check_gradient,
    require_finite,
)
from sklearn_psca._general.iterate import Iterate
from sklearn_psca._general.nonsmooth import Batch, Nonsmooth
from sklearn_psca._general.smooth import Smooth, replaced
from sklearn_psca._general.surrogates import Responses, Surrogate
from sklearn_psca._solver.history import History
from sklearn_psca._solver.options import Options, requested_step
from sklearn_psca._typing import Array


class Momentum:
    """Nesterov's sequence, restarted whenever a sweep turns back."""

    def __init__(self, iterate: Iterate, nonsmooth: Nonsmooth) -> None:
        self._iterate, self._nonsmooth = iterate, nonsmooth
        self._last_end = self._last_start = iterate.x
        self._count = -4  # easy problems end before it begins

    def push(self, weights: Array) -> None:
        """Move on from a sweep's end; ``weights`` are the variables' curvatures."""
        iterate, x = self._iterate, self._iterate.x
        velocity = x - self._last_end
        self._count += 1
        if (weights * velocity) @ (x - self._last_start) < 0:
            self._count = min(self._count, 0)
        if self._count > 0:
            ahead = x + self._count / (self._count + 3) * velocity
            # A variable that a penalty has just put at 0 is meant to be there.
            ahead[x == 0.0] = 0.0
            if not iterate.try_point(self._nonsmooth.project(ahead)):
                self._count //= 2
        self._last_end, self._last_start = x, iterate.x


@dataclass
class GeneralSolver:
    """``partition`` and ``probabilities`` are the user's cyclic and random rules."""

    smooth: Smooth
    nonsmooth: Nonsmooth
    surrogate: Surrogate
    iterate: Iterate
    options: Options
    partition: list[Array] | None
    probabilities: Array | None
    n_iter: int = 0
    stationarity: float = math.nan

    def __post_init__(self) -> None:
        self.history = History(self.options.verbose)

    def _respond(self, batch: Batch) -> tuple[Array, Responses]:
        iterate = self.iterate
        gradient = iterate.batch_gradient(batch)
        return gradient, self.surrogate.respond(batch, iterate.x, iterate.f, gradient)

    def _decreases(self) -> Array:
        everything, iterate = self.nonsmooth.all, self.iterate
        gradient, responses = self._respond(everything)
        decreases = self.surrogate.decreases(
            everything, iterate.x, iterate.f, gradient, responses.values
        )
        # Where the decreases are lost in rounding, the sizes of the moves are not.
        if not decreases.max() > 1e-12 * abs(iterate.objective):
            moves = everything.segments.norms(
                responses.values - iterate.x[everything.indices]
            )
            return self.surrogate.weights * moves**2
        return np.nan_to_num(decreases)

    def _select(self) -> Iterator[Array]:
        if self.partition is not None:
            yield from self.partition
            return
        options, n_blocks = self.options, self.nonsmooth.n_blocks
        # A step costs a whole value and gradient, so a sweep has only a few.
        size = options.batch_size or max(
            math.ceil(n_blocks / 8), 2 if n_blocks >= 4 else 1
        )
        for batches in select_sweep(
            options.selection,
            n_blocks,
            size,
            options.random_state,
            self._decreases,
            probabilities=self.probabilities,
        ):
            yield from batches.split()

    def _sweep(self) -> None:
        gamma = requested_step(self.options.gamma, self.n_iter)
        k = self.n_iter
        if k & (k - 1) == 0 or k % 16 == 0:
            self.surrogate.review(self.nonsmooth.all.blocks)
        for blocks in self._select():
            batch = self.nonsmooth.batch(blocks)
            taken = self.iterate.step(batch, *self._respond(batch), gamma)
            # With weights that are high enough, a step of 1 / len(blocks) is safe.
            if taken < min(abs(gamma), 0.5 / len(blocks)):
                self.surrogate.review(blocks)

    def _variable_weights(self) -> Array:
        everything = self.nonsmooth.all
        weights = everything.segments.spread(self.surrogate.weights)
        return replaced(weights, everything.indices, weights)

    def _is_converged(self) -> bool:
        self.stationarity = self.nonsmooth.residual(
            self.iterate.x, self.iterate.gradient
        )
        require_finite(self.stationarity)
        return self.stationarity <= self.options.tol

    def _snap(self) -> None:
        """Finish the moves to 0 or to a bound, which a step size below 1 never does."""
        nonsmooth = self.nonsmooth
        iterate = self.iterate
        weights = self.surrogate.weights
        everything, segments = nonsmooth.all, nonsmooth.all.segments
        x = iterate.x[everything.indices]
        gradient = iterate.gradient[everything.indices]
        z = x - gradient / segments.spread(weights)
        target = nonsmooth.prox(everything, z, 1.0 / weights)
        is_pinned = (target == 0.0) | (nonsmooth.clip(everything, z) == target) & (
            z != target
        )
        arrives = segments.spread(segments.sums(is_pinned & (target != x)) > 0)
        if arrives.any():
            iterate.try_point(
                replaced(iterate.x, everything.indices[arrives], target[arrives])
            )

    def _check_gradients(self) -> None:
        iterate, everything = self.iterate, self.nonsmooth.all
        spans = 1.0 / np.sqrt(self._variable_weights())
        spans *= 0.1 * (np.abs(iterate.x / spans).max() or 1.0 / spans.max())
        check_gradient(self.smooth, self.nonsmooth, iterate.x, spans)
        if (
            self.smooth.has_block_gradients
            and self.n_iter == 0
            and not self._is_converged()
        ):
            whole = iterate.gradient[everything.indices]
            check_block_gradients(iterate.batch_gradient(everything), whole)

    def _iterate(self, report: Callable[[], None]) -> Ending:
        iterate, options = self.iterate, self.options
        momentum = Momentum(iterate, self.nonsmooth)
        start = iterate.objective
        n_idle = 0
        while self.n_iter < options.max_iter:
            if self.n_iter in (4, 16, 64, 256):
                self._check_gradients()
            before, iterate.obstacle, self.smooth.has_met_nan = iterate.x, None, False
            if options.accelerate:
                momentum.push(self._variable_weights())
            self._sweep()
            self.n_iter += 1
            if iterate.objective < -1e40 * max(abs(start), 1.0):
                return Ending.UNBOUNDED
            is_converged = self._is_converged()
            if is_converged:
                self._snap()
                is_converged = self._is_converged()
            self.history.record(
                objective=iterate.objective,
                stationarity=self.stationarity,
                n_steps=iterate.n_steps,
                n_cutbacks=iterate.n_cutbacks,
            )
            report()
            if is_converged:
                return Ending.CONVERGED
            # A random sweep may just have missed the blocks that can move.
            was_complete = options.selection != "random" or iterate.obstacle is not None
            n_idle = n_idle + was_complete if np.array_equal(before, iterate.x) else 0
            if n_idle == 3:
                return (
                    Ending.NOT_FINITE
                    if self.smooth.has_met_nan
                    else iterate.obstacle or Ending.STALLED
                )
        falls = -np.diff(self.history.arrays(["objective"])["objective"])
        if len(falls) >= 10 and falls[-1] >= 0.999 * falls[
            len(falls) // 2
        ] > 1e-9 * abs(start):
            return Ending.STILL_FALLING
        if self.smooth.has_met_nan:
            return Ending.NOT_FINITE
        is_bad = iterate.obstacle is Ending.BAD_RESPONSE
        return Ending.BAD_RESPONSE if is_bad else Ending.MAX_ITER

    def run(self, report: Callable[[], None]) -> Ending:
        """Iterate, calling ``report`` after each sweep."""
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                if self.iterate.f == -math.inf:
                    return Ending.UNBOUNDED
                require_finite(self.iterate.objective)
                self._is_converged()
                self._check_gradients()
                ending = self._iterate(report)
                if ending is not Ending.UNBOUNDED:
                    self._check_gradients()
                return ending
        except Halt as halt:
            return halt.ending
