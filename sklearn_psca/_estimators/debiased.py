"""Intervals and p-values for a sparse model."""

import warnings
from copy import deepcopy
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy import stats
from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    process_routing,
)
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from sklearn_psca._estimators.base import LinearEstimator
from sklearn_psca._estimators.coef_table import require_pandas
from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._estimators.lasso import PSCALassoCV
from sklearn_psca._fitting.stability import Clusters
from sklearn_psca._fitting.task import Task
from sklearn_psca._inference.debias import debias, holm
from sklearn_psca._inference.first_fit import FirstFit
from sklearn_psca._inference.folds import dealt_folds, equal_rows
from sklearn_psca._inputs.adaptive import AdaptiveWeights
from sklearn_psca._inputs.factors import Factors
from sklearn_psca._inputs.folds import DEFAULT_FOLDS
from sklearn_psca._inputs.names import column_labels, listed, read_columns
from sklearn_psca._inputs.parameters import (
    ARRAY,
    NONE,
    RULES,
    Rule,
    check_parameters,
    is_integer,
    real,
)
from sklearn_psca._targets.quantile import QuantileTarget
from sklearn_psca._targets.real import MultiTaskTarget, RobustTarget
from sklearn_psca._typing import Array, MatrixLike

# With fewer, the clusters' sums say too little of their own variance.
_LEAST_CLUSTERS = 5
_RULES = RULES | {
    "confidence": real("in the range (0, 1)", lambda value: 0 < value < 1),
    "estimator": NONE
    | Rule(
        "an estimator of sklearn_psca, such as PSCALassoCV()",
        lambda value: isinstance(value, LinearEstimator),
    ),
    "features": NONE
    | Rule(
        "a list of column names or indices",
        lambda value: ARRAY.accepts(value) and len(value) > 0,
    ),
}


def _require_served(task: Task) -> None:
    target, cause = task.target, None
    if len(getattr(target, "classes", ())) > 2:
        cause = "more than two classes. Only binary classification is supported."
    elif target.n_outputs > 1 or isinstance(target, MultiTaskTarget):
        cause = "several targets. Fit each on its own."
    elif isinstance(target, QuantileTarget | RobustTarget):
        cause = "quantiles or a robust loss."
    if cause:
        raise ValueError(f"DebiasedLasso has no intervals for {cause}")


def _numbered(task: Task, codes: Array) -> Array:
    """Number from 0 the clusters that have weight."""
    clusters = Clusters.of(task, codes)
    if (count := len(clusters.strata)) < _LEAST_CLUSTERS:
        raise ValueError(
            f"Errors need at least {_LEAST_CLUSTERS} clusters, and are right only from "
            f"about 30 on. Got {count}."
        )
    codes[clusters.rows] = clusters.codes
    return codes


def _has(name: str) -> Any:
    return available_if(lambda self: hasattr(self._first_estimator(), name))


@documented
class DebiasedLasso(MetaEstimatorMixin, BaseEstimator):
    """Confidence intervals and p-values for the coefficients of a sparse model.

    A penalty shrinks each coefficient, and moves those of correlated features. This
    takes one Newton step from the fit that undoes both, and gives it a sandwich error.
    :doc:`/guide/intervals` says what that assumes.

    Parameters
    ----------
    estimator : estimator, default=None
        A least-squares, two-class logistic, GLM or Cox estimator of this package. The
        default is a standardised :class:`PSCALassoCV` that reads a frame's factors,
        and whose folds do not depend on the order of the rows.
    features : list of str or int, default=None
        The columns to test; by default all. The others are still allowed for.
    confidence : float, default=0.95
        The level of the intervals.
    n_jobs : int, default=None
        The number of threads, as for the estimators. It never changes the result.
    verbose : int, default=0
        1 shows progress.

    Attributes
    ----------
    estimator_ : estimator
        The first fit, which also predicts.
    coef_, std_errors_ : ndarray of shape (n_tested,)
        The debiased estimates and their errors, in the order of ``coef_table``. A
        factor has one for each level but its first. NaN stands for what the data
        cannot determine.
    degrees_of_freedom_ : float
        Those of the t distribution behind the intervals.
    n_features_in_ : int
        The number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if ``X`` had names that are all strings.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_psca import DebiasedLasso
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100, 200))
    >>> y = X[:, 3] + rng.standard_normal(100)
    >>> DebiasedLasso().fit(X, y).coef_table().query("p_adjusted < 0.05").index.tolist()
    ['x3']
    """

    # Clusters that are routed here can have no other purpose.
    __metadata_request__fit: ClassVar = {"clusters": True}

    def __init__(
        self,
        estimator: Any = None,
        *,
        features: Any = None,
        confidence: float = 0.95,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator, self.features, self.confidence = estimator, features, confidence
        self.n_jobs, self.verbose = n_jobs, verbose

    def _first_estimator(self) -> Any:
        if self.estimator is None:
            return PSCALassoCV(standardize=True, categorical_features="from_dtype")
        return self.estimator

    @staticmethod
    def _reader(model: Any) -> Any:
        """Return an estimator that reads the data alike, but estimates nothing yet."""
        reader = clone(model)
        if isinstance(reader.penalty_weights, AdaptiveWeights):
            reader.penalty_weights = None
        if getattr(reader, "dispersion", 0.0) is None:
            reader.dispersion = 0.0
        return reader

    def _tested(self, task: Task, labels: Array | None) -> tuple[Array, Factors]:
        """Return the places of the tested coefficients."""
        factors = task.factors or Factors({}, task.X.shape[1], task.feature_names)
        sizes, chosen = factors.sizes, list(range(factors.n_columns))
        if self.features is not None:
            chosen = read_columns(self.features, len(sizes), labels, "features")
        ends = sizes.cumsum()
        firsts = ends - sizes + np.isin(np.arange(len(sizes)), list(factors.levels))
        return np.concatenate([np.arange(firsts[j], ends[j]) for j in chosen]), factors

    def _sets(
        self, model: Any, task: Task, factors: Factors, columns: Array
    ) -> dict[Any, Array]:
        """Return the places in ``columns`` of each tested group, or else factor."""
        if getattr(model, "groups", None) is not None and (
            grouping := task.penalty.grouping
        ):
            labels, group_of, members = grouping.labels.tolist(), *grouping[1:]
            members = np.arange(len(group_of)) if members is None else members
        else:
            labels, members = (
                list(map(factors.label, range(factors.n_columns))),
                np.arange(task.X.shape[1]),
            )
            group_of = np.arange(factors.n_columns).repeat(factors.sizes)
            is_level = np.isin(group_of, list(factors.levels))
            group_of, members = group_of[is_level], members[is_level]
        places = np.full(task.X.shape[1], -1)
        places[columns] = np.arange(len(columns))
        is_tested = places[members] >= 0
        group_of, found = group_of[is_tested], places[members][is_tested]
        return {labels[k]: np.sort(found[group_of == k]) for k in np.unique(group_of)}

    @documented
    def fit(
        self,
        X: MatrixLike,
        y: Any,
        sample_weight: Any = None,
        *,
        clusters: Any = None,
        **fit_params: Any,
    ) -> Self:
        """Make the first fit, and debias it.

        Parameters
        ----------
        {X}
        y : array-like
            The target, as the estimator takes it.
        sample_weight : float or array-like of shape (n_samples,), default=None
            Non-negative weights. Only their ratios matter: a row is one observation.
        clusters : array-like of shape (n_samples,), default=None
            A label for each row, if rows are not independent, as those of one firm are.
            A search's folds then keep each whole, unless it was given a splitter.
        **fit_params : dict
            Other arguments of the estimator's ``fit``, such as ``offset``.

        {self}
        """
        check_parameters("DebiasedLasso", vars(self), _RULES)
        if fit_params and get_config()["enable_metadata_routing"]:
            fit_params = dict(process_routing(self, "fit", **fit_params).estimator.fit)
        model = clone(self._first_estimator())
        model.n_jobs = self.n_jobs or model.n_jobs
        model.verbose = self.verbose or model.verbose
        reader, cv = self._reader(model), getattr(model, "cv", ())
        row_values = {k: v for k, v in fit_params.items() if k in model._row_arguments}
        with reader._fitting():
            _, task, codes = reader._build_clustered(
                X, y, sample_weight, clusters, row_values
            )
            _require_served(task)
            columns, factors = self._tested(task, column_labels(X))
            together = codes = None if codes is None else _numbered(task, codes)
            if codes is None and self.estimator is None:
                together = equal_rows(task)
            if together is not None and (cv is None or is_integer(cv)):
                dealt = Clusters.of(task, together)
                model.cv = dealt_folds(dealt, cv or DEFAULT_FOLDS, len(together))
            model.fit(X, y, sample_weight, **fit_params)
            if hasattr(model, "cv"):
                model.cv = cv
            sets = self._sets(model, task, factors, columns)
            found = debias(
                self._first_fit(model, task),
                columns,
                task.penalty.factors,
                list(sets.values()),
                codes,
                float(model.tol),
                self.verbose > 0,
            )
        self.estimator_, self.n_features_in_ = model, model.n_features_in_
        for name in "feature_names_in_", "classes_":
            self.__dict__.pop(name, None)
            if hasattr(model, name):
                setattr(self, name, getattr(model, name))
        self.coef_, self.std_errors_, self.degrees_of_freedom_ = found[:3]
        self._names = factors.coef_names[columns]
        self._set_tests = list(sets), *found[3:]
        self._warn_of_unknown()
        return self

    @staticmethod
    def _first_fit(model: Any, task: Task) -> FirstFit:
        """Complete the task by what the model has chosen."""
        given = task.penalty
        penalty = replace(
            given,
            weights=getattr(model, "penalty_weights_", given.weights),
            l1_ratio=getattr(model, "l1_ratio_", given.l1_ratio),
            relax=getattr(model, "relax_", given.relax),
        )
        target: Any = task.target
        if hasattr(model, "dispersion_"):
            target = replace(target, overdispersion=model.dispersion_)
        return FirstFit(
            replace(task, penalty=penalty, target=target, remote=None),
            np.ravel(model.coef_).astype(np.float64),
            float(np.ravel(model.intercept_)[0]),
            float(model.alpha_ if hasattr(model, "alpha_") else model.alpha),
        )

    def _warn_of_unknown(self) -> None:
        labels, statistics, *_ = self._set_tests
        names = self._names[np.isnan(self.coef_)].tolist()
        names = names or [
            label
            for label, each in zip(labels, statistics, strict=True)
            if np.isnan(each)
        ]
        if names:
            warnings.warn(
                f"The data cannot determine {listed(names)}, which get NaN. Other "
                "columns or the strata stand in for them, they separate some rows, or "
                "too few rows or clusters speak of them.",
                stacklevel=3,
            )

    def coef_table(self) -> Any:
        """Return the tested coefficients as a pandas frame, indexed by name.

        Returns
        -------
        DataFrame
            It has ``coef``, ``std_error``, ``lower``, ``upper``, ``p_value``, and
            ``p_adjusted`` by Holm's method over its rows. Where those are logs of
            ratios of odds, rates or hazards, it adds ``exp_coef``, ``exp_lower`` and
            ``exp_upper``. A factor's levels are compared with its first.
        """
        check_is_fitted(self, "coef_")
        pd, coef, errors = require_pandas("coef_table"), self.coef_, self.std_errors_
        spread = stats.t(self.degrees_of_freedom_)
        reach = spread.isf((1.0 - self.confidence) / 2) * errors
        table = {
            "coef": coef,
            "std_error": errors,
            "lower": coef - reach,
            "upper": coef + reach,
        }
        with np.errstate(all="ignore"):
            table["p_value"] = 2.0 * spread.sf(np.abs(coef) / errors)
            table["p_adjusted"] = holm(table["p_value"])
            if self.estimator_._has_ratios:
                table |= {
                    f"exp_{k}": np.exp(table[k]) for k in ("coef", "lower", "upper")
                }
        return pd.DataFrame(table, pd.Index(self._names, name="feature"))

    def group_table(self) -> Any:
        """Return a Wald test for each of the estimator's groups, or else each factor.

        Returns
        -------
        DataFrame
            It has ``statistic``, which is about chi-squared with ``df`` degrees of
            freedom, ``p_value`` and ``p_adjusted``. Only tested columns count.
        """
        check_is_fitted(self, "coef_")
        pd, (labels, statistics, ranks, p_values) = (
            require_pandas("group_table"),
            self._set_tests,
        )
        table = {
            "statistic": statistics,
            "df": ranks,
            "p_value": p_values,
            "p_adjusted": holm(p_values),
        }
        return pd.DataFrame(table, pd.Index(labels, name="group"))

    def _call(self, method: str, *arguments: Any, **params: Any) -> Any:
        check_is_fitted(self, "coef_")
        return getattr(self.estimator_, method)(*arguments, **params)

    def predict(self, X: MatrixLike, **params: Any) -> Array:
        """Call that of ``estimator_``, as debiased estimates would predict worse."""
        return self._call("predict", X, **params)

    @_has("predict_proba")
    def predict_proba(self, X: MatrixLike) -> Array:
        """Call that of ``estimator_``."""
        return self._call("predict_proba", X)

    @_has("decision_function")
    def decision_function(self, X: MatrixLike) -> Array:
        """Call that of ``estimator_``."""
        return self._call("decision_function", X)

    def score(
        self, X: MatrixLike, y: Any, sample_weight: Any = None, **params: Any
    ) -> float:
        """Call that of ``estimator_``."""
        return self._call("score", X, y, sample_weight, **params)

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the router that passes metadata to the estimator.

        Returns
        -------
        MetadataRouter
            The router.
        """
        mapping = MethodMapping()
        for method in "fit", "predict", "score":
            mapping.add(caller=method, callee=method)
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(estimator=self._first_estimator(), method_mapping=mapping)

    def __sklearn_tags__(self) -> Tags:
        tags = deepcopy(get_tags(self._first_estimator()))
        tags.target_tags.multi_output = False
        if tags.classifier_tags is not None:
            tags.classifier_tags.multi_class = False
        return tags
