"""Stability selection."""

import math
from copy import deepcopy
from typing import Any, ClassVar, Self

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags, check_random_state, get_tags
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    process_routing,
)
from sklearn.utils.validation import check_is_fitted, validate_data

from sklearn_psca._dask.data.scheduling import is_dask
from sklearn_psca._estimators.base import LinearEstimator, require_alpha
from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._fitting.stability import Clusters, Resampler
from sklearn_psca._fitting.task import Task, warn_of_failures
from sklearn_psca._inputs.data import header, is_local_frame
from sklearn_psca._inputs.frames import select_columns
from sklearn_psca._inputs.parameters import (
    COUNT,
    NONE,
    RULES,
    Rule,
    check_parameters,
    real,
)
from sklearn_psca._targets.cox import CoxTarget
from sklearn_psca._typing import Array, MatrixLike

# With so many, a frequency is right to 0.002.
_MOST_RESAMPLES = 100_000
_RULES = RULES | {
    "max_features": NONE | COUNT,
    "n_resamples": Rule(
        f"an int in the range [1, {_MOST_RESAMPLES}]",
        lambda value: COUNT.accepts(value) and value <= _MOST_RESAMPLES,
    ),
    "threshold": real("in the range (0.5, 1]", lambda value: 0.5 < value <= 1),
}


def _units(task: Task) -> tuple[Array, Any]:
    """Return the unit of each penalty weight, and all pairs of column and unit.

    A unit is a group, or else a column of the input.
    """
    sizes = task.factors.sizes if task.factors else np.ones(task.X.shape[1], np.intp)
    columns, grouping = np.arange(len(sizes)).repeat(sizes), task.penalty.grouping
    if grouping is None:
        return columns, (columns, columns)
    columns = columns if grouping.columns is None else columns[grouping.columns]
    return np.arange(len(grouping.labels)), (columns, grouping.group_of)


def _require_two_halves(task: Task, clusters: Clusters, unit: str) -> None:
    if (n_samples := len(clusters.strata)) < 2:
        count = f"{n_samples=}" if unit == "rows" else n_samples
        raise ValueError(f"Two halves need two {unit} with weight. Got {count}.")
    if (labels := task.target.fold_labels) is not None:
        is_used = task.target.weigh(task.weights)[clusters.rows] > 0.0
        pairs = np.unique(np.c_[labels[clusters.rows], clusters.codes][is_used], axis=0)
        has_two = np.bincount(pairs[:, 0], minlength=2) >= 2
        has_events = isinstance(task.target, CoxTarget)
        if not (has_two[1] if has_events else has_two.sum() >= 2):
            needed = (
                f"two events, in different {unit}"
                if has_events
                else f"two classes of two {unit} each"
            )
            raise ValueError(
                f"y needs {needed}, so that each half of the rows has some."
            )


@documented
class StabilitySelection(MetaEstimatorMixin, SelectorMixin, BaseEstimator):
    """Keep the features that enter the path early on most halves of the rows.

    The method is Meinshausen and Bühlmann's (2010), with the complementary pairs of
    Shah and Samworth (2013). The halves are stratified by class or by event.

    Parameters
    ----------
    estimator : estimator
        Any estimator of this package that has an ``alpha``, which is not used.
    max_features : int, default=None
        A resample follows the path until so many penalised features or groups
        have entered. The default is the most, and at least 1, that keep
        ``expected_false_`` at or below 1.
    threshold : float, default=0.75
        The share of the resamples that a feature needs: above 0.5, and at most 1.
    n_resamples : int, default=100
        The number of halves, at most 100,000. An odd one weakens ``expected_false_``,
        which needs pairs.
    n_jobs : int, default=None
        The number of threads, as for the estimators. It never changes the result.
    random_state : int or RandomState instance, default=None
        The seed of the halves.
    verbose : int, default=0
        1 shows progress.

    Attributes
    ----------
    frequencies_ : ndarray of shape (n_features,)
        Each column's share of the resamples. It is 1 for an unpenalised one, and that
        of the most frequent group for one in several.
    max_features_ : int
        The ``max_features`` that was used.
    expected_false_ : float
        ``max_features_**2 / ((2 * threshold - 1) * p)``, for ``p`` distinct penalised
        features or groups that can enter. It bounds the expected number of false
        selections, under the assumptions in :doc:`/guide/choosing_features`.
    n_features_in_ : int
        The number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if ``X`` had names that are all strings.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_psca import PSCALasso, StabilitySelection
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100, 200))
    >>> y = X[:, 3] - X[:, 7] + rng.standard_normal(100)
    >>> StabilitySelection(PSCALasso(), random_state=0).fit(X, y).get_support(True)
    array([3, 7])
    """

    _has_factors = False
    _forced: Any = ()  # the columns that have no penalty
    # Clusters that are routed here can have no other purpose.
    __metadata_request__fit: ClassVar = {"clusters": True}

    def __init__(
        self,
        estimator: Any,
        *,
        max_features: int | None = None,
        threshold: float = 0.75,
        n_resamples: int = 100,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.max_features = max_features
        self.threshold = threshold
        self.n_resamples = n_resamples
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @documented
    def fit(
        self, X: MatrixLike, y: Any, *, clusters: Any = None, **fit_params: Any
    ) -> Self:
        """Find how often each feature is selected.

        Parameters
        ----------
        {X}
        y : array-like
            The target, as the estimator takes it.
        clusters : array-like of shape (n_samples,), default=None
            A label for each row, if rows are not independent, as those of one patient
            or one matched set are. The halves are then made of whole clusters.
        **fit_params : dict
            Other arguments of the estimator's ``fit``, such as ``sample_weight``,
            ``offset`` or ``strata``.

        {self}
        """
        check_parameters("StabilitySelection", vars(self), _RULES)
        require_alpha("StabilitySelection", self.estimator)
        if fit_params and get_config()["enable_metadata_routing"]:
            fit_params = dict(process_routing(self, "fit", **fit_params).estimator.fit)
        rng = check_random_state(self.random_state)
        seeds = rng.randint(2**31 - 1, size=(self.n_resamples + 1) // 2)
        model = clone(self.estimator).set_params(
            n_jobs=self.n_jobs, verbose=self.verbose
        )
        model.random_state = rng if model.random_state is None else model.random_state
        sample_weight = fit_params.pop("sample_weight", None)
        with model._fitting():
            task, local, codes = model._build_clustered(
                X, y, sample_weight, clusters, fit_params
            )
            dealt = Clusters.of(local, codes)
            _require_two_halves(local, dealt, "rows" if codes is None else "clusters")
            model._record_features(X, y, task)
            self._resample(task, local, dealt, seeds)
        self._copy_features(model)
        return self

    def _resample(
        self, task: Task, local: Task, clusters: Clusters, seeds: Array
    ) -> None:
        if task.penalty.l1_ratio == 0.0:
            raise ValueError(
                "Selection needs an l1_ratio above 0: ridge keeps every feature."
            )
        units, members = _units(task)
        resampler = Resampler(task, local, units, clusters)
        weights, n_candidates = task.penalty.weights, resampler.count_candidates()
        margin = self._margin()
        most = self.max_features or max(
            1, math.isqrt(int(round(margin * n_candidates, 9)))
        )
        shares = resampler.frequencies(seeds, self.n_resamples, most)
        warn_of_failures(task, resampler.failures, None, stacklevel=3)
        shares[units[weights == 0.0]] = 1.0
        is_forced = np.isin(members[1], units[weights == 0.0])
        self._forced = np.unique(members[0][is_forced])
        frequencies = np.zeros(members[0].max() + 1)
        np.maximum.at(frequencies, members[0], shares[members[1]])
        self.frequencies_, self.max_features_ = frequencies, int(most)
        # Without pairs, all that is known is that a half selects at most so many.
        bound = (
            most**2 / (margin * (n_candidates or 1))
            if margin
            else most / self.threshold
        )
        self.expected_false_ = bound if n_candidates else 0.0

    def _margin(self) -> float:
        """Return the least share of the pairs that select a stable unit twice."""
        if self.n_resamples % 2 == 0:
            return 2 * self.threshold - 1
        n_needed = math.ceil(round(self.threshold * self.n_resamples, 9)) - 1
        return max(2 * n_needed / max(self.n_resamples - 1, 1) - 1, 0.0)

    def _copy_features(self, model: LinearEstimator) -> None:
        self.__dict__.pop("feature_names_in_", None)
        self.n_features_in_ = model.n_features_in_
        self._has_factors = hasattr(model, "categories_")
        if hasattr(model, "feature_names_in_"):
            self.feature_names_in_ = model.feature_names_in_

    @documented
    def transform(self, X: MatrixLike) -> MatrixLike:
        """Keep the stable features.

        A frame with factors stays a frame, and a Dask collection stays lazy. An Arrow
        table with factors becomes a pandas frame.

        {samples}

        Returns
        -------
        array-like of shape (n_samples, n_selected)
            Those columns.
        """
        # An array would give all columns one type, and so lose the factors.
        if not (is_dask(X) or (self._has_factors and is_local_frame(X))):
            return super().transform(X)
        kept = self.get_support(indices=True).tolist()
        validate_data(self, header(X, X.shape[1]), reset=False, skip_check_array=True)
        X = select_columns(X, kept)
        # scikit-learn's ``set_output`` cannot wrap an Arrow table.
        return X.to_pandas() if hasattr(type(X), "column_names") else X

    def _get_support_mask(self) -> Array:
        check_is_fitted(self, "frequencies_")
        return self.frequencies_ >= self.threshold

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the router that passes metadata to the estimator's ``fit``.

        Returns
        -------
        MetadataRouter
            The router.
        """
        mapping = MethodMapping().add(caller="fit", callee="fit")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(estimator=self.estimator, method_mapping=mapping)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self._has_factors  # of which it is a level
        tags.target_tags = deepcopy(get_tags(self.estimator).target_tags)
        return tags
