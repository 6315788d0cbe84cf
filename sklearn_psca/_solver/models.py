"""The quadratic model of the loss at ``coef``, which sweeps minimise over ``trial``.

It has the loss's gradient. Its Hessian is stored, or else read from the columns.
"""

import numpy as np

from sklearn_psca._kernels.calls import bind
from sklearn_psca._kernels.compile import helper, kernel, vector_kernel
from sklearn_psca._kernels.fields import Buffer, IndexBuffer, Indices, Matrix, Vector
from sklearn_psca._kernels.lanes import run_parts
from sklearn_psca._kernels.records import Record
from sklearn_psca._kernels.vectors import add_multiple, copy_to, dot, fill, total_of
from sklearn_psca._rules import ROUNDING
from sklearn_psca._solver.column_subproblem import ColumnSubproblem
from sklearn_psca._solver.factor import enlarged
from sklearn_psca._solver.subproblem import Subproblem
from sklearn_psca._solver.working_set import WorkingSet

# Every coordinate gets this share of a typical curvature. A sample that is confidently
# wrong has a gradient but no curvature, and would ask for an endless step.
_LEAST_CURVATURE = 1e-15


class Model(Record):
    """Only the coordinates that are ``moving`` are in it."""

    ws: WorkingSet
    identity: int  # tells the kinds apart
    version: int  # rises whenever the Hessian changes
    gradient_work: float  # of a typical coordinate
    diagonal: Buffer

    @kernel
    def restart(self) -> float:
        """Follow a jump of ``trial``, and return the model's change from ``coef``."""
        raise NotImplementedError

    @kernel
    def differentiate(self, first: int, last: int) -> None:
        """Write the ``model_gradient`` of a range of coordinates."""
        raise NotImplementedError

    @kernel
    def shift(self, coordinates: Indices, share: float) -> None:
        """Follow their ``move``: this share of that given to ``curvature``, if any."""
        raise NotImplementedError

    @kernel
    def curvature(self, coordinates: Indices) -> float:
        """Return ``move @ Hessian @ move``, within these coordinates."""
        raise NotImplementedError

    @kernel
    def multiply(self, coordinates: Indices, direction: Vector, out: Vector) -> None:
        raise NotImplementedError

    @kernel
    def block(self, first: int, out: Matrix) -> None:
        """Write the Hessian of the coordinates from ``first`` on."""
        raise NotImplementedError


@helper
def _least_curvature(ws: WorkingSet, c: int) -> float:
    typical = ws.unit / ws.magnitude / ws.magnitude if ws.magnitude > 0.0 else 1.0
    return _LEAST_CURVATURE * ws.square[c] * typical


class MatrixModel(Model):
    """The Hessian is kept over many Newton steps, and gains rows as it needs them."""

    subproblem: Subproblem
    matrix: Matrix
    n_rows: int
    n_wanted: int
    leaders: IndexBuffer  # by row: the first of the coordinates that share it
    row: IndexBuffer  # by coordinate, if ``leaders`` agrees
    kept: IndexBuffer
    place: IndexBuffer  # its place among those that share the row
    products: Matrix  # by place and row: the Hessian times ``trial - coef``
    spare: Matrix
    waiting: Indices  # by place: up to four coordinates
    n_waiting: Indices

    def reserve_rows(self, count: int) -> None:
        self.matrix = enlarged(vars(self).get("matrix"), self.n_rows, count)
        self.products, self.spare = np.zeros((2, self.ws.width, count))
        self.waiting = np.zeros(4 * self.ws.width, np.intp)
        self.n_waiting = np.zeros(self.ws.width, np.intp)

    @kernel
    def list_rows(self) -> int:
        """Put the missing coordinates after the known ones, and return their number."""
        ws, count = self.ws, self.n_rows
        for c in ws.moving[: ws.n_moving]:
            self.place[c] = ws.output[c] if ws.width > 1 else 0
            leader = c - self.place[c]
            if self.row[leader] >= count or self.leaders[self.row[leader]] != leader:
                self.leaders[count], self.row[leader], count = leader, count, count + 1
            self.row[c] = self.row[leader]
        self.n_wanted = count
        return count

    @kernel
    def drop_idle_rows(self) -> None:
        """Keep only the rows of the moving coordinates, which must have been listed."""
        ws, kept, count = self.ws, self.kept, 0
        for a in range(self.n_rows):
            kept[a] = False
        for c in ws.moving[: ws.n_moving]:
            kept[self.row[c]] = True
        for a in range(self.n_rows):
            if kept[a]:
                kept[count], count = a, count + 1
        for a in range(count):
            source, target = self.matrix[kept[a]], self.matrix[a]
            for b in range(count):
                target[b] = source[kept[b]]
            self.leaders[a] = self.leaders[kept[a]]
            self.row[self.leaders[a]] = a
        self.n_rows = count

    @kernel
    def extend(self) -> None:
        """Add the rows that ``list_rows`` has listed."""
        ws, known, count = self.ws, self.n_rows, self.n_wanted
        if known == 0:
            self.subproblem.freeze()
            self.version += 1
        if known < count:
            self.subproblem.hessian(self.leaders[:count], known, True, self.matrix)
        for a in range(known, count):
            c = self.leaders[a]
            self.matrix[a, a] = abs(self.matrix[a, a]) + _least_curvature(ws, c)
            fill(self.diagonal[c : c + ws.width], self.matrix[a, a])
        self.n_rows = count

    @vector_kernel
    def _add_rows(self, coordinates: Indices, factors: Vector, out: Matrix) -> None:
        """Four rows at a time, so that ``out`` is loaded and stored less often."""
        size, waiting, counts = self.n_rows, self.waiting, self.n_waiting
        for c in coordinates:
            k = self.place[c]
            if factors[c] != 0.0:
                waiting[4 * k + counts[k]], counts[k] = c, counts[k] + 1
                self.ws.work += size
            if counts[k] == 4:
                four, counts[k], sums = waiting[4 * k :], 0, out[k, :size]
                f0 = factors[four[0]]
                f1 = factors[four[1]]
                f2 = factors[four[2]]
                f3 = factors[four[3]]
                x0, x1 = self.matrix[self.row[four[0]]], self.matrix[self.row[four[1]]]
                x2, x3 = self.matrix[self.row[four[2]]], self.matrix[self.row[four[3]]]
                for i in range(size):
                    sums[i] += f0 * x0[i] + f1 * x1[i] + f2 * x2[i] + f3 * x3[i]
        for k in range(len(counts)):
            for c in waiting[4 * k : 4 * k + counts[k]]:
                add_multiple(out[k, :size], factors[c], self.matrix[self.row[c]])
            counts[k] = 0

    @vector_kernel
    def restart(self) -> float:
        ws = self.ws
        for k in range(ws.width):
            fill(self.products[k, : self.n_rows], 0.0)
        for c in ws.moving[: ws.n_moving]:
            ws.move[c] = ws.trial[c] - ws.coef[c]
        self.shift(ws.moving[: ws.n_moving], 0.0)
        change = 0.0
        for c in ws.moving[: ws.n_moving]:
            product = self.products[self.place[c], self.row[c]]
            change += ws.move[c] * (ws.gradient[c] + 0.5 * product)
        return change

    @kernel
    def differentiate(self, first: int, last: int) -> None:
        ws = self.ws
        for c in range(first, last):
            ws.model_gradient[c] = (
                ws.gradient[c] + self.products[self.place[c], self.row[c]]
            )

    @vector_kernel
    def shift(self, coordinates: Indices, share: float) -> None:
        self._add_rows(coordinates, self.ws.move, self.products)

    @kernel
    def curvature(self, coordinates: Indices) -> float:
        move, total = self.ws.move, 0.0
        count = 0
        # List each row once. The coordinates that share it are neighbours.
        for c in coordinates:
            if count == 0 or self.kept[count - 1] != c - self.place[c]:
                self.kept[count], count = c - self.place[c], count + 1
        for c in coordinates:
            row, place = self.matrix[self.row[c]], self.place[c]
            for leader in self.kept[:count]:
                total += move[c] * row[self.row[leader]] * move[leader + place]
        return total

    @kernel
    def multiply(self, coordinates: Indices, direction: Vector, out: Vector) -> None:
        for k in range(self.ws.width):
            fill(self.spare[k, : self.n_rows], 0.0)
        self._add_rows(coordinates, direction, self.spare)
        for c in coordinates:
            out[c] = self.spare[self.place[c], self.row[c]]

    @kernel
    def block(self, first: int, out: Matrix) -> None:
        rows, places = self.row[first:], self.place[first:]
        for a in range(len(out)):
            for b in range(len(out)):
                out[a, b] = (
                    self.matrix[rows[a], rows[b]] if places[a] == places[b] else 0.0
                )


class ColumnModel(Model):
    """Between restarts, it has only the diagonal of the Hessian in the scores.

    Its derivatives in the scores are ``vectors + pending * curvatures``: the biases of
    sparse columns are added up in ``pending``, so that a move costs only its entries.
    There are two such states, by output. The second measures curvatures.
    """

    subproblem: ColumnSubproblem
    curvatures: Matrix
    curvature_sums: Vector  # by output
    vectors: Matrix
    pending: Vector
    totals: Vector  # of the derivatives
    n_outputs: int
    outputs: Indices  # that a move changes
    position: Indices  # of each among them
    cross: Buffer  # each column's product with the curvatures, without its bias
    known: IndexBuffer  # the version that ``cross`` and ``diagonal`` are of

    def __init__(self, ws: WorkingSet, subproblem: ColumnSubproblem) -> None:
        n_outputs, n_samples = subproblem.scores.shape
        sums = np.zeros((3, 2 * n_outputs))
        vectors = np.zeros((3 * n_outputs, n_samples))
        super().__init__(
            ws=ws,
            subproblem=subproblem,
            identity=2,
            outputs=np.zeros(n_outputs, np.intp),
            position=np.zeros(n_outputs, np.intp),
            curvatures=vectors[2 * n_outputs :],
            vectors=vectors,
            curvature_sums=sums[0],
            pending=sums[1],
            totals=sums[2],
        )

    @kernel
    def _measure(self, position: int) -> None:
        ws, columns = self.ws, self.subproblem.columns
        c = ws.moving[position]
        if self.known[c] != self.version:
            curvatures, bias = self.curvatures[ws.output[c]], columns.bias[c]
            cross = columns.dot(c, 0, curvatures)
            of_bias = bias * bias * self.curvature_sums[ws.output[c]] * (1 + ROUNDING)
            square = columns.square(c, curvatures) + 2.0 * bias * cross + of_bias
            self.diagonal[c] = abs(square) + _least_curvature(ws, c)
            self.cross[c], self.known[c] = cross, self.version

    @vector_kernel
    def renew(self, work: float) -> None:
        """Take the loss's curvatures. Reading the moving columns is so much work."""
        ws, loss = self.ws, self.subproblem.loss
        if self.version == 0 or not loss.is_quadratic:
            self.version += 1
            for k in range(len(self.curvatures)):
                copy_to(self.curvatures[k], loss.curvatures[k])
                self.curvature_sums[k] = total_of(self.curvatures[k])
        run_parts(ws.lanes, bind(self._measure, ()), ws.n_moving, work)
        self.gradient_work = work / ws.n_moving

    @vector_kernel
    def restart(self) -> float:
        ws, subproblem, has_moved, change = self.ws, self.subproblem, False, 0.0
        for c in ws.moving[: ws.n_moving]:
            ws.move[c] = ws.trial[c] - ws.coef[c]
            has_moved |= ws.move[c] != 0.0
            change += ws.move[c] * ws.gradient[c]
        if has_moved:
            subproblem.multiply_scores(ws.moving[: ws.n_moving], ws.move)
        for k in range(len(self.curvatures)):
            copy_to(self.vectors[k], subproblem.loss.derivatives[k])
            if has_moved:
                add_multiple(self.vectors[k], 1.0, subproblem.products[k])
                change += 0.5 * dot(subproblem.changes[k], subproblem.products[k])
            self.pending[k], self.totals[k] = 0.0, total_of(self.vectors[k])
        return change

    @kernel
    def differentiate(self, first: int, last: int) -> None:
        for c in range(first, last):
            self.ws.model_gradient[c] = _gradient(self, c, 0)

    @vector_kernel
    def shift(self, coordinates: Indices, share: float) -> None:
        if share == 0.0 or self.subproblem.columns.is_sparse:
            for c in coordinates:
                _add(self, c, self.ws.move[c], 0)
            return
        for k in self.outputs[: self.n_outputs]:
            vector, changes, total = self.vectors[k], self.subproblem.changes[k], 0.0
            for i in range(len(vector)):
                vector[i] += share * self.curvatures[k, i] * changes[i]
                total += vector[i]
            self.totals[k] = total + self.pending[k] * self.curvature_sums[k]

    @vector_kernel
    def _dense_curvature(self, coordinates: Indices) -> float:
        """Leave the scores' ``changes``, so that ``shift`` need read no column."""
        ws = self.ws
        columns = self.subproblem.columns
        changes = self.subproblem.changes
        count = 0
        for c in coordinates:
            k, change = ws.output[c], changes[ws.output[c]]
            if self.position[k] >= count or self.outputs[self.position[k]] != k:
                self.outputs[count], self.position[k], count = k, count, count + 1
                fill(change, 0.0)
            columns.add(c, ws.move[c], 0, change[:0], change)
            ws.work += columns.work[c]
        self.n_outputs, total = count, 0.0
        for k in self.outputs[:count]:
            for i in range(len(changes[k])):
                total += self.curvatures[k, i] * changes[k, i] * changes[k, i]
        return total

    @kernel
    def _reset(self, coordinates: Indices) -> None:
        for c in coordinates:
            k = len(self.curvatures) + self.ws.output[c]
            self.subproblem.columns.clear(c, self.vectors[k])
            self.pending[k] = self.totals[k] = 0.0

    @kernel
    def curvature(self, coordinates: Indices) -> float:
        if not self.subproblem.columns.is_sparse:
            return self._dense_curvature(coordinates)
        move, state, total = self.ws.move, len(self.curvatures), 0.0
        for c in coordinates:
            total += move[c] * (
                2.0 * _gradient(self, c, state) + self.diagonal[c] * move[c]
            )
            _add(self, c, move[c], state)
        self._reset(coordinates)
        return total

    @kernel
    def multiply(self, coordinates: Indices, direction: Vector, out: Vector) -> None:
        self.subproblem.multiply(coordinates, direction, out)

    @kernel
    def block(self, first: int, out: Matrix) -> None:
        state = len(self.curvatures)
        for a in range(len(out)):
            _add(self, first + a, 1.0, state)
            for b in range(a):
                out[a, b] = out[b, a] = _gradient(self, first + b, state)
            out[a, a] = self.diagonal[first + a]
            self._reset(self.ws.every[first + a : first + a + 1])


@helper
def _gradient(model: ColumnModel, c: int, state: int) -> float:
    columns, k = model.subproblem.columns, state + model.ws.output[c]
    of_bias = model.pending[k] * model.cross[c] + columns.bias[c] * model.totals[k]
    return columns.dot(c, 0, model.vectors[k]) + of_bias


@helper
def _add(model: ColumnModel, c: int, d: float, state: int) -> None:
    columns, k = model.subproblem.columns, model.ws.output[c]
    columns.add(c, d, 0, model.curvatures[k], model.vectors[state + k])
    model.pending[state + k] += d * columns.bias[c]
    column_sum = model.cross[c] + columns.bias[c] * model.curvature_sums[k]
    model.totals[state + k] += d * column_sum
    model.ws.work += columns.work[c]
