"""What all displays share."""

from typing import Any

import numpy as np

AS_IT_IS = {"parse_math": False, "usetex": False}
# So many counts fit on the top axis.
_MOST_TICKS = 9


def count_name_of(estimator: Any) -> str:
    return "features" if getattr(estimator, "groups", None) is None else "groups"


def names_or_numbers(names: Any, count: int) -> list[Any]:
    return [f"x{j}" for j in range(count)] if names is None else list(names)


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

    def _add_legend(self, **placement: Any) -> None:
        handles, labels = self.ax_.get_legend_handles_labels()
        legend = self.ax_.legend(handles, labels, **placement)
        for line, text in zip(handles, legend.get_texts(), strict=False):
            if hasattr(line, "plain_name"):
                text.set(text=line.plain_name, **AS_IT_IS)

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
