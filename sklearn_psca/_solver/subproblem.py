"""The loss as a function of the working set, and the one place that accepts a point."""

import math

import numpy as np

from sklearn_psca._kernels.compile import helper, kernel, vector_kernel
from sklearn_psca._kernels.fields import Buffer, Indices, Matrix, Vector
from sklearn_psca._kernels.records import Record
from sklearn_psca._kernels.vectors import add_multiple, copy_to, fill
from sklearn_psca._rules import ROUNDING
from sklearn_psca._solver.working_set import WorkingSet, landed

# A step must gain this share of what its slope promises.
_LEAST_GAIN = 0.01
# A step that loses so many times its promise is cut to a tenth, and not to a half.
_FAR_TOO_LONG = 100.0
# A Gram matrix must give the curvature along a correction to this share.
_RESOLVED = 0.01


class Subproblem(Record):
    """It has either the columns and a loss, or only a Hessian and a gradient.

    The *dual point* starts as the loss's derivatives in the scores. Its products with
    the columns are then the gradient.
    """

    ws: WorkingSet
    is_quadratic: bool
    has_columns: bool
    value: float  # of the loss
    pearson: float  # as in ``Loss``
    spread: float  # the root mean square of the derivatives, and of their terms
    curvature: float  # the sum of the samples' curvatures
    score_size: float  # ``size @ |coef|``, which bounds the scores' terms
    noise: float  # the rounding error of a gradient, for each unit of ``size``
    value_noise: float
    dual_distance: float  # how far ``shift_dual`` has gone, in the Hessian's norm
    is_dual_feasible: bool
    # As in ``Loss``. The last two are of the dual point.
    is_smoothed: bool
    excess: float
    typical: float
    slack: float
    overshoot: float
    n_cutbacks: int
    n_sampled: int  # the rows that a rough Hessian may sample from, if any
    stride: int  # above 1, a frozen Hessian is rough, and has one in so many row blocks
    direction: Buffer

    @kernel
    def select(self, problem: int) -> None:
        """Turn to this problem of a batch."""

    @kernel
    def evaluate(self, coordinates: Indices, point: Vector) -> float:
        """Return the loss at a point, which is new only in these coordinates."""
        raise NotImplementedError

    @kernel
    def differentiate(self) -> None:
        """Set the gradient, the dual point and the noise, at the last evaluation."""
        raise NotImplementedError

    @kernel
    def multiply(self, coordinates: Indices, direction: Vector, out: Vector) -> None:
        """Write the Hessian times a direction, both within these coordinates."""
        raise NotImplementedError

    @kernel
    def shift_dual(self, coordinates: Indices, correction: Vector) -> None:
        """Change the dual point as this move would, to first order."""
        raise NotImplementedError

    @kernel
    def dual_gradient(self, coordinates: Indices, out: Vector) -> None:
        raise NotImplementedError

    @kernel
    def sharpen(self) -> None:
        """Do as a ``Loss`` does, and evaluate it anew."""

    @kernel
    def soften(self, is_first: bool) -> None:
        """Likewise."""

    @kernel
    def adapt_damping(self, is_whole: bool) -> None:
        """Lower that of a smoothed loss after a whole step, and else raise it."""

    @kernel
    def freeze(self) -> None:
        """Remember the curvature, so that a Hessian can be extended later."""

    @kernel
    def read_work(self, coordinates: Indices) -> float:
        """Return the work of reading these coordinates' columns once."""
        return 0.0

    @kernel
    def hessian_work(self, coordinates: Indices, known: int) -> float:
        return 0.0

    @kernel
    def hessian(
        self, coordinates: Indices, known: int, is_frozen: bool, out: Matrix
    ) -> None:
        """Write the Hessian, of which ``out`` has the first ``known`` rows."""
        raise NotImplementedError

    @kernel
    def search(
        self, blocks: Indices, coordinates: Indices, slope: float, n_tries: int
    ) -> float:
        """Move ``coef`` towards ``trial``, and return the share that gains."""
        ws, step = self.ws, 1.0
        for c in coordinates:
            self.direction[c] = ws.move[c] = ws.trial[c] - ws.coef[c]
        for _ in range(n_tries):
            value = self.evaluate(coordinates, ws.trial)
            change = value - self.value + ws.change(blocks, ws.coef, ws.move)
            if gains_enough(change, step * slope, self.value_noise):
                self.value = value
                for c in coordinates:
                    ws.coef[c] = ws.trial[c]
                return step
            step *= cutback(change, step * slope)
            if n_tries > 1:  # which is a step, and no mere guess
                self.n_cutbacks += 1
            for c in coordinates:
                ws.move[c] = step * self.direction[c]
                ws.trial[c] = landed(ws, c, ws.coef[c], ws.move[c])
        for c in coordinates:
            ws.trial[c] = ws.coef[c]
        self.value = self.evaluate(coordinates, ws.coef)
        return 0.0


@helper
def gains_enough(change: float, promise: float, noise: float) -> bool:
    """Accept no NaN, and no rise beyond the rounding of the objective."""
    return change <= _LEAST_GAIN * promise + noise


@helper
def cutback(change: float, promise: float) -> float:
    """Return the share to keep of a step that did not."""
    return 0.5 if change < -_FAR_TOO_LONG * promise else 0.1


@helper
def resolution_of(subproblem: Subproblem) -> float:
    """Return a ``LinearSystem``'s. A Gram matrix cannot tell a null direction."""
    return ROUNDING * math.sqrt(subproblem.curvature) * subproblem.has_columns


class GramSubproblem(Subproblem):
    """A ``Quadratic``."""

    matrix: Matrix  # by column
    linears: Matrix
    units: Vector
    linear: Matrix  # of the selected problem, by output and column
    products: Matrix  # ``w @ matrix``
    dual: Matrix
    spare: Matrix

    def __init__(
        self, ws: WorkingSet, matrix: Matrix, linears: Matrix, units: Vector
    ) -> None:
        first = linears[: len(linears) // len(units)]
        linear, products, dual, spare = np.zeros((4, *first.shape))
        linear[:] = first
        super().__init__(ws=ws, is_quadratic=True, curvature=1.0, units=units)
        self.update({"matrix": matrix, "linears": linears, "linear": linear})
        self.update({"products": products, "dual": dual, "spare": spare})

    @kernel
    def select(self, problem: int) -> None:
        for k in range(len(self.linear)):
            copy_to(self.linear[k], self.linears[problem * len(self.linear) + k])
        self.ws.unit = self.units[problem]
        self.ws.magnitude = math.sqrt(self.ws.unit)

    @vector_kernel
    def _times(self, coordinates: Indices, point: Vector, out: Matrix) -> None:
        ws = self.ws
        for k in range(len(out)):
            fill(out[k], 0.0)
        for c in coordinates:
            if point[c] != 0.0:
                add_multiple(out[ws.output[c]], point[c], self.matrix[ws.column[c]])
                ws.work += len(self.matrix)

    @kernel
    def evaluate(self, coordinates: Indices, point: Vector) -> float:
        ws, value = self.ws, 0.0
        self._times(ws.every[: ws.n_coordinates], point, self.products)
        for c in range(ws.n_coordinates):
            k, j = ws.output[c], ws.column[c]
            value += point[c] * (0.5 * self.products[k, j] - self.linear[k, j])
        return 0.5 * ws.unit + value

    @kernel
    def differentiate(self) -> None:
        ws, score_size = self.ws, 0.0
        for c in range(ws.n_coordinates):
            k, j = ws.output[c], ws.column[c]
            ws.gradient[c] = self.dual[k, j] = self.products[k, j] - self.linear[k, j]
            score_size += ws.size[c] * abs(ws.coef[c])
        self.score_size, self.noise = score_size, ROUNDING * (score_size + ws.magnitude)
        self.value_noise = self.noise * (score_size + ws.magnitude)
        self.pearson = abs(self.value) + self.value_noise
        self.spread = math.sqrt(2.0 * self.pearson)
        self.dual_distance, self.is_dual_feasible = 0.0, True

    @kernel
    def multiply(self, coordinates: Indices, direction: Vector, out: Vector) -> None:
        self._times(coordinates, direction, self.spare)
        for c in coordinates:
            out[c] = self.spare[self.ws.output[c], self.ws.column[c]]

    @vector_kernel
    def shift_dual(self, coordinates: Indices, correction: Vector) -> None:
        ws, square, score_size = self.ws, 0.0, 0.0
        self._times(coordinates, correction, self.spare)
        for k in range(len(self.dual)):
            add_multiple(self.dual[k], 1.0, self.spare[k])
        for c in coordinates:
            square += correction[c] * self.spare[ws.output[c], ws.column[c]]
            score_size += ws.size[c] * abs(correction[c])
        error = ROUNDING * score_size * score_size
        self.is_dual_feasible &= error <= _RESOLVED * square + self.value_noise
        self.dual_distance += math.sqrt(abs(square) + error)

    @kernel
    def dual_gradient(self, coordinates: Indices, out: Vector) -> None:
        for c in coordinates:
            out[c] = self.dual[self.ws.output[c], self.ws.column[c]]

    @kernel
    def hessian(
        self, coordinates: Indices, known: int, is_frozen: bool, out: Matrix
    ) -> None:
        column = self.ws.column
        for a in range(len(coordinates)):
            source, row = self.matrix[column[coordinates[a]]], out[a]
            for b in range(known if a < known else 0, len(coordinates)):
                row[b] = source[column[coordinates[b]]]
