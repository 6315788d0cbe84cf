"""How a worker reads a band of rows, and the jobs that need no loss."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_psca._design.base import Design
from sklearn_psca._design.chunk_tasks import Strip, design_of
from sklearn_psca._design.table import Band
from sklearn_psca._fitting.remote.survey import EMPTY_BAND, Survey, read_values
from sklearn_psca._objective.loss import Loss
from sklearn_psca._smooth.band_sums import Models, add
from sklearn_psca._smooth.gram import Products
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
    origins: Any = 0.0  # which are taken from a real ``y``
    columns: Any = None  # how to centre and scale them
    column: int = 0

    def _rows(self, band: Band) -> tuple[Target, Array, Array, dict[str, Array]]:
        """Return the band's target, weights, parts and values."""
        weights, values = read_values(band, self.has_labels)
        target = self.target and self.target.for_band(self.origins, **values)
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

    def _design(self, band: Band, weights: Array) -> Design:
        assert isinstance(self.columns, Strip)
        return design_of(band.X, self.columns, weights)

    def survey(self, band: Band) -> Survey:
        if band.X.shape[0] == 0:
            return EMPTY_BAND
        _, weights, _, values = self._rows(band)
        return Survey.of(band.X, weights, values, self.has_labels)

    def _read(self, band: Band) -> tuple[Target, Array, Array] | None:
        rows = self._rows(band) if band.X.shape[0] else None
        return rows[:3] if rows and rows[1].any() else None

    def pose(self, band: Band) -> tuple[Design, Loss] | None:
        if (rows := self._read(band)) is None:
            return None
        target, weights, _ = rows
        return target.arrange(self._design(band, weights)), target.loss(
            weights, False, self.column
        )

    def products(self, band: Band) -> dict[int, Any] | None:
        """Return each part's products, and how many of its rows have weight."""
        if (rows := self._read(band)) is None:
            return None
        target, weights, parts = rows
        design = self._design(band, weights)
        targets = target.y.reshape(len(weights), -1).T
        found = {}
        for part in np.unique(parts[weights > 0]).tolist():
            own = weights * (parts == part)
            found[part] = (
                tuple(Products.of(design, own, targets, np.zeros(len(targets)))),
                np.count_nonzero(own),
            )
        return found

    def all_products(self, band: Band) -> Any:
        return add(*(self.products(band) or {}).values())

    def errors(self, models: Models, middle: float | None, band: Band) -> Any:
        """Return the errors, or their distances from ``middle``, and the weights."""
        if (rows := self._read(band)) is None:
            return None
        target, weights, _ = rows
        errors = target.y - models.scores(self._design(band, weights))[0]
        return errors if middle is None else np.abs(errors - middle), weights

    def mean_error(self, models: Models, middle: float, band: Band) -> float | None:
        found = self.errors(models, middle, band)
        return found and float(found[0] @ found[1])

    def judge(self, models: Models, n_models: int, band: Band) -> list[Any] | None:
        """Return the weighted sums of the squared errors and losses, and the weight."""
        if (found := self._read(band)) is None:
            return None
        target, weights, _ = found
        design = target.arrange(self._design(band, weights))
        rows = weights.nonzero()[0]
        sums = []
        for own in np.arange(len(models.coefs)).reshape(n_models, -1):
            model = models._replace(
                coefs=models.coefs[own], intercepts=models.intercepts[own]
            )
            scores = model.scores(design).reshape(1, -1, len(weights))[:, :, rows]
            sums.append(
                np.multiply(target.errors(scores, rows), weights[rows]).sum(axis=2)
            )
        return [np.hstack(sums), weights.sum()]
