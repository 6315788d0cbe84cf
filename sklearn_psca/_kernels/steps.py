"""PSCA steps: respond in parallel, choose a step size, move."""

from typing import Any

from numba import prange

from sklearn_psca._kernels.compile import Kernel, helper
from sklearn_psca._kernels.models import (
    curvature_part,
    hessian_entry,
    shift_part,
    span,
    stage,
)
from sklearn_psca._kernels.responses import Response, is_exact, penalty_change, respond
from sklearn_psca._typing import Array

LINE_SEARCH = -1.0  # stands in for a step size
SUFFICIENT_DECREASE = 0.1
MAX_CUTBACKS = 60


@helper()
def _list_moved(
    blocks: Any, batch: Array, move: Array, moved: Array
) -> tuple[int, int]:
    """List the coordinates that move, and their blocks, in the rows of ``moved``."""
    n_coordinates = n_blocks = 0
    for slot in range(len(batch)):
        b, count = batch[slot], n_coordinates
        for j in range(blocks.starts[b], blocks.starts[b + 1]):
            if move[j] != 0.0:
                moved[0, count] = j
                count += 1
        if count > n_coordinates:
            moved[1, n_blocks] = b
            n_coordinates, n_blocks = count, n_blocks + 1
    return n_coordinates, n_blocks


@helper()
def _choose_step(
    blocks: Any,
    movers: Array,
    coef: Array,
    response: Response,
    slope: float,
    curvature: float,
    gamma: float,
) -> tuple[float, int]:
    """Return the step size, and how often the requested one was halved."""
    if gamma == LINE_SEARCH:
        return (1.0 if curvature <= -slope else -slope / curvature), 0
    for n_cutbacks in range(MAX_CUTBACKS):
        change = 0.5 * gamma * gamma * curvature
        for slot in range(len(movers)):
            b = movers[slot]
            change += penalty_change(blocks, b, coef, response.move, gamma)
            change -= gamma * response.gain[b]
        # By convexity the second test implies the first, and rounding cannot fail it.
        if (
            change <= SUFFICIENT_DECREASE * gamma * slope
            or 0.5 * gamma * curvature <= (SUFFICIENT_DECREASE - 1.0) * slope
        ):
            return gamma, n_cutbacks
        gamma *= 0.5
    return 0.0, MAX_CUTBACKS


@Kernel
def take_steps(
    model: Any,
    blocks: Any,
    coef: Array,
    order: Array,
    cuts: Array,
    gamma: float,
    proximal: float,
    only_zeros: bool,
    most_sweeps: int,
    goal: float,
    n_lanes: int,
    response: Response,
    moved: Array,
    parts: Array,
) -> tuple[float, int, int]:
    """Take a step for each batch ``order[cuts[k]:cuts[k + 1]]``.

    A batch is dealt out to ``n_lanes`` lanes, which respond in parallel.
    With ``only_zeros``, a block moves only if its response zeroes a coefficient.
    The sweep is repeated until its progress, the sum of ``|D|``, is at most ``goal``.
    Returns the last progress, and the numbers of cutbacks and of sweeps.
    """
    progress, n_cutbacks, n_sweeps, k = 0.0, 0, 1, 0
    while k < len(cuts) - 1 or (progress > goal and n_sweeps < most_sweeps):
        if k == len(cuts) - 1:
            progress, n_sweeps, k = 0.0, n_sweeps + 1, 0
        batch = order[cuts[k] : cuts[k + 1]]
        k += 1
        # One exact block never overshoots, so its step needs no test.
        is_tested = len(batch) > 1 or not is_exact(blocks, batch[0])
        for lane in prange(n_lanes):
            first, last = span(len(batch), lane, n_lanes)
            for slot in range(first, last):
                b = batch[slot]
                respond(blocks, model, b, coef, proximal, response)
                if is_tested:
                    stage(
                        model,
                        lane,
                        blocks.starts[b],
                        blocks.starts[b + 1],
                        response.move,
                    )

        n_coordinates, n_blocks = _list_moved(blocks, batch, response.move, moved)
        if n_blocks == 0:
            continue
        coordinates, movers = moved[0, :n_coordinates], moved[1, :n_blocks]
        slope, makes_zero = 0.0, False
        for a in range(n_blocks):
            slope += response.slope[movers[a]]
        for a in range(n_coordinates if only_zeros else 0):
            makes_zero |= response.move[coordinates[a]] == -coef[coordinates[a]]
        step = 1.0 if gamma == LINE_SEARCH else gamma
        if not (makes_zero if only_zeros else slope < 0.0):
            step = slope = 0.0
        if is_tested:
            if model.n_tiles == 1:  # entering a parallel loop takes microseconds
                parts[0] = curvature_part(
                    model, model.n_tiles - 1, coordinates, response.move
                )
            else:
                for tile in prange(model.n_tiles):
                    parts[tile] = curvature_part(
                        model, tile, coordinates, response.move
                    )
            curvature = 0.0
            for a in range(model.n_tiles):
                curvature += parts[a]
            if slope < 0.0:
                step, halved = _choose_step(
                    blocks, movers, coef, response, slope, curvature, gamma
                )
                n_cutbacks += halved
        elif step == 0.0:
            continue

        if model.n_tiles == 1:
            shift_part(
                model, model.n_tiles - 1, coordinates, response.move, step, is_tested
            )
        else:
            for tile in prange(model.n_tiles):
                shift_part(model, tile, coordinates, response.move, step, is_tested)
        for a in range(n_coordinates):
            coef[coordinates[a]] += step * response.move[coordinates[a]]
        progress -= slope
    return progress, n_cutbacks, n_sweeps


@Kernel
def respond_all(
    model: Any, blocks: Any, coef: Array, order: Array, proximal: float, out: Response
) -> None:
    """Find the best responses of the blocks in ``order``, and move nothing."""
    for slot in prange(len(order)):
        respond(blocks, model, order[slot], coef, proximal, out)


@Kernel
def fill_block_hessians(
    model: Any, order: Array, starts: Array, offsets: Array, out: Array
) -> None:
    """Write the Hessian of each block in ``order`` that has room in ``out``."""
    for slot in prange(len(order)):
        b = order[slot]
        first, size, offset = starts[b], starts[b + 1] - starts[b], offsets[b]
        for j in range(size if offsets[b + 1] > offset else 0):
            for k in range(j + 1):
                entry = hessian_entry(model, first + j, first + k)
                out[offset + j * size + k] = out[offset + k * size + j] = entry
