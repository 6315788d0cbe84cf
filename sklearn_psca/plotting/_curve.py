"""The held-out scores against alpha."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklearn_psca._estimators.pipelines import last_step
from sklearn_psca._fitting.choice import summarise_folds
from sklearn_psca.plotting._display import (
    AS_IT_IS,
    Display,
    count_name_of,
)

# The range of a curve of scores shows its start, and may end so many standard errors
# from the optimum, or so many times the distance to that start.
_SHOWN_ERRORS, _SHOWN_GAINS = 5.0, 2.0
# A loss that falls by this factor is flat around its optimum, unless on a log scale.
_LOG_FALL = 1e3


def _chosen_curve(estimator: Any, table: Any) -> tuple[Any, Any]:
    """Return the alphas, and a table by fold, at the chosen ratio and ``relax``."""
    alphas = estimator.alphas_
    for name in ("l1_ratio", "relax"):
        if len(values := estimator._shares(name, 0.0)) > 1:
            best = values.index(getattr(estimator, f"{name}_"))
            alphas = alphas[best] if alphas.ndim == 2 else alphas
            table = table[best]
    return alphas[np.isfinite(alphas)], table[np.isfinite(alphas)]


class CrossValidationDisplay(Display):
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
    n_independent : float, default=None
        How many independent folds the splits are worth, for the standard error. The
        default is their number, which is right if no row is held out twice.

    Attributes
    ----------
    ax_, figure_, line_, band_, top_axis_
        The axes, the figure, the mean, the band of one standard error, and the axis of
        the counts.
    """

    n_independent: float | None = None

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
        n_independent: float | None = None,
    ) -> None:
        self.n_independent = n_independent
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
            The fitted estimator, or a pipeline that ends in it.
        ax : matplotlib axes, default=None
            Where to draw; by default on a new figure.
        **kwargs : dict
            Passed to matplotlib's ``plot``.

        Returns
        -------
        CrossValidationDisplay
            The display.
        """
        check_is_fitted(estimator := last_step(estimator))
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
            count_name=count_name_of(estimator),
            n_independent=scores.shape[1] * estimator._distinct_share,
        ).plot(ax, **kwargs)

    def _show_optimum(self, mean: Any, error: Any) -> None:
        """Take a log scale, or cut off what only badly overfitted models reach."""
        best = np.abs(self.alphas - self.alpha_min).argmin()
        start = self.alphas.argmax()
        if mean[start] > _LOG_FALL * mean[best] and (mean - error > 0.0).all():
            self.ax_.set_yscale("log")
            return
        gain = abs(mean[start] - mean[best])
        radius = max(_SHOWN_ERRORS * error[best], _SHOWN_GAINS * gain)
        is_near = np.abs(mean - mean[best]) <= radius
        if radius > 0.0 and not is_near[np.isfinite(mean)].all():
            low = max((mean - error)[is_near].min(), mean[best] - 1.2 * radius)
            high = min((mean + error)[is_near].max(), mean[best] + 1.2 * radius)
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
        n_splits = self.scores.shape[1]
        share = (self.n_independent or n_splits) / n_splits
        mean, error = summarise_folds(self.scores, share)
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
            note = "The best alpha is the last."
            box = {"facecolor": ax.get_facecolor(), "alpha": 0.8, "linewidth": 0}
            ax.text(0.07, 0.5, note, color="C3", bbox=box, transform=ax.transAxes)
        self._add_alpha_axes(self.alphas, self.counts, self.count_name)
        self._show_optimum(mean, error)
        ax.set_ylabel(f"held-out {self.score_name}", **AS_IT_IS)
        self._add_legend()
        return self
