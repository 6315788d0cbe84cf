"""Choose the blocks that join the working set, and check those that stay outside."""

import math

import numpy as np

from sklearn_psca._kernels.compile import vector_kernel
from sklearn_psca._kernels.fields import Matrix, Vector
from sklearn_psca._kernels.vectors import larger
from sklearn_psca._objective.penalty import Penalty, check_zeros
from sklearn_psca._rules import ROUNDING, RUN_ENTRIES, working_set_growth
from sklearn_psca._solver.newton import LONGEST_PREDICTION, STRICTNESS, Run
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.problem import Problem
from sklearn_psca._solver.stopping import SOLVED, UNFINISHED
from sklearn_psca._typing import Array

# One pass checks no alphas below this share of the last: the working set of so long a
# run cannot be foreseen.
_LONGEST_RUN = 0.4
# A coefficient joins the working set if it is expected to be within this share of
# entering. A block's norm varies less, by the root of its size.
_MARGIN = 0.2

# A fold checks one in so many alphas. A block that is clear at both ends of so short a
# stretch cannot violate enough in between to change a score.
_FOLD_STRIDE = 4

_NO_LIMIT = 1e300


@vector_kernel
def count_clear(
    p: Penalty,
    alphas: Vector,
    noise: Vector,
    gradients: Matrix,
    sizes: Vector,
    limits: Matrix,
) -> int:
    """Return for how many of the first alphas every gradient is within its limit.

    That is enough for ``check_zeros`` to pass, and much faster to tell.
    """
    for k in range(len(alphas)):
        alpha, error, n_over = alphas[k], noise[k], 0
        for output in range(len(limits)):
            gradient, limit = gradients[k * len(limits) + output], limits[output]
            for j in range(len(limit)):
                n_over += abs(gradient[j]) + error * sizes[j] > alpha * limit[j]
        if n_over:
            return k
    return len(alphas)


@vector_kernel
def largest_gradients(
    p: Penalty, gradients: Matrix, of_rises: Matrix, of_falls: Matrix, out: Vector
) -> None:
    """Write each alpha's largest gradient times its sign's factor into zeros."""
    for k in range(len(out)):
        for output in range(len(of_rises)):
            gradient = gradients[k * len(of_rises) + output]
            rises, falls, n_over = of_rises[output], of_falls[output], 0
            # Counting is vectorised, and mostly finds none.
            for j in range(len(rises)):
                n_over += (
                    larger(-gradient[j] * rises[j], gradient[j] * falls[j]) > out[k]
                )
            if n_over:
                for j in range(len(rises)):
                    size = larger(-gradient[j] * rises[j], gradient[j] * falls[j])
                    out[k] = larger(out[k], size)


class Screen:
    """It knows the gradients of all columns at the last two alphas that it checked."""

    def __init__(self, problem: Problem, penalty: Penalty, options: Options) -> None:
        self._problem, self._penalty, self._has_gap = problem, penalty, options.has_gap
        # A fold needs no gap, so blocks outside may violate as much as those inside.
        self._leeway = 1.0 + (
            options.penalty_tol / STRICTNESS if options.is_fold else 0.0
        )
        self._stride = _FOLD_STRIDE if options.is_fold else 1
        self.is_inside = np.zeros(penalty.n_blocks, dtype=bool)
        # By output and column: a gradient within alpha times this is no violation.
        self._limits = np.zeros((problem.width, len(problem.sizes)))
        if penalty.is_separable:
            self._limits[penalty.output, penalty.column] = penalty.entry_limits
        # A run's work allows about so many alphas. A working set for more would idle,
        # which pays only where fetching columns takes a pass on a cluster.
        self._n_affordable = RUN_ENTRIES
        # For a coefficient outside that may rise, and fall: one over its column's norm.
        self._inverse_norms: Array | None = None
        if options.tracks_held_back:
            norms = np.sqrt(np.where(problem.squares > 0.0, problem.squares, np.inf))
            self._inverse_norms = np.zeros((2, *self._limits.shape))
            for side, out in zip(
                (penalty.upper, penalty.lower), self._inverse_norms, strict=True
            ):
                out[penalty.output, penalty.column] = (side != 0.0) / norms[
                    penalty.column
                ]
        self.restart(problem.null_gradients)

    def restart(self, gradients: Array | None) -> None:
        self._known = [(math.inf, gradients)]
        # No block outside violates at this alpha, by the last check.
        self.reached_alpha = math.inf

    @property
    def has_checked(self) -> bool:
        return self._known[-1][0] < math.inf

    def admit(self, blocks: Array) -> None:
        penalty, self.is_inside[blocks] = self._penalty, True
        if penalty.is_separable:
            self._limits[penalty.output[blocks], penalty.column[blocks]] = _NO_LIMIT
        if self._inverse_norms is not None:
            coordinates = penalty.coordinates_of(blocks)
            self._inverse_norms[
                :, penalty.output[coordinates], penalty.column[coordinates]
            ] = 0.0

    def run_length(self, alphas: Array) -> int:
        latest = np.clip(self._known[-1][0], alphas[0], alphas[0] / _LONGEST_RUN**0.5)
        most = RUN_ENTRIES // (len(self._limits) * max(self._problem.design.shape))
        n_near = int(np.count_nonzero(alphas >= _LONGEST_RUN * latest))
        return max(1, min(most, n_near, self._n_affordable))

    def _violations(
        self, alpha: float, gradients: Array, noise: float
    ) -> tuple[Array, float]:
        """Return those of the blocks outside, and the share that they all resist."""
        violations = np.where(self.is_inside, np.inf, -np.inf)
        errors = max(noise, 1e-150) * self._problem.sizes
        share = check_zeros(self._penalty, alpha, gradients, errors, violations)
        violations[self.is_inside] = -np.inf
        return violations, share

    def _growth(self, coef: Array) -> int:
        size = self._penalty.n_coordinates / self._penalty.n_blocks
        return working_set_growth(round(np.count_nonzero(coef) / size), size)

    def is_saturating(self, coef: Array) -> bool:
        """Tell whether the next working set may have more columns than rows."""
        n_rows, n_columns = self._problem.design.shape
        n_blocks = np.count_nonzero(self.is_inside) + self._growth(coef)
        return bool(n_blocks / self._penalty.n_blocks * n_columns > n_rows)

    def candidates(self, alpha: float, coef: Array) -> tuple[Array, bool]:
        """Return the blocks that are likeliest to enter, and whether those are all."""
        (previous, older), (latest, gradients) = self._known[0], self._known[-1]
        penalty, problem = self._penalty, self._problem
        if gradients is None:
            return np.empty(0, np.intp), True
        if alpha < latest < previous < math.inf:
            # They are linear in alpha for as long as the support stays.
            share = min((latest - alpha) / (previous - latest), LONGEST_PREDICTION)
            gradients = gradients + share * (gradients - older)
        noise = 4 * ROUNDING * problem.magnitude
        margin = _MARGIN * math.sqrt(penalty.n_blocks / penalty.n_coordinates)
        violations, _ = self._violations((1.0 - margin) * alpha, gradients, noise)
        blocks = np.flatnonzero(violations > 0.0)
        if len(blocks) <= (most := self._growth(coef)):
            return blocks, True
        sizes = 1.0 if penalty.has_groups else problem.sizes[penalty.column[blocks]]
        return np.sort(
            blocks[np.argpartition(violations[blocks] / sizes, -most)[-most:]]
        ), False

    def check(self, run: Run) -> int:
        """Check a run in one pass over the data, and return how many alphas pass."""
        count, width, share = run.n_done, len(self._limits), 1.0
        if count == len(run.alphas):
            self._n_affordable = max(self._n_affordable, count + 1)
        elif run.status[count - 1] == SOLVED and not self._problem.design.is_remote:
            self._n_affordable = count
        checked = np.arange((count - 1) % self._stride, count, self._stride)
        by_alpha = run.duals[: count * width].reshape(count, width, -1)
        duals = by_alpha[checked[0] :: self._stride].reshape(len(checked) * width, -1)
        gradients = self._problem.design.rmatvec(duals)
        if self._inverse_norms is not None:
            largest, (rises, falls) = np.zeros(len(checked)), self._inverse_norms
            largest_gradients(self._penalty, gradients, rises, falls, largest)
            held_back = run.held_back[:count]
            np.maximum(held_back, largest.repeat(self._stride)[-count:], out=held_back)
        alphas, noise = self._leeway * run.alphas[checked], run.noise[checked]
        n_clear = count_clear(
            self._penalty, alphas, noise, gradients, self._problem.sizes, self._limits
        )
        for place in range(min(n_clear, len(checked) - 1), len(checked)):
            k, gradient = checked[place], gradients[place * width : (place + 1) * width]
            n_passed = k + int(run.status[k] == SOLVED)
            if place >= n_clear:
                violations, share = self._violations(
                    alphas[place], gradient, noise[place]
                )
            if share < 1.0:
                n_passed = max(k + 1 - self._stride, 0)
                # The dual objective is concave, and not negative at the dual point 0.
                gap = share * run.gap[k] + (1.0 - share) * run.objective[k]
                run.gap[k] = gap if self._has_gap else max(run.gap[k], violations.max())
                run.status[n_passed] = UNFINISHED
                if count > 1 and not self._problem.design.is_remote:
                    self._n_affordable = max(n_passed, count // 2)
                break
        self.reached_alpha = run.alphas[k] / max(share, 1e-100)
        older = self._known[-1 if run.alphas[k] < self._known[-1][0] else 0]
        self._known = [older, (run.alphas[k], gradient.copy())]
        return n_passed
