"""A Newton step on the support, where the model plus the penalty is smooth."""

import math

from sklearn_psca._kernels.compile import helper, kernel
from sklearn_psca._kernels.fields import Buffer, IndexBuffer
from sklearn_psca._kernels.vectors import fill, larger, smaller
from sklearn_psca._objective.penalty import (
    block_norm,
    concave_curvature,
    derivative,
    has_group_kink,
    tangent,
)
from sklearn_psca._rules import EXACT_FACTOR_SIZE
from sklearn_psca._solver.factor import DAMPING, LinearSystem, factor_work, place_in_row
from sklearn_psca._solver.models import MatrixModel, Model
from sklearn_psca._solver.subproblem import Subproblem, resolution_of
from sklearn_psca._solver.working_set import (
    WorkingSet,
    is_kinked,
    is_smooth_at,
    landed,
)

# A factor is made again once its ridge term is off by more than this ratio.
_RIDGE_RATIO = 1.5
_MOST_ITERATIONS, _MOST_HALVINGS = 60, 8
# With rounding errors, conjugate gradients need so many times the iterations of theory.
_ITERATIONS_PER_RANK = 4.0
# A move to a kink or a bound goes just past it, so that it is put exactly there.
_OVERSHOOT = 1.0 + 1e-12


class SupportStep(LinearSystem):
    """The penalty's Hessian is ``diag(extra)``, and a multiple of ``outer(radial)``.

    By block, that is its ``bend`` less its ``tension``. The factor leaves the bend out.
    """

    subproblem: Subproblem
    model: Model
    matrix: MatrixModel
    rank: float  # of the loss's Hessian, at most
    # What the factor is of.
    version: int
    alpha: float
    is_exact: bool
    extra: Buffer
    radial: Buffer
    tension: Buffer  # by block
    bend: Buffer
    sums: Buffer
    start: Buffer
    total: Buffer  # the move from the start
    is_member: IndexBuffer

    @kernel
    def list_members(self) -> None:
        ws, count = self.ws, 0
        for k in range(self.factor.size):
            self.is_member[self.factor.members[k]] = False
        for b in ws.active[: ws.n_active]:
            if not has_group_kink(ws, b) or block_norm(ws, b, ws.trial) > 0.0:
                for c in range(ws.starts[b], ws.starts[b + 1]):
                    if is_smooth_at(ws, c, ws.trial[c]):
                        self.members[count], count = c, count + 1
        self.n_members, factor = count, self.factor
        # Outputs that share a Hessian share a factor too, if an exact one is too large.
        factor.width = 1 if count <= EXACT_FACTOR_SIZE else ws.width
        for c in self.members[:count]:
            self.is_member[c - place_in_row(factor, c)] = True

    @kernel
    def update_work(self) -> float:
        """Return the work of a factor for the members. Drop one that is stale."""
        ws, factor, n_gone = self.ws, self.factor, 0
        for k in range(factor.size):
            n_gone += not self.is_member[factor.members[k]]
        size = factor.list_members(self.members[: self.n_members]) - n_gone
        work = 0.5 * n_gone * size * size + factor_work(factor.size - n_gone, size)
        ratio = self.alpha / ws.alpha if ws.has_ridge and ws.alpha > 0.0 else 1.0
        is_stale = (
            ws.has_groups
            or ws.width > 1
            or not 1.0 / _RIDGE_RATIO < ratio < _RIDGE_RATIO
        )
        if (
            is_stale
            or self.version != self.matrix.version
            or work > factor_work(0, size)
        ):
            factor.size, work = 0, factor_work(0, size)
        return work if size <= len(factor.upper) else math.inf

    @kernel
    def _update_factor(self) -> None:
        ws, factor, matrix, damping = self.ws, self.factor, self.matrix, DAMPING
        for k in range(factor.size - 1, -1, -1):
            if not self.is_member[factor.members[k]]:
                factor.delete(k)
        while True:
            known = factor.size
            size = factor.list_members(self.members[: self.n_members])
            if known == 0:
                self.version, self.alpha = matrix.version, ws.alpha
            for k in range(size):
                c, row = factor.members[k], factor.upper[k]
                source = matrix.matrix[matrix.row[c]]
                for a in range(known if k < known else k, size):
                    other = factor.members[a]
                    is_alike = matrix.place[other] == matrix.place[c]
                    row[a] = source[matrix.row[other]] if is_alike else 0.0
                if k >= known:
                    row[k] += self.extra[c]
                # A factor with groups is always new, so a block's rows are neighbours.
                if ws.has_groups and factor.width == 1:
                    for a in range(k, size):
                        if ws.block[factor.members[a]] != ws.block[c]:
                            break
                        row[a] -= (
                            self.tension[ws.block[c]]
                            * self.radial[c]
                            * self.radial[factor.members[a]]
                        )
            self.has_factor = factor.extend(size, damping)
            if self.has_factor or damping > 1.0:
                break
            damping *= 100.0 if known == 0 else 1.0
        is_current = not ws.has_ridge or self.alpha == ws.alpha
        self.is_exact &= is_current and factor.width == 1 and self.has_factor

    @kernel
    def _expand(self) -> None:
        """Set the gradient and the penalty's Hessian at ``trial``."""
        ws, model = self.ws, self.model
        for b in ws.active[: ws.n_active]:
            first, last = ws.starts[b], ws.starts[b + 1]
            model.differentiate(first, last)
            norm = block_norm(ws, b, ws.trial)
            _, l2, ridge = local = tangent(ws, b, norm)
            self.tension[b] = l2 / norm if norm > 0.0 else 0.0
            self.bend[b] = concave_curvature(ws, b, norm)
            self.is_exact &= self.bend[b] == 0.0
            for c in range(first, last):
                w = self.start[c] = ws.trial[c]
                self.total[c], self.radial[c] = 0.0, w / norm if norm > 0.0 else 0.0
                self.given[c] = -ws.model_gradient[c] - derivative(
                    local, w, norm or 1.0
                )
                self.extra[c] = self.tension[b] + ridge
                self.diagonal[c] = model.diagonal[c] + self.extra[c]

    @kernel
    def multiply(self) -> None:
        ws, members, direction = self.ws, self.members[: self.n_members], self.direction
        self.model.multiply(members, direction, self.product)
        for c in members:
            self.product[c] += self.extra[c] * direction[c]
            self.sums[ws.block[c]] = 0.0
        if ws.has_groups or ws.is_concave:
            for c in members:
                self.sums[ws.block[c]] += self.radial[c] * direction[c]
            for c in members:
                b = ws.block[c]
                along = (self.bend[b] - self.tension[b]) * self.sums[b]
                self.product[c] += along * self.radial[c]

    @kernel
    def _zero_group(self, b: int) -> None:
        """Take a group that has met its kink the rest of the way to 0."""
        ws, members = self.ws, self.members[: self.n_members]
        for c in members:
            self.direction[c] = (
                -(self.start[c] + self.total[c]) if ws.block[c] == b else 0.0
            )
        self.multiply()
        for c in members:
            self.given[c] -= self.product[c]
        for c in range(ws.starts[b], ws.starts[b + 1]):
            self.total[c] = -self.start[c] * _OVERSHOOT

    @kernel
    def _advance(self) -> bool:
        """Follow the solution until a member or a group meets a kink or a bound.

        Drop that, and tell whether the others should be solved for again.
        """
        ws, members, step = self.ws, self.members[: self.n_members], 1.0
        blocking = blocking_group = -1
        for b in ws.active[: ws.n_active]:
            self.sums[b] = 0.0
        for c in members:
            d = self.solution[c]
            room = _limit(ws, c, self.start[c], d) - self.start[c] - self.total[c]
            if d != 0.0 and room / d < step:
                step, blocking = larger(room / d, 0.0), c
            self.sums[ws.block[c]] -= d * self.start[c]
        # A norm has no curvature along its group, so a step can run through its kink.
        for b in ws.active[: ws.n_active]:
            if not has_group_kink(ws, b):
                continue
            room = 0.0
            for c in range(ws.starts[b], ws.starts[b + 1]):
                room += self.start[c] * (self.start[c] + self.total[c])
            if self.sums[b] > 0.0 and step * self.sums[b] > room:
                step, blocking, blocking_group = larger(room / self.sums[b], 0.0), -1, b
        for c in members:
            self.total[c] += step * self.solution[c]
            self.given[c] *= 1.0 - step
        if blocking_group >= 0:
            self._zero_group(blocking_group)
        elif blocking >= 0:
            w, d = self.start[blocking], self.solution[blocking]
            self.total[blocking] = (_limit(ws, blocking, w, d) - w) * _OVERSHOOT
        self.n_members = 0
        for c in members:
            if c != blocking and ws.block[c] != blocking_group:
                self.members[self.n_members] = c
                self.n_members += 1
            elif self.factor.width == 1:
                self.factor.delete(self.factor.position[c])
        return 0 < self.n_members < len(members)

    @kernel
    def jump(self, before: float, n_tries: int) -> None:
        """Move ``trial`` by ``total``, or half of it and so on, projected, if it gains.

        ``before`` is the model's value.
        """
        ws = self.ws
        active = self.ws.active[: self.ws.n_active]
        moving = self.ws.moving[: self.ws.n_moving]
        for c in moving:
            self.start[c] = ws.trial[c]
        for count in range(n_tries + 1):
            step = 1.0 / (1 << count) if count < n_tries else 0.0
            for b in active:
                first, last, along = ws.starts[b], ws.starts[b + 1], 0.0
                for c in range(first, last):
                    w, d = self.start[c], step * self.total[c] if step else 0.0
                    new = landed(ws, c, w, d)
                    ws.trial[c] = 0.0 if new * w < 0.0 and is_kinked(ws, c) else new
                    along += w * (w + d)
                if along < 0.0 and has_group_kink(ws, b):
                    fill(ws.trial[first:last], 0.0)
            change = self.model.restart() - before
            for c in moving:
                ws.move[c] = ws.trial[c] - self.start[c]
                # Along a null direction, rounding could favour a huge move.
                change += 0.25 * self.subproblem.noise * ws.size[c] * abs(ws.move[c])
            if change + ws.change(active, self.start, ws.move) < 0.0:
                break

    @kernel
    def take(
        self, model: Model, has_factor: bool, reduction: float, work: float
    ) -> None:
        """Step on the support, for about so much work."""
        ws, deadline, before = self.ws, self.ws.work + work, model.restart()
        self.model, self.has_factor = model, False
        self.is_exact = model.identity == self.matrix.identity
        self.list_members()
        self._expand()
        self.resolution = resolution_of(self.subproblem)
        if has_factor:
            self._update_factor()
        wanted = 0.0
        is_wide_ridge = ws.has_ridge and self.n_members > self.rank
        if is_wide_ridge and not (has_factor or ws.has_groups):
            # Beside the ridge term alone, all but ``rank`` eigenvalues are equal, and
            # so many iterations are exact. The columns' norms would spread them out.
            members = self.members[: self.n_members]
            for c in members:
                self.diagonal[c] = self.extra[c] or self.diagonal[c]
            # A restart would lose that, so go further.
            reduction *= reduction
            affordable = work / (2 * self.subproblem.read_work(members))
            wanted = smaller(affordable, _ITERATIONS_PER_RANK * self.rank)
        most_steps = int(larger(wanted, _MOST_ITERATIONS))
        while True:
            members = self.members[: self.n_members]
            if self.has_factor and self.is_exact:
                self.factor.solve(members, self.given, self.solution)
            else:
                self.solve(reduction, self.subproblem.noise, most_steps)
            if not self.has_factor:  # when another solve is dear, and projection does
                for c in members:
                    self.total[c] = self.solution[c]
                break
            if not self._advance() or ws.work > deadline:
                break
        self.jump(before, _MOST_HALVINGS)


@helper
def _limit(ws: WorkingSet, c: int, w: float, d: float) -> float:
    """Return the first kink or bound that a move from ``w`` meets."""
    if w * d < 0.0 and is_kinked(ws, c):
        return 0.0
    return ws.upper[c] if d > 0.0 else ws.lower[c]
