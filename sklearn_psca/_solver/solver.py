"""The outer loop: choose a working set, solve a run of alphas on it, and check them."""

from collections.abc import Iterator

import numpy as np

from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._rules import RUN_ENTRIES, needs_working_set
from sklearn_psca._solver.history import History, row_of
from sklearn_psca._solver.newton import Run
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.problem import Problem, Quadratic
from sklearn_psca._solver.screening import Screen
from sklearn_psca._solver.solutions import Points, Solutions
from sklearn_psca._solver.stopping import SOLVED, STALLED
from sklearn_psca._solver.workspace import Workspace
from sklearn_psca._typing import Array

# While the working set is known to lack blocks, and at a cold start, an iteration only
# cuts the violations to this share.
_LOOSENESS = 0.03
# A fit first tries its own alpha, unless that is below this share of its approach's
# first. Above, an approach would lose about as often as it would gain.
_FAR_SHARE = 1 / 60
_FIRST_PROBLEM = np.zeros(1, np.intp)


class Solver:
    """An *iteration* solves on the working set, and then checks all other blocks."""

    def __init__(self, problem: Problem, penalty: Penalty, options: Options) -> None:
        self.problem, self.penalty, self.options = problem, penalty, options
        self._space, design = Workspace(problem, penalty, options), problem.design
        self._ws, self._newton = self._space.ws, self._space.newton
        self._is_cold, self._is_confined = True, False
        self._leading = np.empty(0)  # the alphas of an approach that is put off
        self._screen: Screen | None = None  # while some blocks are outside
        may_screen = options.accelerate and not isinstance(problem.smooth, Quadratic)
        if problem.left_out is not None:  # which counts on the order of all blocks
            self._newton.left_out, may_screen = problem.left_out.ravel(), False
        n_entries = design.n_entries * problem.width
        is_too_large_to_copy = 0 < design.most_copied_columns < design.n_features
        if may_screen and (
            is_too_large_to_copy or needs_working_set(n_entries, design.n_features)
        ):
            self._screen = Screen(problem, penalty, options)
        self._append(
            penalty.free_blocks if self._screen else np.arange(penalty.n_blocks)
        )

    def path(self, alphas: Array) -> Iterator[Solutions]:
        """Solve each problem for decreasing alphas, each from the last; yield runs.

        The problems share the alphas, or have a row of them each.
        """
        options, history = self.options, History(self.options.verbose)
        problems = np.arange(self.problem.n_problems).repeat(alphas.shape[-1])
        if len(problems) > alphas.size:
            alphas = np.tile(alphas, self.problem.n_problems)
        alphas = alphas.ravel()
        while len(alphas):
            if self._needs_approach(alphas[0], len(history.rows)):
                self._approach_now(alphas[0], history)
            run, count = self._iterate(alphas, problems, len(history.rows))
            goes_on = count < run.n_done
            if goes_on:
                n_iter = 1 if count else 1 + len(history.rows)
                goes_on = run.status[count] != STALLED and n_iter < options.max_iter
                self._space.go_back(run, count, goes_on)
                count += int(not goes_on)
            solutions = self._solutions(run, count, history) if count else None
            if goes_on:
                history.record(**row_of(run.table(count + 1), count))
            if solutions:
                self._leading = self._leading[:0]
                alphas, problems = alphas[count:], problems[count:]
                yield solutions

    def _is_exact(self, alphas: Array) -> bool:
        options = self.options
        return options.is_exact or (options.is_exact_at_zero and not alphas.any())

    def _needs_approach(self, goal: float, n_before: int) -> bool:
        """Tell whether to approach the ``goal`` now, after so many iterations at it."""
        if len(self._leading) == 0:
            return False
        is_far = goal < _FAR_SHARE * self._leading[0]
        if self._screen is None:
            return is_far
        return (is_far or n_before > 0) and self._screen.is_saturating(self._ws.coef)

    def _approach_now(self, goal: float, history: History) -> None:
        """Make loose iterations at larger alphas, and count them as the ``goal``'s."""
        alphas, self._leading = self._leading, self._leading[:0]
        if self._screen is not None:
            alphas = alphas[alphas < self._screen.reached_alpha]
        for alpha in alphas[: (self.options.max_iter - len(history.rows)) // 2]:
            run, _ = self._iterate(np.array([alpha]), _FIRST_PROBLEM, is_loose=True)
            entries = row_of(run.table(1), 0)
            self._newton.sweeps.update(
                {name: entries[name] for name in ("n_steps", "n_cutbacks")}
            )
            # The penalty shrinks by this share, and the dual objective by no more.
            share, loss = goal / alpha, self._space.subproblem.value
            objective = loss + share * (run.objective[0] - loss)
            gap = (1.0 - share) * loss + share * run.gap[0]
            history.record(**entries | {"objective": objective, "gap": gap})

    def _iterate(
        self, alphas: Array, problems: Array, n_before: int = 0, is_loose: bool = False
    ) -> tuple[Run, int]:
        """Return a run of the first fits, and how many of them are solved."""
        # A working set within ``tol`` takes no step, yet its errors can make thousands
        # of other blocks violate. One loose iteration shrinks them.
        must_step = n_before > 1 and self._newton.n_steps == 0
        self._newton.is_exact = must_step or self._is_exact(alphas)
        is_loose |= must_step
        screen = None if self._is_confined else self._screen
        if screen is not None:
            alphas = alphas[: screen.run_length(alphas)]
            blocks, is_all = screen.candidates(alphas[-1], self._ws.coef)
            is_loose |= not is_all and (len(alphas) == 1 or not screen.has_checked)
            if len(blocks):
                self._append(blocks)
            screen = self._screen
        is_loose |= self._is_cold and len(alphas) == 1 and not self._is_exact(alphas)
        self._newton.looseness, self._is_cold = _LOOSENESS if is_loose else 0.0, False
        length = 1 if is_loose else max(1, RUN_ENTRIES // (1 + self._ws.n_coordinates))
        run = self._space.solve(alphas[:length], problems, screen is not None)
        if screen is not None:
            count, run.duals = screen.check(run), np.empty((0, 0))  # which are large
            return run, count
        return run, run.n_done - int(run.status[run.n_done - 1] != SOLVED)

    def _append(self, blocks: Array) -> None:
        self._space.append(blocks)
        if self._ws.n_blocks == self._ws.n_intercepts + self.penalty.n_blocks:
            self._screen = None
        elif self._screen is not None:
            self._screen.admit(blocks)

    def _solutions(self, run: Run, count: int, history: History) -> Solutions:
        first, numbers, coefs = (
            self._ws.n_intercepts,
            self._ws.number,
            run.coefs[:count],
        )
        used = first + np.flatnonzero(coefs[:, first:].any(axis=0))
        used = used[numbers[used].argsort()]
        intercepts = (
            coefs[:, :first] if first else np.zeros((count, self.problem.width))
        )
        measures = run.table(count) | {"problem": run.problems[:count]}
        points = Points(numbers[used], coefs.take(used, axis=1), intercepts)
        return Solutions(points, measures, history.close(measures))

    def _include(self, coordinates: Array) -> Array:
        """Add the blocks of these coordinates, and return their places."""
        ws, first = self._ws, self._ws.n_intercepts
        if self._screen is not None:
            blocks = self.penalty.blocks_of(coordinates)
            if len(new := blocks[~self._screen.is_inside[blocks]]):
                self._append(np.unique(new))
        numbers = ws.number[first : ws.n_coordinates]
        order = np.argsort(numbers)
        return first + order[np.searchsorted(numbers, coordinates, sorter=order)]

    def start_at(
        self, points: Points, is_trusted: bool = False, gradients: Array | None = None
    ) -> None:
        """Go on from a point for each problem, unless 0 is absurdly much better."""
        ws, places = self._ws, self._include(points.coordinates)
        starts = np.zeros((len(points.values), ws.n_coordinates))
        starts[:, places] = points.values.clip(ws.lower[places], ws.upper[places])
        starts[:, : ws.n_intercepts] = points.intercepts[:, : ws.n_intercepts]
        self._newton.update({"starts": starts, "trusts_starts": is_trusted})
        if self._newton.start(0):
            self._is_cold = False
            if self._screen is not None:
                self._screen.restart(gradients)

    def approach(self, alphas: Array) -> None:
        """Start by a loose iteration at each of these larger alphas.

        A convex fit does so only once it would get more columns than there are rows.
        """
        if not self.penalty.is_concave:
            self._leading = alphas
            return
        for alpha in alphas:
            self._iterate(np.array([alpha]), _FIRST_PROBLEM, is_loose=True)

    def confine(self, coordinates: Array) -> None:
        """From now on, keep all coefficients but these at 0."""
        self._space.confine(self._include(coordinates))
        self._is_confined = True

    def set_threshold(self, threshold: float) -> bool:
        """Change a robust loss and stay at the same point, which is always possible."""
        loss = self.problem.smooth
        self._space.subproblem.frozen.threshold = loss.threshold = threshold
        self._ws.unit = self.problem.unit = loss.unit()
        return True

    def gradients(self) -> Array:
        """Return the gradient at the last solution, by output and column."""
        subproblem = self._space.subproblem
        if isinstance(self.problem.smooth, Quadratic):
            return subproblem.products - subproblem.linear
        return self.problem.design.rmatvec(subproblem.dual)
