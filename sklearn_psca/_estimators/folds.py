"""Score a path on held-out rows.

A fold is the whole data with no weight on the rows outside it, so nothing is copied,
and the solver's scores already cover the held-out rows.
"""

import threading
import warnings
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import _safe_indexing
from sklearn.utils.parallel import Parallel, delayed

from sklearn_psca._design.base import MEGABYTE, Design
from sklearn_psca._design.chunks import Chunks
from sklearn_psca._estimators.fitting import to_model
from sklearn_psca._estimators.targets import ClassTarget, RealTarget
from sklearn_psca._estimators.tracing import progress_bar
from sklearn_psca._kernels.threads import available_threads, thread_budget
from sklearn_psca._objective.family import PenaltyFamily
from sklearn_psca._solver.loop import Solution, Solver
from sklearn_psca._solver.options import Options
from sklearn_psca._typing import Array, MatrixLike


class Job(NamedTuple):
    family: PenaltyFamily
    alphas: Array
    options: Options
    train: Array
    test: Array


class Outcome(NamedTuple):
    """By alpha. The scores are NaN if the held-out rows have no weight."""

    squared_errors: Array
    scores: Array
    solutions: list[Solution]


@dataclass
class Folds:
    """The data of a cross-validation; ``X`` and ``y`` are for the scorer."""

    owner: Any
    raw: Design
    target: RealTarget | ClassTarget
    weights: Array
    scorer: Callable[..., float] | None
    X: MatrixLike
    y: Array
    is_weighted: bool
    _stop: threading.Event = field(default_factory=threading.Event)

    def _rows(self, rows: Array) -> MatrixLike:
        return (
            self.X.rows(rows)
            if isinstance(self.X, Chunks)
            else _safe_indexing(self.X, rows)
        )

    def _call_scorer(
        self, solver: Solver, X: MatrixLike, rows: Array, scores: Array
    ) -> float:
        assert self.scorer is not None
        model = copy(self.owner)
        model._adopt(to_model(solver, 0.0))
        model._known_scores = X, scores.T if model.coef_.ndim == 2 else scores[0]
        if self.is_weighted:
            try:
                return self.scorer(
                    model, X, self.y[rows], sample_weight=self.weights[rows]
                )
            except TypeError as error:
                if "sample_weight" not in str(error):
                    raise
            warnings.warn(
                "The scoring takes no sample_weight, so held-out rows count equally.",
                stacklevel=1,
            )
        return self.scorer(model, X, self.y[rows])

    def _run(self, job: Job, advance: Callable[[], Any]) -> Outcome:
        n_samples, test = (
            self.raw.n_samples,
            np.sort(job.test[self.weights[job.test] > 0]),
        )
        weights = self.weights * np.bincount(job.train, minlength=n_samples)
        if not weights.any():
            raise ValueError("The training rows of a fold have no weight.")
        unknown = np.full(len(job.alphas), np.nan)
        outcome = Outcome(unknown, unknown.copy(), [])
        if len(test) == 0:
            return outcome
        held_out = self.weights[test] / self.weights[test].sum()
        X_test = None if self.scorer is None else self._rows(test)
        with thread_budget(self.owner.n_jobs):
            solver = self.target.start(
                self.raw, weights / weights.sum(), job.family, job.options, self.owner
            )
            for k, solution in enumerate(solver.follow(job.family, job.alphas)):
                state = solver.point.state
                intercept = np.reshape(
                    solver.problem.loss.origin + state.intercept, (-1, 1)
                )
                scores = state.scores.reshape(-1, n_samples)[:, test] + intercept
                squares, losses = self.target.errors(scores, test)
                outcome.squared_errors[k] = held_out @ squares
                outcome.scores[k] = (
                    -(held_out @ losses)
                    if self.scorer is None
                    else self._call_scorer(solver, X_test, test, scores)
                )
                outcome.solutions.append(solution)
                advance()
                if self._stop.is_set():
                    break
        return outcome

    def run(self, jobs: Sequence[Job]) -> list[Outcome]:
        """Run the jobs, side by side if that uses threads better than kernels do."""
        # Small fits hold the interpreter's lock, and large ones are all passes.
        is_medium = (
            self.raw.is_local and 4 * MEGABYTE < self.raw.nbytes < 256 * MEGABYTE
        )
        n_threads = min(available_threads(), len(jobs)) if is_medium else 1
        total = sum(len(job.alphas) for job in jobs)
        with progress_bar(self.owner.verbose, total) as advance:
            if n_threads == 1:
                return [self._run(job, advance) for job in jobs]
            try:
                parallel = Parallel(n_threads, backend="threading")
                return parallel(delayed(self._run)(job, advance) for job in jobs)
            finally:
                self._stop.set()
