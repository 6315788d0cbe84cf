"""Who is at risk at each event time, and sums over them in linear time.

The event times of all strata are numbered in one sequence, stratum after stratum. A row
survives an interval of those numbers, so strata and late entry are the same thing.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from sklearn_psca._typing import Array


class Timeline(NamedTuple):
    """Row ``i`` survives the times ``firsts[i]:stops[i]``. An event is at the stop."""

    firsts: Array
    stops: Array
    events: Array  # the rows that have one, in the order of their stops
    times: Array
    strata: Array  # of the times

    @classmethod
    def of(
        cls, event: Array, time: Array, strata: Array | None, entry: Array | None
    ) -> Self:
        """Sort the rows. ``strata`` holds small integers."""
        values, ranks = np.unique(time, return_inverse=True)
        origins = np.zeros_like(ranks) if strata is None else strata * len(values)
        keys = np.unique((origins + ranks)[event])
        entered = 0 if entry is None else np.searchsorted(values, entry, side="right")
        stops = np.searchsorted(keys, origins + ranks + ~event)
        events = np.flatnonzero(event)
        return cls(
            np.searchsorted(keys, origins + entered),
            stops,
            events[np.argsort(stops[events], kind="stable")],
            values[keys % len(values)],
            keys // len(values),
        )

    def among(self, is_kept: Array) -> tuple[Self, Array]:
        """Return the timeline of the kept rows that are in a risk set, and those."""
        events = self.events[is_kept[self.events]]
        has_event = np.bincount(self.stops[events], minlength=len(self.times)) > 0
        numbers = np.concatenate([[0], np.cumsum(has_event)])
        firsts, stops = numbers[self.firsts], numbers[self.stops]
        counts = is_kept & (firsts < stops)
        counts[events] = True
        rows, positions = np.flatnonzero(counts), np.cumsum(counts) - 1
        times, strata = self.times[has_event], self.strata[has_event]
        own = type(self)(firsts[rows], stops[rows], positions[events], times, strata)
        return own, rows


def _running_sums(values: Array) -> tuple[Array, Array]:
    """Return the sums of the first 0, 1, ... values, and what rounding took from each.

    Differences of such pairs have twice the digits (Knuth's two-sum).
    """
    sums, errors = np.zeros((2, len(values) + 1))
    np.cumsum(values, out=sums[1:])
    added = sums[1:] - sums[:-1]
    np.cumsum((sums[:-1] - (sums[1:] - added)) + (values - added), out=errors[1:])
    return sums, errors


class RiskSets:
    """Sums over the rows that survive each time, and over the times of each row."""

    def __init__(self, timeline: Timeline) -> None:
        self._firsts, self._stops = timeline.firsts, timeline.stops
        self._count = len(timeline.times)
        self._is_nested = not self._firsts.any()
        # A sum has all its digits if it is at least this share of the total. Nested
        # sets need no subtraction, so that only underflow limits them.
        self.least_share = 1e-250 if self._is_nested else 1e-12

    @cached_property
    def _orders(self) -> list[tuple[Array, Array]]:
        """For firsts and stops: their order, and how many each time has reached."""
        return [
            (np.argsort(ends), np.cumsum(np.bincount(ends, minlength=self._count)))
            for ends in (self._firsts, self._stops)
        ]

    def by_time(self, values: Array) -> Array:
        if self._is_nested:
            leaving = np.bincount(self._stops, values, self._count + 1)
            return np.cumsum(leaving[:0:-1])[::-1]
        (came, came_error), (left, left_error) = (
            [part[counts[: self._count]] for part in _running_sums(values[order])]
            for order, counts in self._orders
        )
        return (came - left) + (came_error - left_error)

    def by_row(self, values: Array) -> Array:
        firsts, stops = self._firsts, self._stops
        if self._is_nested:
            return np.concatenate([[0.0], np.cumsum(values)])[stops]
        sums, errors = _running_sums(values)
        return (sums[stops] - sums[firsts]) + (errors[stops] - errors[firsts])

    # The same sums in logarithms, for values of any range. They only ever add, in a
    # binary tree over the times whose node k has the children 2k and 2k + 1.

    @cached_property
    def _cover(self) -> tuple[int, Array, Array]:
        """The tree's depth, and pairs of a row and a node that tile each interval."""
        depth, rows, nodes = self._count.bit_length(), [], []
        left, right = self._firsts + (1 << depth), self._stops + (1 << depth)
        for _ in range(depth):
            for ends, shift in (left, 0), (right, 1):
                rows.append(np.flatnonzero((left < right) & (ends % 2 == 1)))
                nodes.append(ends[rows[-1]] - shift)
            left, right = (left + 1) // 2, right // 2
        return depth, np.concatenate(rows), np.concatenate(nodes)

    def log_by_time(self, logs: Array) -> Array:
        depth, rows, nodes = self._cover
        tree = np.full(2 << depth, -np.inf)
        np.logaddexp.at(tree, nodes, logs[rows])
        sums = tree[1:2]
        for level in range(1, depth + 1):
            sums = np.logaddexp(sums.repeat(2), tree[1 << level : 2 << level])
        return sums[: self._count]

    def log_by_row(self, logs: Array) -> Array:
        depth, rows, nodes = self._cover
        tree = np.full(2 << depth, -np.inf)
        sums = np.full(len(self._stops), -np.inf)
        tree[1 << depth :][: self._count] = logs
        for level in range(depth, 0, -1):
            pairs = tree[1 << level : 2 << level]
            tree[1 << level - 1 : 1 << level] = np.logaddexp(pairs[::2], pairs[1::2])
        np.logaddexp.at(sums, rows, tree[nodes])
        return sums
