"""The paper's method: select a batch, find its best responses in parallel, and step."""

import math

from sklearn_psca._kernels.calls import bind
from sklearn_psca._kernels.compile import helper, kernel
from sklearn_psca._kernels.fields import Buffer, IndexBuffer, Indices, Vector
from sklearn_psca._kernels.lanes import run_parts
from sklearn_psca._kernels.records import Record
from sklearn_psca._kernels.vectors import smaller
from sklearn_psca._objective.penalty import scalar_response
from sklearn_psca._rules import GROUP_WORK, MAX_EXACT_GROUP, VISIT_WORK, WORK_PER_CALL
from sklearn_psca._solver.models import Model
from sklearn_psca._solver.options import (
    LINE_SEARCH,
    MAX_CUTBACKS,
    SUFFICIENT_DECREASE,
)
from sklearn_psca._solver.selection import CYCLIC, GREEDY, RANDOM, Sampler, draw
from sklearn_psca._solver.subproblem import Subproblem
from sklearn_psca._solver.working_set import WorkingSet, landed

# Each greedy step reads all blocks, so a whole sweep could keep Python from Ctrl-C for
# minutes. Its best steps come first, and it ends after so much work.
_MOST_GREEDY_WORK = WORK_PER_CALL / 4


class Sweeps(Record):
    """Sweeps over blocks of one coordinate. They move ``trial``, on a model.

    A block's *slope* is ``D = gradient @ move + penalty(w + move) - penalty(w)``, which
    is negative. The *progress* of steps is the sum of their ``-D``.
    """

    ws: WorkingSet
    subproblem: Subproblem
    sampler: Sampler
    selection: int
    gamma: float  # or 0, if there is one for each sweep
    gammas: Vector
    batch_size: int
    proximal: float
    # Whether a sweep is the paper's and nothing else: its batches are consecutive, and
    # each step has the gradient of the loss itself.
    is_plain: bool
    negligible: float  # a step with less progress is left out
    has_short_steps: bool  # to a zero or a bound, since the last ``finish``
    excess: float  # of the last sweep: the largest squared violation over that allowed
    n_sweeps: int
    n_steps: int
    n_cutbacks: int
    n_ordered: int
    order: IndexBuffer  # the active blocks but the intercepts
    pool: IndexBuffer
    moved: IndexBuffer
    slope: Buffer  # by block
    decrease: Buffer  # of its surrogate
    allowed: Buffer  # the violation that it may keep, if that is all that is asked
    is_inexact: IndexBuffer  # whether its surrogate lacks the model's Hessian

    @kernel
    def respond(self, position: int, model: Model, blocks: Indices) -> None:
        """Write the ``move`` to a block's best response, its slope and its decrease."""
        respond_scalar(self, model, blocks[position])

    @kernel
    def prepare(self, model: Model) -> None:
        """Get ready for the active blocks, on this model."""

    @kernel
    def arrange(self) -> None:
        """Deal the blocks to the batches like cards, as neighbours often correlate."""
        blocks, count = self.ws.active[self.ws.n_intercepts : self.ws.n_active], 0
        n_batches = (len(blocks) + self.batch_size - 1) // self.batch_size
        stride = 1 if self.is_plain or self.selection != CYCLIC else n_batches
        for first in range(stride):
            for k in range(first, len(blocks), stride):
                self.order[count], count = blocks[k], count + 1
        self.n_ordered = count

    @kernel
    def _respond_all(self, model: Model, blocks: Indices) -> None:
        ws = self.ws
        work = len(blocks) * _block_work(ws, model)
        run_parts(ws.lanes, bind(self.respond, (model, blocks)), len(blocks), work)
        ws.work += work

    @kernel
    def _size_step(
        self, model: Model, batch: Indices, count: int, gamma: float
    ) -> float:
        """Shorten the move by line search, or to the first halving of gamma that gains.

        Returns its share, or 0 if that was found without the move's curvature.
        """
        ws, moved, slope, curvature = self.ws, self.moved[:count], 0.0, 0.0
        for b in batch:
            slope += self.slope[b]
        may_overshoot = len(batch) > 1 or self.is_inexact[batch[0]] != 0
        if may_overshoot:
            curvature = model.curvature(moved)
        if gamma == LINE_SEARCH:
            gamma = -slope / curvature if curvature > -slope else 1.0
            _scale(self, moved, gamma)
            return gamma if may_overshoot else 0.0
        linear = _scale(self, moved, gamma)
        for _ in range(MAX_CUTBACKS):
            # By convexity this test implies the next, and rounding cannot fail it.
            if 0.5 * gamma * curvature <= (SUFFICIENT_DECREASE - 1.0) * slope:
                break
            change = linear + 0.5 * gamma * gamma * curvature
            change += ws.change(batch, ws.trial, ws.move)
            if change <= SUFFICIENT_DECREASE * gamma * slope:
                break
            gamma, linear = 0.5 * gamma, _scale(self, moved, 0.5)
            self.n_cutbacks += 1
        return gamma if may_overshoot else 0.0

    @kernel
    def step(
        self, model: Model, batch: Indices, gamma: float, must_land: bool
    ) -> float:
        """Take one step. If it ``must_land``, only one that ends at 0 or on a bound."""
        ws, count, slope, lands = self.ws, 0, 0.0, False
        if len(batch) == 1:
            self.respond(0, model, batch)
            ws.work += _block_work(ws, model)
        else:
            self._respond_all(model, batch)
        for b in batch:
            slope += self.slope[b]
            square = -self.slope[b] * model.diagonal[ws.starts[b]]
            if square > self.excess * self.allowed[b] * self.allowed[b]:
                self.excess = square / (self.allowed[b] * self.allowed[b])
            for c in range(ws.starts[b], ws.starts[b + 1]):
                if ws.move[c] != 0.0:
                    self.moved[count], count = c, count + 1
                    new = landed(ws, c, ws.trial[c], ws.move[c])
                    lands |= new == 0.0 or new == ws.lower[c] or new == ws.upper[c]
        if count == 0 or not (lands or (not must_land and -slope > self.negligible)):
            return -slope if slope < 0.0 else 0.0
        is_whole, share = len(batch) == 1 and gamma == LINE_SEARCH, 0.0
        if slope < 0.0 and (not is_whole or self.is_inexact[batch[0]]):
            share = self._size_step(model, batch, count, gamma)
            self.has_short_steps |= lands and (share if share else gamma) < 1.0
        self.has_short_steps |= self.proximal > 0.0
        moved = self.moved[:count]
        for c in moved:
            ws.trial[c] = landed(ws, c, ws.trial[c], ws.move[c])
        if self.is_plain and not self.subproblem.is_quadratic:
            self.subproblem.search(batch, moved, 0.0, MAX_CUTBACKS)
            model.restart()
        else:
            model.shift(moved, share)
        return -slope if slope < 0.0 else 0.0

    @kernel
    def _select_greedily(self, model: Model, size: int) -> None:
        """Put the blocks whose surrogates fall most in front; of equals, the first."""
        blocks = self.order[: self.n_ordered]
        self._respond_all(model, blocks)
        for k in range(size):
            best = blocks[0]
            for b in blocks:
                best = b if self.decrease[b] > self.decrease[best] else best
            self.pool[k], self.decrease[best] = best, -math.inf

    @kernel
    def sweep(self, model: Model) -> float:
        """Step for as many batches as cover the blocks, and return the progress."""
        ws, blocks, progress = self.ws, self.order[: self.n_ordered], 0.0
        gamma = self.gamma if self.gamma else self.gammas[self.n_sweeps]
        size = self.batch_size if self.batch_size < len(blocks) else len(blocks)
        self.excess, begun = 0.0, ws.work
        for b in range(ws.n_intercepts):
            progress += self.step(model, ws.every[b : b + 1], LINE_SEARCH, False)
        if self.selection == RANDOM:
            for k in range(len(blocks)):
                self.pool[k] = blocks[k]
        for first in range(0, len(blocks), self.batch_size):
            batch = self.pool[:size]
            if self.selection == CYCLIC:
                batch = blocks[first : first + size]
            elif self.selection == RANDOM:
                draw(self.sampler, self.pool[: len(blocks)], size)
            else:
                self._select_greedily(model, size)
            progress += self.step(model, batch, gamma, False)
            self.n_steps += 1
            is_long = ws.work - begun > _MOST_GREEDY_WORK
            if self.selection == GREEDY and is_long and not self.is_plain:
                break
        self.n_sweeps += 1
        return progress

    @kernel
    def finish(self, model: Model, must_land: bool) -> None:
        """Take whole steps one by one: shorter ones never reach a zero or a bound."""
        ws, proximal = self.ws, self.proximal
        self.proximal = 0.0
        for k in range(self.n_ordered):
            b, is_zero = self.order[k], True
            for c in range(ws.starts[b], ws.starts[b + 1]):
                is_zero &= ws.trial[c] == 0.0
            if not is_zero:
                self.step(model, self.order[k : k + 1], LINE_SEARCH, must_land)
        self.proximal, self.has_short_steps = proximal, False


@helper
def lacks_gamma(sweeps: Sweeps) -> bool:
    return sweeps.gamma == 0.0 and len(sweeps.gammas) <= sweeps.n_sweeps


@helper
def _block_work(ws: WorkingSet, model: Model) -> float:
    size = ws.n_moving / ws.n_active
    return (
        model.gradient_work
        + VISIT_WORK
        + GROUP_WORK * smaller(size / ws.width - 1, MAX_EXACT_GROUP)
    ) * size


@helper
def _scale(sweeps: Sweeps, moved: Indices, factor: float) -> float:
    """Scale the move, and return its product with the gradient."""
    ws, linear = sweeps.ws, 0.0
    for c in moved:
        ws.move[c] *= factor
        linear += ws.model_gradient[c] * ws.move[c]
    return linear


@helper
def respond_scalar(sweeps: Sweeps, model: Model, b: int) -> None:
    ws = sweeps.ws
    c = ws.starts[b]
    model.differentiate(c, c + 1)
    curvature = model.diagonal[c] + sweeps.proximal
    d, slope = scalar_response(ws, b, ws.trial[c], ws.model_gradient[c], curvature)
    ws.move[c], sweeps.slope[b] = d, slope
    sweeps.decrease[b] = -slope - 0.5 * curvature * d * d
