"""Descriptions of the parameters and attributes that many docstrings share."""

import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

Documented = TypeVar("Documented", bound=Callable[..., Any])

_ENTRIES = {
    "alpha": """
alpha : float, default=1.0
    The strength of the penalty. 0 gives least squares.""",
    "l1_ratio": """
l1_ratio : float, default=0.5
    The share of the penalty that is L1, from 0 to 1. The rest is ridge.""",
    "fit_intercept": """
fit_intercept : bool, default=True
    Whether to fit an intercept, which is never penalised.""",
    "compatibility": """
precompute : bool or array-like, default=False
    Accepted for compatibility. The solver decides by estimated cost which
    Gram entries to compute, and only spot-checks a matrix passed here.
copy_X : bool, default=True
    Accepted for compatibility. ``X`` is never written to.""",
    "stopping": """
max_iter : int, default=1000
    The most iterations. Each visits all features and ends in a convergence check.
tol : float, default=1e-4
    The fit stops when the duality gap is at most ``tol * |y|^2 / n_samples``
    (``y`` centred and weighted) and no best response would move a coefficient
    by more than ``tol * max|w|``. Each violation of optimality must also be within
    ``sqrt(tol)`` of its penalty.""",
    "warm_start": """
warm_start : bool, default=False
    Whether to start from the ``coef_`` of the previous fit.""",
    "positive": """
positive : bool, default=False
    Whether to keep the coefficients non-negative.""",
    "bounds": """
bounds : (lower, upper), default=None
    Limits of the coefficients, in the units of ``coef_``, with ``lower <= 0 <= upper``.
    Each side is a number, one for each feature, or a dict or Series of some, by name.
    Beside a group's norm, only 0 and infinity are allowed.""",
    "nonconvex": """
penalty : {"mcp", "scad", "l1"}, default="mcp"
    The slope of MCP falls evenly from 0 on, and that of SCAD from ``alpha`` on.
    Both are flat past ``concavity * alpha``.
concavity : float, default=None
    Above 1 for MCP, where the default is 3; above 2 for SCAD, where it is 3.7.
loss : {"squared_error", "huber", "tukey"}, default="squared_error"
    Each is half the squared error near 0. Past ``threshold`` Huber's is linear and
    Tukey's is constant. A Tukey fit starts from a Huber fit.
threshold : float, default=None
    In the units of ``y``. ``None`` takes 1.345 (Huber) or 4.685 (Tukey) times the
    robust scale of a Huber fit's residuals.""",
    "penalty": """
penalty : {"l1", "mcp", "scad"}, default="l1"
    MCP and SCAD shrink large coefficients, or groups, less. They are not convex, so the
    fit ends at a stationary point.
concavity : float, default=None
    Their slope is 0 past this multiple of its start. The default is 3 for MCP and 3.7
    for SCAD, over the curvature of the loss at the model without features.""",
    "concavity_": """
stationarity_ : float
    With MCP or SCAD, in the place of ``dual_gap_``: the largest distance from a partial
    derivative of the loss to the values that the penalty can balance.
concavity_ : float
    With those: the concavity used.""",
    "offset": """
offset : array-like of shape (n_samples,), default=None
    A known term of each linear predictor, such as the log of an exposure.""",
    "their_offset": """
offset : array-like of shape (n_samples,), default=None
    Their offsets, which a model that was fitted with an offset requires.""",
    "family": """
family : str, default="poisson"
    The distribution of ``y``: ``"poisson"`` for counts or rates,
    ``"negative_binomial"`` for counts that vary more, ``"gamma"`` for positive amounts,
    ``"tweedie"`` for amounts that may be 0, or ``"binomial"`` for proportions, weighted
    by their trials.
power : float, default=1.5
    For ``"tweedie"`` only: the variance grows as the mean to this power, from 1
    (Poisson) to 2 (Gamma).
dispersion : float, default=None
    For ``"negative_binomial"`` only: the variance is ``mu + dispersion * mu^2``.
    ``None`` estimates it by maximum likelihood; for a search or a path, once.""",
    "offset_": """
needs_offset_ : bool
    Whether ``fit`` had an offset, so that predictions and ``score`` need one.""",
    "quantile": """
quantile : float, default=0.5
    The share of ``y`` that should be below its prediction.""",
    "quantile_stopping": """
max_iter : int, default=1000
    The most iterations. Each visits all features and ends in a convergence check.
tol : float, default=1e-4
    The fit stops when the duality gap is at most ``tol`` times the loss of the model
    without features, and ``3 * tol`` times the objective without its outliers.""",
    "nonconvex_stopping": """
max_iter : int, default=1000
    The most iterations. Each visits all features and ends in a convergence check.
tol : float, default=1e-4
    The fit stops when each feature's distance from stationarity is at most ``tol``
    times its column's and ``y``'s root mean squares, and would move its coefficient
    by at most ``tol * max|w|``. It must also be within ``sqrt(tol)`` of its
    penalty.""",
    "stationarity_": """
coef_ : ndarray of shape (n_features,)
    The coefficients ``w``.
intercept_ : float
    The intercept ``b``.
stationarity_ : float
    The largest distance from a partial derivative of the loss to the values that
    the penalty can balance. ``history_`` has it as ``stationarity``, and without a
    ``dual_gap_`` also as ``gap``.
dual_gap_ : float
    Only for ``penalty="l1"`` with the squared or Huber's loss, which is convex: an
    upper bound on how far the objective is above its minimum.
concavity_ : float
    With MCP or SCAD: the concavity used.
threshold_ : float or None
    The threshold used; ``None`` for the squared error.""",
    "relax": """
relax : float, default=0.0
    The share of ``coef_`` that is an unpenalised refit on the support, from 0 to 1: one
    minus glmnet's gamma. ``dual_gap_`` certifies the penalised fit. Cross-validation
    takes a list too, and chooses from it.""",
    "overlap": """
overlap : bool, default=False
    Whether groups may share columns. ``coef_`` is then a sum of one vector for each
    group, and ``groups_`` lists each feature's labels.""",
    "tie_classes": """
tie_classes : bool, default=False
    Whether a feature's or a group's coefficients for all classes are one block, so
    that it is in or out for all. It has no effect on two classes.""",
    "copy_X": """
copy_X : bool, default=True
    Accepted for compatibility. ``X`` is never written to.""",
    "path_y": """
y : array-like of shape (n_samples,) or (n_samples, n_targets)
    The target. Several columns are one multi-task problem, as in scikit-learn;
    ``coefs``, ``intercepts`` and ``coef_init`` then have a first axis for them.""",
    "task_coef_": """
coef_ : ndarray of shape (n_targets, n_features)
    The coefficients.
intercept_ : ndarray of shape (n_targets,)
    The intercepts.
dual_gap_ : float
    An upper bound on how far the objective is above its minimum.""",
    "feature_weights": """
penalty_weights : array-like of shape (n_features,) or dict, default=None
    The factor ``v`` on each feature's penalty, 1 by default. 0 leaves a feature
    unpenalised and ``inf`` excludes it. A dict or Series may list only some
    features, by name. :class:`AdaptiveWeights` finds them by a first fit.""",
    "groups": """
groups : None, int, array-like, list of lists, dict or callable, default=None
    ``None``: each feature alone. An int: consecutive groups of that size. A flat
    sequence: one label per feature, all ints or all strings. A list of lists, or
    a dict from label to list: each group's column indices or names. A callable,
    dict or Series: from feature name to label. Groups are ordered by sorted label,
    or as listed. Columns that a dict or Series leaves out are each a group, and so by
    default is a factor.
sparse_ratio : float, default=0.0
    The share of the penalty that acts on single coefficients, from 0 to 1.
penalty_weights : array-like of shape (n_groups,) or dict, default=None
    The factor ``v`` on each group's penalty, by default the square root of its
    size. 0 leaves a group unpenalised and ``inf`` excludes it. A dict or Series is
    read by the groups' labels, and may list only some.
    :class:`AdaptiveWeights` finds them by a first fit.""",
    "standardize": """
standardize : bool, default=False
    Whether to penalise as if each column had unit weighted variance. The
    coefficients are still in the original units.
categorical_features : "from_dtype" or list of str or int, default=None
    The columns that are factors: a frame's category, enum, string and object columns,
    or those listed. Each gets a coefficient for every level, a missing value included.
    Other parameters still speak of the input's columns.""",
    "solver": """
selection : {"cyclic", "random", "greedy"}, default="cyclic"
    How each batch of blocks is chosen: in turn, uniformly at random, or by the
    largest surrogate decreases.
gamma : {"auto", "diminishing"}, float or callable, default="auto"
    The step size: a line search, ``1 / sqrt(k + 1)``, a constant in (0, 1], or a
    function of ``k``, the number of completed sweeps. A step is halved until it
    lowers the objective enough.
batch_size : "auto" or int, default="auto"
    The number of blocks that are updated at once from the same point.
proximal : float, default=0.0
    The weight of ``proximal / 2 * |w - w_now|^2`` in each surrogate.
accelerate : bool, default=True
    Whether to use working sets, support steps and extrapolation. ``False`` runs
    the plain PSCA algorithm over all blocks.
n_jobs : int, default=None
    The number of threads: by default all that the process may use, and negative
    values as in joblib. It changes the time, never the result.
random_state : int or RandomState instance, default=None
    The seed for ``selection="random"``.
verbose : int, default=0
    1 shows progress.""",
    "grid": """
eps : float, default=1e-3
    The ratio of the grid's smallest alpha to its largest.
alphas : int or array-like, default=100
    The alphas to fit, or how many. A grid starts at the smallest alpha that zeroes
    every penalised coefficient, and is even on a log scale.""",
    "search_grid": """
eps : float or "auto", default="auto"
    The ratio of the grid's smallest alpha to its largest. ``"auto"`` spaces the grid
    as 1e-3 does, but goes on, at most to 1e-9, while the penalty holds a feature back.
alphas : "auto", int or array-like, default="auto"
    The alphas to fit, or how many down to ``eps``. A grid starts at the smallest alpha
    that zeroes every penalised coefficient, and is even on a log scale. ``"auto"`` is
    100, and lets a grid whose ``eps`` is ``"auto"`` end once it overfits.""",
    "path_compatibility": """
n_alphas : int, optional
    Deprecated, as in scikit-learn: pass the count as ``alphas``.
precompute, Xy, copy_X, check_input : optional
    Accepted for compatibility with scikit-learn, and not needed.""",
    "path": """
coef_init : array-like of shape (n_features,), default=None
    The coefficients to start from.
return_n_iter : bool, default=False
    Whether to return the numbers of iterations.
return_intercept : bool, default=False
    Whether to return the intercepts.
fit_intercept : bool, default=False
    Whether to fit an intercept, which is never penalised.""",
    "path_returns": """
Returns
-------
alphas : ndarray of shape (n_alphas,)
    The alphas, in decreasing order.
coefs : ndarray of shape (n_features, n_alphas)
    The coefficients at each.
dual_gaps : ndarray of shape (n_alphas,)
    Upper bounds on how far each objective is above its minimum.
n_iters : list of int
    The numbers of iterations, if ``return_n_iter``.
intercepts : ndarray of shape (n_alphas,)
    The intercepts, if ``return_intercept``.""",
    "cv": """
cv : int, splitter, iterable or array-like of shape (n_samples,), default=None
    The folds, as in scikit-learn, or each row's: 5 by default, stratified by class.
    If no class has 5 rows, the default is as many folds as the largest has rows.
scoring : str or callable, default=None
    A scikit-learn scorer. The default is the squared error, or the log loss for
    a classifier.
{rule}""",
    "rule": """
rule : {"min", "1se"}, default="min"
    Take the alpha with the best mean score, or the largest one whose mean is
    within one standard error of that.
{max_features}
n_iter_no_change : int, default=None
    The grid ends so many alphas after the best mean score so far.
store_cv_predictions : bool, default=False
    Whether to set ``cv_predictions_``.""",
    "max_features": """
max_features : int, default=None
    The grid ends before the first alpha whose fit on all rows uses more penalised
    features or groups than this: glmnet's ``dfmax``.""",
    "by_fold_": """
n_nonzero_path_ : ndarray
    The penalised features or groups of each fold's fit, in the shape of
    ``score_path_``. Grids that end early are padded with NaN, in all these tables.
cv_predictions_ : ndarray of shape (n_samples,) or (n_samples, n_outputs)
    With ``store_cv_predictions``: each row's prediction at the chosen point, by the
    fold that held it out; for a classifier, the probabilities. It is the mean if
    several folds did, and NaN if none did.""",
    "cv_compatibility": """
precompute, copy_X : optional
    Accepted for compatibility with scikit-learn, and not needed.""",
    "class_weight": """
class_weight : dict or "balanced", default=None
    A factor on the weights of each class's rows. ``"balanced"`` gives every class
    the same total weight.""",
    "logistic_stopping": """
max_iter : int, default=1000
    The most iterations. Each visits all features and ends in a convergence check.
tol : float, default=1e-4
    The fit stops when the duality gap is at most ``tol`` times the loss of the
    model without features, and no best response would move a coefficient by more
    than ``tol * max|w|``. Each violation of optimality must also be within
    ``sqrt(tol)`` of its penalty.""",
    "alpha_": """
alpha_ : float
    The alpha chosen by ``rule``.
alpha_min_, alpha_1se_ : float
    The alpha that each rule chooses.
alphas_ : ndarray of shape (n_alphas,) or (n_l1_ratios, n_alphas)
    The grid.
score_path_ : ndarray of shape (n_alphas, n_folds) or (n_l1_ratios, n_alphas, n_folds)
    The held-out scores; higher is better, so a loss is negated. Several values of
    ``relax`` add an axis before that for alpha, and ``relax_`` is the one chosen.
mse_path_ : ndarray of shape (n_alphas, n_folds) or (n_l1_ratios, n_alphas, n_folds)
    The held-out mean squared errors; for a classifier, of the probabilities.
{by_fold_}""",
    "classes_": """
classes_ : ndarray of shape (n_classes,)
    The labels. A class whose rows have no weight gets probability 0.
coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
    The coefficients: one row for two classes, or else a row for each.
intercept_ : ndarray of shape (1,) or (n_classes,)
    The intercepts. Those of several classes sum to 0, but a class without weight
    has -1e30.
dual_gap_ : float
    An upper bound on how far the objective is above its minimum.""",
    "samples": """
Parameters
----------
X : {array-like, sparse matrix, Dask collection} of shape (n_samples, n_features)
    The samples.""",
    "score": """
Parameters
----------
X : {array-like, sparse matrix, Dask collection} of shape (n_samples, n_features)
    The samples.
y : array-like of shape (n_samples,)
    Their true targets.
sample_weight : array-like of shape (n_samples,), default=None
    Their weights.

Returns
-------
float
    The score.""",
    "coef_": """
coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
    The coefficients ``w``.
intercept_ : float or ndarray of shape (n_targets,)
    The intercept ``b``.
dual_gap_ : float or ndarray of shape (n_targets,)
    An upper bound on how far the objective is above its minimum.""",
    "groups_": """
groups_ : ndarray of shape (n_features,)
    The label of each feature's group.
active_groups_ : ndarray
    The labels of the groups that have a non-zero coefficient.""",
    "n_iter_": """
n_iter_ : int or list of int
    The number of iterations, for each target if there are several.
history_ : dict of ndarray, or list of dict
    For the end of each iteration: ``objective``, ``gap``, ``n_nonzero``, and the
    running totals ``n_steps``, ``n_cutbacks`` and ``seconds``.
n_features_in_ : int
    The number of features seen in ``fit``.
feature_names_in_ : ndarray of shape (n_features,)
    Their names, if ``X`` had names that are all strings.
coef_names_ : ndarray of str
    With factors: the name of each coefficient, such as ``age`` or ``area=north``.
categories_ : dict of ndarray
    With factors: the levels of each, by its column's name or index.""",
    "X": """
X : {array-like, sparse matrix, Dask collection} of shape (n_samples, n_features)
    The training data, which is never written to.""",
    "y": """
y : array-like of shape (n_samples,) or (n_samples, n_targets)
    The targets, or a classifier's labels. Least squares with a convex penalty takes
    several columns, and fits each on its own.""",
    "survival_y": """
y : array, data frame or structured array of two columns
    Whether the event was observed, and the time of the event or of the censoring, in
    either order. The event is told by its type, its values or its name.""",
    "strata_and_entry": """
strata : array-like of shape (n_samples,) or (n_samples, n_columns), default=None
    A label for each row, or several. Rows are compared within their stratum only.
entry : array-like of shape (n_samples,), default=None
    A row is at risk after its entry, up to and including its time.""",
    "curve_times": """
times : array-like of shape (n_times,), default=None
    The times, by default ``event_times_``. A curve is flat before the first event of
    its stratum, and after the last.""",
    "survived": """
survived : float or array-like of shape (n_samples,), default=None
    A time, or one for each row, that is known to have been survived. The result is
    conditional on that, and times stay on the original clock.""",
    "curve_strata": """
strata : array-like of shape (n_samples,) or (n_samples, n_columns), default=None
    The samples' strata, if ``fit`` had any.""",
    "sample_weight": """
sample_weight : float or array-like of shape (n_samples,), default=None
    Non-negative weights of the rows. Only their ratios matter.""",
    "selecting": """
Notes
-----
To keep just the features in use, give ``SelectFromModel`` a tiny threshold, such as
``threshold=1e-12``. Unless the penalty is purely L1, its default is the mean size of
the coefficients, which drops some of them.""",
    "logistic_notes": """
Notes
-----
``SelectFromModel`` goes by the name of this class, and keeps coefficients above 1e-5
whatever ``l1_ratio`` is. Pass ``threshold="mean"`` for what it does around a
``LogisticRegression`` with a ridge term.""",
    "self": """
Returns
-------
self : object
    The fitted estimator.""",
}


def _filled(text: str) -> str:
    def entry(match: re.Match[str]) -> str:
        return textwrap.indent(_filled(_ENTRIES[match[2]].lstrip("\n")), match[1])

    return re.sub(r"^( *)\{(\w+)\}$", entry, text, flags=re.M)


def documented(target: Documented) -> Documented:
    """Replace each line ``{name}`` of the docstring with the shared entry."""
    target.__doc__ = target.__doc__ and _filled(target.__doc__)
    return target
