"""Call a scikit-learn scorer on a fold's models."""

import warnings
from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np
from sklearn.metrics import get_scorer

from sklearn_psca._estimators.folds import Stretch
from sklearn_psca._estimators.targets import ClassTarget, Target
from sklearn_psca._inputs.data import take_rows
from sklearn_psca._typing import Array, MatrixLike


class FoldScorer:
    """The ``scoring`` of ``owner``, on some rows. ``params`` cover all the rows."""

    def __init__(
        self,
        owner: Any,
        target: Target,
        X: MatrixLike,
        rows: Array,
        params: Mapping[str, Any],
    ) -> None:
        self._scorer, self._model = get_scorer(owner.scoring), copy(owner)
        y = target.y
        self._X, self._y = take_rows(X, rows), y[rows]
        self._params = {
            name: take_rows(value, rows) if np.shape(value)[:1] == y.shape else value
            for name, value in params.items()
        }
        if isinstance(target, ClassTarget):
            # Many metrics refuse a class that has no rows.
            if np.isin(target.codes[rows], target.live).all():
                target = target.among_live()
            self._model.classes_ = target.classes
        self._target = target

    def __call__(self, stretch: Stretch) -> list[float]:
        assert stretch.models is not None
        model, results = self._model, []
        coefs, intercepts = model._present(self._target, *stretch.models)
        for k, scores in enumerate(self._target.present_scores(stretch.scores)):
            model.coef_, model.intercept_ = coefs[k], intercepts[k]
            model._known_scores = self._X, scores
            results.append(self._score())
        return results

    def _score(self) -> float:
        try:
            return self._scorer(copy(self._model), self._X, self._y, **self._params)
        except TypeError as error:
            if "sample_weight" not in self._params or "sample_weight" not in str(error):
                raise
        warnings.warn(
            "The scoring takes no sample_weight, so held-out rows count equally.",
            stacklevel=1,
        )
        del self._params["sample_weight"]
        return self._score()
