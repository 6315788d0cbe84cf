"""The fit that all cross-validated estimators share."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.metrics import get_scorer
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    process_routing,
)

from sklearn_psca._design import make_design
from sklearn_psca._design.chunks import materialised
from sklearn_psca._estimators.base import LinearEstimator
from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._estimators.fitting import to_model, warn_unless_converged
from sklearn_psca._estimators.folds import Folds, Job
from sklearn_psca._estimators.tracing import alpha_grid
from sklearn_psca._inputs.data import check_sample_weight
from sklearn_psca._inputs.parameters import (
    CALLABLE,
    NONE,
    RATIO,
    RULES,
    Rule,
    is_integer,
    one_of,
    solver_options,
)
from sklearn_psca._inputs.penalty import penalty_family
from sklearn_psca._solver.options import Devices
from sklearn_psca._typing import Array, MatrixLike

_RATIOS = Rule(
    "a non-empty list of them",
    lambda values: (
        np.ndim(values) == 1 and len(values) > 0 and all(map(RATIO.accepts, values))
    ),
)


def summarise_folds(scores: Array) -> tuple[Array, Array]:
    """Return the mean over the last axis, and its standard error.

    A fold that has no score for any alpha is left out.
    """
    is_scored = ~np.isnan(scores).reshape(-1, scores.shape[-1]).all(axis=0)
    scores, count = scores[..., is_scored], int(is_scored.sum())
    with np.errstate(invalid="ignore"):
        mean = scores.sum(axis=-1) / count
        error = (
            scores.std(axis=-1, ddof=1) / np.sqrt(count) if count > 1 else 0.0 * mean
        )
    return mean, error


class CrossValidated(LinearEstimator):
    """Fit a path on each fold, choose a point of it, and fit that on all the data."""

    alphas: Any
    eps: float
    cv: Any
    scoring: Any
    rule: str
    _known_scores: tuple[MatrixLike, Array] | None = None
    _rules: ClassVar = RULES | {
        "l1_ratio": RATIO | _RATIOS,
        "rule": one_of("min", "1se"),
        "scoring": NONE
        | CALLABLE
        | Rule("a scorer's name", lambda v: isinstance(v, str)),
    }

    def _predict(
        self, X: MatrixLike, link: Callable[[Array], Array] = np.asarray
    ) -> Array:
        if self._known_scores is not None and X is self._known_scores[0]:
            return link(self._known_scores[1])
        return super()._predict(X, link)

    def _splits(
        self, X: MatrixLike, y: Array, sample_weight: Any, params: dict[str, Any]
    ) -> list[tuple[Array, Array]]:
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", sample_weight=sample_weight, **params)
            params = {
                name: materialised(v) for name, v in routed.splitter.split.items()
            }
        elif params:
            raise ValueError(
                f"Passing extra keyword arguments to {type(self).__name__}.fit is only "
                "supported if enable_metadata_routing=True, which you can set with "
                f"sklearn.set_config. Got {sorted(params)}."
            )
        splitter, rows = (
            check_cv(self.cv, y, classifier=is_classifier(self)),
            np.arange(len(y)),
        )
        splits = [
            (rows[train], rows[test]) for train, test in splitter.split(X, y, **params)
        ]
        if not splits:
            raise ValueError(
                "cv gave no splits. An iterator of splits serves one fit only."
            )
        return splits

    def _choose(self, grids: Array, scores: Array) -> int:
        """Set the chosen alphas; return the index of the best ratio."""
        means, errors = summarise_folds(scores)
        if not np.isfinite(means).any():
            raise ValueError("No alpha has a finite score. Check scoring and cv.")
        ratio, best = np.unravel_index(np.nanargmax(means), means.shape)
        is_close = means[ratio] >= means[ratio, best] - errors[ratio, best]
        self.alpha_min_, self.alpha_1se_ = grids[ratio, [best, is_close.argmax()]]
        self.alpha_ = self.alpha_min_ if self.rule == "min" else self.alpha_1se_
        return int(ratio)

    @documented
    def fit(
        self, X: MatrixLike, y: Any, sample_weight: Any = None, **params: Any
    ) -> Self:
        """Choose alpha, and fit the model with it.

        Parameters
        ----------
        {X}
        y : array-like of shape (n_samples,)
            The target.
        {sample_weight}
        **params : dict
            Metadata for the splitter, such as ``groups``, if
            ``enable_metadata_routing=True``.

        {self}
        """
        with self._fitting():
            self._cross_validate(X, y, sample_weight, params)
        return self

    def _cross_validate(
        self, X: MatrixLike, y: Any, sample_weight: Any, params: dict[str, Any]
    ) -> None:
        checked, settings = self._check_training_matrix(X), vars(self).copy()
        raw = make_design(checked)
        weights = check_sample_weight(sample_weight, raw.n_samples)
        target = self._read_target(y, weights)
        y = self.classes_[target.values] if is_classifier(self) else target.values
        X = X if hasattr(X, "columns") and raw.is_local else checked
        grouping = (
            self._read_groups(settings["groups"]) if "groups" in settings else None
        )
        ratios = np.atleast_1d(settings.get("l1_ratio", 1.0))
        families = [
            target.extend(
                penalty_family(raw.n_features, settings | {"l1_ratio": r}, grouping)
            )
            for r in ratios
        ]
        solver = target.start(
            raw, weights, families[0], solver_options(settings, True), self
        )
        grids = np.array(
            [alpha_grid(solver, f, self.alphas, self.eps) for f in families]
        )

        splits = self._splits(
            X if raw.is_local else np.empty((len(y), 0)), y, sample_weight, params
        )
        # Polishing least squares costs one more solve, but another loss many.
        devices = Devices(polish=not is_classifier(self))
        jobs = [
            Job(
                family,
                grid,
                replace(solver_options(settings, True), devices=devices),
                *split,
            )
            for family, grid in zip(families, grids, strict=True)
            for split in splits
        ]
        scorer = None if self.scoring is None else get_scorer(self.scoring)
        folds = Folds(
            self, raw, target, weights, scorer, X, y, sample_weight is not None
        )
        squared_errors, scores, solutions = zip(*folds.run(jobs), strict=True)
        shape = len(ratios), len(splits), -1
        score_path = np.reshape(scores, shape).swapaxes(1, 2)
        best = self._choose(grids, score_path)

        self.score_path_ = score_path[0] if len(ratios) == 1 else score_path
        self.mse_path_ = np.reshape(squared_errors, shape).swapaxes(1, 2).squeeze()
        self.alphas_ = (
            grids if is_integer(self.alphas) and len(ratios) > 1 else grids[0]
        )
        if "l1_ratio" in settings:
            self.l1_ratio_ = ratios[best]
        solution = solver.solve(families[best].at(self.alpha_))
        self._record(to_model(solver, solution.gap), solution)
        if grouping is not None:
            self._record_groups(grouping)
        everything = [solution, *(each for path in solutions for each in path)]
        warn_unless_converged(everything, stacklevel=3)

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the router that passes metadata from ``fit`` to the splitter.

        Returns
        -------
        MetadataRouter
            The router.
        """
        mapping = MethodMapping().add(caller="fit", callee="split")
        # Listing an iterator of splits would use it up, and it takes no metadata.
        splitter = self.cv if hasattr(self.cv, "split") else check_cv()
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(splitter=splitter, method_mapping=mapping)
