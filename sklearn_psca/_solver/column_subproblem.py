"""The subproblem that has the working set's columns and a loss."""

import math

import numpy as np

from sklearn_psca._design.columns import Columns
from sklearn_psca._kernels.calls import bind
from sklearn_psca._kernels.compile import helper, kernel, vector_kernel
from sklearn_psca._kernels.fields import Buffer, IndexBuffer, Indices, Matrix, Vector
from sklearn_psca._kernels.lanes import run_parts
from sklearn_psca._kernels.native import PLAIN, TRANSPOSED, dgemm
from sklearn_psca._kernels.vectors import copy_to, fill, larger, smaller
from sklearn_psca._kernels.views import as_matrix
from sklearn_psca._objective.loss import Loss
from sklearn_psca._rules import PRODUCT_WORK, ROUNDING, VALUE_ROUNDING
from sklearn_psca._solver.subproblem import Subproblem
from sklearn_psca._solver.working_set import WorkingSet

# The work for each score: of a loss, of packing it, and of a product with the Hessian
# in the scores, if that is diagonal and if it couples the samples.
_LOSS_WORK, _PACK_WORK, _DIAGONAL_WORK, _COUPLED_WORK = 10.0, 2.0, 1.0, 25.0
# Shifts of the scores that add up to less than a half keep the dual point within the
# domain of the loss's conjugate. There are at most four.
_LONGEST_SHIFT = 0.125
# A Hessian is made of matrix products with at most so many rows, over row blocks that
# have at least so many samples and so many entries. No panel is above the last.
_N_ROWS, _LEAST_HEIGHT, _PANEL_ENTRIES, _LARGEST_PANEL = 64, 256, 1 << 18, 1 << 26
# As in Levenberg and Marquardt's method, a smoothed loss's damping changes by these
# factors, within these limits.
_RELIEF, _RESTRAINT, _LEAST_DAMPING, _MOST_DAMPING = 0.6, 3.0, 1e-4, 0.1
# A column's curvature in a sample of the rows counts as at least this share of its own.
_LEAST_SAMPLED = 0.8


class ColumnSubproblem(Subproblem):
    columns: Columns
    loss: Loss
    frozen: Loss
    n_coupled: int  # how many outputs a change of one affects
    has_gradient: bool  # at the last evaluation
    scores: Matrix
    dual: Matrix
    changes: Matrix
    products: Matrix
    inverse_weights: Vector
    applied: Buffer  # the point that the scores are of
    spare: Buffer
    # For Hessians: a row block of columns sorted by output, and their products with the
    # Hessian in the scores.
    panel: Vector
    place: IndexBuffer  # in that order
    output_starts: Indices

    def __init__(self, ws: WorkingSet, loss: Loss) -> None:
        n_outputs, weights = len(loss.origins), loss.weights
        scores, dual, changes, products = np.zeros((4, n_outputs, len(weights)))
        super().__init__(
            ws=ws,
            is_quadratic=loss.is_quadratic,
            has_columns=True,
            loss=loss,
            is_smoothed=loss.is_smoothed,
            # A smoothed loss gets a new Hessian at every step.
            frozen=loss if loss.is_quadratic or loss.is_smoothed else loss.copy(),
            n_coupled=n_outputs if loss.couples_outputs else 1,
            scores=scores,
            dual=dual,
            changes=changes,
            products=products,
            inverse_weights=1.0 / np.where(weights > 1e-300, weights, np.inf),
            output_starts=np.zeros(n_outputs + 1, np.intp),
        )

    def reserve_panel(self, n_rows: int) -> None:
        """Make room for the products of a Hessian of this size."""
        n_samples, width = len(self.loss.weights), n_rows * (1 + self.n_coupled)
        height = min(n_samples, max(_LEAST_HEIGHT, _PANEL_ENTRIES // width))
        size = width * (n_samples if self.loss.couples_samples else height)
        # Whole sparse columns would be many times their own size.
        is_wasteful = self.columns.is_sparse and height < n_samples == size // width
        if (
            len(vars(self).get("panel", ())) < size <= _LARGEST_PANEL
            and not is_wasteful
        ):
            self.panel = np.empty(size)

    @kernel
    def select(self, problem: int) -> None:
        self.ws.unit = self.loss.select(problem)
        self.ws.magnitude = math.sqrt(self.ws.unit)

    @kernel
    def evaluate(self, coordinates: Indices, point: Vector) -> float:
        if len(coordinates) == self.ws.n_coordinates:  # which leaves no drift
            fill(self.applied[: len(coordinates)], 0.0)
            for k in range(len(self.scores)):
                fill(self.scores[k], 0.0)
        for c in coordinates:
            self.spare[c], self.applied[c] = point[c] - self.applied[c], point[c]
        self.ws.work += self.columns.matvec(coordinates, self.spare, self.scores)
        self.ws.work += _LOSS_WORK * len(self.scores) * len(self.scores[0])
        self.has_gradient = False
        return self.loss.evaluate(self.scores)

    @vector_kernel
    def differentiate(self) -> None:
        ws, loss, square, curvature, score_size = self.ws, self.loss, 0.0, 0.0, 0.0
        for k in range(len(self.dual)):
            dual = self.dual[k]
            derivatives = loss.derivatives[k]
            curvatures = loss.curvatures[k]
            for i in range(len(dual)):
                dual[i] = derivatives[i]
                square += derivatives[i] * (derivatives[i] * self.inverse_weights[i])
                curvature += curvatures[i]
        if not self.has_gradient:
            self.dual_gradient(ws.every[: ws.n_coordinates], ws.gradient)
        self.has_gradient = True
        for c in range(ws.n_coordinates):
            score_size += ws.size[c] * abs(ws.coef[c])
        self.spread = math.sqrt(square) + loss.cancelled
        self.curvature = curvature / (len(self.dual) if self.is_quadratic else 1)
        self.score_size, self.pearson = score_size, loss.pearson
        self.noise = ROUNDING * self.spread
        self.value_noise = VALUE_ROUNDING * abs(self.value) + self.noise * (
            score_size + ws.magnitude
        )
        self.dual_distance, self.is_dual_feasible = 0.0, True
        self.excess, self.typical, self.overshoot = loss.excess, loss.typical, 0.0
        self.slack = loss.slack(self.scores, self.dual) if self.is_smoothed else 0.0

    @kernel
    def sharpen(self) -> None:
        self.loss.sharpen()
        self.value, self.has_gradient = self.loss.evaluate(self.scores), False

    @kernel
    def adapt_damping(self, is_whole: bool) -> None:
        damping = self.loss.damping * (_RELIEF if is_whole else _RESTRAINT)
        self.loss.damping = smaller(larger(damping, _LEAST_DAMPING), _MOST_DAMPING)

    @kernel
    def soften(self, is_first: bool) -> None:
        self.loss.soften(is_first)
        self.value, self.has_gradient = self.loss.evaluate(self.scores), False

    @kernel
    def multiply_scores(self, coordinates: Indices, direction: Vector) -> None:
        """Set the scores' ``changes``, and their ``products`` with the Hessian."""
        for k in range(len(self.changes)):
            fill(self.changes[k], 0.0)
        self.ws.work += self.columns.matvec(coordinates, direction, self.changes)
        self.loss.multiply(self.changes, self.products)
        self.ws.work += _product_work(self.loss) * len(self.dual) * len(self.dual[0])

    @kernel
    def multiply(self, coordinates: Indices, direction: Vector, out: Vector) -> None:
        self.multiply_scores(coordinates, direction)
        self.ws.work += self.columns.rmatvec(coordinates, self.products, out)

    @vector_kernel
    def shift_dual(self, coordinates: Indices, correction: Vector) -> None:
        self.multiply_scores(coordinates, correction)
        weights, square, n_far = self.loss.weights, 0.0, 0
        for k in range(len(self.dual)):
            dual, changes, products = self.dual[k], self.changes[k], self.products[k]
            for i in range(len(dual)):
                dual[i] += products[i]
                square += changes[i] * products[i]
                n_far += (abs(changes[i]) > _LONGEST_SHIFT) & (weights[i] > 0.0)
        self.dual_distance += math.sqrt(abs(square))
        if self.loss.has_bounded_slopes:
            self.slack = self.loss.slack(self.scores, self.dual)
            self.overshoot = self.loss.overshoot(self.dual)
        else:
            self.is_dual_feasible &= self.is_quadratic or n_far == 0

    @kernel
    def dual_gradient(self, coordinates: Indices, out: Vector) -> None:
        self.ws.work += self.columns.rmatvec(coordinates, self.dual, out)

    @kernel
    def freeze(self) -> None:
        if not (self.is_quadratic or self.is_smoothed):
            self.frozen.evaluate(self.scores)

    @kernel
    def read_work(self, coordinates: Indices) -> float:
        work = 0.0
        for c in coordinates:
            work += self.columns.work[c]
        return work

    @kernel
    def hessian_work(self, coordinates: Indices, known: int) -> float:
        return _hessian_work(self, coordinates, known, self.stride)

    @vector_kernel
    def hessian(
        self, coordinates: Indices, known: int, is_frozen: bool, out: Matrix
    ) -> None:
        loss, size = self.frozen if is_frozen else self.loss, len(coordinates)
        stride = self.stride if is_frozen else 0
        self.ws.work += _hessian_work(self, coordinates, known, stride)
        height = len(self.panel) // (size + (size - known) * self.n_coupled)
        fits = height >= (len(loss.weights) if loss.couples_samples else 1)
        by_row = _row_work(self, coordinates, known)
        if stride > 1 and height >= _LEAST_HEIGHT:
            self._hessian_by_panels(
                loss, coordinates, known, _LEAST_HEIGHT, stride, out
            )
            # A sample can miss the few rows that hold a column's curvature.
            for a in range(known, size):
                c = coordinates[a]
                exact = self.columns.square(c, loss.curvatures[self.ws.output[c]])
                out[a, a] = larger(out[a, a], _LEAST_SAMPLED * exact)
        elif fits and _panel_work(self, coordinates, known) < by_row:
            self._hessian_by_panels(loss, coordinates, known, height, 1, out)
        else:
            change, products = self.changes[0], self.products[: self.n_coupled]
            for a in range(known, size):
                _unpack(self.columns, coordinates[a], 0, change)
                loss.multiply_column(
                    change, self.ws.output[coordinates[a]], 0, products
                )
                self.columns.rmatvec(coordinates[: a + 1], products, self.spare)
                for b in range(a + 1):
                    out[a, b] = self.spare[coordinates[b]]
        # A cache line of each row is written at a time.
        for first in range(known, size, 8):
            last = first + 8 if first + 8 < size else size
            for b in range(last):
                for a in range(first if first > b else b + 1, last):
                    out[b, a] = out[a, b]

    @kernel
    def _hessian_by_panels(
        self,
        loss: Loss,
        coordinates: Indices,
        known: int,
        height: int,
        stride: int,
        out: Matrix,
    ) -> None:
        ws, size, position = self.ws, len(coordinates), 0
        for k in range(self.n_coupled):
            for a in range(size):
                if ws.output[coordinates[a]] == k:
                    self.place[a], position = position, position + 1
            self.output_starts[k + 1] = position
        for a in range(known, size):
            fill(out[a, :size], 0.0)
        n_samples, n_parts = len(loss.weights), _count_parts(size - known)
        for top in range(0, n_samples, height * stride):
            count = height if top + height < n_samples else n_samples - top
            panel = as_matrix(self.panel, size + (size - known) * self.n_coupled, count)
            job = bind(self._pack, (loss, coordinates, known, top, stride, panel))
            # A loss that couples the samples has one place for its sums.
            is_serial = loss.couples_samples and stride == 1
            work = 0.0 if is_serial else _PACK_WORK * size * count
            run_parts(ws.lanes, job, size, work)
            job = bind(self._add_products, (coordinates, known, stride, panel, out))
            run_parts(
                ws.lanes, job, n_parts, PRODUCT_WORK * size * count * (size - known) / 2
            )
        if self.n_coupled > 1:
            for a in range(known, size):
                copy_to(self.spare[:size], out[a])
                for b in range(a + 1):
                    out[a, b] = self.spare[self.place[b]]

    @vector_kernel
    def _pack(
        self,
        a: int,
        loss: Loss,
        coordinates: Indices,
        known: int,
        top: int,
        stride: int,
        panel: Matrix,
    ) -> None:
        column, size, count = panel[self.place[a]], len(coordinates), len(panel[0])
        _unpack(self.columns, coordinates[a], top, column)
        if a >= known:
            rest = self.panel[size * count :]
            by_output = as_matrix(rest, self.n_coupled, (size - known) * count)
            products = by_output[:, (a - known) * count : (a - known + 1) * count]
            if stride > 1 and loss.couples_samples:  # whose diagonal must then do
                curvatures, product = loss.curvatures[0, top:], products[0]
                for i in range(count):
                    product[i] = curvatures[i] * column[i]
            else:
                output = self.ws.output[coordinates[a]]
                loss.multiply_column(column, output, top, products)

    @kernel
    def _add_products(
        self,
        part: int,
        coordinates: Indices,
        known: int,
        stride: int,
        panel: Matrix,
        out: Matrix,
    ) -> None:
        size, count = len(coordinates), len(panel[0])
        # Short and long rows take turns, so that each thread gets some of both.
        n_parts = _count_parts(size - known)
        turn = n_parts - 1 - part // 2 if part % 2 else part // 2
        first = known + (size - known) * turn // n_parts
        last = known + (size - known) * (turn + 1) // n_parts
        for k in range(self.n_coupled):
            left, width = self.output_starts[k], 0
            for c in coordinates[:last]:
                width += self.ws.output[c] == k
            products = panel[size + k * (size - known) + first - known :]
            if width:
                x, sums, m = panel[left:], out[first:, left:], last - first
                scale = float(stride)
                dgemm(
                    (TRANSPOSED, PLAIN, width, m, count, scale, x, products, 1.0, sums)
                )


@helper
def _unpack(columns: Columns, c: int, top: int, out: Vector) -> None:
    fill(out, columns.bias[c])
    columns.add(c, 1.0, top, out[:0], out)


@helper
def _count_parts(n_rows: int) -> int:
    """Return a multiple of four, which threads can share evenly, or 1 for few rows."""
    return 4 * -(-n_rows // (4 * _N_ROWS)) if n_rows > _N_ROWS else 1


@helper
def _product_work(loss: Loss) -> float:
    return _COUPLED_WORK if loss.couples_samples else _DIAGONAL_WORK


@helper
def _hessian_work(
    s: ColumnSubproblem, coordinates: Indices, known: int, stride: int
) -> float:
    n_entries = (len(coordinates) - known) * len(s.dual[0])
    by_panels = _panel_work(s, coordinates, known)
    if stride > 1:
        return n_entries + (n_entries * s.n_coupled + by_panels) / stride
    of_loss = n_entries * s.n_coupled * _product_work(s.loss)
    return of_loss + smaller(_row_work(s, coordinates, known), by_panels)


@helper
def _row_work(s: ColumnSubproblem, coordinates: Indices, known: int) -> float:
    """Return the work of new rows of a Hessian, if each reads the columns."""
    work = row = 0.0
    for a in range(len(coordinates)):
        row += s.columns.work[coordinates[a]]
        work += row if a >= known else 0.0
    return work


@helper
def _panel_work(s: ColumnSubproblem, coordinates: Indices, known: int) -> float:
    size = len(coordinates)
    n_products = (size - known) * (size + known + 1) / 2
    return larger(len(s.dual[0]), 32) * (_PACK_WORK * size + PRODUCT_WORK * n_products)
