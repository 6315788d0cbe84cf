"""What is handed to the solver, what comes back, and what the user is told."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_psca._inputs.factors import Factors
from sklearn_psca._inputs.names import listed
from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._solver.options import Options
from sklearn_psca._targets.base import Target
from sklearn_psca._typing import Array, MatrixLike


@dataclass
class Task:
    """Checked data, and all of a model but its ``alpha``."""

    X: MatrixLike
    feature_names: Array | None
    target: Target
    weights: Array  # they sum to 1
    total_weight: float  # as given
    n_observations: float  # that all the rows stand for
    penalty: PenaltySettings
    fit_intercept: bool
    standardize: bool
    options: Options
    # For the adaptive Lasso: from a fold's training rows to its penalty's weights.
    adapt: Callable[[Array], Array] | None = None
    # The rows, if they stay with Dask's workers. The target and the weights are then
    # those of their digest.
    remote: Any = None
    # If there are any, ``X`` and the names are those of their indicators.
    factors: Factors | None = None

    @property
    def has_gap(self) -> bool:
        """Without a duality gap, the distance from stationarity takes its place."""
        return self.target.is_convex and self.penalty.shape is None

    @property
    def may_saturate(self) -> bool:
        """Whether the penalty lets estimates run off, once the model fits every row."""
        is_flat = self.penalty.shape is not None and self.penalty.l1_ratio == 1.0
        return is_flat and self.target.may_be_separated

    def on(self, rows: Any) -> Self:
        """Return the task with no weight on the other rows."""
        if self.remote is not None:
            return replace(self, remote=self.remote.on(rows, self.target))
        weights = self.weights * np.bincount(rows, minlength=len(self.weights))
        if not weights.any():
            raise ValueError("The training rows of a fold have no weight.")
        return replace(self, weights=weights / weights.sum())


class Failure(NamedTuple):
    """How a solve that did not converge ended."""

    gap: float
    tolerance: float
    n_iter: int
    is_stalled: bool  # so that more iterations would not help
    is_rounded: bool = False  # so that only storing it in float32 has spoilt it


class Path(NamedTuple):
    """A task's solutions, in the units and the dtype of ``X``."""

    coefs: Array  # by alpha, output and feature
    intercepts: Array  # by alpha and output
    gaps: Array  # by alpha and problem
    n_iters: Array  # these three too; the last two only for a path that was asked for
    losses: Array
    counts: Array  # of penalised features or groups
    thresholds: list[float]  # by alpha, if the loss is robust
    histories: list[dict[str, Array]]  # of the last alpha, by problem
    failures: list[Failure]
    undetermined: list[int]  # the columns whose coefficients others can stand in for
    unbounded: list[int]  # those whose coefficients have no finite estimate
    is_saturated: bool  # at the last alpha
    unit: float  # what the first problem's ``tol`` is relative to
    in_use: Array  # by alpha, and by feature or group

    def first(self, count: int) -> Self:
        """Return the path of only so many alphas, which has no histories."""
        names: tuple[str, ...] = (
            "coefs",
            "intercepts",
            "gaps",
            "n_iters",
            "losses",
            "counts",
        )
        names += "thresholds", "in_use"
        return self._replace(**{name: getattr(self, name)[:count] for name in names})

    def count_penalised(self, penalty: PenaltySettings) -> Array:
        """Return, by alpha, how many features or groups in use have a penalty."""
        steps, used = self.in_use.nonzero()
        return penalty.count(steps, used, len(self.in_use))


def _named(task: Task, columns: list[int]) -> list[Any]:
    names = task.feature_names
    return [int(j) if names is None else str(names[j]) for j in columns]


def warn_of_path(task: Task, path: Path, n_solves: int, stacklevel: int) -> None:
    """Warn once of each kind of meaningless coefficient, and of the worst solve."""
    if path.undetermined:
        names = _named(task, path.undetermined)
        if factors := task.factors:  # which are named once, and after the numbers
            sources = np.arange(factors.n_columns).repeat(factors.sizes)
            named = np.unique(sources[path.undetermined]).tolist()
            named.sort(key=factors.levels.__contains__)
            names = list(map(factors.label, named))
        warnings.warn(
            f"The data cannot determine the coefficients of the unpenalised features "
            f"{listed(names)}: other such features, the intercept or the strata can "
            "stand in for them. Predictions are right, but those coefficients are "
            "arbitrary. Drop a feature, or give it a penalty.",
            stacklevel=stacklevel + 1,
        )
    if path.unbounded:
        warnings.warn(
            f"The unpenalised features {listed(_named(task, path.unbounded))} have no "
            "finite coefficients: they separate some rows, as a level without events "
            "does. Their values are large and arbitrary, while the others are right. "
            "Give them a small penalty, or merge such a level with another.",
            stacklevel=stacklevel + 1,
        )
    if path.is_saturated and task.may_saturate:
        warnings.warn(
            "The model fits nearly every row exactly, and a nonconvex penalty then "
            "leaves its coefficients large and arbitrary. Raise alpha, or add a ridge "
            "term by lowering l1_ratio.",
            stacklevel=stacklevel + 1,
        )
    warn_of_failures(task, path.failures, n_solves, stacklevel + 1)


def warn_of_failures(
    task: Task, failures: list[Failure], n_solves: int | None, stacklevel: int
) -> None:
    if not failures:
        return
    worst = max(failures, key=lambda failure: failure.gap - failure.tolerance)
    measure = "Duality gap" if task.has_gap else "Stationarity"
    detail = f"{measure}: {worst.gap:.6e}, tolerance: {worst.tolerance:.3e}."
    if worst.gap <= worst.tolerance:
        detail += " That is small enough, but the coefficients are still moving."
    if n_solves != 1:
        total = f", out of {n_solves}" if n_solves else ""
        detail += f" This is the worst of {len(failures)} such fits{total}."
    advice = (
        "You might want to increase the number of iterations, or to scale the features."
    )
    if worst.is_rounded:
        advice = (
            "The model has the dtype of X, and float32 has too few digits for its "
            "intercept, its bounds or this tol. Convert X to float64, subtract the "
            "means of X and y, or raise tol."
        )
    elif worst.is_stalled:
        advice = (
            "Rounding errors keep the solver from a certified answer: some features "
            "are nearly dependent, or far from 0, beside the differences that matter. "
            "Replace them by their differences, subtract their means, or raise alpha "
            "or tol."
        )
        if task.target.may_be_separated and not task.penalty.weights.all():
            advice += (
                " If unpenalised features separate some rows, as a level with only one "
                "outcome does, give them a small penalty weight."
            )
    warnings.warn(
        # It starts as scikit-learn's does, so that users' warning filters still apply.
        f"Objective did not converge. {advice} Iterations: {worst.n_iter}. {detail}",
        ConvergenceWarning,
        stacklevel=stacklevel + 1,
    )


@contextmanager
def progress_bar(
    is_shown: bool, total: int, unit: str = "fit"
) -> Iterator[Callable[[int], Any]]:
    """Yield a function that counts some of the ``total`` as done."""
    if not is_shown:
        yield lambda count: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, unit=unit) as bar:
        yield bar.update
        bar.total = bar.n  # as a grid may end early, or go on
