"""PSCA for any smooth function plus convex penalties on blocks."""

import inspect
import math
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from sklearn_psca._general.diagnosis import Ending, Halt
from sklearn_psca._general.exact import ExactSurrogate
from sklearn_psca._general.iterate import Iterate
from sklearn_psca._general.loop import GeneralSolver
from sklearn_psca._general.nonsmooth import Nonsmooth
from sklearn_psca._general.smooth import Smooth
from sklearn_psca._general.surrogates import (
    LinearSurrogate,
    Mapper,
    Surrogate,
    UserSurrogate,
)
from sklearn_psca._inputs import general
from sklearn_psca._inputs.groups import read_groups
from sklearn_psca._inputs.parameters import (
    COUNT,
    NON_NEGATIVE,
    POSITIVE,
    Gamma,
    check_parameters,
    read_options,
)
from sklearn_psca._kernels.threads import resolve_n_jobs, thread_budget
from sklearn_psca._objective.blocks import Partition
from sklearn_psca.penalties import Simplex


@contextmanager
def _threads(n_jobs: int | None) -> Iterator[Mapper]:
    n_threads = resolve_n_jobs(n_jobs)
    if n_threads == 1:
        yield map
        return

    def mapper(function: Callable[..., Any], *arguments: Any) -> Any:
        quiet = np.errstate(over="ignore", invalid="ignore")(function)
        return (pool.map if len(arguments[0]) > 1 else map)(quiet, *arguments)

    pool = ThreadPoolExecutor(n_threads)
    try:
        with thread_budget(1):
            yield mapper
    finally:
        pool.shutdown(cancel_futures=True)


def _result(solver: GeneralSolver, **more: Any) -> OptimizeResult:
    return OptimizeResult(
        x=solver.iterate.x.copy(),
        fun=solver.iterate.objective,
        nit=solver.n_iter,
        stationarity=solver.stationarity,
        **more,
    )


def _reporter(callback: Any, solver: GeneralSolver) -> Callable[[], None]:
    try:
        takes_result = set(inspect.signature(callback).parameters) == {
            "intermediate_result"
        }
    except (TypeError, ValueError):
        takes_result = False

    def report() -> None:
        try:
            if takes_result:
                callback(intermediate_result=_result(solver))
            elif callback is not None:
                callback(solver.iterate.x.copy())
        except StopIteration:
            raise Halt(Ending.STOPPED) from None

    return report


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    *,
    jac: Any,
    args: Any = (),
    block_jac: Callable[..., Any] | None = None,
    penalty: Any = None,
    bounds: Any = None,
    blocks: Any = None,
    surrogate: Any = "linear",
    proximal: float | str = "auto",
    selection: str = "cyclic",
    batch_size: int | str = "auto",
    batches: Any = None,
    probabilities: Any = None,
    gamma: Gamma = "auto",
    n_jobs: int | None = 1,
    max_iter: int = 1000,
    tol: float = 1e-6,
    random_state: Any = None,
    verbose: int = 0,
    callback: Callable[..., Any] | None = None,
    accelerate: bool = True,
) -> OptimizeResult:
    """Find a stationary point of ``fun(x) + sum_i penalty_i(x[block_i])`` by PSCA.

    ``fun`` must be smooth and may be nonconvex. Each penalty must be convex.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns the smooth part.
    x0 : array-like of shape (n,)
        The start. An infeasible one is projected.
    jac : callable or True
        ``jac(x, *args)`` returns the gradient. If ``True``, ``fun`` returns both.
    args : tuple, default=()
        More arguments for ``fun``, ``jac`` and ``block_jac``.
    block_jac : callable, default=None
        ``block_jac(x, indices, *args)`` returns the gradient in one block. ``jac`` is
        then needed only for the checks.
    penalty : object or list of objects, default=None
        One for every block, or one (or ``None``) per block: from
        :mod:`sklearn_psca.penalties`, or with ``value(x)`` and ``prox(z, step)``.
    bounds : Bounds, sequence of pairs, or pair, default=None
        As in SciPy, or one ``(lower, upper)`` for all variables; ``None`` is no bound.
        A penalty that cannot be combined exactly with its bounds is refused.
    blocks : None, int, array-like, list of lists or dict, default=None
        ``None``: each variable alone. An int: consecutive blocks of that size. A flat
        sequence: a label per variable. Lists: each block's indices. A block's variables
        are always in increasing order.
    surrogate : {"linear", "exact"} or callable, default="linear"
        The gradient plus a proximal term; ``fun`` itself in the block plus a proximal
        term, raised as far as a nonconvex block needs; or ``surrogate(x, indices)``,
        which returns one block's best response, penalty and bounds included.
    proximal : "auto" or float, default="auto"
        The weight of ``|x_i - x_i_now|^2 / 2``. ``"auto"`` finds one for each block.
    selection : {"cyclic", "random", "greedy"}, default="cyclic"
        How each batch of blocks is chosen.
    batch_size : "auto" or int, default="auto"
        The number of blocks updated at once; by default about an eighth of them.
    batches : list of lists, default=None
        Your own partition of the block indices, for cyclic selection.
    probabilities : array-like of shape (n_blocks,), default=None
        Each block's positive, relative chance in each draw of random selection.
    gamma : {"auto", "diminishing"}, float or callable, default="auto"
        The step size: a line search, ``1 / sqrt(k + 1)``, a constant in (0, 1], or a
        function of ``k``, the number of completed sweeps, such as
        ``lambda k: max(0.1, 1 / (k + 1))``. A step is halved until it lowers the
        objective enough.
    n_jobs : int, default=1
        The threads on which a batch's blocks respond. More than one needs callables
        that are thread-safe, and gains only if they release the GIL.
    max_iter : int, default=1000
        The most sweeps over the blocks.
    tol : float, default=1e-6
        The bound on the largest entry of ``x - prox(x - jac(x))``.
    random_state : int or RandomState instance, default=None
        The seed for ``selection="random"``.
    verbose : int, default=0
        1 prints a line for each sweep.
    callback : callable, default=None
        Called after each sweep as ``callback(x)``, or as
        ``callback(intermediate_result)`` if its parameter has that name. Raising
        ``StopIteration`` ends the run.
    accelerate : bool, default=True
        Whether to extrapolate between sweeps where that lowers the objective. This
        needs a built-in surrogate, with ``gamma`` and ``proximal`` at ``"auto"``.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With ``x``, ``fun`` (penalties included), ``success``, ``status``, ``message``,
        ``nit``, ``stationarity`` (what ``tol`` bounds) and ``history``: for each sweep,
        ``objective``, ``stationarity``, ``n_steps``, ``n_cutbacks`` and ``seconds``.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_psca import minimize
    >>> from sklearn_psca.penalties import L1
    >>> c = np.array([3.0, 0.5])
    >>> fun, jac = lambda x: (x - c) @ (x - c) / 2, lambda x: x - c
    >>> result = minimize(fun, [0, 0], jac=jac, penalty=L1(1.0))
    >>> result.success, result.x
    (True, array([2., 0.]))
    """
    given = locals()
    check_parameters("minimize", given, general.GENERAL_RULES)
    general.check_combination(given)
    weight = None if isinstance(proximal, str) else float(proximal)
    is_automatic = weight is None and gamma == "auto" and not callable(surrogate)
    options = read_options(given | {"proximal": 0.0}).seeded()
    options = options._replace(accelerate=options.accelerate and is_automatic)
    x = general.check_start(x0)
    partition = Partition(read_groups(blocks, len(x), None, "blocks").group_of)
    n_blocks = len(partition.sizes)
    if isinstance(penalty, Simplex) and blocks is None and len(x) > 1:
        warnings.warn(
            "Each variable is a block, and so a simplex, of its own. For one simplex, "
            f"pass blocks={len(x)}.",
            stacklevel=2,
        )
    penalties = general.check_penalties(penalty, n_blocks)
    nonsmooth = Nonsmooth(partition, penalties, *general.check_bounds(bounds, len(x)))
    rules = (
        general.check_batches(batches, n_blocks),
        general.check_probabilities(probabilities, n_blocks),
    )
    x = nonsmooth.project(x)
    if nonsmooth.value(nonsmooth.all, x[nonsmooth.all.indices]) == math.inf:
        raise ValueError(
            "No point is both within the bounds and in the penalties' sets."
        )
    smooth = Smooth(fun, jac, block_jac, args if isinstance(args, tuple) else (args,))

    with _threads(n_jobs) as mapper:
        if callable(surrogate):
            model: Surrogate = UserSurrogate(smooth, nonsmooth, mapper, surrogate)
        else:
            kind = LinearSurrogate if surrogate == "linear" else ExactSurrogate
            model = kind(smooth, nonsmooth, mapper, weight)
        iterate = Iterate(smooth, nonsmooth, mapper, x)
        solver = GeneralSolver(smooth, nonsmooth, model, iterate, options, *rules)
        ending = solver.run(_reporter(callback, solver))
    status, message = ending.value
    history = solver.history.arrays(
        ("objective", "stationarity", "n_steps", "n_cutbacks", "seconds")
    )
    return _result(
        solver, success=status == 0, status=status, message=message, history=history
    )


def safe_step_size(
    *, lipschitz: float, surrogate_lipschitz: float, tau: float, n_blocks: int
) -> float:
    """Return the bound below which a constant step size is proven to converge.

    It is ``min(tau / L, tau / (tau + Ls * sqrt(n_blocks)))``. Use a ``gamma`` below it.

    Parameters
    ----------
    lipschitz : float
        ``L``, the Lipschitz constant of the smooth function's gradient.
    surrogate_lipschitz : float
        ``Ls``, that of a surrogate's gradient in the point where it is built.
    tau : float
        The strong convexity of the surrogates.
    n_blocks : int
        The number of blocks.

    Returns
    -------
    float
        The bound, which is at most 1.

    Examples
    --------
    >>> from sklearn_psca import safe_step_size
    >>> safe_step_size(lipschitz=2.0, surrogate_lipschitz=3.0, tau=1.0, n_blocks=9)
    0.1
    """
    rules = {
        "lipschitz": NON_NEGATIVE,
        "surrogate_lipschitz": NON_NEGATIVE,
        "tau": POSITIVE,
        "n_blocks": COUNT,
    }
    check_parameters("safe_step_size", locals(), rules)
    return tau / max(lipschitz, tau + surrogate_lipschitz * math.sqrt(n_blocks))
