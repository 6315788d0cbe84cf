"""Who is at risk at each event time.

The event times of all strata are numbered in one sequence, stratum after stratum. A row
survives an interval of those numbers, so strata and late entry are the same thing.
"""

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
        kept_timeline = type(self)(
            firsts[rows], stops[rows], positions[events], times, strata
        )
        return kept_timeline, rows


class Forest(NamedTuple):
    """The risk sets, such that sums over them only ever add.

    Rows are linked to nodes. A node stands for its own rows and those of its ancestors,
    which all have larger numbers. Node ``t`` is event time ``t``: its own rows fail
    then, and those of its ancestors survive it. The last node is an empty root.
    """

    parents: Array
    rows: Array  # by link; the events come first
    nodes: Array

    @classmethod
    def of(cls, timeline: Timeline) -> Self:
        firsts, stops, events, _, strata = timeline
        count = len(strata)
        survivors = np.flatnonzero(firsts < stops)
        is_first = np.diff(strata, prepend=-1) != 0
        parents: list
        if is_first[firsts[survivors]].all():
            # A chain for each stratum, which a row joins at the last time it survives.
            chain = count + np.arange(count)
            above = np.where(np.roll(is_first, -1), 2 * count, chain + 1)
            parents = [chain, above, [2 * count]]
            rows, nodes = [survivors], [count + stops[survivors] - 1]
        else:
            parents, rows, nodes = _binary_tree(count, firsts, stops)
        return cls(
            np.concatenate(parents, dtype=np.intp),
            np.concatenate([events, *rows]),
            np.concatenate([stops[events], *nodes]),
        )


def _binary_tree(count: int, firsts: Array, stops: Array) -> tuple[list, list, list]:
    """Return a tree over the times, in which a few nodes tile each row's interval."""
    leaves = 1 << count.bit_length()
    # In a heap, node k has the parent k // 2. It gets the number ``root - k``.
    root = count + 2 * leaves - 1
    parents = [
        root - leaves - np.arange(count),
        root - np.arange(2 * leaves)[::-1] // 2,
    ]
    rows, nodes, left, right = [], [], firsts + leaves, stops + leaves
    for _ in range(count.bit_length()):
        for ends, shift in (left, 0), (right, 1):
            rows.append(np.flatnonzero((left < right) & (ends % 2 == 1)))
            nodes.append(root - ends[rows[-1]] + shift)
        left, right = (left + 1) // 2, right // 2
    return parents, rows, nodes
