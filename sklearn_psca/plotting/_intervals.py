"""A forest plot of debiased estimates."""

from typing import Any, Self

import numpy as np

from sklearn_psca._estimators.debiased import DebiasedLasso
from sklearn_psca._estimators.pipelines import last_names, last_step
from sklearn_psca.plotting._display import (
    AS_IT_IS,
    Display,
    names_or_numbers,
    shortened,
)


class IntervalDisplay(Display):
    """Estimates and their confidence intervals, one to a row: a forest plot.

    Parameters
    ----------
    coefs, lower, upper : array-like of shape (n_features,)
        The estimates, and the ends of their intervals.
    names : array-like of shape (n_features,), default=None
        The features' names.
    confidence : float, default=0.95
        The level of the intervals, for the label of the axis.
    are_logs : bool, default=False
        Whether to draw their exponentials, as ratios on a log scale.

    Attributes
    ----------
    ax_, figure_, errorbar_, line_
        The axes, the figure, the intervals, and the line of no effect.
    """

    def __init__(
        self,
        coefs: Any,
        lower: Any,
        upper: Any,
        *,
        names: Any = None,
        confidence: float = 0.95,
        are_logs: bool = False,
    ) -> None:
        self.coefs, self.lower, self.upper = map(np.asarray, (coefs, lower, upper))
        self.names, self.confidence, self.are_logs = names, confidence, are_logs

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, names: Any = None, ax: Any = None, **kwargs: Any
    ) -> Self:
        """Plot a fitted :class:`~sklearn_psca.DebiasedLasso`.

        Parameters
        ----------
        estimator : DebiasedLasso
            The fitted estimator, or a pipeline that ends in it.
        names : array-like of shape (n_tested,), default=None
            The names; by default those of its table.
        ax : matplotlib axes, default=None
            Where to draw; by default on a new figure.
        **kwargs : dict
            Passed to :meth:`plot`.

        Returns
        -------
        IntervalDisplay
            The display.
        """
        given_names, estimator = last_names(estimator), last_step(estimator)
        if not isinstance(estimator, DebiasedLasso):
            raise ValueError(f"Pass a DebiasedLasso. Got {type(estimator).__name__}.")
        table = estimator.coef_table()
        if given_names is not None and not hasattr(estimator, "feature_names_in_"):
            table = table.rename({f"x{j}": name for j, name in enumerate(given_names)})
        display = cls(
            *(table[name] for name in ("coef", "lower", "upper")),
            names=table.index if names is None else names,
            confidence=estimator.confidence,
            are_logs="exp_coef" in table,
        )
        return display.plot(ax, **kwargs)

    def plot(self, ax: Any = None, *, max_names: int = 20, **kwargs: Any) -> Self:
        """Draw the intervals in their order.

        Parameters
        ----------
        ax : matplotlib axes, default=None
            Where to draw; by default on a new figure.
        max_names : int, default=20
            How many are shown: those that are farthest from 0, beside their widths.
        **kwargs : dict
            Passed to matplotlib's ``errorbar``.

        Returns
        -------
        IntervalDisplay
            The display.
        """
        count, names = len(self.coefs), names_or_numbers(self.names, len(self.coefs))
        if len(names) != count:
            raise ValueError(f"There are {len(names)} names for {count} estimates.")
        with np.errstate(all="ignore"):
            evidence = np.abs(self.coefs) / (self.upper - self.lower)
        shown = np.sort(np.argsort(-evidence, kind="stable")[:max_names])
        ends = np.array([self.coefs, self.lower, self.upper])[:, shown]
        middle, lower, upper = np.exp(ends) if self.are_logs else ends
        ax, places = self._start(ax), -np.arange(len(shown))
        self.line_ = ax.axvline(float(self.are_logs), color="0.5", linestyle="--")
        style = {"fmt": "o", "capsize": 3} | kwargs
        self.errorbar_ = ax.errorbar(
            middle, places, xerr=[middle - lower, upper - middle], **style
        )
        for place in places[np.isnan(middle)]:
            ax.text(
                0.01,
                place,
                "not determined",
                color="0.5",
                va="center",
                transform=ax.get_yaxis_transform(),
            )
        if self.are_logs:
            from matplotlib.ticker import LogLocator, NullLocator

            ax.set_xscale("log")
            is_narrow = np.log10(np.divide(*ax.get_xlim()[::-1])) < 3
            ax.xaxis.set_major_locator(
                LogLocator(subs=(1, 2, 5) if is_narrow else (1,))
            )
            ax.xaxis.set_major_formatter("{x:g}")
            ax.xaxis.set_minor_locator(NullLocator())
        ax.set_yticks(places, shortened([names[j] for j in shown]), **AS_IT_IS)
        ax.set_ylim(0.5 - len(shown), 0.5)
        name = "ratio" if self.are_logs else "coefficient"
        label = f"{name}, with its {100 * self.confidence:g}% interval"
        if len(shown) < count:
            label += f" (the clearest {len(shown)} of {count:,})"
        ax.set_xlabel(label, **AS_IT_IS)
        return self
