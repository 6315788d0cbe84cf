"""What a solver is given, and what it returns."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sklearn_psca._design.base import Design
from sklearn_psca._typing import Array


class Quadratic(NamedTuple):
    """The sum over outputs of ``w @ matrix @ w / 2 - linear @ w``, plus a constant."""

    matrix: Array
    linear: Array  # by output and column
    constant: float


@dataclass
class Problem:
    """A smooth function of the coefficients of a design's columns."""

    design: Design
    smooth: Any  # a ``Loss``, a ``Quadratic``, or a loss on workers
    origins: Array  # what the intercepts are measured from
    n_intercepts: int
    unit: float  # of the objective: what ``tol`` is relative to
    magnitude: float  # of a typical score
    squares: Array  # by column
    sizes: Array  # the norms of its terms, which rounding errors are relative to
    raw_sizes: Array  # the same before it is centred
    scale: Array  # which the penalty's bounds are divided by
    # By output and column, if 0 is the best model without features.
    null_gradients: Array | None = None
    # The fits without penalised features that are known, by their unpenalised blocks.
    null_fits: dict[bytes, "Point"] = field(default_factory=dict)

    @property
    def is_quadratic(self) -> bool:
        return isinstance(self.smooth, Quadratic) or bool(self.smooth.is_quadratic)


class Point(NamedTuple):
    """The values of some coordinates of a penalty. The others are 0."""

    coordinates: Array
    values: Array
    intercepts: Array | None = None
    gradients: Array | None = None  # by output and column


class Solutions(NamedTuple):
    """A row for each of some alphas. Without a gap, stationarity stands in for it."""

    coordinates: Array
    coefs: Array
    intercepts: Array  # by output, from the origins
    gaps: Array
    tolerances: Array
    converged: Array
    n_iters: Array
    score_size: Array  # ``sizes @ |coef|``
    spread: Array  # these two as in ``Subproblem``
    curvature: Array
    # As in ``Optimality``. Only ``tracks_held_back`` makes sure that it has all blocks.
    held_back: Array
    histories: list[dict[str, Array]]  # that of the last alpha of a path is not empty

    def point(self, index: int) -> Point:
        used = np.flatnonzero(self.coefs[index])
        return Point(
            self.coordinates[used], self.coefs[index, used], self.intercepts[index]
        )
