"""What a solver returns. A *fit* is a problem at an alpha."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sklearn_psca._solver.history import FIELDS
from sklearn_psca._typing import Array


class Points(NamedTuple):
    """Coefficients in the solver's form: a row for each, over some coordinates."""

    coordinates: Array
    values: Array
    intercepts: Array  # by output, from the origins

    def take(self, rows: slice) -> Self:
        return type(self)(self.coordinates, self.values[rows], self.intercepts[rows])

    def single(self, row: int) -> Self:
        """Return one of them, over its support."""
        used = np.flatnonzero(self.values[row])
        values, intercepts = self.values[row, used], self.intercepts[row]
        return type(self)(self.coordinates[used], values[None], intercepts[None])


class Solutions(NamedTuple):
    """Some fits, problem after problem."""

    points: Points
    # Of each one's last iteration, named as the buffers of ``Run``.
    measures: dict[str, Array]
    earlier: list[Sequence[dict[str, float]]]  # its other iterations

    def take(self, fits: slice) -> Self:
        measures = {name: each[fits] for name, each in self.measures.items()}
        return type(self)(self.points.take(fits), measures, self.earlier[fits])

    def histories(self, fits: slice, gaps: Array) -> list[dict[str, Array]]:
        """Return those of some fits, which end with these gaps."""
        last = self.measures | {"gap": gaps}
        columns: list[Array] = [
            last[name][fits, None].astype(kind) for name, kind in FIELDS.items()
        ]
        found = [
            dict(zip(FIELDS, row, strict=True)) for row in zip(*columns, strict=True)
        ]
        for history, rows in zip(found, self.earlier[fits], strict=True):
            if rows:
                for name, end in history.items():
                    values = [*(row[name] for row in rows), *end]
                    history[name] = np.array(values, end.dtype)
        return found
