"""The gap as a fit proceeds."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklearn_psca._estimators.pipelines import last_step
from sklearn_psca.plotting._display import (
    Display,
    name_line,
)


class ConvergenceDisplay(Display):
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
            The fitted estimator, or a pipeline that ends in it.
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
        check_is_fitted(estimator := last_step(estimator), "history_")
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
                name_line(self.lines_[-1], name)
        ax.set_xlabel(against.removeprefix("n_"))
        ax.set_ylabel("duality gap" if measure == "gap" else measure)
        if against != "seconds" and ax.get_xscale() == "linear":
            ax.xaxis.get_major_locator().set_params(integer=True)
        if ax.get_legend_handles_labels()[1]:
            self._add_legend()
        return self
