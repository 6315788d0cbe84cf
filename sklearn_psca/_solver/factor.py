"""A Cholesky factor that can gain and lose rows, and conjugate gradients beside it."""

import math

import numpy as np

from sklearn_psca._kernels.compile import helper, kernel, vector_kernel
from sklearn_psca._kernels.fields import Buffer, IndexBuffer, Indices, Matrix, Vector
from sklearn_psca._kernels.native import (
    LEFT,
    LOWER,
    PLAIN,
    RIGHT,
    TRANSPOSED,
    dpotrf,
    dsyrk,
    dtrsm,
)
from sklearn_psca._kernels.records import Record
from sklearn_psca._kernels.vectors import add_multiple, dot, fill
from sklearn_psca._kernels.views import as_matrix
from sklearn_psca._rules import PRODUCT_WORK
from sklearn_psca._solver.working_set import WorkingSet
from sklearn_psca._typing import Array

# The proximal weight, relative to the diagonal, that makes a singular Hessian
# definite: well above its rounding error, and well below what slows a solve.
DAMPING = 1e-11
# A step far longer than the factor foresees may only follow the noise in a null
# direction. So many such steps are cut, which removes the residual that is real.
_LONG_STEP, _MOST_DOUBTS = 4.0, 2


@helper
def solve_triangles(upper: Matrix, x: Vector) -> None:
    """Overwrite ``x`` by the solution of ``upper.T @ upper @ solution = x``."""
    size = len(x)
    for k in range(size):
        x[k] /= upper[k, k]
        add_multiple(x[k + 1 :], -x[k], upper[k, k + 1 :])
    for k in range(size - 1, -1, -1):
        x[k] = (x[k] - dot(x[k + 1 :], upper[k, k + 1 :])) / upper[k, k]


@helper
def factor_work(known: int, size: int) -> float:
    """Return the work of extending a factor, which reads what is known once."""
    new = (size**3.0 - known**3.0) / 6 * PRODUCT_WORK * 1.5 + 4.0 * (
        size**2.0 - known**2.0
    )
    return new + 2.0 * known * known if size > known else new


def enlarged(matrix: Array | None, known: int, count: int) -> Array:
    """Return room for ``count`` rows and columns, with the ``known`` ones copied."""
    new = np.empty((count, count | 1))  # an odd width has no cache conflicts
    if matrix is not None:
        new[:known, :known] = matrix[:known, :known]
    return new


class Factor(Record):
    """``upper.T @ upper`` is a Hessian, whose row ``k`` is of ``members[k]``.

    With a ``width`` above 1, a row serves all the outputs of its column.
    """

    ws: WorkingSet
    width: int
    upper: Matrix
    size: int
    members: IndexBuffer
    position: IndexBuffer  # by coordinate, if ``members`` agrees
    spare: Buffer

    def reserve_rows(self, count: int) -> None:
        self.upper = enlarged(vars(self).get("upper"), self.size, count)

    @kernel
    def list_members(self, coordinates: Indices) -> int:
        """Put the missing rows after the known ones, and return their number."""
        count = self.size
        for c in coordinates:
            leader = c - place_in_row(self, c)
            if (
                self.position[leader] >= count
                or self.members[self.position[leader]] != leader
            ):
                self.members[count], self.position[leader] = leader, count
                count += 1
        return count

    @kernel
    def extend(self, size: int, damping: float) -> bool:
        """Factor the new columns, which hold the Hessian's. It may be indefinite."""
        known, count, upper = self.size, size - self.size, self.upper
        side, corner = upper[:, known:], upper[known:, known:]
        for k in range(count):
            corner[k, k] = corner[k, k] * (1.0 + damping) if corner[k, k] > 0.0 else 1.0
        if known and count:
            dtrsm((RIGHT, LOWER, TRANSPOSED, PLAIN, count, known, 1.0, upper, side))
            dsyrk((LOWER, PLAIN, count, known, -1.0, side, 1.0, corner))
        self.ws.work += factor_work(known, size)
        self.size = 0 if count and dpotrf((LOWER, count, corner, 0)) else size
        return self.size == size

    @vector_kernel
    def delete(self, position: int) -> None:
        """Remove a member's row and column of the Hessian."""
        upper, size = self.upper, self.size
        for i in range(position):
            row = upper[i, position:size]
            for j in range(len(row) - 1):
                row[j] = row[j + 1]
        for j in range(position + 1, size):
            self.spare[j] = upper[position, j]
        # Givens rotations fold the deleted row into those below, which move up by one.
        for i in range(position + 1, size):
            source, rest = upper[i, i:size], self.spare[i:size]
            target = upper[i - 1, i - 1 : size - 1]
            radius = math.sqrt(source[0] * source[0] + rest[0] * rest[0])
            cos, sin = source[0] / radius, rest[0] / radius
            for j in range(len(source)):
                a, b = source[j], rest[j]
                target[j], rest[j] = cos * a + sin * b, cos * b - sin * a
            self.members[i - 1] = self.members[i]
            self.position[self.members[i]] = i - 1
        self.size = size - 1
        self.ws.work += (size - position) * (size + 100.0)

    @vector_kernel
    def solve(self, coordinates: Indices, given: Vector, out: Vector) -> None:
        ws, is_shared = self.ws, self.width > 1
        x = as_matrix(self.spare, self.width, self.size)
        fill(self.spare[: self.width * self.size], 0.0)
        for c in coordinates:
            place = place_in_row(self, c)
            x[place, self.position[c - place]] = given[c]
        if is_shared:
            for way in PLAIN, TRANSPOSED:
                dtrsm(
                    (LEFT, LOWER, way, PLAIN, self.size, self.width, 1.0, self.upper, x)
                )
        else:
            solve_triangles(self.upper, x[0])
        for c in coordinates:
            place = place_in_row(self, c)
            out[c] = x[place, self.position[c - place]]
        ws.work += (1 + PRODUCT_WORK * self.width) * self.size * (self.size + 100.0)


@helper
def place_in_row(factor: Factor, c: int) -> int:
    """Return a coordinate's place among those that share its row."""
    return factor.ws.output[c] if factor.width > 1 else 0


class LinearSystem(Record):
    """Conjugate gradients, preconditioned by the factor, or else by a diagonal.

    Its products may be more precise than the factor. It then finds directions in which
    columns are so nearly dependent that their Hessian cannot tell.
    """

    ws: WorkingSet
    factor: Factor
    has_factor: bool
    resolution: float  # the rounding error of a score, for each unit of ``grain``
    n_members: int
    members: IndexBuffer  # the unknowns
    diagonal: Buffer
    given: Buffer  # the right-hand side
    solution: Buffer
    residual: Buffer
    preconditioned: Buffer
    direction: Buffer
    product: Buffer

    @kernel
    def multiply(self) -> None:
        """Write the ``product`` of the matrix and the ``direction``."""
        raise NotImplementedError

    @kernel
    def solve(self, reduction: float, noise: float, most_steps: int) -> bool:
        """Cut the residual to this share, or to its noise.

        Returns False if what is left lies in a null direction: one that changes the
        scores by no more than the rounding of the stored values.
        """
        ws, members, residual = self.ws, self.members[: self.n_members], self.residual
        direction, first, square, n_doubts = self.direction, 0.0, math.inf, 0
        for c in members:
            residual[c], self.solution[c], direction[c] = self.given[c], 0.0, 0.0
        for count in range(most_steps):
            is_noise, before, square = True, square, 0.0
            for c in members:
                is_noise &= abs(residual[c]) <= noise * ws.size[c]
                self.preconditioned[c] = residual[c] / self.diagonal[c]
            if self.has_factor and not is_noise:
                self.factor.solve(members, residual, self.preconditioned)
            for c in members:
                square += residual[c] * self.preconditioned[c]
            first = first if count else square
            if is_noise or not square > reduction * reduction * first:
                break
            for c in members:
                direction[c] = self.preconditioned[c] + square / before * direction[c]
            self.multiply()
            curvature = error = 0.0
            for c in members:
                curvature += direction[c] * self.product[c]
                error += self.resolution * ws.grain[c] * abs(direction[c])
            if abs(curvature) < error * error:
                return False
            step = square / curvature if curvature > 0.0 else math.inf
            if self.has_factor and step > _LONG_STEP and n_doubts < _MOST_DOUBTS:
                step, square, n_doubts = 1.0, math.inf, n_doubts + 1
            # Where it is flat or concave, the preconditioner alone gives the length.
            step = step if curvature > 0.0 else 1.0
            for c in members:
                self.solution[c] += step * direction[c]
                residual[c] -= step * self.product[c]
            if not curvature > 0.0 and square < math.inf:
                break
        return True
