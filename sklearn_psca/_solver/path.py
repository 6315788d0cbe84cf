"""Follow decreasing alphas, a bundle at a time, and find the alpha to start from."""

import math
from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np

from sklearn_psca._design.base import ROUNDING
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._smooth.base import Points, Smooth
from sklearn_psca._solver.bundle import Trend
from sklearn_psca._solver.costs import bundle_size
from sklearn_psca._solver.ledger import Solutions
from sklearn_psca._solver.outer import Solver
from sklearn_psca._solver.refinement import Refiner
from sklearn_psca._typing import Array

# One pass checks no alphas below this share of the last: the working set of so long a
# stretch cannot be foreseen.
_LONGEST_STRETCH = 0.4
# The path to a nonconvex fit has one iteration at each of at most so many alphas, this
# share apart. On correlated wide problems, shorter steps or exact solves end no lower.
_APPROACH_RATIO, _MOST_APPROACH_STEPS = 0.65, 25
# A start from other data can be so far off, beside 0, that it drowns every digit.
_FARTHEST_LOSS, _FARTHEST_REACH = 1e6, 1e9


def count_together(solver: Solver) -> int:
    """Return how many problems a bundle of this solver may have."""
    smooth, options = solver.smooth, solver.options
    if not (options.accelerate and options.devices.bundles):
        return 1
    size = smooth.state_size + 3 * len(smooth.sizes)
    return bundle_size(size, smooth.design.nbytes, solver.descent.has_all_features)


def follow(solver: Solver, alphas: Array, start: Points) -> Iterator[Solutions]:
    """Solve for one alpha after another, each from the last solution."""
    done, older, newer, known = 0, start, start, [np.inf, np.inf]
    while done < len(alphas):
        stretch = alphas[done : done + count_together(solver)]
        if not solver.descent.has_all_features:
            n_near = np.count_nonzero(stretch >= _LONGEST_STRETCH * known[-1])
            stretch = stretch[: max(1, n_near)]
        trend = foreseen = None
        if solver.options.accelerate and (done or len(stretch) > 1):
            predicts = solver.options.devices.prediction and solver.rule.has_gap
            trend = Trend(
                known[-2], known[-1], older.coefs[0], predicts, len(alphas) - done
            )
            # The pulls are linear in alpha for as long as the support stays.
            change = trend.lead(stretch[-1]) * (newer.pulls - older.pulls)
            foreseen = newer._replace(pulls=newer.pulls + change)
        solutions = solver.solve(stretch, newer, trend, foreseen)
        yield solutions
        points, count = solutions.points, len(stretch)
        older = points.take([count - 2]) if count > 1 else newer
        newer = points.take([count - 1])
        done, known = done + count, [*known[-1:], *stretch.tolist()]


def approach(solver: Solver, top: float, alpha: float, cold: Points) -> Points:
    """Return a start for a nonconvex fit: the end of a path from ``top`` to near alpha.

    Features then enter one by one, which ends lower than letting all in at once.
    """
    if not 0.0 < alpha < _APPROACH_RATIO * top:
        return cold
    count = min(math.ceil(math.log(alpha / top, _APPROACH_RATIO)), _MOST_APPROACH_STEPS)
    # The copy shares the working set, which then serves the fit itself.
    hasty = copy(solver)
    hasty.options = replace(solver.options, max_iter=1, verbose=0)
    *_, last = follow(hasty, np.geomspace(top, alpha, count + 1)[1:-1], cold)
    return last.points.take([-1])


def warm_starts(smooth: Smooth, penalty: Penalty, cold: Points, coefs: Array) -> Points:
    """Return the points of ``coefs``, in raw units, or else the ``cold`` ones."""
    scale = smooth.scale
    used = np.flatnonzero(coefs.any(axis=0) & (scale > 0))
    if len(used) == 0:
        return cold
    with np.errstate(all="ignore"):
        coefs = penalty.bounds.take(used).clip(coefs[:, used] / scale[used])
        warm = smooth.evaluate(used, coefs, cold.states)
        is_near = (
            np.abs(coefs) @ smooth.sizes[used] <= _FARTHEST_REACH * cold.magnitudes
        )
        far = np.flatnonzero(~(is_near & (warm.values <= _FARTHEST_LOSS * cold.values)))
    warm.put(far, cold.take(far))
    return warm


def null_strengths(smooth: Smooth, penalty: Penalty, start: Points) -> Array:
    """Return the strengths of the pulls at the best unpenalised model."""
    free = np.flatnonzero((penalty.radius == 0.0) & (penalty.ridge == 0.0))
    point = Refiner(smooth, penalty).settle(1.0, start, free) if len(free) else start
    pulls = point.pulls[0]
    reach = point.magnitudes[0] + np.abs(point.coefs[0]) @ smooth.sizes
    strengths = penalty.bounds.strengths(pulls)
    return strengths * (strengths > ROUNDING * reach * smooth.sizes)
