"""What all estimators share: one fit, and linear predictions."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from inspect import signature
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import sparse
from sklearn import get_config
from sklearn.base import is_classifier, is_regressor
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from sklearn_psca._dask.data.row_order import check_in_step
from sklearn_psca._dask.data.scheduling import is_dask
from sklearn_psca._estimators.coef_table import Terms, coef_table
from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._estimators.task_builder import TaskBuilder
from sklearn_psca._fitting.fitter import Fitter
from sklearn_psca._fitting.task import Path, Task, warn_of_path
from sklearn_psca._inputs.data import (
    check_matrix,
    fill_unweighted,
    header,
    is_local_frame,
    linear_scores,
    map_rows,
    materialised,
    with_results,
)
from sklearn_psca._inputs.factors import Factors, as_table
from sklearn_psca._inputs.names import (
    check_label_order,
    check_same_index,
    column_labels,
    feature_names,
)
from sklearn_psca._inputs.parameters import RULES, Rule, check_parameters
from sklearn_psca._kernels.threads import thread_budget
from sklearn_psca._objective.shapes import FoldedConcave
from sklearn_psca._targets.base import Target
from sklearn_psca._typing import Array, MatrixLike

_FACTOR_ATTRIBUTES = "categories_", "coef_names_"


def _predict_rows(
    coef: MatrixLike,
    intercept: Any,
    link: Callable[..., Array],
    X: MatrixLike,
    **values: Any,
) -> Array:
    return link(linear_scores(X, coef) + intercept, **values)


@cache
def _defaults(kind: type) -> dict[str, Any]:
    """Return the defaults of a class's parameters, and of those of its bases."""
    return {
        name: parameter.default
        for base in reversed(kind.__mro__)
        if "__init__" in vars(base)
        for name, parameter in signature(vars(base)["__init__"]).parameters.items()
        if parameter.default is not parameter.empty
    }


class HeldOut(NamedTuple):
    """What a fold's model knows of the rows that its scorer is given."""

    X: MatrixLike
    y: Array
    scores: Array
    row_arguments: dict[str, Array]
    training: Callable[[], Task]


class LinearEstimator(TaskBuilder):
    """An estimator whose scores are ``X @ coef_.T + intercept_``.

    A model is its parameters, and ``_read_target``. It may extend ``_read_penalty``
    and ``_record``. Its paths, cross-validation and plots then need nothing more.
    """

    coef_: Any
    intercept_: Any
    history_: Any
    _rules: ClassVar[Mapping[str, Rule]] = RULES
    _fitted_with: tuple[str, ...] = ()  # those that the last fit had
    _fold: HeldOut | None = None
    _target_names: list[Any] | None = None
    _integer_labels: list[int] | None = None  # of the columns, unless 0, 1, ...
    # Whether the exponential of a coefficient is a ratio of odds, rates or hazards.
    _has_ratios = False
    _reports_stationarity = False  # even beside a gap

    def _keep(self, arguments: dict[str, Any]) -> None:
        """Store the arguments of ``__init__`` as they are."""
        for name, value in arguments.items():
            if name != "self":
                setattr(self, name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give an older pickle the defaults of the parameters that were added since."""
        kind: type = type(self)
        super().__setstate__(_defaults(kind) | state)
        if size := self.__dict__.pop("_group_size", None):
            self.groups_ = np.arange(self.coef_.shape[1]) // size

    def __getstate__(self) -> dict[str, Any]:
        """Beside a sparse ``coef_``, store groups of one size as that number."""
        state = dict(super().__getstate__())
        if (
            sparse.issparse(state.get("coef_"))
            and (groups := state.get("groups_")) is not None
        ):
            size = np.count_nonzero(groups == 0) if groups.dtype == np.intp else 0
            if size and np.array_equal(groups, np.arange(len(groups)) // size):
                del state["groups_"]
                state["_group_size"] = int(size)
        return state

    def _without_fit(self) -> Self:
        """Return a shallow copy that knows its input's columns, but no earlier fit."""
        new = type(self)(**self.get_params(deep=False))
        for name in "n_features_in_", "feature_names_in_", *_FACTOR_ATTRIBUTES:
            if hasattr(self, name):
                setattr(new, name, getattr(self, name))
        return new

    def _or_held_out(self, name: str, given: Any, X: MatrixLike, y: Any = None) -> Any:
        """Return a row argument. For a fold's held-out rows, the default is theirs."""
        fold = self._fold
        if given is not None or fold is None or name not in fold.row_arguments:
            return given
        if X is fold.X or y is fold.y:
            return fold.row_arguments[name]
        raise ValueError(
            f"These are not the rows that the scorer was given, so pass their {name}=. "
            "A scorer that has a parameter of that name gets those of its rows."
        )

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

    def _dense_coef(self) -> Array:
        return self.coef_.toarray() if sparse.issparse(self.coef_) else self.coef_

    def _warm_start(self, task: Task) -> Array | None:
        """Read the last fit, before the new one has recorded its features."""
        if not self.warm_start or not hasattr(self, "coef_"):
            return None
        coef = np.atleast_2d(np.asarray(self._dense_coef(), dtype=np.float64))
        shape = task.target.n_coef_rows, task.X.shape[1]
        if (
            task.factors
            and hasattr(self, "coef_names_")
            and task.factors.n_columns == self.n_features_in_
        ):
            # A factor may have gained or lost levels. New ones start at 0.
            places = {name: j for j, name in enumerate(vars(self)["coef_names_"])}
            old = [places.get(name, -1) for name in task.factors.coef_names]
            coef = np.pad(coef, ((0, 0), (0, 1)))[:, old]
        if coef.shape != shape:
            raise ValueError(
                f"warm_start=True needs data of the same shape as before: coef_ is for "
                f"{coef.shape[0]} output(s) and {coef.shape[1]} features, but the data "
                f"has {shape[0]} and {shape[1]}. Set warm_start=False to start afresh."
            )
        return task.target.to_outputs(coef)

    @documented
    def fit(self, X: MatrixLike, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        {X}
        {y}
        {sample_weight}

        {self}
        """
        return self._fit(X, y, sample_weight)

    def _fit(self, X: MatrixLike, y: Any, sample_weight: Any, **params: Any) -> Self:
        with self._fitting():
            task = self._build_task(X, y, sample_weight, **params)
            alphas, start = np.array([float(self.alpha)]), self._warm_start(task)
            self._record_features(X, y, task)
            task, start = self._at_alpha(task, start)
            path = Fitter(task).solve(task.penalty, alphas, start)
            self._record(task, path)
            warn_of_path(task, path, path.gaps.size, stacklevel=3)
        return self

    def _at_alpha(self, task: Task, start: Array | None) -> tuple[Task, Array | None]:
        """Estimate what else a single fit needs."""
        return task, start

    def _record_features(self, X: MatrixLike, y: Any, task: Task) -> None:
        factors, names = task.factors, feature_names(y)
        n_columns = factors.n_columns if factors else task.X.shape[1]
        for name in (
            "feature_names_in_",
            "_target_names",
            "_integer_labels",
            *_FACTOR_ATTRIBUTES,
        ):
            self.__dict__.pop(name, None)
        if type(X) is not np.ndarray:
            validate_data(self, header(X, n_columns), skip_check_array=True)
            if (
                not hasattr(self, "feature_names_in_")
                and (labels := column_labels(X)) is not None
            ):
                self._integer_labels = labels.tolist()
        self.n_features_in_ = n_columns
        if names is not None:
            self._target_names = names.tolist()
        if factors is not None:
            self.categories_ = {factors.label(j): v for j, v in factors.levels.items()}
            self.coef_names_ = task.feature_names

    def _factors(self) -> Factors:
        names = getattr(self, "feature_names_in_", None)
        places = {name: j for j, name in enumerate(() if names is None else names)}
        levels = {places.get(label, label): v for label, v in self.categories_.items()}
        return Factors(levels, self.n_features_in_, names)

    def _present(self, target: Target, coefs: Array, intercepts: Array) -> Any:
        """Return each alpha's ``coef_``, and each one's ``intercept_``."""
        return target.present(coefs, intercepts)

    def _record_target(self, task: Task) -> None:
        """Set the fitted attributes that do not depend on the coefficients."""
        self._fitted_with = tuple(task.target.row_arguments)

    def _record_centring(self, intercepts: Array) -> None:
        """Take the solver's intercepts, of which a loss may have no need."""

    def _record(self, task: Task, path: Path) -> None:
        """Set the fitted attributes from a path of one alpha."""
        self._record_target(task)
        (self.coef_,), (self.intercept_,) = self._present(
            task.target, path.coefs, path.intercepts
        )
        self._record_centring(path.intercepts[0])
        which = 0 if task.target.n_problems == 1 else slice(None)
        self.n_iter_ = path.n_iters[0, which].tolist()
        self.history_ = path.histories[which]
        self._record_certificate(task, path, which)
        if (grouping := task.penalty.grouping) is not None:
            self.groups_ = grouping.labels_by_feature(getattr(self, "overlap", False))
            self.active_groups_ = grouping.labels[path.in_use[-1]]
        if task.adapt is not None:
            self.penalty_weights_ = task.penalty.weights

    def _record_certificate(self, task: Task, path: Path, which: Any) -> None:
        for name in "dual_gap_", "stationarity_", "concavity_", "penalty_weights_":
            self.__dict__.pop(name, None)
        if task.has_gap:
            self.dual_gap_ = path.gaps[0, which].astype(path.coefs.dtype)
        if isinstance(task.penalty.shape, FoldedConcave):
            self.concavity_ = task.penalty.shape.last_knot
        if task.has_gap and not self._reports_stationarity:
            for history in path.histories:
                del history["stationarity"]
            return
        if not task.has_gap:  # whose gaps count the blocks outside the working set too
            for history in path.histories:
                history["stationarity"] = history["gap"].copy()
        ends = np.array([history["stationarity"][-1] for history in path.histories])
        self.stationarity_ = ends[which] if len(ends) > 1 else float(ends[0])

    def _checked(self, X: MatrixLike) -> MatrixLike:
        """Check the rows to predict."""
        check_is_fitted(self, "coef_")
        check = partial(validate_data, self, reset=False, skip_check_array=True)
        has_factors = hasattr(self, "categories_")
        is_frame = is_local_frame(X)
        if is_frame and hasattr(X, "iloc"):
            check_label_order(X, self._integer_labels or range(self.n_features_in_))
        # A wrong column is a clearer cause than its contents, so look at names first.
        if is_frame or has_factors:
            X = as_table(X) if has_factors else X
            check(header(X, X.shape[1]))
        if has_factors:
            return self._factors().encode(X, for_fit=False)
        checked = check_matrix(X, self, for_fit=False)
        # With no names on either side, only the count of columns can be wrong.
        is_unnamed = type(X) is np.ndarray and not hasattr(self, "feature_names_in_")
        is_right = is_unnamed and checked.shape[1] == self.n_features_in_
        if not (is_right or is_frame):
            check(header(X, checked.shape[1]))
        return checked

    def _predict(
        self,
        X: MatrixLike,
        link: Callable[..., Array] = np.asarray,
        empty: Array | None = None,
        **values: Any,
    ) -> Array:
        """Return ``link`` of the scores and the rows' values, lazily if ``X`` is."""
        if self._fold is not None and X is self._fold.X:
            return link(self._fold.scores, **values)
        check_same_index(X, values)
        if not is_dask(X):
            check_in_step(X, values)
        link = partial(link, **{k: v for k, v in values.items() if isinstance(v, Real)})
        values = {k: v for k, v in values.items() if not isinstance(v, Real)}
        checked = self._checked(X)
        predict = partial(_predict_rows, self.coef_, self.intercept_, link)
        return map_rows(predict, checked, empty, **values)

    def _predict_beside(
        self, X: MatrixLike, link: Callable[..., Array] = np.asarray, **values: Any
    ) -> list[Any]:
        """Return ``link`` of the scores, and then the rows' values, all computed."""
        if self._fold is not None and X is self._fold.X:
            return [link(self._fold.scores), *map(materialised, values.values())]
        checked = self._checked(X)
        predict = partial(_predict_rows, self.coef_, self.intercept_, link)
        check_same_index(X, values)
        results, *rest = with_results(predict, checked, **values)
        weights = dict(zip(values, rest, strict=True)).get("sample_weight")
        if is_regressor(self):
            rest = [fill_unweighted(each, weights) for each in rest]
        return [results, *rest]

    def _table_intercepts(self) -> Any:
        return self.intercept_

    def coef_table(
        self,
        include_zeros: bool = False,
        *,
        reference: Any = None,
        intercept: bool = False,
        feature_names: Any = None,
    ) -> Any:
        """Return the coefficients as a pandas frame, indexed by name.

        Parameters
        ----------
        include_zeros : bool, default=False
            Whether to list the coefficients that are 0 too.
        reference : "first" or dict, default=None
            The base level of every factor, or of those that a dict names. It gets 0,
            and the other levels and the intercept move to match.
        intercept : bool, default=False
            Whether to add a row ``intercept``. That of a Cox model is the risk score of
            a row of zeros and base levels.
        feature_names : array-like of shape (n_features,), default=None
            Names for the columns of ``X``, if that was an array.

        Returns
        -------
        DataFrame
            It has ``coef``; ``group``, if there are groups; and ``exp_coef``, if that
            is a ratio of odds, rates or hazards. With several classes or targets, the
            index has a first level for those. Of two classes that are not numbers, the
            header names the one whose odds it shows.
        """
        check_is_fitted(self, "coef_")
        coef = np.atleast_2d(self._dense_coef())
        has_factors = hasattr(self, "categories_")
        names = getattr(self, "feature_names_in_", None)
        factors = self._factors() if has_factors else Factors({}, coef.shape[1], names)
        has_groups = getattr(self, "groups", None) is not None or has_factors
        outputs = "target", self._target_names or range(len(coef))
        return coef_table(
            Terms(coef, np.broadcast_to(self._table_intercepts(), len(coef)), factors)
            .renamed(feature_names)
            .rebased(reference),
            getattr(self, "groups_", None) if has_groups else None,
            ("class", self.classes_) if is_classifier(self) else outputs,
            self._has_ratios and len(coef) == 1,
            include_zeros,
            intercept,
        )

    @property
    def sparse_coef_(self) -> MatrixLike:
        """``coef_`` as a sparse matrix with a row for each output."""
        check_is_fitted(self, "coef_")
        wants_array = get_config().get("sparse_interface") == "sparray"
        return (sparse.csr_array if wants_array else sparse.csr_matrix)(
            np.atleast_2d(self._dense_coef())
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def require_alpha(user: str, estimator: Any) -> None:
    if not isinstance(estimator, LinearEstimator) or not hasattr(estimator, "alpha"):
        raise ValueError(
            f"{user} needs an estimator of sklearn_psca that has an alpha, such as "
            f"PSCALasso(). Got {estimator!r}."
        )
