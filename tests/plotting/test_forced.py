import numpy as np
import pytest

import sklearn_psca as psca
from sklearn_psca.plotting import StabilityDisplay
from tests.plotting.test_displays import FRAME, Y, legend


def hatches(display):
    names = [label.get_text() for label in display.ax_.get_yticklabels()]
    return {
        name: bar.get_hatch() for name, bar in zip(names, display.bars_, strict=True)
    }


@pytest.mark.parametrize("style", [{}, {"color": "red"}])
def test_a_forced_feature_is_hollow_last_and_explained(style):
    model = psca.PSCALasso(penalty_weights={"b1": 0})
    selector = psca.StabilitySelection(model, n_resamples=6).fit(FRAME, Y)
    display = StabilityDisplay.from_estimator(selector, **style)
    assert [name for name, hatch in hatches(display).items() if hatch] == ["b1"]
    assert display.bars_[-1].get_facecolor()[3] == 0
    assert "forced in (no penalty)" in legend(display)
    del selector._forced  # as in an older pickle
    assert legend(StabilityDisplay.from_estimator(selector)) == ["threshold = 0.75"]


def test_many_forced_features_take_no_place_of_the_others():
    shares = np.r_[np.ones(30), 0.2, 0.9, 0.5]
    display = StabilityDisplay(shares, threshold=0.6, forced=range(30))
    assert list(hatches(display.plot(max_names=2))) == ["x31", "x32", "x0", "x1", "x2"]
    assert "forced in (no penalty): 3 of 30" in legend(display)
