"""The fit that all cross-validated estimators share."""

from collections.abc import Mapping
from dataclasses import replace
from inspect import signature
from typing import Any, ClassVar, Self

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

from sklearn_psca._design.row_order import check_in_step
from sklearn_psca._design.scheduling import is_dask
from sklearn_psca._estimators.base import LinearEstimator
from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._estimators.scoring import FoldScorer
from sklearn_psca._fitting.remote.row_summary import METADATA
from sklearn_psca._fitting.remote.subsets import listed_splits
from sklearn_psca._fitting.search import Search
from sklearn_psca._fitting.source import Split
from sklearn_psca._fitting.task import Task, warn_of_failures
from sklearn_psca._inputs.data import (
    check_sample_weight,
    is_lazy,
    is_local_frame,
    materialised,
    read_sample_weight,
)
from sklearn_psca._inputs.factors import as_table
from sklearn_psca._inputs.folds import read_cv
from sklearn_psca._inputs.parameters import (
    CALLABLE,
    NONE,
    RATIO,
    RULES,
    Rule,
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
    is_sized = hasattr(values, "__len__") and len(values) == n_rows
    return is_sized and not isinstance(next(iter(values)), tuple)  # as a split is


def summarise_folds(scores: Array) -> tuple[Array, Array]:
    """Return the mean over the last axis, and its standard error.

    A fold that has no finite score for any alpha is left out.
    """
    is_scored = np.isfinite(scores).reshape(-1, scores.shape[-1]).any(axis=0)
    scores, count = scores[..., is_scored], int(is_scored.sum())
    with np.errstate(invalid="ignore"):
        mean = scores.sum(axis=-1) / count
        error = (
            scores.std(axis=-1, ddof=1) / np.sqrt(count) if count > 1 else 0.0 * mean
        )
    return mean, error


class CrossValidated(LinearEstimator):
    """Fit a path on each fold, choose a point of it, and fit that on all the data."""

    # What ``score_path_`` holds without a ``scoring``, named as a scorer would be.
    _default_scoring = "neg_mean_squared_error"
    _own_scorers: ClassVar[Mapping[str, Any]] = {}  # by name
    _rules: ClassVar = RULES | {
        "l1_ratio": RATIO | _RATIOS,
        "relax": RATIO | _RATIOS,
        "rule": one_of("min", "1se"),
        "scoring": NONE | CALLABLE | _SCORER_NAME,
    }

    def _route(
        self, sample_weight: Array | None, own: dict[str, Array], params: dict[str, Any]
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the arguments of the splitter, and those of the scorer.

        Of the model's ``own`` arguments for each row, they get what they ask for.
        """
        to_splitter, to_scorer = {}, {"sample_weight": sample_weight}
        if callable(self.scoring):
            named = signature(self.scoring).parameters
            to_scorer |= {name: own[name] for name in own if name in named}
        if get_config()["enable_metadata_routing"]:
            for consumer, method in (self.cv, "split"), (self.scoring, "score"):
                asked = get_routing_for_object(consumer).consumes(method, own)
                params = params | {name: own[name] for name in asked}
            routed = process_routing(self, "fit", sample_weight=sample_weight, **params)
            to_splitter = routed.splitter.split
            # With nothing to route it has every key, and ``in`` would never end.
            if scorer := routed.get("scorer"):
                to_scorer = scorer.score
        return _at_hand(to_splitter), _at_hand(to_scorer)

    def _splits(
        self, task: Task, X: MatrixLike, sample_weight: Any, params: dict[str, Any]
    ) -> tuple[list[Split], Target, dict[str, Any]]:
        """Return the folds, and the target and the arguments that a scorer needs."""
        remote, cv, local = task.remote, self.cv, task
        is_count = cv is None or is_integer(cv)
        has_first_fit = getattr(self.penalty_weights, "estimator", None) is not None
        if remote and is_count and not (self.scoring or params or has_first_fit):
            return remote.dealt(cv, task.target), task.target, {}
        if is_lazy(task.X):  # splitters and scorers need the values of every row
            names = [
                k
                for k in task.X.values
                if remote or k == "sample_weight" or k.startswith(METADATA)
            ]
            values = task.X.fetch(names)
            cv = values.pop(METADATA + "cv", cv)
            params = {k: values.pop(METADATA + k, each) for k, each in params.items()}
            n_rows = task.X.shape[0]
            by_row = {
                k: v
                for k, v in (params | {"cv": cv}).items()
                if _is_by_row(v, n_rows) and METADATA + k not in names
            }
            check_in_step(task.X.chunks.collection, by_row)
            sample_weight = values.pop("sample_weight", sample_weight)
        if remote:
            weights = check_sample_weight(sample_weight, task.X.shape[0])
            target = self._read_target(values.pop("y"), weights, **values)
            local = replace(task, target=target, weights=weights)
        splits, params = self._held_out(local, X, cv, sample_weight, params)
        if remote:
            splits = listed_splits(splits, task.X.chunks.heights)
        return splits, local.target, params

    def _held_out(
        self,
        task: Task,
        X: MatrixLike,
        cv: Any,
        sample_weight: Any,
        params: dict[str, Any],
    ) -> tuple[list[Split], dict[str, Any]]:
        """Return each fold's rows to fit and to score, and the scorer's arguments."""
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
        splitter = read_cv(cv, len(rows), labels, is_classifier(self))
        y = y if labels is None or is_classifier(self) else labels
        # scikit-learn's splitters only count the rows, but copy a sparse X to do so.
        if is_lazy(X) or type(splitter).__module__.startswith("sklearn."):
            X = np.empty((len(rows), 0))
        splits = [
            Split(rows[train], np.sort(rows[test][is_scored[test]]))
            for train, test in splitter.split(X, y, **split_params)
        ]
        if not splits:
            raise ValueError(
                "cv gave no splits. An iterator of splits serves one fit only."
            )
        return splits, score_params

    def _search(
        self,
        task: Task,
        X: MatrixLike,
        splits: list[Split],
        target: Target,
        params: dict[str, Any],
    ) -> None:
        """Score a grid for each ratio on each fold, and fit the best point."""
        penalties = [
            replace(task.penalty, l1_ratio=r) for r in self._shares("l1_ratio", 1.0)
        ]
        relaxes = self._shares("relax", 0.0)
        search = Search(task, penalties, splits, self.alphas, self.eps)

        def new_scorer(split: Split) -> FoldScorer:
            return FoldScorer(self, task, target, X, split, params, search.fitter.raw)

        errors, scores = search.score(
            relaxes, None if self.scoring is None else new_scorer
        )
        grids = search.grids
        ratio, variant = self._choose(grids, scores)

        single_axes = tuple(axis for axis in (0, 1) if scores.shape[axis] == 1)
        self.score_path_ = scores.squeeze(single_axes)
        self.mse_path_ = errors.squeeze()
        self.alphas_ = grids if is_integer(self.alphas) and len(grids) > 1 else grids[0]
        best = replace(penalties[ratio], relax=relaxes[variant])
        if hasattr(self, "l1_ratio"):
            self.l1_ratio_ = np.float64(best.l1_ratio)
        if hasattr(self, "relax"):
            self.relax_ = best.relax
        path = search.fit(ratio, best.relax, self.alpha_)
        self._record(task, path)
        warn_of_failures(task, path, grids.size * len(splits) + 1, stacklevel=3)

    def _choose(self, grids: Array, scores: Array) -> tuple[int, int]:
        """Set the chosen alphas; return the indices of the best ratio and relax."""
        means, errors = summarise_folds(scores)
        if not np.isfinite(means).any():
            raise ValueError("No alpha has a finite score. Check scoring and cv.")
        ratio, variant, best = np.unravel_index(np.nanargmax(means), means.shape)
        own = means[ratio, variant]
        is_close = own >= own[best] - errors[ratio, variant, best]
        self.alpha_min_, self.alpha_1se_ = grids[ratio, [best, is_close.argmax()]]
        self.alpha_ = self.alpha_min_ if self.rule == "min" else self.alpha_1se_
        return int(ratio), int(variant)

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
        own = {name: params.pop(name) for name in self._row_arguments if name in params}
        if params and not get_config()["enable_metadata_routing"]:
            raise ValueError(
                f"Passing extra keyword arguments to {type(self).__name__}.fit is only "
                "supported if enable_metadata_routing=True, which you can set with "
                f"sklearn.set_config. Got {sorted(params)}."
            )
        with self._fitting():
            lazy = {k: v for k, v in (params | {"cv": self.cv}).items() if is_dask(v)}
            task = self._build_task(X, y, sample_weight, lazy, **own)
            self._record_features(X, y, task)
            # Splitters and scorers see the user's frame, which has the names.
            if not is_local_frame(X):
                X = as_table(X) if task.factors and not is_dask(X) else task.X
            self._search(task, X, *self._splits(task, X, sample_weight, params))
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
