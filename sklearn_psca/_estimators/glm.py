"""Sparse generalised linear models."""

from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from sklearn_psca._estimators.base import LinearEstimator
from sklearn_psca._estimators.cross_validation import CrossValidated
from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._estimators.offset import TakesOffset
from sklearn_psca._fitting.dispersion import (
    with_fitted_dispersion,
    with_pilot_dispersion,
)
from sklearn_psca._fitting.task import Task
from sklearn_psca._inputs.data import (
    check_sample_weight,
    check_single_target,
    check_targets,
)
from sklearn_psca._inputs.glm import (
    add_offset,
    check_proportions,
    check_range,
    read_offset,
)
from sklearn_psca._inputs.parameters import NON_NEGATIVE, NONE, Gamma, one_of, real
from sklearn_psca._targets.binomial import BinomialTarget
from sklearn_psca._targets.glm import GLMTarget
from sklearn_psca._targets.negative_binomial import NegativeBinomialTarget
from sklearn_psca._typing import Array, MatrixLike

_POWERS = {"poisson": 1.0, "gamma": 2.0}
_RULES = {
    "family": one_of(*_POWERS, "tweedie", "binomial", "negative_binomial"),
    "dispersion": NONE | NON_NEGATIVE,
    "power": real("in the range [1, 2]", lambda value: 1 <= value <= 2),
}
# Without an intercept, the fit starts from the offset alone. The squares of its
# derivatives must be finite.
_LARGEST_NULL_LOSS = 1e150


def _means(mean_of: Any, scores: Array, offset: Any = None) -> Array:
    return mean_of(add_offset(scores, offset))


class GeneralisedLinear(RegressorMixin, TakesOffset):
    """A linear estimator of the log of a mean, or of the log odds of a proportion."""

    _has_ratios = True
    _row_arguments = ("offset",)
    # An offset that is routed here can have no other purpose.
    __metadata_request__fit: ClassVar = {"offset": True}
    __metadata_request__predict: ClassVar = {"offset": True}
    __metadata_request__score: ClassVar = {"offset": True}

    @property
    def _estimates_dispersion(self) -> bool:
        return self.family == "negative_binomial" and self.dispersion is None

    def _checked_target(self, y: Any, offset: Any, n_samples: int) -> GLMTarget:
        if self.family == "binomial":
            y = check_targets(y, n_samples, self)
            check_proportions(y := y.ravel() if y.size == n_samples else y)
            is_binary = not (y * (1.0 - y)).any()
            return BinomialTarget(y, read_offset(offset, n_samples), np.nan, is_binary)
        y = check_single_target(y, n_samples, self)
        if self.family == "negative_binomial":
            check_range(y, 1.0, "negative binomial")
            offset, spread = read_offset(offset, n_samples), self.dispersion or 0.0
            return NegativeBinomialTarget(y, offset, 1.0, float(spread))
        check_range(y, power := _POWERS.get(self.family, float(self.power)))
        return GLMTarget(y, read_offset(offset, n_samples), power)

    def _read_target(self, y: Any, weights: Array, **row_arguments: Any) -> GLMTarget:
        target = self._checked_target(y, row_arguments.get("offset"), len(weights))
        if self.fit_intercept and target.is_constant_at_an_end(weights):
            raise ValueError(
                f"y is {target.y[weights.argmax()]:g} in every row that has weight, so "
                "the intercept would be infinite."
            )
        if target.offset is not None:
            loss = target.loss(weights, target.origins(weights, self.fit_intercept))
            if not loss.null_value() < _LARGEST_NULL_LOSS:
                raise ValueError(
                    "exp(offset) is too far from y for float64. The offset is on the "
                    "scale of log(y): pass the log of an exposure."
                )
        return target

    def _completed(self, task: Task) -> Task:
        if self._estimates_dispersion:
            task = with_pilot_dispersion(task)
        return super()._completed(task)

    def _at_alpha(self, task: Task, start: Array | None) -> tuple[Task, Array | None]:
        if self._estimates_dispersion:
            return with_fitted_dispersion(task, float(self.alpha), start)
        return task, start

    def _record_target(self, task: Task) -> None:
        super()._record_target(task)
        self.__dict__.pop("dispersion_", None)
        if isinstance(task.target, NegativeBinomialTarget):
            self.dispersion_ = task.target.overdispersion

    @documented
    def predict(self, X: MatrixLike, offset: Any = None) -> Array:
        """Predict the mean: for the binomial family, the chance of a success.

        {samples}
        {their_offset}

        Returns
        -------
        ndarray of shape (n_samples,)
            The means.
        """
        offset = self._offset_for(offset, X)
        kind = BinomialTarget if self.family == "binomial" else GLMTarget
        return self._predict(
            X,
            partial(_means, kind.mean_of),
            None if offset is None else np.empty(0),
            offset=offset,
        )

    @documented
    def score(
        self, X: MatrixLike, y: Any, sample_weight: Any = None, offset: Any = None
    ) -> float:
        """Return D², the share of the deviance that the features explain.

        The deviance is compared with that of the best intercept beside the offset.

        {samples}
        y : array-like of shape (n_samples,)
            Their true targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Their weights.
        {their_offset}

        Returns
        -------
        float
            The score, at most 1. As for R², it is 0 if the intercept alone is exact
            and the model is not.
        """
        offset = self._offset_for(offset, X, y)
        scores, y, sample_weight, offset = self._predict_beside(
            X, y=y, sample_weight=sample_weight, offset=offset
        )
        target = self._checked_target(y, offset, len(scores))
        if isinstance(target, NegativeBinomialTarget):
            target.overdispersion = self.dispersion_
        predictors = scores + target.offsets
        weights = check_sample_weight(sample_weight, len(predictors))
        rows = weights > 0.0
        deviance = weights[rows] @ target.deviances(target.y[rows], predictors[rows])
        levels = target.origins(weights, True) + target.offsets[rows]
        null = weights[rows] @ target.deviances(target.y[rows], levels)
        is_constant = target.offset is None and np.ptp(target.y[rows]) == 0.0
        return float(
            deviance == 0.0 if is_constant or null <= 0.0 else 1.0 - deviance / null
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags


@documented
class PSCAGLMLasso(GeneralisedLinear):
    """A sparse generalised linear model of counts, amounts or proportions.

    The mean of ``y`` is ``exp(X @ w + b + offset)``; for the binomial family, that is
    its odds. It minimises half the mean deviance plus::

        alpha * (l1_ratio * P(w) + (1 - l1_ratio) * sum_g v_g |w_g|^2 / 2)

    where ``P`` is the penalty of :class:`PSCAGroupLasso`: without groups, the L1 norm.

    Parameters
    ----------
    alpha : float, default=0.01
        The strength of the penalty, as in ``PoissonRegressor``, glum and glmnet.
    {family}
    {penalty}
    l1_ratio : float, default=1.0
        The share of the penalty that is not ridge, from 0 to 1.
    {groups}
    {overlap}
    {bounds}
    {relax}
    {standardize}
    {fit_intercept}
    {logistic_stopping}
    {warm_start}
    {solver}

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The coefficients ``w``.
    intercept_ : float
        The intercept ``b``.
    dual_gap_ : float
        An upper bound on how far the objective is above its minimum.
    {offset_}
    dispersion_ : float
        For the negative binomial: that which was given, or estimated.
    {concavity_}
    {groups_}
    {n_iter_}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_psca import PSCAGLMLasso
    >>> rng = np.random.default_rng(0)
    >>> X, years = rng.standard_normal((2000, 20)), rng.uniform(0.5, 2, 2000)
    >>> y = rng.poisson(years * np.exp(0.5 * X[:, 3]))
    >>> model = PSCAGLMLasso(alpha=0.1).fit(X, y, offset=np.log(years))
    >>> np.flatnonzero(model.coef_)
    array([3])
    """

    _rules: ClassVar = {**LinearEstimator._rules, **_RULES}

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        family: str = "poisson",
        power: float = 1.5,
        dispersion: float | None = None,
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
        fit_intercept: bool = True,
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
        self, X: MatrixLike, y: Any, sample_weight: Any = None, offset: Any = None
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        {X}
        y : array-like of shape (n_samples,)
            The target: not negative; for the Gamma family above 0, and for the
            binomial at most 1.
        {sample_weight}
        {offset}

        {self}
        """
        return self._fit(X, y, sample_weight, offset=offset)


@documented
class PSCAGLMLassoCV(CrossValidated, GeneralisedLinear):
    """:class:`PSCAGLMLasso` with the alpha that cross-validates best.

    ``scoring`` only chooses alpha: the method ``score`` is always D².

    Parameters
    ----------
    {family}
    {penalty}
    l1_ratio : float or list of float, default=1.0
        The share of the penalty that is not ridge. Each one listed is tried.
    {groups}
    {overlap}
    {bounds}
    {relax}
    {search_grid}
    cv : int, splitter or iterable, default=None
        The folds, as in scikit-learn: 5 by default.
    scoring : str or callable, default=None
        A scikit-learn scorer, whose predictions include the offset. The default is the
        family's mean deviance.
    {rule}
    {standardize}
    {fit_intercept}
    {logistic_stopping}
    {solver}

    Attributes
    ----------
    {alpha_}
    l1_ratio_ : float
        The ratio chosen.
    coef_ : ndarray of shape (n_features,)
        The coefficients ``w``.
    intercept_ : float
        The intercept ``b``.
    dual_gap_ : float
        An upper bound on how far the objective is above its minimum.
    {offset_}
    dispersion_ : float
        For the negative binomial: that which was given, or estimated.
    {concavity_}
    {groups_}
    {n_iter_}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_psca import PSCAGLMLassoCV
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((500, 20))
    >>> y = rng.gamma(2.0, np.exp(X[:, 3]))
    >>> model = PSCAGLMLassoCV(family="gamma", alphas=20, rule="1se").fit(X, y)
    >>> np.flatnonzero(model.coef_)
    array([3])
    """

    _rules: ClassVar = {**CrossValidated._rules, **_RULES}
    _default_scoring = "neg_mean_deviance"

    def __init__(
        self,
        *,
        family: str = "poisson",
        power: float = 1.5,
        dispersion: float | None = None,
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
        fit_intercept: bool = True,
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
        offset: Any = None,
        **params: Any,
    ) -> Self:
        """Choose alpha, and fit the model with it.

        Parameters
        ----------
        {X}
        y : array-like of shape (n_samples,)
            The target: not negative; for the Gamma family above 0, and for the
            binomial at most 1.
        {sample_weight}
        {offset}
        **params : dict
            Metadata for the splitter, such as ``groups``, and for the scorer, if
            ``enable_metadata_routing=True``.

        {self}
        """
        return super().fit(X, y, sample_weight, offset=offset, **params)
