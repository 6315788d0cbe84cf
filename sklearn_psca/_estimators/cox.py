"""Sparse proportional hazards models."""

import warnings
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_psca._estimators.base import LinearEstimator
from sklearn_psca._estimators.cross_validation import CrossValidated
from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._estimators.offset import TakesOffset
from sklearn_psca._estimators.survival import (
    breslow,
    concordance,
    cumulative_hazards,
    median_times,
)
from sklearn_psca._fitting.task import Path, Task
from sklearn_psca._inputs.data import (
    check_sample_weight,
    linear_scores,
    map_rows,
    materialised,
)
from sklearn_psca._inputs.glm import add_offset, read_column, read_offset
from sklearn_psca._inputs.parameters import Gamma, one_of
from sklearn_psca._inputs.survival import (
    find_strata,
    read_entry,
    read_strata,
    read_survival,
    read_times,
    strata_names,
)
from sklearn_psca._objective.risk_sets import Timeline
from sklearn_psca._targets.cox import CoxTarget
from sklearn_psca._typing import Array, MatrixLike

_RULES = {"ties": one_of("efron", "breslow")}


def _by_stratum(
    function: Any,
    baselines: list[Any],
    known: tuple[Any, Any],
    scores: Array,
    strata: Any = None,
    survived: Any = None,
    offset: Any = None,
) -> Array:
    scores = add_offset(scores, offset)
    if survived is not None:
        survived = read_column(survived, "survived", len(scores))
    return function(
        baselines, scores, find_strata(strata, *known, len(scores)), survived
    )


def _risks(mean_score: float, scores: Array, offset: Any = None) -> Array:
    return add_offset(scores - mean_score, offset)


def _concordance_scorer(
    model: Any, X: MatrixLike, y: Any, sample_weight: Any = None
) -> float:
    return model.score(X, y, sample_weight)


class ProportionalHazards(TakesOffset):
    """A linear estimator of the log of a hazard ratio."""

    # Not a parameter: the baseline hazard takes the place of an intercept.
    fit_intercept = False
    _has_ratios = True
    _strata_names: Any = None
    _mean_score = 0.0  # on the training rows; older pickles predict without it
    _sums_over_rows = False  # a risk set spans all the rows
    _row_arguments = ("strata", "entry", "offset")
    # Those that are routed here can have no other purpose.
    __metadata_request__fit: ClassVar = dict.fromkeys(_row_arguments, True)
    __metadata_request__score: ClassVar = dict.fromkeys(_row_arguments, True)
    __metadata_request__predict: ClassVar = {"offset": True}

    def _checked_target(
        self,
        y: Any,
        n_samples: int,
        strata: Any = None,
        entry: Any = None,
        offset: Any = None,
    ) -> CoxTarget:
        y = read_survival(y, n_samples, self)
        labels, codes = (None, None) if strata is None else read_strata(strata, len(y))
        entry = read_entry(entry, y["time"])
        timeline = Timeline.of(y["event"], y["time"], codes, entry)
        return CoxTarget(
            y,
            timeline,
            self.ties == "efron",
            labels,
            codes,
            entry,
            strata_names(strata),
            read_offset(offset, len(y)),
        )

    def _read_target(self, y: Any, weights: Array, **row_arguments: Any) -> CoxTarget:
        target = self._checked_target(y, len(weights), **row_arguments)
        if not weights[target.y["event"]].any():
            raise ValueError(
                "y has no events: every row that has weight is censored, so there is "
                "nothing to fit."
            )
        return target

    def _record_target(self, task: Task) -> None:
        target = task.target
        assert isinstance(target, CoxTarget)
        super()._record_target(task)
        self.strata_, self._strata_names = target.strata, target.strata_names
        self.event_times_ = np.unique(
            target.y["time"][target.y["event"] & (task.weights > 0)]
        )

    def _record_centring(self, intercepts: Array) -> None:
        self._mean_score = -float(intercepts[0])

    def _table_intercepts(self) -> Any:
        return -self._mean_score

    def _fit_baselines(self, task: Task) -> list[tuple[Array, Array]]:
        target = task.target
        assert isinstance(target, CoxTarget)
        scores = materialised(map_rows(partial(linear_scores, coef=self.coef_), task.X))
        scores = add_offset(scores, target.offset)
        n_strata = 1 if target.strata is None else len(target.strata)
        return breslow(
            target.timeline, scores.astype(np.float64), task.weights, n_strata
        )

    def _record(self, task: Task, path: Path) -> None:
        super()._record(task, path)
        self._baselines = self._fit_baselines(task)

    @documented
    def predict(self, X: MatrixLike, offset: Any = None) -> Array:
        """Predict the risk score. A higher one means an earlier event.

        It is ``X @ coef_`` less its weighted mean on the training rows, as in R's
        ``coxph``, so that the scores of different fits can be pooled, plus any offset.

        {samples}
        {their_offset}

        Returns
        -------
        ndarray of shape (n_samples,)
            The logs of the hazards, up to a term that all rows of a stratum share.
        """
        offset = self._offset_for(offset, X)
        empty = None if offset is None else np.empty(0)
        return self._predict(X, partial(_risks, self._mean_score), empty, offset=offset)

    def _from_baselines(
        self,
        function: Any,
        X: MatrixLike,
        strata: Any,
        survived: Any,
        offset: Any,
        *shape: int,
    ) -> Array:
        """Return a function of the baselines and the scores, in this shape by row."""
        fold, strata = self._fold, self._or_held_out("strata", strata, X)
        baselines = self._fit_baselines(fold.training()) if fold else self._baselines
        link = partial(
            _by_stratum, function, baselines, (self.strata_, self._strata_names)
        )
        return materialised(
            self._predict(
                X,
                link,
                np.empty((0, *shape)),
                strata=strata,
                survived=survived,
                offset=self._offset_for(offset, X),
            )
        )

    @documented
    def predict_cumulative_hazard_function(
        self,
        X: MatrixLike,
        times: Any = None,
        strata: Any = None,
        *,
        survived: Any = None,
        offset: Any = None,
    ) -> Array:
        """Predict the cumulative hazard at each time, by Breslow's estimator.

        {samples}
        {curve_times}
        {curve_strata}
        {survived}
        {their_offset}

        Returns
        -------
        ndarray of shape (n_samples, n_times), or (n_samples,) for one time
            The hazards: minus the logs of the chances to survive.
        """
        check_is_fitted(self, "coef_")
        asked = self.event_times_ if times is None else read_times(times)
        function = partial(cumulative_hazards, asked)
        hazards = self._from_baselines(
            function, X, strata, survived, offset, len(asked)
        )
        return hazards if times is None or np.ndim(times) else hazards[:, 0]

    @documented
    def predict_survival_function(
        self,
        X: MatrixLike,
        times: Any = None,
        strata: Any = None,
        *,
        survived: Any = None,
        offset: Any = None,
    ) -> Array:
        """Predict the chance to survive past each time, by Breslow's estimator.

        {samples}
        {curve_times}
        {curve_strata}
        {survived}
        {their_offset}

        Returns
        -------
        ndarray of shape (n_samples, n_times), or (n_samples,) for one time
            The chances.
        """
        return np.exp(
            -self.predict_cumulative_hazard_function(
                X, times, strata, survived=survived, offset=offset
            )
        )

    @documented
    def predict_median_time(
        self,
        X: MatrixLike,
        strata: Any = None,
        *,
        survived: Any = None,
        offset: Any = None,
    ) -> Array:
        """Predict the first event time at which survival is at most one half.

        {samples}
        {curve_strata}
        {survived}
        {their_offset}

        Returns
        -------
        ndarray of shape (n_samples,)
            The times, or infinity where a curve stays above one half.
        """
        check_is_fitted(self, "coef_")
        return self._from_baselines(median_times, X, strata, survived, offset)

    @documented
    def score(
        self,
        X: MatrixLike,
        y: Any,
        sample_weight: Any = None,
        strata: Any = None,
        entry: Any = None,
        offset: Any = None,
    ) -> float:
        """Return Harrell's concordance of the risk scores.

        It is the share of the pairs, of an event and a row that outlives it, in which
        the event has the higher score. Equal scores count a half.

        {samples}
        {survival_y}
        sample_weight : array-like of shape (n_samples,), default=None
            A pair counts as the product of its rows' weights.
        {strata_and_entry}
        {their_offset}

        Returns
        -------
        float
            The concordance: 0.5 for chance, and NaN, with a warning, if there is no
            such pair.
        """
        strata = self._or_held_out("strata", strata, X, y)
        entry = self._or_held_out("entry", entry, X, y)
        offset = self._offset_for(offset, X, y)
        risks, y, sample_weight, strata, entry, offset = self._predict_beside(
            X,
            y=y,
            sample_weight=sample_weight,
            strata=strata,
            entry=entry,
            offset=offset,
        )
        risks = add_offset(risks, offset)
        target = self._checked_target(y, len(risks), strata, entry)
        weights = check_sample_weight(sample_weight, len(risks))
        if np.isnan(result := concordance(target.timeline, risks, weights)):
            warnings.warn(
                "The concordance is undefined, as no row outlives an event.",
                UndefinedMetricWarning,
                stacklevel=2,
            )
        return result

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


@documented
class PSCACoxLasso(ProportionalHazards):
    """Cox's proportional hazards model with a sparse penalty.

    It minimises minus the log partial likelihood, over the sum of the weights, plus::

        alpha * (l1_ratio * P(w) + (1 - l1_ratio) * sum_g v_g |w_g|^2 / 2)

    where ``P`` is the penalty of :class:`PSCAGroupLasso`: without groups, the L1 norm.

    Parameters
    ----------
    alpha : float, default=0.01
        The strength of the penalty, as in glmnet and scikit-survival's Coxnet.
    ties : {"efron", "breslow"}, default="efron"
        The rule for events at the same time. Under Efron's, sample weights act as in
        R's ``coxph``, and are not the same as repeated rows.
    {penalty}
    l1_ratio : float, default=1.0
        The share of the penalty that is not ridge, from 0 to 1.
    {groups}
    {overlap}
    {bounds}
    {relax}
    {standardize}
    {logistic_stopping}
    {warm_start}
    {solver}

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The coefficients ``w``: logs of hazard ratios.
    intercept_ : float
        Always 0, as the baseline hazard takes its place.
    dual_gap_ : float
        An upper bound on how far the objective is above its minimum.
    {offset_}
    event_times_ : ndarray
        The distinct times of the events, in rising order.
    strata_ : ndarray or None
        The sorted labels of the strata, if ``fit`` had any.
    {concavity_}
    {groups_}
    {n_iter_}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_psca import PSCACoxLasso
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((500, 20))
    >>> time = rng.exponential(np.exp(-X[:, 3]))
    >>> y = np.rec.fromarrays([time < 2, np.minimum(time, 2)], names="event,time")
    >>> np.flatnonzero(PSCACoxLasso(alpha=0.15).fit(X, y).coef_)
    array([3])
    """

    _rules: ClassVar = {**LinearEstimator._rules, **_RULES}

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        ties: str = "efron",
        penalty: str = "l1",
        concavity: float | None = None,
        l1_ratio: float = 1.0,
        groups: Any = None,
        sparse_ratio: float = 0.0,
        penalty_weights: Any = None,
        overlap: bool = False,
        bounds: Any = None,
        relax: float = 0.0,
        standardize: bool = False,
        categorical_features: Any = None,
        max_iter: int = 1000,
        tol: float = 1e-4,
        warm_start: bool = False,
        selection: str = "cyclic",
        gamma: Gamma = "auto",
        batch_size: int | str = "auto",
        proximal: float = 0.0,
        accelerate: bool = True,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self._keep(locals())

    @documented
    def fit(
        self,
        X: MatrixLike,
        y: Any,
        sample_weight: Any = None,
        strata: Any = None,
        entry: Any = None,
        offset: Any = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        {X}
        {survival_y}
        {sample_weight}
        {strata_and_entry}
        {offset}

        {self}
        """
        return self._fit(X, y, sample_weight, strata=strata, entry=entry, offset=offset)


@documented
class PSCACoxLassoCV(CrossValidated, ProportionalHazards):
    """:class:`PSCACoxLasso` with the alpha that cross-validates best.

    ``scoring`` only chooses alpha: the method ``score`` is always the concordance.

    Parameters
    ----------
    ties : {"efron", "breslow"}, default="efron"
        The rule for events at the same time. Under Efron's, sample weights act as in
        R's ``coxph``, and are not the same as repeated rows.
    {penalty}
    l1_ratio : float or list of float, default=1.0
        The share of the penalty that is not ridge. Each one listed is tried.
    {groups}
    {overlap}
    {bounds}
    {relax}
    {search_grid}
    cv : int, splitter or iterable, default=None
        The folds: 5 by default, stratified by event. A splitter gets the event
        indicator as its ``y``.
    scoring : "concordance" or callable, default=None
        Harrell's concordance, within strata and after entry, or a scorer
        ``(model, X, y)``, which may ask for curves. The default is the log partial
        likelihood of all rows less that of the training rows, over the held-out weight.
    {rule}
    {standardize}
    {logistic_stopping}
    {solver}

    Attributes
    ----------
    alpha_ : float
        The alpha chosen by ``rule``.
    alpha_min_, alpha_1se_ : float
        The alpha that each rule chooses.
    alphas_ : ndarray of shape (n_alphas,) or (n_l1_ratios, n_alphas)
        The grid.
    score_path_ : ndarray of shape (n_alphas, n_folds)
        The held-out scores; higher is better. Several values of ``l1_ratio`` or
        ``relax`` each add an axis before these.
    {by_fold_}
    l1_ratio_, relax_ : float
        The values chosen.
    coef_ : ndarray of shape (n_features,)
        The coefficients ``w``: logs of hazard ratios.
    intercept_ : float
        Always 0, as the baseline hazard takes its place.
    dual_gap_ : float
        An upper bound on how far the objective is above its minimum.
    {offset_}
    event_times_ : ndarray
        The distinct times of the events, in rising order.
    strata_ : ndarray or None
        The sorted labels of the strata, if ``fit`` had any.
    {concavity_}
    {groups_}
    {n_iter_}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_psca import PSCACoxLassoCV
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((500, 20))
    >>> time = rng.exponential(np.exp(-X[:, 3]))
    >>> y = np.rec.fromarrays([time < 2, np.minimum(time, 2)], names="event,time")
    >>> np.flatnonzero(PSCACoxLassoCV(alphas=20, rule="1se").fit(X, y).coef_)
    array([3])
    """

    _rules: ClassVar = {
        **CrossValidated._rules,
        **_RULES,
        "scoring": one_of("concordance") | CrossValidated._rules["scoring"],
    }
    _extra_scorers: ClassVar = {"concordance": _concordance_scorer}
    _default_scoring = "log_partial_likelihood"

    def __init__(
        self,
        *,
        ties: str = "efron",
        penalty: str = "l1",
        concavity: float | None = None,
        l1_ratio: Any = 1.0,
        groups: Any = None,
        sparse_ratio: float = 0.0,
        penalty_weights: Any = None,
        overlap: bool = False,
        bounds: Any = None,
        relax: Any = 0.0,
        eps: float | str = "auto",
        alphas: Any = "auto",
        cv: Any = None,
        scoring: Any = None,
        rule: str = "min",
        max_features: int | None = None,
        n_iter_no_change: int | None = None,
        store_cv_predictions: bool = False,
        standardize: bool = False,
        categorical_features: Any = None,
        max_iter: int = 1000,
        tol: float = 1e-4,
        selection: str = "cyclic",
        gamma: Gamma = "auto",
        batch_size: int | str = "auto",
        proximal: float = 0.0,
        accelerate: bool = True,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self._keep(locals())

    @documented
    def fit(
        self,
        X: MatrixLike,
        y: Any,
        sample_weight: Any = None,
        strata: Any = None,
        entry: Any = None,
        offset: Any = None,
        **params: Any,
    ) -> Self:
        """Choose alpha, and fit the model with it.

        Parameters
        ----------
        {X}
        {survival_y}
        {sample_weight}
        {strata_and_entry}
        {offset}
        **params : dict
            Metadata for the splitter, such as ``groups``, and for the scorer, if
            ``enable_metadata_routing=True``.

        {self}
        """
        super().fit(
            X, y, sample_weight, strata=strata, entry=entry, offset=offset, **params
        )
        del self.mse_path_  # a risk score has no error to square
        return self
