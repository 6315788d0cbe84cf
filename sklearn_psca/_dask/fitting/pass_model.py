"""What the client does with a point's expansion: certify it, or minimise its model."""

import math
from dataclasses import replace

import numpy as np

from sklearn_psca._dask.fitting.expansion import Expansion
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._objective.robust import OUTER_CURVATURE
from sklearn_psca._rules import EPSILON, ROUNDING, VALUE_ROUNDING
from sklearn_psca._solver.certificate import NO_GAIN
from sklearn_psca._solver.hessians import Coordinates
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.problem import Problem, Quadratic
from sklearn_psca._solver.solutions import Points
from sklearn_psca._solver.solver import Solver
from sklearn_psca._solver.stopping import gradient_resolution
from sklearn_psca._solver.workspace import Workspace
from sklearn_psca._typing import Array


class PassModel:
    """A working set of all blocks, without rows. A point has the intercepts first."""

    def __init__(self, problem: Problem, penalty: Penalty, options: Options) -> None:
        self._problem, self._options = problem, options
        nothing = Quadratic(np.empty((0, 0)), np.empty((problem.width, 0)), np.zeros(1))
        self.space = Workspace(replace(problem, smooth=nothing), penalty, options)
        self.space.append(np.arange(penalty.n_blocks))
        self.ws, self.rule = self.space.ws, self.space.newton.rule
        self.ws.column[: self.ws.n_intercepts] = -1
        # So many coordinates share a row of a Hessian: the targets of least squares.
        self.width = problem.width if problem.is_quadratic else 1
        self.size = self.ws.n_coordinates

    def coordinates_of(self, blocks: Array) -> Array:
        is_chosen = np.zeros(self.ws.n_blocks, dtype=bool)
        is_chosen[blocks] = True
        return np.flatnonzero(is_chosen[self.ws.block[: self.size]])

    def describe(self, coordinates: Array) -> Coordinates:
        return Coordinates(self.ws.column[coordinates], self.ws.output[coordinates])

    def unpenalised(self, alpha: float) -> Array:
        ws = self.ws
        is_free = alpha * ws.weights == 0.0
        return np.flatnonzero(is_free[ws.block[: self.size]])

    def gradient(self, found: Expansion) -> Array:
        return found.gradients[self.ws.output[: self.size], self.ws.column[: self.size]]

    def _distance(self, found: Expansion, known: Array, free: Array) -> float:
        """Return the projection's length in the norm of the ``known`` Hessian."""
        ws, noise, width = self.ws, self.rule.subproblem.noise, self.width
        gradient = ws.gradient[free]
        if (np.abs(gradient) <= noise * ws.size[free]).all():
            return 0.0
        if len(found.free_hessian) * width != len(known):
            return math.inf
        rows = np.searchsorted(known, free[::width]) // width
        hessian = found.free_hessian[np.ix_(rows, rows)]
        roots = np.sqrt(np.maximum(hessian.diagonal(), 1e-300))
        values, vectors = np.linalg.eigh(hessian / np.outer(roots, roots))
        vectors /= roots[:, None]
        along = vectors.T @ gradient.reshape(len(rows), -1)
        errors = np.abs(vectors.T) @ (noise * ws.grain[free[::width]])
        along[np.abs(along) <= errors[:, None]] = 0.0
        steps = along / np.maximum(values - 4 * EPSILON * len(rows), 1e-150)[:, None]
        with np.errstate(over="ignore"):
            square = float((steps * along).sum())
        shift = found.peaks[rows] @ np.abs(vectors @ steps)[:, 0]
        if threshold := self._problem.smooth.threshold:
            # Only the rows past the threshold add a term of first order to the gap.
            slack = square + math.sqrt(2 * OUTER_CURVATURE * found.value * square)
            self.rule.subproblem.update(
                {"slack": slack, "overshoot": shift / threshold}
            )
            return math.sqrt(square)
        is_feasible = self._problem.is_quadratic or shift <= 0.5
        is_trusted = is_feasible or square <= NO_GAIN * ws.unit
        return math.sqrt(square) if is_trusted else math.inf

    def measure(self, alpha: float, coef: Array, found: Expansion) -> float:
        """Return the shortfall, and leave the gap and the objective with the rule."""
        ws, rule, count = self.ws, self.rule, self.size
        ws.alpha, ws.coef[:count] = alpha, coef
        gradient = ws.gradient[:count] = self.gradient(found)
        score_size = float(np.abs(coef) @ ws.size[:count])
        noise = ROUNDING * found.spread
        value_noise = VALUE_ROUNDING * found.value + noise * (score_size + ws.magnitude)
        shared = "value", "pearson", "spread", "curvature"
        rule.subproblem.update(
            {name: getattr(found, name) for name in shared}
            | {"score_size": score_size, "noise": noise, "value_noise": value_noise}
            | {"slack": 0.0, "overshoot": 0.0}
        )
        rule.optimality.measure(gradient_resolution(rule.subproblem), 1.0)
        known = self.unpenalised(alpha)
        free = known[(ws.lower[known] < coef[known]) & (coef[known] < ws.upper[known])]
        distance = self._distance(found, known, free) if self._options.has_gap else 0.0
        rule.distance = distance
        # By Cauchy and Schwarz, the projection changes no other gradient by more.
        slack = np.sqrt(ws.square[:count])
        slack *= min(distance * math.sqrt(found.steepest), 1e100)
        projected = gradient + np.copysign(slack, gradient)
        projected[free] = slack[free] = 0.0
        gap = rule.certificate.gap_at(projected, distance, False)
        objective = rule.certificate.objective
        gap = min(gap + 2.0 * float(slack @ np.abs(coef)), max(gap, objective))
        return rule.shortfall(gap)

    def indicator_heights(self) -> Array:
        """Return each coordinate's one value other than 0, or 0 if it has several."""
        heights = self._problem.smooth.indicator_heights * self._problem.scale
        return np.append(heights, 0.0)[self.ws.column[: self.size]]

    def penalty_of(self, blocks: Array) -> Penalty:
        """Return that of some blocks, whose columns are the rows of their Hessian."""
        coordinates = self.coordinates_of(blocks)
        rows, outputs = np.divmod(np.arange(len(coordinates)), self.width)
        penalty = self.ws.take(coordinates, rows)
        penalty.update({"output": outputs})
        return penalty

    def minimise(
        self,
        alpha: float,
        blocks: Array,
        coef: Array,
        found: Expansion,
        hessian: Array,
        is_cautious: bool,
    ) -> tuple[Array, dict[str, Array]]:
        """Return the model's minimiser over some blocks, and the solver's measures.

        If it ``is_cautious``, a concave penalty is replaced by its tangent.
        """
        ws, width, coordinates = self.ws, self.width, self.coordinates_of(blocks)
        current, gradient = coef[coordinates], self.gradient(found)[coordinates]
        linear = current.reshape(-1, width).T @ hessian - gradient.reshape(-1, width).T
        squares = np.abs(hessian.diagonal()) + 1e-15 * ws.square[coordinates[::width]]
        model = replace(
            self._problem,
            smooth=Quadratic(
                hessian, np.ascontiguousarray(linear), np.array([ws.unit])
            ),
            origins=np.zeros(width),
            n_intercepts=0,
            magnitude=math.sqrt(ws.unit),
            squares=squares,
            sizes=np.sqrt(squares),
            raw_sizes=np.sqrt(squares),
            scale=np.ones(len(squares)),
        )
        options = self._options._replace(
            max_iter=2 if self._options.accelerate else 1,
            verbose=0,
            has_gap=False,
            is_exact=True,
            tol=0.0,
            penalty_tol=math.inf,
        )
        penalty = self.penalty_of(blocks)
        if is_cautious:
            penalty.alpha = alpha
            penalty.linearise(current, np.empty(len(blocks)))
        solver = Solver(model, penalty, options)
        start = Points(np.arange(len(current)), current[None], np.zeros((1, width)))
        solver.start_at(start, is_trusted=True)
        ((points, measures, _),) = solver.path(np.array([alpha]))
        new = coef.copy()
        new[coordinates] = 0.0
        new[coordinates[points.coordinates]] = points.values[0]
        return new, measures
