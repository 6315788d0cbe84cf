"""The frequencies of stability selection."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklearn_psca._estimators.pipelines import last_names, last_step
from sklearn_psca.plotting._display import (
    AS_IT_IS,
    Display,
    names_or_numbers,
    shortened,
)

# The bars of forced features are all the same, so the legend only counts any more.
_MOST_FORCED = 3
_FORCED = {"facecolor": "none", "edgecolor": "0.6", "hatch": "///"}


class StabilityDisplay(Display):
    """How often stability selection chose each feature, and the threshold.

    Parameters
    ----------
    frequencies : array-like of shape (n_features,)
        Each feature's share of the resamples.
    threshold : float
        The share that a feature needs.
    names : array-like of shape (n_features,), default=None
        The features' names.
    forced : array-like of int, default=()
        The indices of the features without a penalty. Every resample keeps them, which
        says nothing for them, so they are drawn hollow, below the others.

    Attributes
    ----------
    ax_, figure_, bars_, line_
        The axes, the figure, the bars, and the line of the threshold.
    """

    forced: Any = ()  # which older pickles lack

    def __init__(
        self, frequencies: Any, *, threshold: float, names: Any = None, forced: Any = ()
    ) -> None:
        self.frequencies = np.asarray(frequencies)
        self.threshold, self.names, self.forced = threshold, names, forced

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, names: Any = None, ax: Any = None, **kwargs: Any
    ) -> Self:
        """Plot a fitted :class:`~sklearn_psca.StabilitySelection`.

        Parameters
        ----------
        estimator : StabilitySelection
            The fitted selector, or a pipeline that ends in it.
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
        names = last_names(estimator) if names is None else names
        check_is_fitted(estimator := last_step(estimator))
        if not hasattr(estimator, "frequencies_"):
            raise ValueError(
                f"Pass a StabilitySelection. Got {type(estimator).__name__}."
            )
        names = (
            getattr(estimator, "feature_names_in_", None) if names is None else names
        )
        display = cls(
            estimator.frequencies_,
            threshold=estimator.threshold,
            names=names,
            forced=estimator._forced,
        )
        return display.plot(ax, **kwargs)

    def plot(self, ax: Any = None, *, max_names: int = 20, **kwargs: Any) -> Self:
        """Draw a bar for each of the most frequent features.

        Parameters
        ----------
        ax : matplotlib axes, default=None
            Where to draw; by default on a new figure.
        max_names : int, default=20
            How many features are shown, apart from up to three forced ones.
        **kwargs : dict
            Passed to matplotlib's ``barh``.

        Returns
        -------
        StabilityDisplay
            The display.
        """
        names = names_or_numbers(self.names, len(self.frequencies))
        if len(names) != len(self.frequencies):
            raise ValueError(
                f"There are {len(names)} names for {len(self.frequencies)} frequencies."
            )
        forced = np.unique(np.asarray(self.forced, dtype=int))
        order = np.argsort(-self.frequencies, kind="stable")
        free = order[~np.isin(order, forced)][:max_names]
        shown = np.append(free, forced[:_MOST_FORCED])
        ax = self._start(ax)
        shares = self.frequencies[shown]
        places = -np.arange(len(shown))
        colours = ["C0" if share >= self.threshold else "0.7" for share in shares]
        self.bars_ = ax.barh(places, shares, **{"color": colours} | kwargs)
        hollow = self.bars_[len(free) :]
        for bar in hollow:
            bar.set(**_FORCED)
        if hollow:
            label = "forced in (no penalty)"
            if len(forced) > len(hollow):
                label += f": {len(hollow)} of {len(forced)}"
            hollow[0].set_label(label)
        ax.set_yticks(places, shortened([names[j] for j in shown]), **AS_IT_IS)
        label = f"threshold = {self.threshold:g}"
        self.line_ = ax.axvline(self.threshold, color="k", linestyle="--", label=label)
        ax.set(xlim=(0, 1), xlabel="share of the resamples")
        bottom = 0.5 - len(free)  # of the shortest bar that is not forced
        ax.set_ylim(-len(shown), 1)
        self._add_legend(
            loc="lower right",
            bbox_to_anchor=(1, bottom),
            bbox_transform=ax.get_yaxis_transform(),
        )
        return self
