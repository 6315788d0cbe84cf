"""What all estimators share."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from sklearn_psca._design.chunks import Chunks, is_dask
from sklearn_psca._estimators.fitting import Model
from sklearn_psca._estimators.targets import ClassTarget, RealTarget
from sklearn_psca._inputs.data import check_matrix, check_single_target, header
from sklearn_psca._inputs.groups import Grouping, read_groups
from sklearn_psca._inputs.parameters import RULES, Rule, check_parameters
from sklearn_psca._kernels.threads import thread_budget
from sklearn_psca._solver.loop import Solution
from sklearn_psca._typing import Array, MatrixLike


def _predict_rows(
    coef: Array, intercept: Any, link: Callable[[Array], Array], X: MatrixLike
) -> Array:
    return link(X @ coef.T + intercept)


class LinearEstimator(BaseEstimator):
    """An estimator whose scores are ``X @ coef_.T + intercept_``."""

    coef_: Array
    intercept_: Any
    dual_gap_: Any
    n_iter_: Any
    history_: Any
    n_jobs: int | None
    _rules: ClassVar[Mapping[str, Rule]] = RULES

    @contextmanager
    def _fitting(self) -> Iterator[None]:
        """Check the parameters, claim threads, and undo a fit that does not finish."""
        before = vars(self).copy()
        check_parameters(type(self).__name__, before, self._rules)
        try:
            with thread_budget(self.n_jobs):
                yield
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise

    def _check_training_matrix(self, X: MatrixLike) -> MatrixLike:
        checked = check_matrix(X, self, for_fit=True)
        if type(X) is np.ndarray:
            self.__dict__.pop("feature_names_in_", None)
        else:
            # This records the feature names; the targets are checked separately.
            validate_data(self, header(X, checked), skip_check_array=True)
        self.n_features_in_ = checked.shape[1]
        return checked

    def _previous_coef(self, shape: tuple[int, int]) -> Array | None:
        """Return the coefficients that a warm start begins with, a row per output."""
        if not getattr(self, "warm_start", False) or not hasattr(self, "coef_"):
            return None
        coef = np.atleast_2d(np.asarray(self.coef_, dtype=np.float64))
        if coef.shape != shape:
            raise ValueError(
                f"warm_start=True needs data of the same shape as before: coef_ is for "
                f"{coef.shape[0]} output(s) and {coef.shape[1]} features, but the data "
                f"has {shape[0]} and {shape[1]}. Set warm_start=False to start afresh."
            )
        return coef

    def _read_target(self, y: Any, weights: Array) -> RealTarget | ClassTarget:
        return RealTarget(check_single_target(y, len(weights), self))

    def _adopt(self, model: Model) -> None:
        self.coef_, self.intercept_ = model.coef(self.n_features_in_), model.intercept

    def _record(self, model: Model, solution: Solution) -> None:
        self._adopt(model)
        self.dual_gap_, self.n_iter_ = model.gap, solution.n_iter
        self.history_ = solution.history

    def _read_groups(self, groups: Any) -> Grouping:
        names = getattr(self, "feature_names_in_", None)
        return read_groups(groups, self.n_features_in_, names)

    def _record_groups(self, grouping: Grouping) -> None:
        is_used = np.atleast_2d(self.coef_).any(axis=0)
        self.groups_ = grouping.labels[grouping.group_of]
        self.active_groups_ = grouping.labels[np.unique(grouping.group_of[is_used])]

    def _predict(
        self, X: MatrixLike, link: Callable[[Array], Array] = np.asarray
    ) -> Array:
        """Return ``link`` of the scores, lazily if ``X`` is a Dask collection."""
        check_is_fitted(self, "coef_")
        # A wrong column is a clearer cause than its contents, so look at names first.
        is_frame = hasattr(X, "columns") and not is_dask(X)
        if is_frame:
            validate_data(self, X, reset=False, skip_check_array=True)
        checked = check_matrix(X, self, for_fit=False)
        if not is_frame:
            validate_data(self, header(X, checked), reset=False, skip_check_array=True)
        predict = partial(_predict_rows, self.coef_, self.intercept_, link)
        if isinstance(checked, Chunks):
            empty = predict(np.zeros((1, checked.shape[1]), checked.dtype))[:0]
            return checked.map_bands(predict, empty)
        return predict(checked)

    @property
    def sparse_coef_(self) -> MatrixLike:
        """``coef_`` as a sparse matrix with a row for each output."""
        check_is_fitted(self, "coef_")
        wants_array = get_config().get("sparse_interface") == "sparray"
        return (sparse.csr_array if wants_array else sparse.csr_matrix)(
            np.atleast_2d(self.coef_)
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
