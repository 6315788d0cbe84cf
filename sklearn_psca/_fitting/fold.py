"""The path of one fold, scored on its held-out rows.

A fold is the whole data with no weight on the rows outside it, so nothing is copied.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sklearn_psca._fitting.fitter import Fitter, within
from sklearn_psca._fitting.gram import Products
from sklearn_psca._fitting.grid import Tables
from sklearn_psca._fitting.reading import LinearModels, Solved
from sklearn_psca._fitting.source import Source, Split
from sklearn_psca._fitting.task import Failure
from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._solver.options import Options
from sklearn_psca._typing import Array

# A held-out error from a Gram matrix must be this precise, or the rows are read.
_ERROR_PRECISION = 1e-9
NewScorer = Callable[[Split, LinearModels | None], Callable[[Solved], list[float]]]


class HeldOutLoss:
    """Finds models' squared errors and default losses on a fold's held-out rows."""

    def __init__(
        self, fitter: Fitter, split: Split, null: LinearModels | None = None
    ) -> None:
        self._source = fitter.source
        self._from_rows = fitter.source.held_out_loss(split, null)
        self._products: Products | None = fitter.products_of and fitter.products_of(
            split.test
        )

    def _losses(self, solved: Solved, models: LinearModels) -> Array:
        design, products = solved.problem.design, self._products
        if products is not None and products.total > 0:
            moved = models.moved(design, self._source.design)
            errors, rounding = products.errors(moved, self._source.origins)
            if (rounding <= _ERROR_PRECISION * errors).all():
                return np.array([errors, errors])
        return self._from_rows(design, models)

    def __call__(self, solved: Solved) -> Array:
        # BLAS could round equal models differently, and so break ties between alphas.
        models, is_new = solved.models, np.ones(len(solved), dtype=bool)
        is_new[1:] = (models.coefs[1:] != models.coefs[:-1]).any(axis=(1, 2))
        is_new[1:] |= (models.intercepts[1:] != models.intercepts[:-1]).any(axis=1)
        return self._losses(solved, models.take(is_new))[:, is_new.cumsum() - 1]


@dataclass
class FoldPath:
    """It fills its ``tables``, which are by relax and alpha."""

    fitter: Fitter
    options: Options
    split: Split
    source: Source | None  # of the training rows, if that is made
    penalty: PenaltySettings
    relaxes: Sequence[float]
    tables: Tables
    new_scorer: NewScorer | None
    keeps_models: bool
    n_done: int = 0
    end: float = math.inf  # where it saturates
    failures: list[tuple[int, Failure]] = field(default_factory=list)  # by alpha
    # By alpha and relax: models of the columns as all the rows scale them.
    models: dict[tuple[int, int], LinearModels] = field(default_factory=dict)
    _last: LinearModels | None = None  # in the units of the raw columns

    def _keep(self, variant: int, solved: Solved) -> None:
        moved = solved.models.moved(solved.problem.design, self.fitter.source.design)
        for k in range(len(solved)):
            self.models[self.n_done + k, variant] = moved.take(slice(k, k + 1))

    @property
    def _may_rule_out(self) -> bool:
        """Whether the null model may find some held-out row impossible."""
        return (
            self.fitter.task.target.may_be_separated and not self.penalty.weights.all()
        )

    def follow(self, alphas: Array) -> Iterator[int]:
        """Go on to these alphas. Solve and score a run at each step."""
        fitter, (train, test) = self.fitter, self.split
        path = fitter.path_fitter(self.penalty, self.options, train, self.source)
        is_scored = np.size(getattr(test, "indices", test)) > 0
        if not (is_scored or self.keeps_models):
            self.n_done += len(alphas)
            yield len(alphas)
            return
        null = held_out = scorer = None
        if is_scored and self._may_rule_out:
            null = path.null_model().moved(path.source.design, fitter.source.design)
        if is_scored:
            held_out = HeldOutLoss(fitter, self.split, null)
            scorer = self.new_scorer and self.new_scorer(self.split, null)
        start = self._last and self._last.last_raw(np.ones(fitter.raw.n_features))
        goal, task = (
            self.n_done + len(alphas),
            replace(fitter.task, penalty=self.penalty),
        )
        for solved in within(path.follow(alphas, start), task, None, self.n_done > 0):
            self.failures += (
                (self.n_done + k, f) for k, f in solved.failures().items()
            )
            at = slice(self.n_done, self.n_done + len(solved))
            errors, scores, losses, counts, held_back = (t[:, at] for t in self.tables)
            counts[:] = solved.count_penalised(self.penalty)
            held_back[:] = solved.held_back
            for variant, relax in enumerate(self.relaxes):
                models = replace(solved, relax=relax)
                if held_out is not None:
                    errors[variant], losses[variant] = held_out(models)
                    scores[variant] = scorer(models) if scorer else -losses[variant]
                if self.keeps_models:
                    self._keep(variant, models)
            features, coefs, intercepts = solved.fits.take(slice(-1, None))
            raw = coefs * solved.problem.scale[features]
            self._last, self.n_done = LinearModels(features, raw, intercepts), at.stop
            yield len(solved)
        if self.n_done < goal:
            self.end = self.n_done
            yield 0

    def held_out_scores(self, index: int, variant: int, rows: Array) -> Array:
        """Return those of a kept model, by output.

        If the loss ignores shifts, their mean on the training rows is 0.
        """
        return self.models[index, variant].scores(self.fitter.source.design, rows)
