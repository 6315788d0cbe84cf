"""The forest plot draws the table."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sklearn_psca as psca
from sklearn_psca.plotting import IntervalDisplay
from tests.inference.data import CLASSES, X

FRAME = pd.DataFrame(X, columns=["$a$", "_b", "c", "d"])


def test_the_clearest_ratios_are_drawn_with_their_intervals():
    model = psca.DebiasedLasso(psca.PSCALogisticLasso(0.01)).fit(FRAME, CLASSES)
    display, table = (
        IntervalDisplay.from_estimator(model, max_names=2),
        model.coef_table(),
    )
    points, _, (bars,) = display.errorbar_
    assert_allclose(points.get_xdata(), table["exp_coef"][:2])
    assert_allclose(
        [bar[:, 0] for bar in bars.get_segments()],
        table[["exp_lower", "exp_upper"]][:2],
    )
    labels = display.ax_.get_yticklabels()
    assert [(each.get_text(), each.get_parse_math()) for each in labels] == [
        ("$a$", False),
        ("_b", False),
    ]
    assert display.ax_.get_xscale() == "log" and "2 of 4" in display.ax_.get_xlabel()


def test_another_estimator_is_refused():
    with pytest.raises(ValueError, match="Pass a DebiasedLasso"):
        IntervalDisplay.from_estimator(psca.PSCALasso())
