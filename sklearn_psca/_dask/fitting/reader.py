"""How a worker reads a row block, and its jobs on them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_psca._dask.data.chunk_tasks import add, design_of
from sklearn_psca._dask.data.table import RowBlock
from sklearn_psca._dask.fitting.expansion import (
    Expansion,
    Request,
    expand,
    merge_expansions,
)
from sklearn_psca._dask.fitting.row_summary import NO_ROWS, RowSummary, read_values
from sklearn_psca._design.base import Design
from sklearn_psca._fitting.gram import Products
from sklearn_psca._fitting.reading import LinearModels
from sklearn_psca._fitting.source import SCORE_ENTRIES, FoldCounts, RowFunction
from sklearn_psca._targets.base import Target
from sklearn_psca._typing import Array

# The scores of so many rows for 64 points stay within a worker's bound.
_SLAB_ROWS = 1 << 15


@dataclass(frozen=True)
class Reader:
    """A block's ``argument`` labels its rows by part, if there are ``counts``."""

    has_labels: bool
    target: Any = None  # of the digest of the rows
    counts: Array | None = None  # how often each part counts
    factors: Any = 1.0  # on the weights: one number, or one for each class
    scaling: Any = None  # of the columns

    def _rows(self, block: RowBlock) -> tuple[Target, Array, Array, dict[str, Array]]:
        """Return the block's target, weights, parts and values."""
        weights, values = read_values(block, self.has_labels)
        target = self.target and self.target.for_rows(**values)
        codes = None if target is None else target.fold_labels
        codes = np.zeros(len(weights), int) if codes is None else codes
        parts = 0 * codes if block.argument is None else block.argument(codes)
        weights = (
            weights * np.atleast_1d(self.factors)[codes if np.ndim(self.factors) else 0]
        )
        return (
            target,
            weights if self.counts is None else weights * self.counts[parts],
            parts,
            values,
        )

    def summarise(self, block: RowBlock) -> RowSummary:
        if block.X.shape[0] == 0:
            return NO_ROWS
        _, weights, _, values = self._rows(block)
        return RowSummary.of(block.X, weights, values, self.has_labels)

    def _read(self, block: RowBlock) -> tuple[Target, Array, Array] | None:
        rows = self._rows(block) if block.X.shape[0] else None
        return rows[:3] if rows and rows[1].any() else None

    def _slabs(self, block: RowBlock) -> Iterator[tuple[Design, Target, Array]]:
        """Yield the rows that have weight, a bounded number at a time."""
        if block.X.shape[0] == 0:
            return
        _, weights, _, values = self._rows(block)
        used = np.flatnonzero(weights)
        for rows in (
            np.array_split(used, -(-len(used) // _SLAB_ROWS)) if len(used) else ()
        ):
            target = self.target.for_rows(**{k: v[rows] for k, v in values.items()})
            X = block.X if len(rows) == len(weights) else block.X[rows]
            yield design_of(X, self.scaling), target, weights[rows]

    def expand(
        self, origins: Array, request: Request, block: RowBlock
    ) -> list[Expansion] | None:
        found = None
        for design, target, weights in self._slabs(block):
            loss = target.loss(weights, origins)
            found = merge_expansions(found, expand(design, loss, request))
        return found

    def at_origins(self, origins: Array, block: RowBlock) -> Any:
        """Return the loss's units, its curvature and its gradients."""
        found = None
        for design, target, weights in self._slabs(block):
            loss = target.loss(weights, origins)
            sums = *loss.units(), loss.mean_curvature()
            found = add(found, [*sums, design.rmatvec(loss.derivatives)])
        return found

    def weighted_sum(
        self, model: LinearModels, function: RowFunction, block: RowBlock
    ) -> float:
        return sum(
            float(weights @ function(target, model.scores(design)[0, 0]))
            for design, target, weights in self._slabs(block)
        )

    def log_sums(self, block: RowBlock) -> Array | None:
        rows: Any = self._read(block)
        return rows and rows[0].log_sums(rows[1])

    def products(self, origins: Array, block: RowBlock) -> dict[int, Any] | None:
        """Return the products of each part of the rows."""
        if (rows := self._read(block)) is None:
            return None
        target, weights, parts = rows
        design = design_of(block.X, self.scaling)
        targets = target.y.reshape(len(weights), -1).T
        return {
            part: tuple(
                Products.of(design, weights * (parts == part), targets, origins)
            )
            for part in np.unique(parts[weights > 0]).tolist()
        }

    def all_products(self, origins: Array, block: RowBlock) -> Any:
        return add(*(self.products(origins, block) or {}).values())

    def fold_counts(
        self, of_parts: Array, middles: Any, has_factors: bool, block: RowBlock
    ) -> list[Array] | None:
        """``of_parts`` marks the parts that each fold holds out."""
        if (rows := self._read(block)) is None:
            return None
        target, weights, parts = rows
        design = design_of(block.X, self.scaling) if has_factors else None
        members = np.ascontiguousarray(of_parts[:, parts] * (weights > 0.0))
        return list(FoldCounts.of(design, target.ordered_values, middles, members))

    def errors(self, model: LinearModels, middle: float | None, block: RowBlock) -> Any:
        """Return the errors, or their distances from ``middle``, and the weights."""
        if (rows := self._read(block)) is None:
            return None
        target, weights, _ = rows
        errors = target.y - model.scores(design_of(block.X, self.scaling))[0, 0]
        return errors if middle is None else np.abs(errors - middle), weights

    def mean_error(self, model: LinearModels, middle: float, block: RowBlock) -> Any:
        found = self.errors(model, middle, block)
        return found and float(found[0] @ found[1])

    def losses(
        self, models: LinearModels, null: LinearModels | None, block: RowBlock
    ) -> list[Any] | None:
        """Return the weighted sums of the squared errors and losses, and the weight."""
        found = None
        for design, target, weights in self._slabs(block):
            rows = np.arange(len(weights))
            if null is not None:
                weights = weights * ~target.is_impossible(null.scores(design)[0], rows)
            step = max(1, SCORE_ENTRIES // (len(rows) * target.n_outputs))
            starts = range(0, len(models.coefs), step)
            scores = (models.take(slice(k, k + step)).scores(design) for k in starts)
            sums = [np.array(target.errors(each, rows)) @ weights for each in scores]
            found = add(found, [np.hstack(sums), weights.sum()])
        return found
