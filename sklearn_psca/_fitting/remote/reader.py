"""How a worker reads a band of rows, and its jobs on them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_psca._design.chunk_tasks import add, design_of
from sklearn_psca._design.table import Band
from sklearn_psca._fitting.gram import Products
from sklearn_psca._fitting.reading import Models
from sklearn_psca._fitting.remote.survey import EMPTY_BAND, Survey, read_values
from sklearn_psca._solver.expansion import Expansion, Request, expand
from sklearn_psca._targets.base import Target
from sklearn_psca._targets.classes import ClassTarget
from sklearn_psca._typing import Array


@dataclass(frozen=True)
class Reader:
    """A band's ``own`` value labels its rows by part, if there are ``counts``."""

    has_labels: bool
    target: Any = None  # of the digest of the rows
    counts: Array | None = None  # how often each part counts
    factors: Any = 1.0  # on the weights: one number, or one for each class
    scaling: Any = None  # of the columns

    def _rows(self, band: Band) -> tuple[Target, Array, Array, dict[str, Array]]:
        """Return the band's target, weights, parts and values."""
        weights, values = read_values(band, self.has_labels)
        target = self.target and self.target.for_rows(**values)
        codes = (
            target.codes
            if isinstance(target, ClassTarget)
            else np.zeros(len(weights), int)
        )
        parts = 0 * codes if band.own is None else band.own(codes)
        weights = (
            weights * np.atleast_1d(self.factors)[codes if np.ndim(self.factors) else 0]
        )
        return (
            target,
            weights if self.counts is None else weights * self.counts[parts],
            parts,
            values,
        )

    def survey(self, band: Band) -> Survey:
        if band.X.shape[0] == 0:
            return EMPTY_BAND
        _, weights, _, values = self._rows(band)
        return Survey.of(band.X, weights, values, self.has_labels)

    def _read(self, band: Band) -> tuple[Target, Array, Array] | None:
        rows = self._rows(band) if band.X.shape[0] else None
        return rows[:3] if rows and rows[1].any() else None

    def expand(
        self, origins: Array, column: int, request: Request, band: Band
    ) -> Expansion | None:
        if (rows := self._read(band)) is None:
            return None
        target, weights, _ = rows
        loss = target.loss(weights, origins, column)
        return expand(design_of(band.X, self.scaling), loss, request)

    def log_sums(self, band: Band) -> Array | None:
        rows: Any = self._read(band)
        return rows and rows[0].log_sums(rows[1])

    def products(self, origins: Array, band: Band) -> dict[int, Any] | None:
        """Return the products of each part of the rows."""
        if (rows := self._read(band)) is None:
            return None
        target, weights, parts = rows
        design, targets = (
            design_of(band.X, self.scaling),
            target.y.reshape(len(weights), -1).T,
        )
        return {
            part: tuple(
                Products.of(design, weights * (parts == part), targets, origins)
            )
            for part in np.unique(parts[weights > 0]).tolist()
        }

    def all_products(self, origins: Array, band: Band) -> Any:
        return add(*(self.products(origins, band) or {}).values())

    def errors(self, model: Models, middle: float | None, band: Band) -> Any:
        """Return the errors, or their distances from ``middle``, and the weights."""
        if (rows := self._read(band)) is None:
            return None
        target, weights, _ = rows
        errors = target.y - model.scores(design_of(band.X, self.scaling))[0, 0]
        return errors if middle is None else np.abs(errors - middle), weights

    def mean_error(
        self, model: Models, middle: float, most: float, power: int, band: Band
    ) -> Any:
        found = self.errors(model, middle, band)
        return found and float(np.minimum(found[0], most) ** power @ found[1])

    def losses(self, models: Models, band: Band) -> list[Any] | None:
        """Return the weighted sums of the squared errors and losses, and the weight."""
        if (found := self._read(band)) is None:
            return None
        target, weights, _ = found
        design, rows, sums = design_of(band.X, self.scaling), weights.nonzero()[0], []
        for k in range(len(models.coefs)):
            scores = models.take(slice(k, k + 1)).scores(design, rows)
            sums.append(np.array(target.errors(scores, rows)) @ weights[rows])
        return [np.hstack(sums), weights.sum()]
