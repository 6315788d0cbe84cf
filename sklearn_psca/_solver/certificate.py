"""The duality gap on the working set, as a bound that allows for its own rounding.

The dual point is the loss's derivatives, projected and then shrunk. The projection is a
Newton step, to first order, that zeroes the gradient of the unpenalised coordinates.
With ``G`` the gradient after it, and the share ``s``, the gap is::

    loss's share + penalty(w) + conjugate of the penalty(-s G) + s w @ G

If the step has the length ``d`` in the Hessian's norm, the loss's share is at most
``((1 - s) sqrt(pearson) + d)**2``, and by convexity at most ``(1 - s) loss + d**2``. A
loss with bounded slopes adds its *slack* to that, and limits ``s`` too.
"""

import math

from sklearn_psca._kernels.compile import kernel
from sklearn_psca._kernels.fields import Buffer, Vector
from sklearn_psca._kernels.vectors import copy_to, larger, smaller
from sklearn_psca._objective.penalty import (
    block_norm,
    conjugate_of,
    derivative,
    strength,
    terms,
    value_of,
)
from sklearn_psca._rules import ROUNDING
from sklearn_psca._solver.factor import DAMPING, LinearSystem
from sklearn_psca._solver.subproblem import Subproblem, resolution_of
from sklearn_psca._solver.working_set import is_smooth_at

# A projection is repeated for what its own rounding leaves.
_MOST_PROJECTIONS, _MOST_ITERATIONS = 4, 500
# A penalty below so many times the noise of a gradient cannot be told from none.
_NOISE_MARGIN = 4.0
# Where features separate some samples, the loss has no minimiser, and no dual point is
# strictly feasible. A projection that gains this share of the unit or less is trusted.
NO_GAIN = 1e-13


class Certificate(LinearSystem):
    subproblem: Subproblem
    objective: float
    gradient: Buffer  # at the dual point
    aim: Buffer

    @kernel
    def gap_at(self, gradient: Vector, distance: float, is_estimate: bool) -> float:
        """Return the gap. An estimate takes the unpenalised gradients to be 0."""
        ws, subproblem, noise = self.ws, self.subproblem, self.subproblem.noise
        penalty = alignment = conjugate = 0.0
        share = room = 1.0 / (1.0 + subproblem.overshoot)
        for b in range(ws.n_blocks):
            first, last, (l1, l2, ridge) = ws.starts[b], ws.starts[b + 1], terms(ws, b)
            w, error = ws.coef[first], noise * ws.size[first]
            if last - first == 1 and w == 0.0 and abs(gradient[first]) + error <= l1:
                continue
            value = value_of(ws, b, ws.coef)
            along = 0.0
            square = 0.0
            is_noise = True
            for c in range(first, last):
                error = noise * ws.size[c]
                size = strength(-gradient[c], ws.lower[c], ws.upper[c])
                over = size + error - l1 if size > 0.0 else 0.0
                square += over * over if over > 0.0 else 0.0
                along = along - ws.coef[c] * gradient[c]
                is_noise &= (
                    size == 0.0 or larger(size, l1 + l2) <= _NOISE_MARGIN * error
                )
            over = math.sqrt(square) - l2
            bound = ws.lower[first] if gradient[first] > 0.0 else ws.upper[first]
            if w != 0.0 and w == bound and abs(gradient[first]) >= l1 + ridge * abs(w):
                along, over = value, 0.0  # the bound takes what the penalty does not
            if over > 0.0 and (is_noise or (is_estimate and l1 + l2 + ridge == 0.0)):
                along = over = 0.0
            penalty, alignment = penalty + value, alignment + along
            if over > 0.0:
                of_block, resisted = conjugate_of(ws, b, over)
                conjugate, share = conjugate + of_block, smaller(share, resisted)
        loss = subproblem.value + subproblem.excess
        self.objective, rest = loss + penalty, 1.0 - share
        # The scores are known to within this distance, and so are the derivatives.
        error = (
            ROUNDING
            * (subproblem.score_size + ws.magnitude)
            * math.sqrt(subproblem.curvature)
        )
        distance, loss = distance + error, loss + subproblem.value_noise
        of_loss = rest * math.sqrt(subproblem.pearson) + distance if rest else distance
        slack = larger(subproblem.slack, 0.0)
        shrunk = smaller(rest * loss + distance * distance, of_loss * of_loss) + slack
        unshrunk = conjugate + distance**2.0 + slack + (1.0 - room) * (loss + alignment)
        gap = penalty - alignment + smaller(shrunk + rest * alignment, unshrunk)
        gap = larger(gap, 0.0) + _NOISE_MARGIN * noise * subproblem.score_size
        return smaller(loss + penalty + error * error, gap)

    @kernel
    def list_members(self, takes_support: bool) -> int:
        """List what to project on, and return the rows of its Hessian.

        The whole support makes a tighter gap, which penalties near the noise need. It
        is aimed at the penalty's gradient, or so far inside as the noise could move it.
        """
        ws, count, n_rows, noise = self.ws, 0, 0, self.subproblem.noise
        for b in range(ws.n_blocks):
            l1, l2, ridge = terms(ws, b)
            if l1 + l2 + ridge > 0.0 and not takes_support:
                continue
            norm, error = block_norm(ws, b, ws.coef), noise * block_norm(ws, b, ws.size)
            inside = (
                larger(1.0 - (_NOISE_MARGIN - 1.0) * error / (l1 + l2), 0.0)
                if l1 + l2
                else 0.0
            )
            if norm == 0.0 and l2 > 0.0:
                continue
            for c in range(ws.starts[b], ws.starts[b + 1]):
                w = ws.coef[c]
                if is_smooth_at(ws, c, w):
                    self.aim[c] = -derivative(
                        (inside * l1, inside * l2, ridge), w, norm
                    )
                    self.diagonal[c] = ws.square[c]
                    self.members[count], count = c, count + 1
        self.n_members, known = count, self.factor.size
        n_rows = self.factor.list_members(self.members[:count])
        if (
            not self.subproblem.is_quadratic
            or n_rows * ws.width != count
            or n_rows != known
        ):
            self.factor.size = 0
            n_rows = self.factor.list_members(self.members[:count])
        return n_rows

    @kernel
    def multiply(self) -> None:
        self.subproblem.multiply(
            self.members[: self.n_members], self.direction, self.product
        )

    @kernel
    def _factorise(self, n_rows: int) -> None:
        factor, damping = self.factor, DAMPING
        # A column whose rows are all separated has less curvature than a product can
        # tell. Damping relative to that would magnify the products' rounding errors.
        least = ROUNDING * self.subproblem.curvature
        while 1 < n_rows <= len(factor.upper) and factor.size == 0 and damping < 1.0:
            self.subproblem.hessian(factor.members[:n_rows], 0, False, factor.upper)
            for k in range(n_rows):
                factor.upper[k, k] += least * self.ws.square[factor.members[k]]
            factor.extend(n_rows, damping)
            damping *= 100.0
        self.has_factor = factor.size > 0

    @kernel
    def gap(self, n_rows: int) -> float:
        """Project on the listed members, and return the gap."""
        ws = self.ws
        subproblem = self.subproblem
        members = self.members[: self.n_members]
        gradient, noise = self.gradient[: ws.n_coordinates], subproblem.noise
        copy_to(gradient, ws.gradient)
        n_projections, is_null, self.resolution = 0, False, resolution_of(subproblem)
        while n_projections < _MOST_PROJECTIONS and not is_null:
            is_noise = True
            for c in members:
                self.given[c] = self.aim[c] - gradient[c]
                is_noise &= abs(self.given[c]) <= noise * ws.size[c]
            if is_noise:
                break
            self._factorise(n_rows)
            most = 30 if self.has_factor else _MOST_ITERATIONS
            is_null = not self.solve(0.0, 0.5 * noise, most)
            subproblem.shift_dual(members, self.solution)
            subproblem.dual_gradient(members, gradient)
            n_projections += 1
        if n_projections:
            subproblem.dual_gradient(ws.every[: ws.n_coordinates], gradient)
        if is_null:
            for c in members:
                gradient[c] = self.aim[c]
        distance = subproblem.dual_distance
        is_trusted = subproblem.is_dual_feasible or distance**2.0 <= NO_GAIN * ws.unit
        return self.gap_at(gradient, distance if is_trusted else math.inf, False)
