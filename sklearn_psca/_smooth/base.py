"""What the solver asks of a smooth part ``f``. A *pull* is minus a derivative."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from sklearn_psca._design.base import ROUNDING, Design
from sklearn_psca._design.hessians import Hessian
from sklearn_psca._typing import Array


class Points(NamedTuple):
    """Coefficients at which ``f`` has been evaluated, a row for each point."""

    coefs: Array
    pulls: Array
    values: Array
    units: Array  # what ``tol`` is relative to
    magnitudes: Array  # the size of a typical residual
    states: list[Any]  # which only the smooth part reads

    def take(self, indices: Sequence[int] | Array) -> Self:
        arrays = [values[indices] for values in self[:-1]]
        return type(self)._make([*arrays, [self.states[k] for k in indices]])

    def put(self, indices: Sequence[int] | Array, new: Self) -> None:
        for own, values in zip(self[:-1], new[:-1], strict=True):
            own[indices] = values  # type: ignore[index]
        for k, state in zip(indices, new.states, strict=True):
            self.states[k] = state


class Line(ABC):
    """``f`` along a move."""

    slope: float
    slack: float  # the rounding error of a change
    longest = np.inf  # the longest step that is worth a try

    @abstractmethod
    def at(self, step: float) -> tuple[float, Any]:
        """Return the change of ``f`` after this share of the move, and the state."""

    def is_within(self, change: float, limit: float) -> bool:
        """Tell whether a change is at most ``limit``, but for its rounding."""
        return change <= limit or change <= limit + self.slack


class Parabola(Line):
    """A quadratic ``f``, whose state stays as it is."""

    def __init__(self, slope: float, curvature: float, state: Any) -> None:
        self.slope, self._curvature, self._state = slope, curvature, state
        self.slack = ROUNDING * abs(slope)

    def at(self, step: float) -> tuple[float, Any]:
        return step * (self.slope + 0.5 * step * self._curvature), self._state


class Patch(ABC):
    """``f`` as a function of some ``features``, and its quadratic models."""

    features: Array
    # Whether it holds every feature at no cost, or reads all the data for each model.
    is_whole = streams = False

    @abstractmethod
    def load(self, features: Array, kept: Array | None = None) -> None:
        """Follow the working set.

        ``features`` starts with the old ones, or with those at the positions ``kept``.
        """

    @abstractmethod
    def hessian(self, state: Any, as_gram: bool) -> Hessian:
        """Return the Hessian of the model at ``state``. It may overwrite the last."""

    def gram_price(self) -> float:
        """Return what sweeps may cost before a Gram matrix is the better buy."""
        return 0.0

    def expect(self, n_sweeps: float) -> None:
        """Learn how many sweeps the last model has served."""
        return

    def foresee(self, n_solves: float) -> None:
        """Learn how many problems are still to be solved."""
        return

    def spend(self, cost: float) -> None:
        """Count the cost of sweeps that a Gram matrix would have spared."""
        return

    @abstractmethod
    def sharpen(self) -> bool:
        """Give up float32 arithmetic, and tell whether there was any."""

    def states(self, coefs: Array, near: list[Any]) -> list[Any] | None:
        """Return the exact states at rows of ``coefs``, if it can spare a pass."""
        return None

    # Only a smooth part that is not quadratic needs the rest.

    def line(self, state: Any, move: Array) -> Line:
        raise NotImplementedError

    def pull_change(self, old: Any, new: Any) -> Array:
        """Return how the pulls change from one state to another."""
        raise NotImplementedError

    def aim(self, hessian: Hessian, state: Any) -> None:
        """Give a Hessian the pulls at ``state``."""
        raise NotImplementedError

    def round_cost(self) -> float:
        """Return the cost of a new state, and of the pulls there."""
        raise NotImplementedError


class Smooth(ABC):
    """A loss of the scores ``design @ coef``, with the best intercept for them."""

    design: Design  # the solver reads only its size, and where it lies
    n_tasks = 1  # how many targets it sums over
    is_quadratic: bool
    pass_cost: float
    # How many numbers a point's state holds.
    state_size: int
    # Whether all digits that the rows have are here, so that no other form does better.
    is_exact = True

    @cached_property
    def sizes(self) -> Array:
        return self.design.sizes

    @cached_property
    def raw_sizes(self) -> Array:
        return self.design.raw_sizes

    @cached_property
    def sq_norms(self) -> Array:
        return self.design.sq_norms

    @cached_property
    def scale(self) -> Array:
        return self.design.scale

    def lower(self, points: Points) -> tuple["Smooth", Points]:
        """Return the points in the features of the design, and their smooth part."""
        return self, points

    @cached_property
    def rank(self) -> int:
        """No Hessian has a higher one."""
        return self.design.n_rows_used

    @abstractmethod
    def evaluate(self, features: Array, coefs: Array, near: list[Any]) -> Points:
        """Evaluate rows of coefficients on ``features``, each close to a state."""

    @abstractmethod
    def arrive(self, features: Array, coefs: Array, states: list[Any]) -> Points:
        """Do the same for coefficients whose states are known."""

    def intercepts(self, points: Points) -> Array:
        """Return lowered points' centred intercepts, by point and output."""
        raise NotImplementedError

    def scores(self, points: Points, rows: Array) -> Array:
        """Return lowered points' scores, by point, output and rising ``rows``."""
        raise NotImplementedError

    @abstractmethod
    def spreads(self, points: Points) -> Array:
        """Bound the norm of each point's residual."""

    def noise(self, points: Points) -> Array:
        """Return the rounding error of a pull, for each unit of ``sizes``."""
        if self.is_exact:
            return ROUNDING * self.spreads(points)
        # Without the rows it grows with the terms of the residual, not the residual.
        return ROUNDING * (points.magnitudes + np.abs(points.coefs) @ self.sizes)

    @abstractmethod
    def fenchel_gaps(self, points: Points, shrinks: Array) -> Array:
        """Return the loss's share of the gap, at the residuals times ``shrinks``."""

    @abstractmethod
    def patch(self, may_be_rough: bool, may_use_gram: bool, in_place: bool) -> Patch:
        """Return a patch without features. One ``in_place`` copies no large matrix."""

    @abstractmethod
    def line(self, points: Points, features: Array, move: Array) -> Line:
        """Return ``f`` along a move from the first point, in full precision."""

    @abstractmethod
    def hessian(self, state: Any, features: Array) -> Array:
        """Return the Hessian in these features, in full precision."""

    def times_hessian(self, state: Any, features: Array, moves: Array) -> Array:
        """Return ``moves @ hessian`` with the digits that the matrix itself lacks.

        Only a smooth part that ``is_exact`` can.
        """
        raise NotImplementedError


def spread_out(features: Array, coefs: Array, n_features: int) -> Array:
    spread = np.zeros((len(coefs), n_features))
    spread[:, features] = coefs
    return spread


def damp(gram: Array, first: int, size: int, damping: Array) -> None:
    """Add a design's ``damping``, and what keeps a float32 Gram matrix definite."""
    diagonal = np.einsum("ii->i", gram)[first:size]
    diagonal += damping[first:]
    if gram.dtype == np.float32:
        diagonal *= 1.0 + 2e-7 * np.sqrt(size)


def suits_float32(squares: Array) -> bool:
    """Tell whether products of columns of these squared norms are within its range."""
    return bool(((squares < 1e20) & ((squares > 1e-20) | (squares == 0.0))).all())
