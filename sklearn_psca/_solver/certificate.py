"""The duality gap, and the blocks that keep it open.

For the dual point ``shrink * residual``, with ``c`` the correlations, the gap is
``loss's part + g(w) + g*(shrink * c) - shrink * w @ c``.
"""

from typing import NamedTuple

import numpy as np

from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._solver.problem import ROUNDING, Point, Problem
from sklearn_psca._typing import Array


class Certificate(NamedTuple):
    objective: float
    gap: float
    # The gap if unpenalised blocks felt no pull. While they do, ``gap`` is loose.
    estimate: float
    floor: float  # the rounding error of the gap
    excess: Array  # by block; positive for violators
    violators: Array


def certify(problem: Problem, penalty: Penalty, point: Point) -> Certificate:
    """Bound the distance from the objective at ``point`` to the optimal one."""
    reach, correlations = problem.reach(point), point.correlations
    noise = ROUNDING * reach
    strengths = correlations.copy() if penalty.positive else np.abs(correlations)
    strengths -= noise * problem.norms
    excess = penalty.excess(strengths)
    violators = np.flatnonzero(excess > 0.0)

    coef = point.coef[point.support]
    penalty_value = penalty.value(point.support, coef)
    alignment = float(coef @ correlations[point.support])

    def gap_at(shrink: float) -> float:
        return (
            problem.loss.fenchel_gap(point.state, shrink)
            + penalty_value
            - shrink * alignment
        )

    over, radius, ridge = (
        excess[violators],
        penalty.radius[violators],
        penalty.ridge[violators],
    )
    has_free_violator = False
    if not radius.all():
        is_penalised = (radius > 0.0) | (ridge > 0.0)
        has_free_violator = not is_penalised.all()
        over, radius, ridge = (
            over[is_penalised],
            radius[is_penalised],
            ridge[is_penalised],
        )
    # Shrunk this far, every block resists its pull, and g* is 0.
    estimate = gap_at(float((radius / (radius + over)).min(initial=1.0)))
    if len(ridge) and ridge.all():
        with np.errstate(over="ignore"):
            estimate = min(estimate, gap_at(1.0) + 0.5 * float(over @ (over / ridge)))
    gap = gap_at(0.0) if has_free_violator else max(estimate, 0.0)
    objective, floor = (
        point.state.value + penalty_value,
        4 * noise * reach,
    )
    estimate = abs(estimate) if has_free_violator else gap
    return Certificate(objective, gap, min(estimate, gap), floor, excess, violators)
