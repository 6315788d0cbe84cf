"""The stopping rule for problems that have no duality gap."""

import numpy as np

from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._solver.certificate import Certificate
from sklearn_psca._solver.loop import Solver, Status
from sklearn_psca._solver.problem import Point
from sklearn_psca._typing import Array


class StationarySolver(Solver):
    """Stop when no pull is far from the penalty's subdifferential.

    The largest such distance takes the place of the gap. Blocks must be scalars.
    """

    def _tolerance_for(self, tol: float) -> float:
        return tol * float(self._allowance().max())

    def _allowance(self) -> Array:
        """Return the largest pull that each column could feel at the start."""
        return np.sqrt(self.problem.loss.tolerance_scale) * self.problem.norms

    def _check(self, penalty: Penalty, point: Point, is_last: bool = False) -> Status:
        problem, tol = self.problem, self._options.tol
        pulls, noise = point.correlations, problem.noise(point) * problem.norms
        excess = penalty.excess((pulls if penalty.positive else np.abs(pulls)) - noise)
        violators = np.flatnonzero(excess > 0.0)
        blocks = np.union1d(point.support, violators)
        coef, pulls = point.coef[blocks], pulls[blocks]
        violations = penalty.restricted(blocks).violations(coef, pulls)

        # Both a small pull, and a small move to the best response.
        largest = np.abs(coef).max(initial=0.0) * problem.design.sq_norms[blocks]
        allowed = tol * np.minimum(self._allowance()[blocks], largest)
        allowed = np.maximum(allowed, 10 * noise[blocks] + 1e-300)
        with np.errstate(over="ignore"):
            error = float((violations / allowed).max(initial=0.0))
        value = point.state.value + penalty.value(blocks, coef)
        distance = float(violations.max(initial=0.0))
        floor = float(noise.max())
        certificate = Certificate(value, distance, distance, floor, excess, violators)
        return Status(point, certificate, error <= 1.0, 0.3 / max(error, 0.3))
