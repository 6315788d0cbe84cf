"""The solver's costs and thresholds, and the choices that follow from sizes alone.

Costs are estimates in nanoseconds. They depend on the data and never on the machine or
the thread count, so that those cannot change a result.
"""

import math

import numpy as np

from sklearn_psca._design.base import MAX_GRAM_SIZE, Design

# Python gets control back, and sees Ctrl-C, after about this long.
MAX_CALL_COST = 2e8
# A trip from the sweeps to Python and back, for a support step.
CALL_COST = 1e5
# Visiting a coordinate in a sweep or in a survey, apart from reading its column.
VISIT_COST = 45.0
# Reading an entry of a Cholesky factor, and LAPACK's factorisation per cubed size.
FACTOR_ENTRY_COST, LAPACK_COST = 0.2, 0.012
# Starting numba's threads for a batch takes about a tenth of this.
MIN_THREADED_BATCH_COST = 2e4

# A larger group's surrogate keeps only the diagonal of its Hessian.
MAX_EXACT_GROUP = 256
# Up to this many entries, a fit is solved on to rounding error.
SMALL_PROBLEM = 5000

# Blocks that are no longer chosen leave a working set that is this much too large.
WORKING_SET_SLACK = 1.5
# Working on this share of the blocks saves too little beside working on all.
MOSTLY_ALL = 0.6
# With violators outside up to this share of its size, a working set is about complete.
FEW_OUTSIDERS = 0.1
# On an incomplete one, a sweep's progress need only fall to this share.
FORCING = 0.01

# Python's share of an iteration is worth a Gram matrix of so many products, where each
# entry counts as at least a few.
_ITERATION_PRODUCTS, _FEW_ROWS = 3e6, 100
# Beside few violators, this share of the usual candidates is taken in case they follow.
_SPARE_SHARE = 0.2
# A pass over memory-bound data checks so many alphas for little more than one.
_ALPHAS_PER_PASS = 8
# The points of a bundle hold at most about so many numbers, or this share of X.
_BUNDLE_ENTRIES, _BUNDLE_SHARE = 1 << 20, 0.02
# What a fit on the rows costs, among many: passes, and the work on each residual.
_PASSES_PER_SOLVE, _ROW_COST = 1.0, 5.0
# A Gram matrix of so many entries may be larger than X.
_SMALL_GRAM = 1 << 16
_TYPICAL_SWEEPS = 15
# Smaller fits hold the interpreter's lock, and larger ones are all passes, which are
# shared anyway.
_SIDE_BY_SIDE_BYTES = 2 << 20, 256 << 20
_MAX_AUTO_BATCH, _GREEDY_BATCH = 64, 16
# Larger batches would leave too few of them, and need short steps.
_LEAST_BATCHES = 8


def bundle_size(point_size: int, n_bytes: int, has_all_features: bool) -> int:
    """Return how many points, of so many numbers each, to solve and check together."""
    room = max(_BUNDLE_ENTRIES, _BUNDLE_SHARE * n_bytes / 8) // point_size
    return max(1, int(room if has_all_features else min(room, _ALPHAS_PER_PASS)))


def needs_no_rows(design: Design, n_solves: int) -> bool:
    """Tell whether so many least-squares fits are cheaper on the whole Gram matrix."""
    size = design.n_features
    if n_solves == 1 or size > MAX_GRAM_SIZE:
        return False
    features = np.arange(size)
    if size**2 > design.n_entries(features) + _SMALL_GRAM:
        return False
    each = _PASSES_PER_SOLVE * design.pass_cost + _ROW_COST * design.n_samples
    return design.gram_cost(features) <= n_solves * (each + 2 * CALL_COST)


def gram_solve_cost(n_features: int) -> float:
    """Return the cost of a typical fit on a Gram matrix, apart from Python's share."""
    return _TYPICAL_SWEEPS * n_features * (VISIT_COST + 0.02 * n_features)


def suits_side_by_side(design: Design, on_gram: bool) -> bool:
    """Tell whether separate fits on this design gain from a thread each."""
    if on_gram:
        return gram_solve_cost(design.n_features) > CALL_COST
    least, most = _SIDE_BY_SIDE_BYTES
    return design.is_local and least < design.nbytes < most


def n_candidates(
    n_active: int, n_violators: int, n_features: int, width: float, rank: int
) -> int:
    """Return how many blocks of this ``width`` to work on beside the support."""
    # So many new columns cost about as much as a pass over the data.
    n_columns = min(math.sqrt(10 * n_features), 2 * rank)
    n_columns = max(n_columns, math.sqrt(_ITERATION_PRODUCTS / max(rank, _FEW_ROWS)))
    base = max(n_columns / math.sqrt(width), 16 / width)
    # Without a ridge term no more blocks than rows can be active.
    room = 1.0 - n_active / rank
    count = max(base, n_active * (room if room >= 0 else 2.0))
    return math.ceil(min(count, 2 * n_violators + _SPARE_SHARE * base))


def streamed_size(n_active: int, n_features: int) -> float:
    """Return how many features make a Gram matrix worth its pass over all the data."""
    return max(3 * n_active, 14 * math.sqrt(n_features))


def response_cost(width: float, is_rotated: bool) -> float:
    """Return the cost, for each coordinate, of finding a block's best response."""
    size = min(width, MAX_EXACT_GROUP)
    if width == 1:
        return VISIT_COST
    return VISIT_COST + (0.7 * size if is_rotated else 200 + 10 * size + size**2 / 4)


def auto_batch_size(
    selection: str, n_blocks: int, pull_cost: float, accelerate: bool
) -> int:
    """Return the batch size for blocks whose pulls cost ``pull_cost`` each."""
    most = min(_MAX_AUTO_BATCH, math.ceil(n_blocks / _LEAST_BATCHES))
    threaded = 2 * math.ceil(MIN_THREADED_BATCH_COST / max(pull_cost, 1.0) / 2)
    # Among all blocks few move, so threads gain. Of the live ones, all do.
    if threaded <= most and not accelerate:
        return threaded
    if selection == "greedy":  # each step must rank all blocks
        return min(_GREEDY_BATCH, most)
    # Testing a batch's step would read its columns once more.
    return 1 if accelerate and pull_cost > 0.0 else min(2, most)
