"""Gather the runs of all problems into a path, in the user's units."""

from dataclasses import replace

import numpy as np

from sklearn_psca._design.base import Design
from sklearn_psca._fitting.estimability import (
    centre_on_finite_levels,
    unbounded_columns,
    undetermined_columns,
)
from sklearn_psca._fitting.reading import Solved
from sklearn_psca._fitting.task import Failure, Path
from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._targets.base import Target
from sklearn_psca._typing import Array


class Report:
    """Its arrays are by fit, problem after problem, so that a run fills a slice."""

    def __init__(
        self,
        target: Target,
        penalty: PenaltySettings,
        alphas: Array,
        raw: Design,
        has_deviances: bool = False,
    ) -> None:
        """Allocate first, so that a path too large for the memory fails at once."""
        self._target, self._penalty, self._alphas = target, penalty, alphas
        shape = target.n_problems * len(alphas), target.width
        self._coefs = np.zeros((*shape, raw.n_features), raw.dtype)
        self._intercepts = np.zeros(shape, raw.dtype)
        self._gaps, self._n_iters = np.zeros(shape[0]), np.zeros(shape[0], int)
        self._losses, self._counts = np.zeros(shape[0]), np.zeros(shape[0], int)
        self._has_deviances = has_deviances
        self._in_use = np.zeros((len(alphas), len(penalty.weights)), dtype=bool)
        self._histories: list[dict[str, Array]] = [{}] * target.n_problems
        self._thresholds: list[float] = []
        self._failures: list[Failure] = []

    def write(self, solved: Solved, first: int) -> None:
        """Take a run, whose ``first`` fit has this index."""
        count, n_alphas = len(solved), len(self._alphas)
        fits, solutions = slice(first, first + count), solved.solutions
        gaps, failures = solved.read(self._coefs[fits], self._intercepts[fits])
        self._gaps[fits], self._n_iters[fits] = gaps, solutions.measures["n_iter"]
        self._failures += failures
        if self._has_deviances:
            self._losses[fits] = np.maximum(solved.losses(), 0.0)
            self._counts[fits] = solved.count_penalised(self._penalty)
        if solved.threshold:
            self._thresholds += [solved.threshold] * count
        steps, used = solved.in_use(self._in_use.shape[1])
        self._in_use[(first + steps) % n_alphas, used] = True
        problem, step = divmod(first, n_alphas)
        if ends := solutions.histories(
            slice(n_alphas - 1 - step, None, n_alphas), gaps
        ):
            self._histories[problem : problem + len(ends)] = ends
        if problem == 0:
            end = min(count, n_alphas - step)
            last = solved if end == count else solved.take(slice(end))
            self._last = last, self._alphas[step + end - 1]

    def _by_alpha(self, values: Array) -> Array:
        shape = len(self._alphas), -1, *values.shape[2:]
        by_problem = values.reshape(-1, len(self._alphas), *values.shape[1:])
        return by_problem.swapaxes(0, 1).reshape(shape)

    def path(self) -> Path:
        """Return it, with what the first problem's last fit shows to mean nothing."""
        (last, alpha), penalty = self._last, self._penalty
        coefs, intercepts = map(self._by_alpha, (self._coefs, self._intercepts))
        unbounded: list[int] = []
        if self._target.may_be_separated and (last.collinearity or last.relax):
            columns, wholes = unbounded_columns(last, penalty, alpha)
            unbounded += columns.tolist()
            if last.collinearity and penalty.bounds.is_open:
                free = last.collinearity.columns
                wholes = [each for each in wholes if np.isin(each, free).all()]
                centre_on_finite_levels(coefs, intercepts, columns, wholes)
        return Path(
            coefs=coefs,
            intercepts=intercepts,
            gaps=self._by_alpha(self._gaps),
            n_iters=self._by_alpha(self._n_iters),
            losses=self._by_alpha(self._losses),
            counts=self._by_alpha(self._counts),
            thresholds=self._thresholds,
            histories=self._histories,
            failures=self._failures,
            undetermined=undetermined_columns(last, penalty, alpha).tolist(),
            unbounded=unbounded,
            is_saturated=self._target.may_be_separated and last.is_saturated[-1],
            unit=last.problem.unit,
            in_use=self._in_use,
        )


def path_of(
    target: Target, penalty: PenaltySettings, solved: Solved, alpha: float
) -> Path:
    """Return that of one fit, of a task's only problem."""
    report = Report(target, penalty, np.array([alpha]), solved.problem.design)
    report.write(replace(solved, relax=penalty.relax), 0)
    return report.path()
