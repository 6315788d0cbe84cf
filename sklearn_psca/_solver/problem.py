"""What a solver is given."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sklearn_psca._design.base import Design
from sklearn_psca._objective.loss import SquaredBatch
from sklearn_psca._typing import Array


class Quadratic(NamedTuple):
    """The sum over outputs of ``w @ matrix @ w / 2 - linear @ w``, plus half a unit.

    With several ``units`` it is a *batch* of problems, which share out ``linear``.
    """

    matrix: Array
    linear: Array  # by output and column
    units: Array


@dataclass
class Problem:
    """A smooth function of the coefficients of a design's columns, or a batch."""

    design: Design
    smooth: Any  # a ``Loss``, a ``Quadratic``, or a loss on workers
    origins: Array  # by output of all problems: what the intercepts are measured from
    n_intercepts: int
    unit: float  # of the first objective: what ``tol`` is relative to
    magnitude: float  # of a typical score
    squares: Array  # by column
    sizes: Array  # the norms of its terms, which rounding errors are relative to
    raw_sizes: Array  # the same before it is centred
    scale: Array  # which the penalty's bounds are divided by
    # By output and column, if 0 is the best model without features.
    null_gradients: Array | None = None
    curvature: float = 1.0  # of the loss in the scores, at the origins
    # By problem: the first of the coordinates that it leaves out, and their end.
    left_out: Array | None = None
    # The fits without penalised features that are known, by their unpenalised blocks.
    null_fits: dict[bytes, Any] = field(default_factory=dict)

    @property
    def n_problems(self) -> int:
        if isinstance(self.smooth, SquaredBatch):
            return len(self.smooth.all_units)
        return len(self.smooth.units) if isinstance(self.smooth, Quadratic) else 1

    @property
    def width(self) -> int:
        """The number of outputs of each."""
        return len(self.origins) // self.n_problems

    @property
    def is_smoothed(self) -> bool:
        return bool(getattr(self.smooth, "is_smoothed", False))

    @property
    def is_quadratic(self) -> bool:
        return isinstance(self.smooth, Quadratic) or bool(self.smooth.is_quadratic)
