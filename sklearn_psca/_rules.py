"""The sizes and counts by which a fit chooses its way. Every layer may import them.

*Work* is counted in multiply-adds on a long dense vector, of which a core does about
four in a nanosecond. It depends on the data alone, never on the clock or the
threads, so that neither can change a result.
"""

import math

MEGABYTE = 1 << 20
EPSILON = 2.0**-52
# The relative error of a sum of products.
ROUNDING = 8 * EPSILON
# And that of a loss, whose terms all have one sign, so that their errors add up.
VALUE_ROUNDING = 64 * EPSILON

# The work of reading an entry of a sparse column, of a multiply-add inside a matrix
# product, and of visiting a coordinate at all.
SPARSE_WORK, PRODUCT_WORK, VISIT_WORK = 3.0, 1 / 12, 60.0
# That of a group's exact response, for each entry of its Hessian.
GROUP_WORK = 30.0
# Jobs are shared from about four times the work of waking a thread: one of numba's, or
# of the pool. Starting the pool takes ten times that.
LANE_JOB_WORK, POOL_JOB_WORK, POOL_START_WORK = 1.2e5, 5e5, 3e6
# Numba's threads spin for milliseconds after a job, which slows a pass that follows.
# A sweep must be so much work to make up for that.
_SPINNING_WORK = 4e6
# A kernel returns after so much work, which lets Python see Ctrl-C.
WORK_PER_CALL = 7e8
# A run of alphas ends after so much, which lets folds take turns on the threads.
WORK_PER_RUN = 5e7
# On a path that may end early, it ends after this share of the work so far, which
# bounds the waste, but not before so much, beside which Python's part is small.
_RUN_SHARE, _LEAST_RUN_WORK = 0.4, 4e6
# On a cluster, where passes are the cost, such a run has at most so many alphas.
REMOTE_RUN_LENGTH = 50

# The most rows of a Hessian or a Cholesky factor: 128 MB each.
MAX_HESSIAN_SIZE = 4096
# Up to so many coordinates, the outputs of least squares get a factor with all terms.
EXACT_FACTOR_SIZE = 1024
# Above this size times its outputs, a group's surrogate keeps only the diagonal.
MAX_EXACT_GROUP = 256
# Scores or gradients for several alphas hold about so many entries at most.
RUN_ENTRIES = 1 << 21
# The results of a pass on Dask have about so many entries at most: 128 MB.
PASS_ENTRIES = 1 << 24
# Many fits share one copy by columns of a matrix stored by rows, up to this size.
SHARED_COPY_BYTES = 16 * MEGABYTE
# Data of so few entries is solved to rounding error, which costs next to nothing.
TINY_ENTRIES = 5000
# For so few entries or columns, the checks of a working set cost more than it saves.
_SMALL_ENTRIES, _FEW_COLUMNS = 1 << 16, 128
# On larger data, paths take turns with all the threads.
_MOST_SIDE_BY_SIDE_ENTRIES = 1 << 27
# So many paths may always be held at once, and more while they take so many bytes. Each
# has about so many vectors for the rows, and for the columns.
_USUAL_PATHS, _MOST_PATH_BYTES, _VECTORS_PER_PATH = 10, 1024 * MEGABYTE, 30
# Dense kernels read so many columns at once.
_BATCH_COLUMNS = 4
# Of the active blocks all move, so that a large batch takes short steps. Of all the
# blocks, in a plain sweep, few do.
_LARGEST_THREADED_BATCH = 4, 128
# The least number of blocks that a working set may gain.
_LEAST_GROWTH = 100
# On its columns, a fit reads about so many times their entries, along a path and alone.
_PASSES_PER_ALPHA, _PASSES_PER_FIT = 2.0, 25.0
# Python's part of a fit is about so much work, and centring a Gram matrix's entry.
_SOLVER_WORK, _GRAM_ENTRY_WORK = 3e6, 50.0


def copy_limit(nbytes: int, itemsize: int, is_mapped: bool) -> int:
    """Return the bytes that the working set's copy of a dense matrix may take."""
    if itemsize == 1:  # which was chosen to save memory
        return max(nbytes // 5, 4 * MEGABYTE)
    # A mapped file may be far larger than the memory.
    return max(128 * MEGABYTE, 0 if is_mapped else min(nbytes, 2048 * MEGABYTE))


def needs_working_set(n_entries: int, n_features: int) -> bool:
    return n_entries > _SMALL_ENTRIES and n_features > _FEW_COLUMNS


def pass_work(n_entries: int, shape: tuple[int, int], n_outputs: int) -> float:
    """Return the work of checking all columns."""
    is_sparse = n_entries < shape[0] * shape[1]
    return n_outputs * (n_entries * (SPARSE_WORK if is_sparse else 1.0) + 20 * shape[1])


def run_work(check_work: float, work_so_far: float, may_end: bool) -> float:
    """Return the work after which a run ends, if checking it takes ``check_work``."""
    most = max(WORK_PER_RUN / 5, 20 * check_work) if check_work else WORK_PER_RUN
    if not may_end:
        return most
    return min(most, max(_LEAST_RUN_WORK + 3 * check_work, _RUN_SHARE * work_so_far))


def may_use_lanes(
    length: float, n_coordinates: int, n_blocks: int, width: int, is_screened: bool
) -> bool:
    """Tell whether a working set, with columns so long, is worth numba's threads."""
    n_columns = min(n_coordinates / max(1, n_blocks) / width, MAX_EXACT_GROUP)
    work = (length + GROUP_WORK * (n_columns - 1)) * n_coordinates
    return work >= (_SPINNING_WORK if is_screened else 1.5 * LANE_JOB_WORK)


def working_set_growth(n_support: int, block_size: float) -> int:
    """Return how many blocks a working set may gain at once."""
    return 2 * max(n_support, round(_LEAST_GROWTH / block_size**0.5), 1)


def prefers_gram(
    shape: tuple[int, int], n_entries: int, n_paths: int, n_outputs: int, n_alphas: int
) -> bool:
    """Tell whether least-squares paths are cheaper on the whole Gram matrix."""
    (n_rows, size), n_fits = shape, n_paths * n_outputs
    if size > MAX_HESSIAN_SIZE or (n_fits == 1 and n_entries <= _SMALL_ENTRIES):
        return False
    is_sparse = n_entries < n_rows * size
    if size * size > max((1 if is_sparse else 4) * n_entries, _SMALL_ENTRIES):
        return False
    if size > n_rows and n_outputs == 1 and size * size > _SMALL_ENTRIES:
        return False  # as each fold would copy it all, to use few of its columns
    passes = n_fits * (_PASSES_PER_FIT + _PASSES_PER_ALPHA * n_alphas)
    return _gram_work(shape, n_entries) <= passes * n_entries


def _gram_work(shape: tuple[int, int], n_entries: int) -> float:
    """An entry is multiplied with half of those in its row."""
    is_sparse = n_entries < shape[0] * shape[1]
    return n_entries * n_entries / shape[0] / 2 * (4.0 if is_sparse else PRODUCT_WORK)


def batches_pay(shape: tuple[int, int], n_entries: int, n_problems: int) -> bool:
    """Tell whether a Gram matrix takes less than the solvers that it would spare."""
    work = _gram_work(shape, n_entries) + _GRAM_ENTRY_WORK * shape[1] ** 2
    return shape[1] <= MAX_HESSIAN_SIZE and work <= (n_problems - 1) * _SOLVER_WORK


def side_by_side_work(n_entries: int, n_alphas: int) -> float:
    """Return about the work of a path, or 0 if its memory is too large to multiply."""
    if n_entries > _MOST_SIDE_BY_SIDE_ENTRIES:
        return 0.0
    return n_entries * (_PASSES_PER_FIT + 5 * _PASSES_PER_ALPHA * n_alphas)


def fit_in_memory(
    n_paths: int, shape: tuple[int, int], n_entries: int, width: int
) -> bool:
    """Tell whether so many unfinished paths may keep their solvers."""
    if n_paths <= _USUAL_PATHS:
        return n_entries * width <= _MOST_SIDE_BY_SIDE_ENTRIES
    size = min(min(shape) * width, MAX_HESSIAN_SIZE)
    columns = n_entries * min(1.0, 2 * shape[0] / shape[1])
    numbers = columns + 2 * size**2 + _VECTORS_PER_PATH * width * sum(shape)
    return 8 * n_paths * numbers <= _MOST_PATH_BYTES


def auto_batch_size(
    shape: tuple[int, int],
    n_entries: int,
    block_shape: tuple[float, int],
    is_plain: bool,
) -> int:
    """Return the batch size, for blocks of so many columns and outputs."""
    is_sparse, n_columns = n_entries < shape[0] * shape[1], block_shape[0]
    read_work = n_entries / shape[1] * (SPARSE_WORK if is_sparse else 1.0)
    work = (read_work + VISIT_WORK) * math.prod(block_shape)
    threaded = 2 * int(LANE_JOB_WORK / work / 2 + 1)
    serial = math.ceil(_BATCH_COLUMNS / n_columns)
    if threaded <= _LARGEST_THREADED_BATCH[is_plain]:
        return max(serial, threaded)
    return 1 if is_sparse else serial  # where a line search would double the work
