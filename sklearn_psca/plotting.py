"""Displays of paths, cross-validation and convergence. They need matplotlib."""

from dataclasses import replace as _replace
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from sklearn_psca._estimators import path as _path
from sklearn_psca._fitting.fitter import Fitter as _Fitter
from sklearn_psca._fitting.search import summarise_folds as _summarise_folds
from sklearn_psca._inputs import parameters as _parameters
from sklearn_psca._typing import MatrixLike

__all__ = [
    "CoefficientPathDisplay",
    "ConvergenceDisplay",
    "CrossValidationDisplay",
    "StabilityDisplay",
]

_AS_IT_IS = {"parse_math": False, "usetex": False}
# So many counts fit on the top axis, and so many letters in a legend.
_MOST_TICKS, _LONGEST_NAME = 9, 20
# The range of a curve of scores shows its start, and may end so many standard errors
# from the optimum, or so many times the distance to that start.
_SHOWN_ERRORS, _SHOWN_GAINS = 5.0, 2.0


def _row_of(target: Any, label: Any, y: Any, is_tied: bool) -> int | None:
    """Return the row of ``coef_`` to show, or None for the norms over all rows."""
    classes = list(getattr(target, "classes", ()))
    if label is None:
        if len(classes) > 2 and not is_tied:
            return target.live[-1]
        return None if target.n_coef_rows > 1 else 0
    labels = classes if len(classes) > 2 else []
    if not classes and np.ndim(target.y) == 2:
        labels = list(getattr(y, "columns", ()))
        labels = labels if label in labels else list(range(target.n_coef_rows))
    if label not in labels:
        raise ValueError(
            "label must be a class of a multinomial model, or the name or index of a "
            f"column of y. Got {label!r}."
        )
    return labels.index(label)


def _require_row_arguments(estimator: Any, fit_params: dict[str, Any]) -> None:
    """Refuse to draw the path of another model than the one that was fitted."""
    had = set(estimator._fitted_with)
    if getattr(estimator, "needs_offset_", False):  # older pickles have only these
        had.add("offset")
    if getattr(estimator, "strata_", None) is not None:
        had.add("strata")
    for name in sorted(had - set(fit_params)):
        raise ValueError(
            f"The model was fitted with {name}, so its path needs fit_params="
            f'{{"{name}": ...}} too. The value None draws the path without it.'
        )


def _names_of(task: Any, is_grouped: bool, in_use: Any) -> Any:
    """Return each feature's name, or its groups', or that of the first to enter."""
    grouping = task.penalty.grouping
    if not (is_grouped or (task.factors and grouping)):
        return task.feature_names
    lists = grouping.labels_by_feature(as_lists=True)
    names = [own[0] if len(own) == 1 else ", ".join(map(str, own)) for own in lists]
    if (
        grouping.columns is None
        or max(len(str(name)) for name in names) <= _LONGEST_NAME
    ):
        return names
    entries = np.where(in_use.any(axis=0), in_use.argmax(axis=0), len(in_use))
    order = np.argsort(entries[grouping.group_of], kind="stable")
    _, firsts = np.unique(grouping.columns[order], return_index=True)
    return grouping.labels[grouping.group_of[order[firsts]]].tolist()


def _count_name(estimator: Any) -> str:
    return "features" if getattr(estimator, "groups", None) is None else "groups"


def _deviations(task: Any) -> Any:
    scale = _Fitter(_replace(task, standardize=True)).source.design.scale
    return np.divide(1.0, scale, out=np.zeros(len(scale)), where=scale > 0)


def _chosen_curve(estimator: Any, table: Any) -> tuple[Any, Any]:
    """Return the alphas, and a table by fold, at the chosen ratio and ``relax``."""
    alphas = estimator.alphas_
    for name in ("l1_ratio", "relax"):
        if len(values := estimator._shares(name, 0.0)) > 1:
            best = values.index(getattr(estimator, f"{name}_"))
            alphas = alphas[best] if alphas.ndim == 2 else alphas
            table = table[best]
    return alphas[np.isfinite(alphas)], table[np.isfinite(alphas)]


def _names_or_numbers(names: Any, count: int) -> list[Any]:
    return [f"x{j}" for j in range(count)] if names is None else list(names)


def _name_line(line: Any, name: Any) -> None:
    """Label a line so that no legend takes the name for a formula, or hides it."""
    line.plain_name = str(name)
    shield = "\N{ZERO WIDTH SPACE}" if line.plain_name.startswith("_") else ""
    line.set_label(shield + line.plain_name.replace("$", r"\$"))


class _Display:
    def _start(self, ax: Any) -> Any:
        if ax is None:
            try:
                import matplotlib.pyplot as plt
            except ImportError as error:
                raise ImportError(
                    f"{type(self).__name__} needs matplotlib: pip install matplotlib."
                ) from error
            _, ax = plt.subplots(layout="constrained")
        self.ax_, self.figure_ = ax, ax.figure
        return ax

    def _add_legend(self, **placement: Any) -> None:
        handles, labels = self.ax_.get_legend_handles_labels()
        legend = self.ax_.legend(handles, labels, **placement)
        for line, text in zip(handles, legend.get_texts(), strict=False):
            if hasattr(line, "plain_name"):
                text.set(text=line.plain_name, **_AS_IT_IS)

    def _add_counts(self, alphas: Any, counts: Any, unit: str) -> None:
        self.top_axis_ = None
        if counts is not None:
            shown = np.unique(
                np.linspace(0, len(alphas) - 1, _MOST_TICKS).round().astype(int)
            )
            self.top_axis_ = top = self.ax_.secondary_xaxis("top")
            top.set_xticks(alphas[shown], [f"{counts[k]:.0f}" for k in shown])
            top.set_xticks([], minor=True)
            top.set_xlabel(f"number of {unit}")

    def _scale_alphas(self, alphas: Any) -> None:
        if alphas.min() > 0:
            self.ax_.set_xscale("log")
        else:
            self.ax_.set_xscale("symlog", linthresh=alphas[alphas > 0].min(initial=1.0))
        self.ax_.set_xlabel("alpha")


class CoefficientPathDisplay(_Display):
    """The coefficients against alpha, named by feature or by group.

    Parameters
    ----------
    alphas : array-like of shape (n_alphas,)
        The alphas, as a path function returns them.
    coefs : array-like of shape (n_features, n_alphas)
        The coefficients. With a first axis for several targets, as from a path
        function, each feature's norm over those is shown.
    names : array-like of shape (n_features,), default=None
        Each feature's name, or its group's. Features of one name share a colour.
    alpha : float, default=None
        An alpha to mark.
    coef_name : str, default="coefficient"
        What ``coefs`` holds.
    counts : array-like of shape (n_alphas,), default=None
        The numbers for the top axis; by default of the non-zero ``coefs``.
    count_name : str, default="features"
        What they count.

    Attributes
    ----------
    ax_, figure_, lines_, top_axis_
        The axes, the figure, a line for each feature that is ever non-zero, and the
        axis of the counts.
    """

    def __init__(
        self,
        alphas: Any,
        coefs: Any,
        *,
        names: Any = None,
        alpha: float | None = None,
        coef_name: str = "coefficient",
        counts: Any = None,
        count_name: str = "features",
    ) -> None:
        self.counts, self.count_name = counts, count_name
        self.alphas, self.coefs = np.asarray(alphas), np.asarray(coefs)
        self.names, self.alpha, self.coef_name = names, alpha, coef_name
        if self.coefs.ndim == 3:
            self.coefs = np.linalg.norm(self.coefs, axis=0)
            self.coef_name = f"{coef_name} norm"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: MatrixLike,
        y: Any,
        *,
        sample_weight: Any = None,
        alphas: Any = None,
        names: Any = None,
        label: Any = None,
        standardized: bool | None = None,
        fit_params: dict[str, Any] | None = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> Self:
        """Compute and plot the path of an estimator, which is not changed.

        Parameters
        ----------
        estimator : estimator
            Any estimator of this package, fitted or not.
        X, y, sample_weight : array-like
            The data, as for ``fit``.
        alphas : int or array-like, default=None
            The grid; by default a cross-validated estimator's own, or else 100 alphas.
        names : array-like of shape (n_features,), default=None
            The names; by default the groups' labels or the features' names. A feature
            in many groups is named by the first to enter.
        label : object, default=None
            The class of a multinomial model to show, or the name or index of a column
            of ``y``. By default it is the last class; several targets and tied
            classes show each feature's norm over all of them.
        standardized : bool, default=None
            Whether to multiply each coefficient by its column's standard deviation; by
            default as the estimator's ``standardize``.
        fit_params : dict, default=None
            Other arguments of the estimator's ``fit``. A fitted estimator requires the
            ``offset``, ``strata`` and ``entry`` that it had.
        ax : matplotlib axes, default=None
            Where to draw; by default on a new figure.
        **kwargs : dict
            Passed to :meth:`plot`.

        Returns
        -------
        CoefficientPathDisplay
            The display.
        """
        if not isinstance(estimator, _path.LinearEstimator):
            raise ValueError(
                "A path needs an estimator of sklearn_psca, such as PSCALasso. Got "
                f"{type(estimator).__name__}."
            )
        _require_row_arguments(estimator, fit_params or {})
        model = clone(estimator)
        for name in ("l1_ratio", "relax"):
            if hasattr(estimator, f"{name}_"):
                setattr(model, name, getattr(estimator, f"{name}_"))
            elif np.size(getattr(model, name, 0.0)) > 1:
                raise ValueError(
                    f"A path has one {name}, but the estimator lists several. Fit it "
                    "first, so that it chooses one."
                )
        if alphas is None and hasattr(estimator, "alphas_"):  # of the chosen ratio
            grids = np.atleast_2d(estimator.alphas_)
            alphas = grids[(grids == estimator.alpha_).any(axis=1).argmax()]
            alphas = alphas[np.isfinite(alphas)]
        alphas = getattr(model, "alphas", 100) if alphas is None else alphas
        _parameters.check_parameters(type(model).__name__, {"alphas": alphas})
        with model._fitting():
            task = model._build_task(X, y, sample_weight, **fit_params or {})
            row = _row_of(task.target, label, y, task.penalty.is_tied)
            grid = (
                alphas,
                getattr(model, "eps", 1e-3),
                getattr(model, "max_features", None),
            )
            path, in_use = _path.trace_path(model, task, *grid)
            coefs = (
                path.coefs if row is None or path.coefs.ndim == 2 else path.coefs[row]
            )
            if (
                standardized := model.standardize
                if standardized is None
                else standardized
            ):
                coefs = coefs * _deviations(task)[:, None]
        if names is None:
            names = _names_of(task, getattr(model, "groups", None) is not None, in_use)
        display = cls(
            path.alphas,
            coefs,
            names=names,
            alpha=getattr(estimator, "alpha_", None),
            coef_name="standardised coefficient" if standardized else "coefficient",
            counts=np.count_nonzero(in_use & (task.penalty.weights > 0.0), axis=1),
            count_name=_count_name(model),
        )
        return display.plot(ax, **kwargs)

    def plot(self, ax: Any = None, *, max_names: int = 10, **kwargs: Any) -> Self:
        """Draw the path.

        Parameters
        ----------
        ax : matplotlib axes, default=None
            Where to draw; by default on a new figure.
        max_names : int, default=10
            How many names get a colour, in the order of entry. The rest are grey.
        **kwargs : dict
            Passed to matplotlib's ``plot``.

        Returns
        -------
        CoefficientPathDisplay
            The display.
        """
        coefs, names = self.coefs, _names_or_numbers(self.names, len(self.coefs))
        if coefs.shape != (len(names), len(self.alphas)):
            raise ValueError(
                f"coefs has shape {coefs.shape}, but there are {len(names)} names and "
                f"{len(self.alphas)} alphas."
            )
        ax, used = self._start(ax), np.flatnonzero(coefs.any(axis=1))
        entries = np.where(coefs[used] != 0, self.alphas, 0).max(axis=1)
        colours: dict[Any, str] = {}
        self.lines_ = []
        for j in used[np.argsort(-entries, kind="stable")]:
            style: dict[str, Any] = {"color": "0.8", "linewidth": 0.8, "zorder": 1}
            is_new = names[j] not in colours and len(colours) < max_names
            if is_new:
                colours[names[j]] = f"C{len(colours)}"
            if names[j] in colours:
                style = {"color": colours[names[j]]}
            self.lines_ += ax.plot(self.alphas, coefs[j], **style | kwargs)
            if is_new and "label" not in kwargs:
                _name_line(self.lines_[-1], names[j])
        if self.alpha is not None:
            ax.axvline(
                self.alpha, color="k", linestyle="--", label=f"alpha = {self.alpha:.3g}"
            )
        self._scale_alphas(self.alphas)
        counts = np.count_nonzero(coefs, axis=0) if self.counts is None else self.counts
        self._add_counts(self.alphas, counts, self.count_name)
        ax.set_ylabel(self.coef_name, **_AS_IT_IS)
        if colours:
            self._add_legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        return self


class CrossValidationDisplay(_Display):
    """The mean held-out score against alpha, its error band, and both choices of alpha.

    Parameters
    ----------
    alphas : array-like of shape (n_alphas,)
        The grid.
    scores : array-like of shape (n_alphas, n_folds)
        The held-out scores or losses.
    alpha_min, alpha_1se : float
        The best alpha, and the largest within one standard error of it.
    score_name : str, default="score"
        What ``scores`` holds.
    counts : array-like of shape (n_alphas,), default=None
        The numbers for a top axis. From an estimator, they are the folds' medians.
    count_name : str, default="features"
        What they count.

    Attributes
    ----------
    ax_, figure_, line_, band_, top_axis_
        The axes, the figure, the mean, the band of one standard error, and the axis of
        the counts.
    """

    def __init__(
        self,
        alphas: Any,
        scores: Any,
        *,
        alpha_min: float,
        alpha_1se: float,
        score_name: str = "score",
        counts: Any = None,
        count_name: str = "features",
    ) -> None:
        self.counts, self.count_name = counts, count_name
        self.alphas = np.asarray(alphas)
        self.scores = np.asarray(scores, dtype=float)
        self.alpha_min = alpha_min
        self.alpha_1se = alpha_1se
        self.score_name = score_name

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None, **kwargs: Any) -> Self:
        """Plot a fitted cross-validated estimator's curve.

        Of several values of ``l1_ratio`` or ``relax``, it is that of the chosen one.

        Parameters
        ----------
        estimator : estimator
            The fitted estimator.
        ax : matplotlib axes, default=None
            Where to draw; by default on a new figure.
        **kwargs : dict
            Passed to matplotlib's ``plot``.

        Returns
        -------
        CrossValidationDisplay
            The display.
        """
        check_is_fitted(estimator)
        if not hasattr(estimator, "score_path_"):
            raise ValueError(
                f"{type(estimator).__name__} has no cross-validation curve. Pass an "
                "estimator such as PSCALassoCV."
            )
        alphas, scores = _chosen_curve(estimator, estimator.score_path_)
        counts = getattr(estimator, "n_nonzero_path_", None)  # which older pickles lack
        if counts is not None:
            counts = np.nanmedian(_chosen_curve(estimator, counts)[1], axis=1)
        scoring = estimator.scoring or estimator._default_scoring
        name = scoring if isinstance(scoring, str) else "score"
        return cls(
            alphas,
            -scores if name.startswith("neg_") else scores,
            alpha_min=estimator.alpha_min_,
            alpha_1se=estimator.alpha_1se_,
            score_name=name.removeprefix("neg_").replace("_", " "),
            counts=counts,
            count_name=_count_name(estimator),
        ).plot(ax, **kwargs)

    def _show_optimum(self, mean: Any, error: Any) -> None:
        """Cut off the part of the range that only badly overfitted models reach."""
        best = np.abs(self.alphas - self.alpha_min).argmin()
        start = self.alphas.argmax()
        gain = abs(mean[start] - mean[best])
        reach = max(_SHOWN_ERRORS * error[best], _SHOWN_GAINS * gain)
        is_near = np.abs(mean - mean[best]) <= reach
        if reach > 0.0 and not is_near[np.isfinite(mean)].all():
            low = max((mean - error)[is_near].min(), mean[best] - 1.2 * reach)
            high = min((mean + error)[is_near].max(), mean[best] + 1.2 * reach)
            self.ax_.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))

    def plot(self, ax: Any = None, **kwargs: Any) -> Self:
        """Draw the curve.

        Parameters
        ----------
        ax : matplotlib axes, default=None
            Where to draw; by default on a new figure.
        **kwargs : dict
            Passed to matplotlib's ``plot``.

        Returns
        -------
        CrossValidationDisplay
            The display.
        """
        ax = self._start(ax)
        mean, error = _summarise_folds(self.scores)
        (self.line_,) = ax.plot(
            self.alphas, mean, **{"label": "mean over folds"} | kwargs
        )
        style = {"color": self.line_.get_color(), "alpha": 0.2, "linewidth": 0}
        self.band_ = ax.fill_between(
            self.alphas, mean - error, mean + error, label="one standard error", **style
        )
        for rule, alpha, dashes in (
            ("min", self.alpha_min, "--"),
            ("1se", self.alpha_1se, ":"),
        ):
            ax.axvline(
                alpha, color="k", linestyle=dashes, label=f'rule="{rule}": {alpha:.3g}'
            )
        if self.alpha_min == self.alphas.min() < self.alphas.max():
            note = "The best alpha is the last:\nlower eps, or raise max_features."
            ax.text(0.07, 0.5, note, color="C3", transform=ax.transAxes)
        self._scale_alphas(self.alphas)
        self._add_counts(self.alphas, self.counts, self.count_name)
        self._show_optimum(mean, error)
        ax.set_ylabel(f"held-out {self.score_name}", **_AS_IT_IS)
        self._add_legend()
        return self


class StabilityDisplay(_Display):
    """How often stability selection chose each feature, and the threshold.

    Parameters
    ----------
    frequencies : array-like of shape (n_features,)
        Each feature's share of the resamples.
    threshold : float
        The share that a feature needs.
    names : array-like of shape (n_features,), default=None
        The features' names.

    Attributes
    ----------
    ax_, figure_, bars_, line_
        The axes, the figure, the bars, and the line of the threshold.
    """

    def __init__(
        self, frequencies: Any, *, threshold: float, names: Any = None
    ) -> None:
        self.frequencies = np.asarray(frequencies)
        self.threshold, self.names = threshold, names

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, names: Any = None, ax: Any = None, **kwargs: Any
    ) -> Self:
        """Plot a fitted :class:`~sklearn_psca.StabilitySelection`.

        Parameters
        ----------
        estimator : StabilitySelection
            The fitted selector.
        names : array-like of shape (n_features,), default=None
            The names; by default those that it has seen.
        ax : matplotlib axes, default=None
            Where to draw; by default on a new figure.
        **kwargs : dict
            Passed to :meth:`plot`.

        Returns
        -------
        StabilityDisplay
            The display.
        """
        check_is_fitted(estimator)
        if not hasattr(estimator, "frequencies_"):
            raise ValueError(
                f"Pass a StabilitySelection. Got {type(estimator).__name__}."
            )
        names = (
            getattr(estimator, "feature_names_in_", None) if names is None else names
        )
        display = cls(
            estimator.frequencies_, threshold=estimator.threshold, names=names
        )
        return display.plot(ax, **kwargs)

    def plot(self, ax: Any = None, *, max_names: int = 20, **kwargs: Any) -> Self:
        """Draw a bar for each of the most frequent features.

        Parameters
        ----------
        ax : matplotlib axes, default=None
            Where to draw; by default on a new figure.
        max_names : int, default=20
            How many features are shown.
        **kwargs : dict
            Passed to matplotlib's ``barh``.

        Returns
        -------
        StabilityDisplay
            The display.
        """
        names = _names_or_numbers(self.names, len(self.frequencies))
        if len(names) != len(self.frequencies):
            raise ValueError(
                f"There are {len(names)} names for {len(self.frequencies)} frequencies."
            )
        shown = np.argsort(-self.frequencies, kind="stable")[:max_names]
        ax = self._start(ax)
        shares = self.frequencies[shown]
        places = -np.arange(len(shown))
        colours = ["C0" if share >= self.threshold else "0.7" for share in shares]
        self.bars_ = ax.barh(places, shares, **{"color": colours} | kwargs)
        ax.set_yticks(places, [str(names[j]) for j in shown], **_AS_IT_IS)
        label = f"threshold = {self.threshold:g}"
        self.line_ = ax.axvline(self.threshold, color="k", linestyle="--", label=label)
        ax.set(xlim=(0, 1), xlabel="share of the resamples")
        self._add_legend(loc="lower right")
        return self


class ConvergenceDisplay(_Display):
    """The duality gap, or the distance from stationarity, as a fit proceeds.

    Parameters
    ----------
    history : dict of ndarray, or list of dict
        An estimator's ``history_``, or the ``history`` of a ``minimize`` result.
    name : str, default=None
        The name in the legend.

    Attributes
    ----------
    ax_, figure_, lines_
        The axes, the figure, and a line for each target.
    """

    def __init__(self, history: Any, *, name: str | None = None) -> None:
        self.history, self.name = history, name

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, name: str | None = None, ax: Any = None, **kwargs: Any
    ) -> Self:
        """Plot a fitted estimator's ``history_``.

        Parameters
        ----------
        estimator : estimator
            The fitted estimator.
        name : str, default=None
            The name in the legend.
        ax : matplotlib axes, default=None
            Where to draw; by default on a new figure.
        **kwargs : dict
            Passed to :meth:`plot`.

        Returns
        -------
        ConvergenceDisplay
            The display.
        """
        check_is_fitted(estimator, "history_")
        return cls(estimator.history_, name=name).plot(ax, **kwargs)

    def plot(
        self, ax: Any = None, *, against: str = "iteration", **kwargs: Any
    ) -> Self:
        """Draw the history on a log scale, where an exact 0 is shown at rounding error.

        Parameters
        ----------
        ax : matplotlib axes, default=None
            Where to draw; by default on a new figure.
        against : {"iteration", "n_steps", "seconds"}, default="iteration"
            The horizontal axis.
        **kwargs : dict
            Passed to matplotlib's ``plot``.

        Returns
        -------
        ConvergenceDisplay
            The display.
        """
        if against not in ("iteration", "n_steps", "seconds"):
            raise ValueError(
                f"against must be 'iteration', 'n_steps' or 'seconds'. Got {against!r}."
            )
        histories = [self.history] if isinstance(self.history, dict) else self.history
        ax, self.lines_ = self._start(ax), []
        measure = "stationarity" if "stationarity" in histories[0] else "gap"
        for k, history in enumerate(histories):
            floor = np.finfo(float).eps * (
                np.abs(history["objective"]).max(initial=0) or 1.0
            )
            values = np.where(history[measure] > 0, history[measure], floor)
            x = (
                np.arange(1, len(values) + 1)
                if against == "iteration"
                else history[against]
            )
            name = self.name if len(histories) == 1 else f"{self.name or 'target'} {k}"
            style = {"marker": "." if len(values) <= 50 else None}
            self.lines_ += ax.semilogy(x, values, **style | kwargs)
            if name is not None and "label" not in kwargs:
                _name_line(self.lines_[-1], name)
        ax.set_xlabel(against.removeprefix("n_"))
        ax.set_ylabel("duality gap" if measure == "gap" else measure)
        if against != "seconds" and ax.get_xscale() == "linear":
            ax.xaxis.get_major_locator().set_params(integer=True)
        if ax.get_legend_handles_labels()[1]:
            self._add_legend()
        return self
