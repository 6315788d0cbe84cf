"""Call a scikit-learn scorer on a fold's models."""

import warnings
from collections.abc import Mapping
from copy import copy
from functools import partial
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.metrics import get_scorer

from sklearn_psca._design.base import Design
from sklearn_psca._estimators.base import HeldOut
from sklearn_psca._estimators.metrics import metric_of_run
from sklearn_psca._fitting.reading import Solved
from sklearn_psca._fitting.source import SCORE_ENTRIES, Split
from sklearn_psca._fitting.task import Task
from sklearn_psca._inputs.data import take_rows
from sklearn_psca._targets.base import Target
from sklearn_psca._targets.binomial import BinomialTarget
from sklearn_psca._targets.classes import ClassTarget
from sklearn_psca._typing import Array, MatrixLike

# A pass on Dask brings at most about so many scores.
_REMOTE_ENTRIES = 1 << 23
# These take the label 1 for the positive class, even where it is the first.
_ONE_SIDED = ("average_precision", "f1", "jaccard", "precision", "recall")


class _TwoClasses(ClassifierMixin, BaseEstimator):
    """A binomial model of zeros and ones, as the classifier that it is."""

    def __init__(self, model: Any) -> None:
        self.model, self.classes_ = model, np.array([0.0, 1.0])

    def predict_proba(self, X: MatrixLike) -> Array:
        chances = self.model.predict(X)
        return np.column_stack([1.0 - chances, chances])

    def predict(self, X: MatrixLike) -> Array:
        return (self.model.predict(X) > 0.5).astype(np.float64)


class FoldScorer:
    """The ``scoring`` of ``owner``, on some rows. ``params`` cover all the rows."""

    def __init__(
        self,
        owner: Any,
        task: Task,
        target: Target,
        X: MatrixLike,
        split: Split,
        params: Mapping[str, Any],
        raw: Design,
    ) -> None:
        self._shape, self._dtype = (target.n_outputs, raw.n_features), raw.dtype
        self._most_entries = _REMOTE_ENTRIES if raw.is_remote else SCORE_ENTRIES
        found = isinstance(owner.scoring, str) and owner._extra_scorers.get(
            owner.scoring
        )
        self._scorer: Any = found or get_scorer(owner.scoring)
        self._model = owner._without_fit()
        y, rows = target.y, split.test
        self._X, self._y = take_rows(X, rows), y[rows]
        self._values = {
            name: found[rows] for name, found in target.row_arguments.items()
        }
        self._training = partial(task.on, split.train)
        self._model._record_target(task if task.remote else self._training())
        self._params = {
            name: take_rows(value, rows)
            if np.shape(value)[:1] == y.shape[:1]
            else value
            for name, value in params.items()
        }
        if isinstance(target, ClassTarget):
            # Many metrics refuse a class that has no rows.
            if np.isin(target.codes[rows], target.live).all():
                target = target.among_live()
            self._model.classes_ = target.classes
            if isinstance(owner.scoring, str) and owner.scoring in _ONE_SIDED:
                self._number_classes()
        self._target, self._rows, self._needs_classes = target, rows, False
        self._metric = None
        if set(self._params) <= {"sample_weight"}:
            weights = self._params.get("sample_weight")
            self._metric = metric_of_run(owner.scoring, target, rows, weights)

    def __call__(self, solved: Solved) -> list[float]:
        model, target, rows, results = self._model, self._target, self._rows, []
        (n_outputs, n_features), dtype = self._shape, self._dtype
        for part in solved.parts(
            self._most_entries // ((len(rows) + n_features) * n_outputs)
        ):
            if self._metric is not None:
                results += self._metric(part.scores(rows)[:, 0]).tolist()
                continue
            shape = len(part), n_outputs
            models = np.zeros((*shape, n_features), dtype), np.zeros(shape, dtype)
            part.read(*models)
            coefs, intercepts = model._present(target, *models)
            by_output = part.scores(rows)
            if target.ignores_shifts:  # so that the model has no intercept
                by_output -= models[1][..., None]
            for k, scores in enumerate(target.present_scores(by_output)):
                model._record_centring(models[1][k])
                model.coef_, model.intercept_ = coefs[k], intercepts[k]
                model._fold = HeldOut(
                    self._X, self._y, scores, self._values, self._training
                )
                results.append(self._score())
        return results

    def _number_classes(self) -> None:
        """Call the classes 0, 1 and so on, which makes the second the positive one."""
        classes = self._model.classes_
        self._y = np.searchsorted(classes, self._y)
        self._model.classes_ = np.arange(len(classes))

    def _call(self, **more: Any) -> float:
        model = (
            _TwoClasses(copy(self._model)) if self._needs_classes else copy(self._model)
        )
        return self._scorer(model, self._X, self._y, **self._params | more)

    def _score(self) -> float:
        """Call the scorer. Only its errors tell, in public, what else it needs."""
        try:
            return self._call()
        except TypeError as error:
            if "sample_weight" not in self._params or "sample_weight" not in str(error):
                raise
            warnings.warn(
                "The scoring takes no sample_weight, so held-out rows count equally.",
                stacklevel=1,
            )
            del self._params["sample_weight"]
        except (ValueError, IndexError, AttributeError) as error:  # by its version
            if isinstance(self._target, BinomialTarget) and not self._needs_classes:
                return self._score_as_classes(error)
            classes = getattr(self._target, "classes", None)
            if classes is None or not hasattr(self._scorer, "set_score_request"):
                raise
            if "pos_label" in str(error) and self._model.classes_ is classes:
                self._number_classes()
            elif len(np.unique(self._y)) < len(classes):
                return self._score_without_a_class()
            else:
                raise
        return self._score()

    def _score_as_classes(self, error: Exception) -> float:
        if not hasattr(self._scorer, "set_score_request"):  # so it is the user's own
            raise error
        if self._target.fold_labels is None:
            raise ValueError(
                f"The scoring fails on proportions: {error} A classifier's scorer "
                "needs a y of zeros and ones."
            ) from error
        self._needs_classes = True
        return self._score()

    def _score_without_a_class(self) -> float:
        """Tell the metric all the classes. If it cannot be told, it has no score."""
        try:
            # Otherwise a scorer passes nothing but weights on to its metric.
            with config_context(enable_metadata_routing=True):
                return self._call(labels=self._model.classes_)
        except TypeError as error:
            if "labels" not in str(error):
                raise
        warnings.warn(
            "A fold is left out, as it lacks a class and the scoring needs them all.",
            stacklevel=1,
        )
        return np.nan
