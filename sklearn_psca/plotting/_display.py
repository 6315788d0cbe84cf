"""What all displays share."""

import itertools
from collections.abc import Sequence
from typing import Any

AS_IT_IS = {"parse_math": False, "usetex": False}
# Longer names would leave the axes too little of a figure of the usual size.
_MOST_LETTERS = 32


def count_name_of(estimator: Any) -> str:
    return "features" if getattr(estimator, "groups", None) is None else "groups"


def names_or_numbers(names: Any, count: int) -> list[Any]:
    return [f"x{j}" for j in range(count)] if names is None else list(names)


def shortened(names: Sequence[Any]) -> list[str]:
    """Cut the middle out of long names, as far as they can still be told apart."""
    whole = [str(name) for name in names]
    for half in itertools.count(_MOST_LETTERS // 2):
        short = [
            name
            if len(name) <= 2 * half
            else f"{name[:half]}\N{HORIZONTAL ELLIPSIS}{name[1 - half :]}"
            for name in whole
        ]
        if len(set(short)) == len(set(whole)):
            break
    return short


def name_line(line: Any, name: Any) -> None:
    """Label a line so that no legend takes the name for a formula, or hides it."""
    line.plain_name = str(name)
    shield = "\N{ZERO WIDTH SPACE}" if line.plain_name.startswith("_") else ""
    line.set_label(shield + line.plain_name.replace("$", r"\$"))


class Display:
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

    def _add_legend(self, first: Sequence[Any] = (), **placement: Any) -> None:
        """List all that has a label, from the lines that come ``first``."""
        ranks = {line: k for k, line in enumerate(first)}
        handles, _ = self.ax_.get_legend_handles_labels()
        handles.sort(key=lambda line: ranks.get(line, len(ranks)))
        legend = self.ax_.legend(handles=handles, **placement)
        for line, text in zip(handles, legend.get_texts(), strict=False):
            if hasattr(line, "plain_name"):
                text.set(text=line.plain_name, **AS_IT_IS)

    def _add_alpha_axes(self, alphas: Any, counts: Any, unit: str) -> None:
        """Put the alphas on a log scale, and any ``counts`` on an axis above."""
        from sklearn_psca.plotting._ticks import label_alphas, label_counts

        linear_end = 0.0
        if alphas.min() > 0:
            self.ax_.set_xscale("log")
        else:
            linear_end = min(alphas[alphas > 0], default=1.0)
            self.ax_.set_xscale("symlog", linthresh=linear_end)
        # A path of zeros has no lines to span them, and margins depend on the scale.
        self.ax_.update_datalim([(alpha, 0.0) for alpha in alphas], updatey=False)
        self.ax_.autoscale_view(scaley=False)
        self.ax_.set_xlabel("alpha")
        label_alphas(self.ax_.xaxis, linear_end)
        self.top_axis_ = None
        if counts is not None:
            self.top_axis_ = top = self.ax_.secondary_xaxis("top")
            if linear_end:  # which a secondary axis does not inherit
                top.set_xscale("symlog", linthresh=linear_end)
            top.set_xlim(self.ax_.get_xlim())  # which it would learn only when drawn
            label_counts(top.xaxis, alphas, counts)
            top.set_xlabel(f"number of {unit}", **AS_IT_IS)
            # A factor such as 1e6 would lie on the first count.
            self.ax_.yaxis.get_offset_text().set_horizontalalignment("right")
