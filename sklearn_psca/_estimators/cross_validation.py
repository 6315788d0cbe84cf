"""The fit that all cross-validated estimators share."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from inspect import signature
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.metrics import get_scorer_names
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
    process_routing,
)

from sklearn_psca._dask.data.row_order import check_in_step, lacks_order
from sklearn_psca._dask.data.scheduling import is_dask
from sklearn_psca._dask.fitting.row_summary import METADATA
from sklearn_psca._dask.fitting.subsets import listed_splits
from sklearn_psca._estimators.base import LinearEstimator
from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._estimators.scoring import FoldScorer
from sklearn_psca._fitting.choice import Choice
from sklearn_psca._fitting.grid import Grid, Tables
from sklearn_psca._fitting.reading import LinearModels
from sklearn_psca._fitting.search import Search, SearchSettings
from sklearn_psca._fitting.source import Split
from sklearn_psca._fitting.task import Task, warn_of_path
from sklearn_psca._inputs.data import (
    is_lazy,
    is_local_frame,
    materialised,
    read_sample_weight,
)
from sklearn_psca._inputs.factors import as_table
from sklearn_psca._inputs.folds import read_cv
from sklearn_psca._inputs.names import check_same_index
from sklearn_psca._inputs.parameters import (
    CALLABLE,
    NONE,
    RATIO,
    RULES,
    Rule,
    is_auto,
    is_integer,
    one_of,
)
from sklearn_psca._targets.base import Target
from sklearn_psca._typing import Array, MatrixLike

_RATIOS = Rule(
    "a non-empty list of them",
    lambda values: (
        np.ndim(values) == 1 and len(values) > 0 and all(map(RATIO.accepts, values))
    ),
)
_SCORER_NAME = Rule(
    "a name from sklearn.metrics.get_scorer_names()",
    lambda value: isinstance(value, str) and value in get_scorer_names(),
)


def _at_hand(params: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in params.items() if value is not None}
    return {name: materialised(value) for name, value in given.items()}


def _is_by_row(values: Any, n_rows: int) -> bool:
    is_sized = (
        not is_dask(values) and hasattr(values, "__len__") and len(values) == n_rows
    )
    return is_sized and not isinstance(next(iter(values)), tuple)  # as a split is


class _Folds(NamedTuple):
    splits: list[Split]
    target: Target  # of every row, unless the splits list none
    score_params: dict[str, Any]
    held_out: list[Array]  # sorted, with the rows that have no weight


def _cv_predictions(
    target: Target, held_out: list[Array], scores: list[Array]
) -> Array:
    parts = [
        target.predictions(target.present_scores(fold_scores)[0], rows)
        for fold_scores, rows in zip(scores, held_out, strict=True)
    ]
    rows, n_rows = np.concatenate(held_out), len(target.y)
    sums = np.zeros((n_rows, *parts[0].shape[1:]))
    np.add.at(sums, rows, np.concatenate(parts))
    counts = np.bincount(rows, minlength=n_rows)
    return (sums.T / np.where(counts > 0, counts, np.nan)).T


class CrossValidated(LinearEstimator):
    """Fit a path on each fold, choose a point of it, and fit that on all the data."""

    # What ``score_path_`` holds without a ``scoring``, named as a scorer would be.
    _default_scoring = "neg_mean_squared_error"
    _distinct_share = 1.0  # of the rows that the splits held out
    _extra_scorers: ClassVar[Mapping[str, Any]] = {}  # by name
    _rules: ClassVar = RULES | {
        "alphas": one_of("auto") | RULES["alphas"],
        "eps": one_of("auto") | RULES["eps"],
        "l1_ratio": RATIO | _RATIOS,
        "relax": RATIO | _RATIOS,
        "rule": one_of("min", "1se"),
        "scoring": NONE | CALLABLE | _SCORER_NAME,
    }

    def _route(
        self,
        sample_weight: Array | None,
        row_values: dict[str, Array],
        params: dict[str, Any],
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the arguments of the splitter, and those of the scorer.

        Of the model's ``own`` arguments for each row, they get what they ask for.
        """
        to_splitter, to_scorer = {}, {"sample_weight": sample_weight}
        if callable(self.scoring):
            named = signature(self.scoring).parameters
            to_scorer |= {
                name: row_values[name] for name in row_values if name in named
            }
        if get_config()["enable_metadata_routing"]:
            for consumer, method in (self.cv, "split"), (self.scoring, "score"):
                asked = get_routing_for_object(consumer).consumes(method, row_values)
                params = params | {name: row_values[name] for name in asked}
            routed = process_routing(self, "fit", sample_weight=sample_weight, **params)
            to_splitter = routed.splitter.split
            # With nothing to route it has every key, and ``in`` would never end.
            if scorer := routed.get("scorer"):
                to_scorer = scorer.score
        return _at_hand(to_splitter), _at_hand(to_scorer)

    def _folds(
        self,
        task: Task,
        X: MatrixLike,
        sample_weight: Any,
        params: dict[str, Any],
        interleaves: bool,
    ) -> _Folds:
        has_first_fit = getattr(self.penalty_weights, "estimator", None) is not None
        needs_rows = (
            self.scoring or params or has_first_fit or self.store_cv_predictions
        )
        if task.remote and (self.cv is None or is_integer(self.cv)) and not needs_rows:
            return _Folds(
                task.remote.dealt(self.cv, task.target, interleaves),
                task.target,
                {},
                [],
            )
        if (
            self.store_cv_predictions
            and is_lazy(task.X)
            and lacks_order(task.X.chunks.collection)
        ):
            raise ValueError(
                "The rows of X have no fixed order, so cv_predictions_ could not be "
                "matched with them. Call persist() on the frame first."
            )
        local, fetched = self._with_every_row(task)
        given = params | {"cv": self.cv}
        if is_lazy(task.X):
            in_memory = {
                k: v for k, v in given.items() if _is_by_row(v, task.X.shape[0])
            }
            check_in_step(task.X.chunks.collection, in_memory)
        given = {
            name: fetched.get(METADATA + name, each) for name, each in given.items()
        }
        sample_weight = fetched.get("sample_weight", sample_weight)
        folds = self._listed_folds(
            local, X, given.pop("cv"), sample_weight, given, interleaves
        )
        if task.remote:
            return folds._replace(
                splits=listed_splits(folds.splits, task.X.chunks.heights)
            )
        return folds

    def _listed_folds(
        self,
        task: Task,
        X: MatrixLike,
        cv: Any,
        sample_weight: Any,
        params: dict[str, Any],
        interleaves: bool,
    ) -> _Folds:
        y, rows = task.target.y, np.arange(len(task.weights))
        if sample_weight is not None:
            sample_weight = read_sample_weight(sample_weight, len(rows))
        split_params, score_params = self._route(
            sample_weight, task.target.row_arguments, params
        )
        # A row without weight is not scored, unless routing weighs it otherwise.
        is_weighed_otherwise = score_params.get("sample_weight") is not sample_weight
        is_scored = (task.weights > 0) | is_weighed_otherwise
        labels = task.target.fold_labels
        splitter = read_cv(cv, len(rows), labels, is_classifier(self), interleaves)
        y = y if labels is None or is_classifier(self) else labels
        # scikit-learn's splitters only count the rows, but copy a sparse X to do so.
        if is_lazy(X) or type(splitter).__module__.startswith("sklearn."):
            X = np.empty((len(rows), 0))
        splits, held_out = [], []
        for train, test in splitter.split(X, y, **split_params):
            held_out.append(test := np.sort(rows[test]))
            splits.append(
                Split(rows[train], test if is_scored.all() else test[is_scored[test]])
            )
        if not splits:
            raise ValueError(
                "cv gave no splits. An iterator of splits serves one fit only."
            )
        return _Folds(splits, task.target, score_params, held_out)

    def _search(
        self, task: Task, X: MatrixLike, make_folds: Callable[[bool], _Folds]
    ) -> None:
        """Score a grid for each ratio on each fold, and fit the best point."""
        settings = SearchSettings(
            self._shares("l1_ratio", 1.0),
            self._shares("relax", 0.0),
            Grid.of(self.alphas, self.eps, self.n_iter_no_change is not None),
            self.max_features,
            self.n_iter_no_change,
            bool(self.store_cv_predictions),
            looks_for_order=self.cv is None,
            may_saturate=task.penalty.shape is not None
            and task.target.may_be_separated,
        )
        folds = make_folds(False)
        search = Search(task, folds.splits, settings)
        if search.has_sorted_rows:  # so each fold would lack a whole range, or levels
            folds, settings = make_folds(True), replace(settings, looks_for_order=False)
            search = Search(task, folds.splits, settings)

        def new_scorer(split: Split, null: LinearModels | None) -> FoldScorer:
            target, params, source = (
                folds.target,
                folds.score_params,
                search.fitter.source,
            )
            train, rows = (getattr(part, "indices", part) for part in split)
            if (
                null is not None
                and not (is_out := source.ruled_out(target, train, rows, null)).all()
            ):
                rows = rows[~is_out]
            return FoldScorer(
                self, task, target, X, Split(split.train, rows), params, source.raw
            )

        search.run(None if self.scoring is None else new_scorer)
        self._record_tables(search.grids, search.tables)
        self._distinct_share = float(search.distinct_share)
        ratio, variant, best, simplest = Choice.of(search.tables, search.distinct_share)
        chosen = ratio, variant, best if self.rule == "min" else simplest
        self.alpha_min_, self.alpha_1se_ = search.grids[ratio, [best, simplest]]
        self.alpha_ = search.grids[ratio, chosen[2]]
        if hasattr(self, "l1_ratio"):
            self.l1_ratio_ = np.float64(settings.ratios[ratio])
        if hasattr(self, "relax"):
            self.relax_ = settings.relaxes[variant]
        self.__dict__.pop("cv_predictions_", None)
        if self.store_cv_predictions:
            scores = search.held_out_scores(*chosen, folds.held_out)
            self.cv_predictions_ = _cv_predictions(folds.target, folds.held_out, scores)
        self._record(task, path := search.fit(*chosen))
        warn_of_path(task, path, search.n_fits, stacklevel=3)

    def _record_tables(self, grids: Array, tables: Tables) -> None:
        errors, scores, counts = tables.squared_errors, tables.scores, tables.counts
        single_axes = tuple(axis for axis in (0, 1) if scores.shape[axis] == 1)
        counts = counts if np.isnan(counts).any() else counts.astype(int)
        self.score_path_ = scores.squeeze(single_axes)
        self.n_nonzero_path_ = counts.squeeze(single_axes)
        may_end = self.max_features is not None or self.n_iter_no_change is not None
        self.mse_path_ = errors.squeeze(single_axes if may_end else None)
        is_made = is_auto(self.alphas) or is_integer(self.alphas)
        has_own_grids = len(grids) > 1 and (is_made or may_end or np.isnan(grids).any())
        self.alphas_ = grids if has_own_grids else grids[0]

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
            Metadata for the splitter, such as ``groups``, and for the scorer, if
            ``enable_metadata_routing=True``.

        {self}
        """
        row_values = {
            name: params.pop(name) for name in self._row_arguments if name in params
        }
        if params and not get_config()["enable_metadata_routing"]:
            raise ValueError(
                f"Passing extra keyword arguments to {type(self).__name__}.fit is only "
                "supported if enable_metadata_routing=True, which you can set with "
                f"sklearn.set_config. Got {sorted(params)}."
            )
        with self._fitting():
            lazy = {k: v for k, v in (params | {"cv": self.cv}).items() if is_dask(v)}
            check_same_index(X, params | {"cv": self.cv})
            task = self._build_task(X, y, sample_weight, lazy, **row_values)
            self._record_features(X, y, task)
            # Splitters and scorers see the user's frame, which has the names.
            if not is_local_frame(X):
                X = as_table(X) if task.factors and not is_dask(X) else task.X
            self._search(task, X, partial(self._folds, task, X, sample_weight, params))
        return self

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the router that passes metadata to the splitter and the scorer.

        Returns
        -------
        MetadataRouter
            The router.
        """
        mapping = MethodMapping().add(caller="fit", callee="split")
        # Listing an iterator of splits would use it up, and it takes no metadata.
        splitter = self.cv if hasattr(self.cv, "split") else check_cv()
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        router.add(splitter=splitter, method_mapping=mapping)
        # A name or a plain function cannot make requests, and always gets the weights.
        if hasattr(self.scoring, "get_metadata_routing"):
            mapping = MethodMapping().add(caller="fit", callee="score")
            router.add(scorer=self.scoring, method_mapping=mapping)
        return router
