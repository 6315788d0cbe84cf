"""Carry checked data to the solver, and its solutions back to the user's units."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_psca._design.base import Design
from sklearn_psca._objective.family import PenaltyFamily
from sklearn_psca._objective.loss import Loss
from sklearn_psca._solver.loop import Solution, Solver
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.problem import Point, Problem
from sklearn_psca._typing import Array


class Model(NamedTuple):
    """A solution in the units and the dtype of ``X``."""

    support: Array
    values: Array
    intercept: Any
    gap: Any

    def coef(self, size: int) -> Array:
        coef = np.zeros(size, self.values.dtype)
        coef[self.support] = self.values
        return coef


def start_solver(
    raw: Design,
    loss: Loss,
    family: PenaltyFamily,
    options: Options,
    standardize: bool,
    kind: type[Solver] = Solver,
) -> Solver:
    """Make the first pass over the data, and start at 0."""
    state = loss.evaluate(np.zeros(raw.n_samples))
    design, correlations = raw.prepared(
        loss.weights,
        state.residual,
        centred=loss.fit_intercept,
        standardize=standardize,
        excluded=family.excluded,
    )
    problem = Problem(design, loss)
    start = Point(np.zeros(raw.n_features), np.empty(0, np.intp), state, correlations)
    return kind(problem, options, start)


def to_model(solver: Solver, gap: float) -> Model:
    design, point = solver.problem.design, solver.point
    support, dtype = point.support, design.dtype
    with np.errstate(over="ignore", invalid="ignore"):
        values = (point.coef[support] * design.scale[support]).astype(dtype)
        exact = (
            solver.problem.loss.origin
            + point.state.intercept
            - design.offset(support, values)
        )
        intercept = dtype.type(exact)
    if (
        not np.isfinite(intercept).all()
        or not np.isfinite(values).all()
        or not np.isfinite(gap)
    ):
        raise ValueError(f"The fitted model overflows {dtype}. Rescale X or y.")
    if dtype == np.float32:
        gap = _gap_after_rounding(
            solver, gap, np.linalg.norm(intercept - np.float64(exact)).item()
        )
    return Model(support, values, intercept, dtype.type(gap))


def _gap_after_rounding(solver: Solver, gap: float, intercept_error: float) -> float:
    """Widen the gap so that it bounds the error of the float32 model too."""
    point, epsilon = solver.point, float(np.finfo(np.float32).eps)
    score_error = epsilon * solver.problem.reach(point) if len(point.support) else 0.0
    # The first-order change is a relative epsilon of terms that the gap bounds.
    first_order = score_error * np.sqrt(2 * gap) + 2 * epsilon * gap
    widened = gap + first_order + 0.5 * (score_error**2 + intercept_error**2)
    return min(widened, float(np.finfo(np.float32).max))


def warn_unless_converged(
    solutions: Sequence[Solution], stacklevel: int, measure: str = "Duality gap"
) -> None:
    """Warn once, about the solution that is furthest from its tolerance."""
    failed = [solution for solution in solutions if not solution.converged]
    if not failed:
        return
    worst = max(failed, key=lambda solution: solution.gap - solution.tolerance)
    detail = f"{measure}: {worst.gap:.6e}, tolerance: {worst.tolerance:.3e}."
    if worst.gap <= worst.tolerance:
        detail += " That is small enough, but the coefficients are still moving."
    if len(solutions) > 1:
        detail += (
            f" This is the worst of {len(failed)} such fits, out of {len(solutions)}."
        )
    warnings.warn(
        # It starts as scikit-learn's does, so that users' warning filters still apply.
        "Objective did not converge. You might want to increase the number of "
        f"iterations, or to scale the features. Iterations: {worst.n_iter}. {detail}",
        ConvergenceWarning,
        stacklevel=stacklevel + 1,
    )
