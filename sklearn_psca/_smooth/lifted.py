"""A smooth part whose coordinates share the columns of another, which is not copied.

Several targets each have a coefficient for a column. Overlapping groups each have one,
and those add up.
"""

from typing import Any

import numpy as np

from sklearn_psca._design.hessians import Hessian
from sklearn_psca._design.lifted import LiftedHessian
from sklearn_psca._smooth.base import Line, Parabola, Patch, Points, Smooth, spread_out
from sklearn_psca._typing import Array


def _add_up(places: Array, values: Array, size: int) -> Array:
    """Add the columns of ``values`` into these places of rows of this size."""
    return np.array([np.bincount(places, row, size) for row in values], np.float64)


def _flat(lists: list[Any]) -> list[Any]:
    return [state for states in lists for state in states]


def _by_point(states: list[Any], n_tasks: int) -> list[Any]:
    return [states[k : k + n_tasks] for k in range(0, len(states), n_tasks)]


class _Stale(list):
    """The states at the start of a line, which only serve as hints at its end."""


class _Relisted(Line):
    """A line of the inner part, with its state in a list."""

    def __init__(self, line: Line) -> None:
        self._line, self.slope = line, line.slope
        self.slack, self.longest = line.slack, line.longest

    def at(self, step: float) -> tuple[float, Any]:
        change, state = self._line.at(step)
        return change, [state]


class LiftedSmooth(Smooth):
    """The sum of ``inner`` over ``n_tasks`` targets. A state lists theirs.

    Each target has a coordinate for each of ``columns``, which are features of
    ``inner`` and may repeat. With several targets, ``inner`` must be quadratic.
    """

    def __init__(self, inner: Smooth, columns: Array, n_tasks: int) -> None:
        self.inner, self.design, self.n_tasks = inner, inner.design, n_tasks
        self.is_quadratic, self.is_exact = inner.is_quadratic, inner.is_exact
        self.pass_cost = inner.pass_cost * max(1.0, n_tasks / 3)
        self.state_size, self.rank = n_tasks * inner.state_size, n_tasks * inner.rank
        self.columns = np.tile(columns, n_tasks)
        self.tasks = np.repeat(np.arange(n_tasks), len(columns))
        self._has_repeats = not np.array_equal(columns, np.arange(len(inner.sizes)))
        self._places = self.tasks * len(inner.sizes) + self.columns
        self.sizes = inner.sizes[self.columns]
        self.sq_norms = inner.sq_norms[self.columns]
        self.scale = inner.scale[self.columns]
        self.raw_sizes = inner.raw_sizes[self.columns]

    def lift(self, points: Points, coefs: Array | None = None) -> Points:
        """Join the inner points of each ``n_tasks`` targets. No ``coefs`` means 0."""
        count, states = len(points.states) // self.n_tasks, points.states
        pulls = points.pulls.reshape(count, -1)
        if self._has_repeats:
            pulls = pulls.take(self._places, axis=1)
        terms = np.array([points.values, points.units, points.magnitudes**2])
        values, units, squares = terms.reshape(3, count, -1).sum(axis=2)
        lists = _by_point(states, self.n_tasks)
        coefs = np.zeros(pulls.shape) if coefs is None else coefs
        return Points(coefs, pulls, values, units, np.sqrt(squares), lists)

    def lower(self, points: Points) -> tuple[Smooth, Points]:
        """Each target's point gets the value, unit and magnitude of the sum."""
        size = self.n_tasks * len(self.inner.sizes)
        count = len(points.states) * self.n_tasks
        used = np.flatnonzero(points.coefs.any(axis=0))
        coefs = _add_up(self._places[used], points.coefs[:, used], size).reshape(
            count, -1
        )
        pulls = points.pulls
        if self._has_repeats:
            pulls = spread_out(self._places, pulls, size)
        pulls = pulls.reshape(count, -1)
        values, units, magnitudes = (np.repeat(a, self.n_tasks) for a in points[2:5])
        states = _flat(points.states)
        return self.inner, Points(coefs, pulls, values, units, magnitudes, states)

    def _distinct(self, features: Array) -> tuple[Array, Array]:
        """Return the features' sorted inner columns, and each one's place in them."""
        own = self.columns[features]
        is_used = np.zeros(len(self.inner.sizes), bool)
        is_used[own] = True
        return is_used.nonzero()[0], (is_used.cumsum() - 1)[own]

    def _merged(self, features: Array, coefs: Array) -> tuple[Array, Array, Array]:
        """Return inner features, each target's coefficients, and their places."""
        columns, slots = self._distinct(features)
        places = self.tasks[features] * len(columns) + slots
        count = len(coefs) * self.n_tasks
        merged = _add_up(places, coefs, self.n_tasks * len(columns))
        return columns, merged.reshape(count, len(columns)), places

    def evaluate(self, features: Array, coefs: Array, near: list[Any]) -> Points:
        points = self.inner.evaluate(*self._merged(features, coefs)[:2], _flat(near))
        return self.lift(points, spread_out(features, coefs, len(self.columns)))

    def arrive(self, features: Array, coefs: Array, states: list[Any]) -> Points:
        if isinstance(states[0], _Stale):
            return self.evaluate(features, coefs, states)
        points = self.inner.arrive(*self._merged(features, coefs)[:2], _flat(states))
        return self.lift(points, spread_out(features, coefs, len(self.columns)))

    def _as_one(self, points: Points) -> Points:
        """Return the points as those of one target. The coefficients do not fit it."""
        return points._replace(states=[states[0] for states in points.states])

    def spreads(self, points: Points) -> Array:
        if self.is_quadratic:
            return np.sqrt(2.0 * points.values)
        return self.inner.spreads(self._as_one(points))

    def fenchel_gaps(self, points: Points, shrinks: Array) -> Array:
        if self.is_quadratic:
            return (1.0 - shrinks) ** 2 * points.values
        return self.inner.fenchel_gaps(self._as_one(points), shrinks)

    def patch(self, may_be_rough: bool, may_use_gram: bool, in_place: bool) -> Patch:
        return _LiftedPatch(
            self, self.inner.patch(may_be_rough, may_use_gram, in_place)
        )

    def line(self, points: Points, features: Array, move: Array) -> Line:
        if self.n_tasks == 1:
            columns, merged, _ = self._merged(features, move[None])
            return _Relisted(self.inner.line(self.lower(points)[1], columns, merged[0]))
        state = points.states[0]
        if self.is_exact:
            bent = self.times_hessian(state, features, move[None])[0]
        else:
            bent = move @ self.hessian(state, features)
        slope = -float(points.pulls[0, features] @ move)
        return Parabola(slope, float(bent @ move), _Stale(state))

    def hessian(self, state: Any, features: Array) -> Array:
        columns, slots = self._distinct(features)
        matrix = self.inner.hessian(state[0], columns)
        tasks = self.tasks[features]
        return matrix[np.ix_(slots, slots)] * (tasks[:, None] == tasks)

    def times_hessian(self, state: Any, features: Array, moves: Array) -> Array:
        if len(moves) == 0:
            return moves
        columns, merged, places = self._merged(features, moves)
        products = self.inner.times_hessian(state[0], columns, merged)
        return products.reshape(len(moves), -1)[:, places]


class _LiftedPatch(Patch):
    """Each column is loaded once, however many coordinates it has."""

    def __init__(self, smooth: LiftedSmooth, inner: Patch) -> None:
        self._smooth = smooth
        self._inner = inner
        self._columns = np.empty(0, np.intp)
        self.is_whole = inner.is_whole
        self.foresee(1)

    def load(self, features: Array, kept: Array | None = None) -> None:
        self.features, own = features, self._smooth.columns[features]
        slots = np.full(len(self._smooth.inner.sizes), -1)
        slots[own] = 0
        old = np.flatnonzero(slots[self._columns] == 0)
        slots[self._columns] = -1
        self._columns = np.append(self._columns[old], np.flatnonzero(slots == 0))
        slots[self._columns] = np.arange(len(self._columns))
        self._slots = slots[own]
        self._inner.load(self._columns, None if kept is None else old)

    def hessian(self, state: Any, as_gram: bool) -> Hessian:
        inner = self._inner.hessian(state[0], as_gram)
        smooth = self._smooth
        return LiftedHessian(
            inner, self._slots, smooth.tasks[self.features], smooth.n_tasks
        )

    @property
    def _sharing(self) -> float:
        """How many coordinates use a column, and so gain from a Gram matrix."""
        return len(self._smooth.columns) / len(self._smooth.inner.sizes)

    def gram_price(self) -> float:
        return self._inner.gram_price()

    def expect(self, n_sweeps: float) -> None:
        self._inner.expect(n_sweeps * self._sharing)

    def foresee(self, n_solves: float) -> None:
        self._inner.foresee(n_solves * self._sharing)
        self.streams = self._inner.streams

    def spend(self, cost: float) -> None:
        self._inner.spend(cost)

    def sharpen(self) -> bool:
        return self._inner.sharpen()

    def states(self, coefs: Array, near: list[Any]) -> list[Any] | None:
        n_tasks, size = self._smooth.n_tasks, len(self._columns)
        places = self._smooth.tasks[self.features] * size + self._slots
        merged = _add_up(places, coefs, n_tasks * size).reshape(-1, size)
        states = self._inner.states(merged, _flat(near))
        return states and _by_point(states, n_tasks)

    def line(self, state: Any, move: Array) -> Line:
        merged = np.bincount(self._slots, move, len(self._columns))
        return _Relisted(self._inner.line(state[0], merged))

    def pull_change(self, old: Any, new: Any) -> Array:
        return self._inner.pull_change(old[0], new[0])[self._slots]

    def aim(self, hessian: Hessian, state: Any) -> None:
        assert isinstance(hessian, LiftedHessian)
        self._inner.aim(hessian.inner, state[0])
        hessian.inner.pull(0, len(self._columns))
        hessian.rebase(hessian.inner.pulls[self._slots])

    def round_cost(self) -> float:
        return self._inner.round_cost()
