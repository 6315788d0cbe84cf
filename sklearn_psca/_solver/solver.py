"""The outer loop: choose a working set, solve a run of alphas on it, and check them."""

from collections.abc import Iterator

import numpy as np

from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._rules import RUN_ENTRIES, needs_working_set
from sklearn_psca._solver.history import History
from sklearn_psca._solver.newton import Run
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.problem import Point, Problem, Quadratic, Solutions
from sklearn_psca._solver.screening import Screen
from sklearn_psca._solver.stopping import SOLVED, STALLED
from sklearn_psca._solver.workspace import Workspace
from sklearn_psca._typing import Array

# While the working set is known to lack blocks, and at a cold start, an iteration only
# cuts the violations to this share.
_LOOSENESS = 0.03
# A start from other data can be so far off, beside 0, that it drowns every digit.
FARTHEST_LOSS, _LARGEST_SCORE_SIZE = 1e6, 1e9
# A fit first tries its own alpha, unless that is below this share of its approach's
# first. Above, an approach would lose about as often as it would gain.
_FAR_SHARE = 1 / 60
_HISTORY = "objective", "gap", "n_nonzero", "n_steps", "n_cutbacks"


class Solver:
    """An *iteration* solves on the working set, and then checks all other blocks."""

    def __init__(self, problem: Problem, penalty: Penalty, options: Options) -> None:
        self.problem, self.penalty, self.options = problem, penalty, options
        self._space, design = Workspace(problem, penalty, options), problem.design
        self._ws, self._newton = self._space.ws, self._space.newton
        self._is_cold, self._is_confined = True, False
        self._leading = np.empty(0)  # the alphas of an approach that is put off
        self._screen: Screen | None = None  # while some blocks are outside
        has_columns = options.accelerate and not isinstance(problem.smooth, Quadratic)
        n_entries = design.n_entries * len(problem.origins)
        is_too_large_to_copy = 0 < design.most_copied_columns < design.n_features
        if has_columns and (
            is_too_large_to_copy or needs_working_set(n_entries, design.n_features)
        ):
            self._screen = Screen(problem, penalty, options)
        self._append(
            penalty.free_blocks if self._screen else np.arange(penalty.n_blocks)
        )

    def path(self, alphas: Array) -> Iterator[Solutions]:
        """Solve for decreasing alphas, each from the last. Yield them run by run."""
        options, ws, newton = self.options, self._ws, self._newton
        history, n_before = History(options.verbose), 0
        while len(alphas):
            if self._needs_approach(alphas[0], n_before):
                n_before += self._approach_now(
                    alphas[0], history, options.max_iter - n_before
                )
            before = newton.latest_alpha, ws.latest[: ws.n_coordinates].copy()
            # A working set within ``tol`` takes no step, yet its errors can make
            # thousands of other blocks violate. One loose iteration shrinks them.
            must_step = n_before > 1 and newton.n_steps == 0
            newton.is_exact = self._is_exact(alphas) or must_step
            run, count = self._iterate(alphas, is_loose=must_step)
            n_iters = np.ones(min(count + 1, run.n_done), dtype=int)
            n_iters[0], n_before = 1 + n_before, 0
            histories: list[dict[str, Array]] = [{}] * len(n_iters)
            records_all = options.verbose or options.keeps_histories
            for k in range(0 if records_all else len(alphas) - 1, len(n_iters)):
                history = history if n_iters[k] > 1 else history.restarted()
                history.record(**{name: getattr(run, name)[k] for name in _HISTORY})
                histories[k] = history.arrays()
            if count < run.n_done:
                has_ended = (
                    run.status[count] == STALLED or n_iters[count] >= options.max_iter
                )
                self._go_back(run, count, before, has_ended)
                n_before = 0 if has_ended else n_iters[count]
                count += int(has_ended)
            alphas = alphas[count:]
            if count:
                self._leading = self._leading[:0]
                yield self._solutions(run, n_iters[:count], histories[:count])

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

    def _approach_now(self, goal: float, history: History, n_left: int) -> int:
        """Make loose iterations at larger alphas, and count them as the ``goal``'s."""
        alphas, self._leading = self._leading, self._leading[:0]
        if self._screen is not None:
            alphas = alphas[alphas < self._screen.reached_alpha]
        alphas = alphas[: n_left // 2]
        for alpha in alphas:
            run, _ = self._iterate(np.array([alpha]), is_loose=True)
            entries = {name: getattr(run, name)[0] for name in _HISTORY}
            self._newton.sweeps.update(
                {name: entries[name] for name in ("n_steps", "n_cutbacks")}
            )
            # The penalty shrinks by this share, and the dual objective by no more.
            share, loss = goal / alpha, self._space.subproblem.value
            objective = loss + share * (run.objective[0] - loss)
            gap = (1.0 - share) * loss + share * run.gap[0]
            history.record(**entries | {"objective": objective, "gap": gap})
        return len(alphas)

    def _iterate(self, alphas: Array, is_loose: bool = False) -> tuple[Run, int]:
        """Return a run of the first alphas, and how many of them are solved."""
        screen = None if self._is_confined else self._screen
        if screen is not None:
            alphas = alphas[: screen.run_length(alphas)]
            blocks, is_all = screen.candidates(alphas[-1], self._ws.coef)
            is_loose |= not is_all and (len(alphas) == 1 or not screen.has_checked)
            if len(blocks):
                self._append(blocks)
            screen = self._screen
        is_loose |= self._is_cold and len(alphas) == 1 and not self._is_exact(alphas)
        self._newton.looseness, self._is_cold = _LOOSENESS * is_loose, False
        length = 1 if is_loose else max(1, RUN_ENTRIES // (1 + self._ws.n_coordinates))
        run = self._space.solve(alphas[:length], screen is not None)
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

    def _go_back(
        self, run: Run, k: int, before: tuple[float, Array], has_ended: bool
    ) -> None:
        """Return to alpha ``k`` of a run. The solution ``before`` is for ``k = 0``."""
        ws, newton = self._ws, self._newton
        alpha, latest = (run.alphas[k - 1], run.coefs[k - 1]) if k else before
        ws.coef[: ws.n_coordinates] = run.coefs[k]
        ws.latest[:] = 0.0
        ws.latest[: len(latest)] = latest
        newton.update({"latest_alpha": alpha, "previous_alpha": 0.0})
        if not has_ended:
            counts = "n_sweeps", "n_steps", "n_cutbacks"
            newton.sweeps.update({name: getattr(run, name)[k] for name in counts})

    def _solutions(
        self, run: Run, n_iters: Array, histories: list[dict[str, Array]]
    ) -> Solutions:
        first, own, origin = self._ws.n_intercepts, slice(len(n_iters)), self._ws.origin
        used = first + np.flatnonzero(run.coefs[own, first:].any(axis=0))
        used = used[origin[used].argsort()]
        shape = len(n_iters), len(self.problem.origins)
        return Solutions(
            origin[used],
            run.coefs[own, used],
            run.coefs[own, :first] if first else np.zeros(shape),
            run.gap[own],
            run.tolerance[own],
            run.status[own] == SOLVED,
            n_iters,
            run.score_size[own],
            run.spread[own],
            run.curvature[own],
            run.held_back[own],
            histories,
        )

    def _include(self, coordinates: Array) -> Array:
        """Add the blocks of these coordinates, and return their places."""
        ws, first = self._ws, self._ws.n_intercepts
        if self._screen is not None:
            blocks = self.penalty.blocks_of(coordinates)
            if len(new := blocks[~self._screen.is_inside[blocks]]):
                self._append(np.unique(new))
        origins = ws.origin[first : ws.n_coordinates]
        order = np.argsort(origins)
        return first + order[np.searchsorted(origins, coordinates, sorter=order)]

    def start_at(self, point: Point, is_trusted: bool = False) -> None:
        """Go on from this point, or from 0 if that is absurdly much better."""
        ws, places = self._ws, self._include(point.coordinates)
        evaluate = self._space.subproblem.evaluate
        every = ws.every[: ws.n_coordinates]
        coef = ws.coef
        coef[:] = self._newton.latest_alpha = 0.0
        null = 0.0 if is_trusted else evaluate(every, coef)
        coef[places] = np.clip(point.values, ws.lower[places], ws.upper[places])
        if point.intercepts is not None:
            coef[: ws.n_intercepts] = point.intercepts[: ws.n_intercepts]
        with np.errstate(all="ignore"):
            is_near = (
                np.abs(coef) @ ws.size <= _LARGEST_SCORE_SIZE * self.problem.magnitude
            )
        if not (
            is_trusted or (is_near and evaluate(every, coef) <= FARTHEST_LOSS * null)
        ):
            coef[:] = 0.0
            return
        self._is_cold = False
        if self._screen is not None:
            self._screen.restart(point.gradients)

    def approach(self, alphas: Array) -> None:
        """Start by a loose iteration at each of these larger alphas.

        A convex fit does so only once it would get more columns than there are rows.
        """
        if not self.penalty.last_knot:
            self._leading = alphas
            return
        for alpha in alphas:
            self._iterate(np.array([alpha]), is_loose=True)

    def confine(self, coordinates: Array) -> None:
        """From now on, keep all coefficients but these at 0."""
        self._space.confine(self._include(coordinates))
        self._is_confined = True

    def renew(self, problem: Problem) -> bool:
        """Take on another target of least squares, if the working set is complete."""
        if self._screen is not None or not problem.is_quadratic:
            return False
        self.problem = problem
        self._space.renew(problem)
        return True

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
