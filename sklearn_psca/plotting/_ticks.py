"""Ticks that are chosen at each drawing, so that their labels fit at any size.

This module needs matplotlib, so it is imported only to draw.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.textpath import text_to_path
from matplotlib.ticker import Formatter, Locator, MaxNLocator, NullFormatter

from sklearn_psca._typing import Array

# More labels than so many are clutter, even where they fit.
_MOST_TICKS = 9
# Labels are so many font sizes apart, or two would read as one number.
_LEAST_GAP = 0.8
_POINTS_PER_INCH = 72
# With fewer round numbers than so many, a reader cannot tell the scale.
_FEWEST_TICKS = 3


@lru_cache(maxsize=1024)
def _width(text: str, font: Any) -> float:
    return text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]


class _Spaced(Locator):
    """The first of some sets of ticks whose labels stay apart."""

    axis: Any

    def _choices(self, low: float, high: float) -> Iterator[Array]:
        raise NotImplementedError

    def _are_apart(self, ticks: Array) -> bool:
        axes, text_of = self.axis.axes, self.axis.get_major_formatter()
        pixels = axes.get_xaxis_transform().transform(np.c_[ticks, 0 * ticks])[:, 0]
        places = pixels * _POINTS_PER_INCH / axes.figure.dpi
        font = self.axis.majorTicks[0].label1.get_fontproperties().copy()
        widths = [_width(text_of(tick), font) for tick in ticks]
        gap = _LEAST_GAP * font.get_size_in_points()
        return all(
            abs(right - left) >= (one + other) / 2 + gap
            for (left, one), (right, other) in pairwise(
                zip(places, widths, strict=True)
            )
        )

    def __call__(self) -> Any:
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> Any:
        for ticks in self._choices(min(vmin, vmax), max(vmin, vmax)):
            if len(ticks) <= _MOST_TICKS and self._are_apart(ticks):
                return ticks
        return np.empty(0)


class _RoundAlphas(_Spaced):
    """Round numbers. Below ``linear_end``, the scale is linear and has a tick at 0."""

    def __init__(self, scale_locator: Locator, linear_end: float) -> None:
        self._scale_locator, self._linear_end = scale_locator, linear_end

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return self._scale_locator.nonsingular(v0, v1)

    def _choices(self, low: float, high: float) -> Iterator[Array]:
        def visible(ticks: Any) -> Array:
            ticks = np.unique(ticks)
            return ticks[(ticks >= max(low, 0.0)) & (ticks <= high)]

        def round_numbers(digits: tuple[int, ...], stride: int = 1) -> Array:
            ticks = np.outer(10.0 ** powers[powers % stride == 0], digits).ravel()
            return visible(np.append(ticks[ticks >= self._linear_end], 0.0))

        first = max(low, self._linear_end)
        powers = np.arange(
            math.floor(math.log10(first)), math.log10(max(high, first)) + 1
        )
        if len(round_numbers((1, 2, 5))) < _FEWEST_TICKS:
            for count in range(_MOST_TICKS, 1, -1):
                even = MaxNLocator(count, steps=[1, 2, 5, 10])
                yield visible(even.tick_values(low, high))
        yield round_numbers((1, 2, 5))
        yield round_numbers((1, 3))
        for stride in range(1, len(powers) + 1):
            yield round_numbers((1,), stride)


class _PlainNumbers(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")


class _SomeAlphas(_Spaced):
    """Alphas of a grid, as evenly spread over the axis as the grid allows."""

    def __init__(self, alphas: Array) -> None:
        self._alphas = np.unique(alphas)[::-1]

    def _choices(self, low: float, high: float) -> Iterator[Array]:
        alphas = self._alphas[(self._alphas >= low) & (self._alphas <= high)]
        yield alphas
        places = self.axis.get_transform().transform(alphas)
        for count in range(_MOST_TICKS, 0, -1):
            goals = np.linspace(places[0], places[-1], count)
            yield alphas[np.unique(np.abs(places - goals[:, None]).argmin(axis=1))]


class _Counts(Formatter):
    def __init__(self, alphas: Array, counts: Any) -> None:
        self._alphas, self._counts = alphas, np.asarray(counts)

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{self._counts[np.abs(self._alphas - x).argmin()]:.0f}"


def label_alphas(axis: Any, linear_end: float) -> None:
    axis.set_major_locator(_RoundAlphas(axis.get_major_locator(), linear_end))
    axis.set_major_formatter(_PlainNumbers())
    axis.set_minor_formatter(NullFormatter())


def label_counts(axis: Any, alphas: Array, counts: Any) -> None:
    axis.set_major_locator(_SomeAlphas(alphas))
    axis.set_major_formatter(_Counts(alphas, counts))
    axis.set_ticks([], minor=True)
