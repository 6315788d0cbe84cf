"""The coefficients against alpha."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from sklearn_psca._estimators.base import LinearEstimator
from sklearn_psca._estimators.path import trace_path
from sklearn_psca._estimators.pipelines import last_input, last_step
from sklearn_psca._fitting.fitter import Fitter
from sklearn_psca._fitting.grid import USUAL_COUNT, USUAL_EPS
from sklearn_psca._inputs.parameters import check_parameters, is_auto
from sklearn_psca._typing import MatrixLike
from sklearn_psca.plotting._display import (
    AS_IT_IS,
    Display,
    count_name_of,
    name_line,
    names_or_numbers,
    shortened,
)
from sklearn_psca.plotting._reported import through_reported

# So many letters fit in a legend.
_LONGEST_NAME = 20
_UNNAMED = {"color": "0.8", "linewidth": 0.8, "zorder": 1}


def _styles() -> Iterator[dict[str, Any]]:
    """Yield the colours in turn, and then the same ones with other dashes."""
    from matplotlib import rcParams

    count = len(rcParams["axes.prop_cycle"])
    for dashes in cycle(["-", "-.", ":"]):
        for k in range(count):
            yield {"color": f"C{k}", "linestyle": dashes}


def _with(style: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    """Let the user's properties win, under short names such as ``ls`` too."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return style | normalize_kwargs(overrides, Line2D)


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


def _row_name(target: Any, row: int, y: Any) -> str:
    if hasattr(target, "classes"):
        return f"class {target.classes[row]}"
    return str(list(y.columns)[row]) if hasattr(y, "columns") else f"target {row}"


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


def _names_of(task: Any, is_grouped: bool, in_use: Any, chosen: int | None) -> Any:
    """Return each feature's name, or its groups', or that of the first to enter.

    The groups in use at the ``chosen`` step come before all others.
    """
    grouping = task.penalty.grouping
    if not (is_grouped or (task.factors and grouping)):
        return task.feature_names
    lists = grouping.labels_by_feature(as_lists=True)
    names = [
        labels[0] if len(labels) == 1 else ", ".join(map(str, labels))
        for labels in lists
    ]
    if (
        grouping.columns is None
        or max(len(str(name)) for name in names) <= _LONGEST_NAME
    ):
        return names
    entries = np.where(in_use.any(axis=0), in_use.argmax(axis=0), len(in_use))
    if chosen is not None:
        entries[in_use[chosen]] -= len(in_use)
    order = np.argsort(entries[grouping.group_of], kind="stable")
    _, firsts = np.unique(grouping.columns[order], return_index=True)
    return grouping.labels[grouping.group_of[order[firsts]]].tolist()


def _nearest(alphas: Any, alpha: float | None) -> int | None:
    return None if alpha is None else int(np.abs(alphas - alpha).argmin())


def _deviations(task: Any) -> Any:
    scale = Fitter(replace(task, standardize=True)).source.design.scale
    return np.divide(1.0, scale, out=np.zeros(len(scale)), where=scale > 0)


class CoefficientPathDisplay(Display):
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

        A nonconvex model has many paths. Given a fitted search and the data of its
        fit, this is one through its ``coef_`` at ``alpha_``, which joins the grid.

        Parameters
        ----------
        estimator : estimator
            Any estimator of this package, or a pipeline that ends in one; fitted or
            not. A pipeline's path is of its transformed columns.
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
        pipeline, estimator = estimator, last_step(estimator)
        if not isinstance(estimator, LinearEstimator):
            raise ValueError(
                "A path needs an estimator of sklearn_psca, such as PSCALasso. Got "
                f"{type(estimator).__name__}."
            )
        _require_row_arguments(estimator, fit_params or {})
        X, given_names = last_input(pipeline, X, y)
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
        alphas = getattr(model, "alphas", "auto") if alphas is None else alphas
        alphas = USUAL_COUNT if is_auto(alphas) else alphas
        eps: Any = getattr(model, "eps", "auto")
        check_parameters(type(model).__name__, {"alphas": alphas})
        with model._fitting():
            task = model._build_task(X, y, sample_weight, **fit_params or {})
            row = _row_of(task.target, label, y, task.penalty.is_tied)
            grid = (
                alphas,
                USUAL_EPS if is_auto(eps) else eps,
                getattr(model, "max_features", None),
            )
            path, solved = trace_path(model, task, *grid)
            alphas, coefs = path.alphas, path.coefs
            if (path.get("thresholds") is not None or not task.has_gap) and hasattr(
                estimator, "alpha_"
            ):
                alphas, solved = through_reported(estimator, task, alphas, solved)
                levels = np.zeros(solved.coefs.shape[:2])
                shown, _ = task.target.present(solved.coefs, levels)
                coefs = np.moveaxis(shown, 0, -1)
            coefs = coefs if row is None or coefs.ndim == 2 else coefs[row]
            if (
                standardized := model.standardize
                if standardized is None
                else standardized
            ):
                coefs = coefs * _deviations(task)[:, None]
        alpha = getattr(estimator, "alpha_", None)
        if names is None:
            is_grouped = getattr(model, "groups", None) is not None
            names = _names_of(task, is_grouped, solved.in_use, _nearest(alphas, alpha))
            names = given_names if names is None else names
        coef_name = "standardised coefficient" if standardized else "coefficient"
        if row is not None and task.target.n_coef_rows > 1:
            coef_name += f" of {_row_name(task.target, row, y)}"
        display = cls(
            alphas,
            coefs,
            names=names,
            alpha=alpha,
            coef_name=coef_name,
            counts=solved.count_penalised(task.penalty),
            count_name=count_name_of(model),
        )
        return display.plot(ax, **kwargs)

    def plot(self, ax: Any = None, *, max_names: int = 10, **kwargs: Any) -> Self:
        """Draw the path.

        Parameters
        ----------
        ax : matplotlib axes, default=None
            Where to draw; by default on a new figure.
        max_names : int, default=10
            How many names get a colour: those of the largest coefficients at the
            marked ``alpha``, and then the first to enter. The rest are grey.
        **kwargs : dict
            Passed to matplotlib's ``plot``.

        Returns
        -------
        CoefficientPathDisplay
            The display.
        """
        coefs, names = self.coefs, names_or_numbers(self.names, len(self.coefs))
        if coefs.shape != (len(names), len(self.alphas)):
            raise ValueError(
                f"coefs has shape {coefs.shape}, but there are {len(names)} names and "
                f"{len(self.alphas)} alphas."
            )
        ax, used = self._start(ax), np.flatnonzero(coefs.any(axis=1))
        entries = np.where(coefs[used] != 0, self.alphas, 0).max(axis=1)
        ranked = used = used[np.argsort(-entries, kind="stable")]
        if (chosen := _nearest(self.alphas, self.alpha)) is not None:
            ranked = used[np.argsort(-np.abs(coefs[used, chosen]), kind="stable")]
        named = list(dict.fromkeys(names[j] for j in ranked))[:max_names]
        styles = dict(zip(named, _styles(), strict=False))
        firsts: dict[Any, Any] = {}
        self.lines_ = []
        for j in used:
            style = styles.get(names[j], _UNNAMED)
            if len(self.alphas) == 1:  # which makes no line
                style = style | {"marker": "o"}
            self.lines_ += ax.plot(self.alphas, coefs[j], **_with(style, kwargs))
            firsts.setdefault(names[j], self.lines_[-1])
        if "label" not in kwargs:
            for name, text in zip(named, shortened(named), strict=True):
                name_line(firsts[name], text)
        if self.alpha is not None:
            ax.axvline(
                self.alpha, color="k", linestyle="--", label=f"alpha = {self.alpha:.3g}"
            )
        counts = np.count_nonzero(coefs, axis=0) if self.counts is None else self.counts
        self._add_alpha_axes(self.alphas, counts, self.count_name)
        ax.set_ylabel(self.coef_name, **AS_IT_IS)
        if named:
            self._add_legend(
                [firsts[name] for name in named],
                loc="center left",
                bbox_to_anchor=(1, 0.5),
                frameon=False,
            )
        return self
