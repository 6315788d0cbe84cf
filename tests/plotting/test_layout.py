import numpy as np
import pytest

from sklearn_psca.plotting import (
    CoefficientPathDisplay,
    CrossValidationDisplay,
    StabilityDisplay,
)
from tests.plotting.test_displays import legend


def test_long_names_leave_room_for_the_axes():
    names = [f"_income of $1k to $2k {'in the household ' * 5}{k}" for k in range(3)]
    path = CoefficientPathDisplay([2, 1], np.ones((3, 2)), names=names).plot()
    bars = StabilityDisplay([1, 1, 0.5], threshold=0.6, names=names).plot()
    for display in path, bars:
        display.figure_.canvas.draw()
        assert display.ax_.get_position().width > 0.4
    assert legend(path) == [label.get_text() for label in bars.ax_.get_yticklabels()]
    assert [(text[:14], text[-1]) for text in legend(path)] == [
        (name[:14], name[-1]) for name in names
    ]


def test_long_names_that_differ_in_the_middle_stay_apart():
    names = [f"{'a' * 20}{k}{'z' * 40}" for k in range(3)]
    display = CoefficientPathDisplay([2, 1], np.ones((3, 2)), names=names).plot()
    assert len(set(legend(display))) == 3


@pytest.mark.parametrize(("least", "scale"), [(0.1, "linear"), (1e-8, "log")])
def test_a_loss_that_falls_by_decades_has_a_log_scale(least, scale):
    losses = np.geomspace(1, least, 3)[:, None] * [0.9, 1.1]
    display = CrossValidationDisplay([4, 2, 1], losses, alpha_min=1, alpha_1se=1)
    assert display.plot().ax_.get_yscale() == scale
