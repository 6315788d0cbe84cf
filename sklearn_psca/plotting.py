"""Displays of paths, cross-validation and convergence. They need matplotlib."""

from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from sklearn_psca._estimators import cross_validation as _cross_validation
from sklearn_psca._estimators import path as _path
from sklearn_psca._inputs import parameters as _parameters
from sklearn_psca._typing import MatrixLike

__all__ = ["CoefficientPathDisplay", "ConvergenceDisplay", "CrossValidationDisplay"]

_AS_IT_IS = {"parse_math": False, "usetex": False}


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


def _names_of(task: Any, is_grouped: bool) -> Any:
    """Return each feature's name, or that of its groups."""
    if not (is_grouped or (task.factors and task.penalty.grouping)):
        return task.feature_names
    lists = task.penalty.grouping.labels_by_feature(as_lists=True)
    return [own[0] if len(own) == 1 else ", ".join(map(str, own)) for own in lists]


def _chosen_curve(estimator: Any) -> tuple[Any, Any]:
    """Return the alphas and the folds' scores at the chosen ratio and ``relax``."""
    alphas, scores = estimator.alphas_, estimator.score_path_
    for name in ("l1_ratio", "relax"):
        if len(values := estimator._shares(name, 0.0)) > 1:
            best = values.index(getattr(estimator, f"{name}_"))
            alphas = alphas[best] if alphas.ndim == 2 else alphas
            scores = scores[best]
    return alphas, scores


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

    Attributes
    ----------
    ax_, figure_, lines_
        The axes, the figure, and a line for each feature that is ever non-zero.
    """

    def __init__(
        self,
        alphas: Any,
        coefs: Any,
        *,
        names: Any = None,
        alpha: float | None = None,
        coef_name: str = "coefficient",
    ) -> None:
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
            The names; by default the groups' labels or the features' names.
        label : object, default=None
            The class of a multinomial model to show, or the name or index of a column
            of ``y``. By default it is the last class; several targets and tied
            classes show each feature's norm over all of them.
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
        alphas = getattr(model, "alphas", 100) if alphas is None else alphas
        _parameters.check_parameters(type(model).__name__, {"alphas": alphas})
        with model._fitting():
            task = model._build_task(X, y, sample_weight, **fit_params or {})
            row = _row_of(task.target, label, y, task.penalty.is_tied)
            path = _path.trace_path(model, task, alphas, getattr(model, "eps", 1e-3))
        if names is None:
            names = _names_of(task, getattr(model, "groups", None) is not None)
        coefs = path.coefs if row is None or path.coefs.ndim == 2 else path.coefs[row]
        alpha = getattr(estimator, "alpha_", None)
        display = cls(path.alphas, coefs, names=names, alpha=alpha)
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
        coefs, count = self.coefs, len(self.coefs)
        names = (
            [f"x{j}" for j in range(count)] if self.names is None else list(self.names)
        )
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

    Attributes
    ----------
    ax_, figure_, line_, band_
        The axes, the figure, the mean, and the band of one standard error.
    """

    def __init__(
        self,
        alphas: Any,
        scores: Any,
        *,
        alpha_min: float,
        alpha_1se: float,
        score_name: str = "score",
    ) -> None:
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
        alphas, scores = _chosen_curve(estimator)
        scoring = estimator.scoring or estimator._default_scoring
        name = scoring if isinstance(scoring, str) else "score"
        return cls(
            alphas,
            -scores if name.startswith("neg_") else scores,
            alpha_min=estimator.alpha_min_,
            alpha_1se=estimator.alpha_1se_,
            score_name=name.removeprefix("neg_").replace("_", " "),
        ).plot(ax, **kwargs)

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
        mean, error = _cross_validation.summarise_folds(self.scores)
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
            note = (
                "The best alpha is the smallest tried:\nlower eps to extend the grid."
            )
            ax.text(0.07, 0.5, note, color="C3", transform=ax.transAxes)
        self._scale_alphas(self.alphas)
        ax.set_ylabel(f"held-out {self.score_name}", **_AS_IT_IS)
        self._add_legend()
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
