from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_psca.plotting import CoefficientPathDisplay, CrossValidationDisplay

GRIDS = {
    "narrow": np.geomspace(0.0123, 0.0119, 15),
    "short": np.geomspace(0.9, 0.21, 15),
    "decade": np.geomspace(4e-4, 2e-5, 20),
    "long": np.geomspace(3e5, 3e-4, 298),
    "uneven": np.array([10, 9.9, 9.8, 9.7, 1, 0.011, 0.01]),
    "to zero": np.array([3, 1, 0.1, 0.09, 0.01, 0]),
}


def draw_both(alphas, width=10):
    figure, axes = plt.subplots(1, 2, figsize=(width, 4), layout="constrained")
    rising = np.arange(len(alphas))
    counts = 10_000 + rising
    curve = CrossValidationDisplay(
        alphas,
        np.c_[rising, rising + 1],
        alpha_min=alphas[0],
        alpha_1se=alphas[0],
        counts=counts,
    )
    path = CoefficientPathDisplay(alphas, [rising], counts=counts)
    displays = curve.plot(axes[0]), path.plot(axes[1])
    figure.canvas.draw()
    return displays


def assert_readable(ax):
    labels = [each for each in ax.get_xticklabels(which="both") if each.get_text()]
    boxes = sorted((each.get_window_extent() for each in labels), key=lambda b: b.x0)
    assert len(boxes) >= 2
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))


@pytest.mark.parametrize("width", [7, 10])
@pytest.mark.parametrize("grid", GRIDS)
def test_labels_are_apart_and_true(grid, width):
    alphas = GRIDS[grid]
    for display in draw_both(alphas, width):
        ax, top = display.ax_, display.top_axis_
        assert_readable(ax)
        assert_readable(top)
        assert_allclose(
            [float(t.get_text()) for t in ax.get_xticklabels()], ax.get_xticks()
        )
        for label in top.get_xticklabels():
            alpha = alphas[int(label.get_text()) - 10_000]
            box, (x, _) = label.get_window_extent(), ax.transData.transform((alpha, 0))
            assert (box.x0 + box.x1) / 2 == pytest.approx(x, abs=1)


def test_labels_follow_a_figure_that_is_resized_and_zoomed():
    figure = draw_both(GRIDS["long"], 20)[0].figure_
    figure.set_size_inches(7, 3)
    figure.axes[0].set_xlim(0.5, 0.2)
    figure.canvas.draw()
    for ax in figure.axes:
        assert_readable(ax)
        assert_readable(ax.child_axes[0])


@pytest.mark.parametrize("alphas", [[0.3], [0.0], [1e-15] * 20])
def test_a_grid_without_extent_is_drawn(alphas):
    for display in draw_both(np.array(alphas)):
        assert len(display.top_axis_.get_xticks()) == 1
