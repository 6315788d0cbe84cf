import numpy as np
import pandas as pd
import pytest

import sklearn_psca as psca
from sklearn_psca.plotting import CoefficientPathDisplay
from tests.plotting.test_displays import FRAME, Y, legend

ALPHAS = [8, 4, 2, 1]
COEFS = [[1, 1, 0, 0], [0, 1, 1, 1], [0, 0, -5, -5], [0, 0, 2, 2], [0, 0, 0, 9]]


@pytest.mark.parametrize(
    ("names", "alpha", "most", "expected"),
    [
        ("abcde", 2, 2, "cd"),
        ("abcde", 2.1, 4, "cdba"),
        ("abcde", None, 2, "ab"),
        ("abaae", 2, 2, "ab"),
    ],
)
def test_the_largest_at_the_mark_are_named_first(names, alpha, most, expected):
    display = CoefficientPathDisplay(ALPHAS, COEFS, names=list(names), alpha=alpha)
    assert legend(display.plot(max_names=most))[:most] == list(expected)


@pytest.mark.parametrize("label", ["low", "mid", None])
def test_a_class_is_named_with_its_own_largest_coefficient(label):
    y = np.array(["low", "mid", "top"])[np.digitize(Y, np.quantile(Y, [0.3, 0.7]))]
    search = psca.PSCALogisticLassoCV(alphas=8, eps=0.02, cv=3).fit(FRAME, y)
    display = CoefficientPathDisplay.from_estimator(search, FRAME, y, label=label)
    coef = search.coef_[list(search.classes_).index(label or "top")]
    assert not coef.any() or legend(display)[0] == FRAME.columns[np.abs(coef).argmax()]
    assert display.ax_.get_ylabel() == f"coefficient of class {label or 'top'}"


@pytest.mark.parametrize("kind", [psca.PSCALassoCV, psca.PSCAGroupLassoCV])
def test_a_rare_level_that_enters_late_is_named(kind):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(200, 4))).add_prefix("x")
    y = X.sum(axis=1) + 6 * (np.arange(200) % 40 == 0) + 0.1 * rng.normal(size=200)
    X["site"] = np.where(np.arange(200) % 40 == 0, "rare", ["a", "b"] * 100)
    search = kind(categorical_features=["site"], alphas=15).fit(X, y)
    display = CoefficientPathDisplay.from_estimator(search, X, y, max_names=1)
    assert legend(display)[0].startswith("site")


def test_more_names_than_colours_still_look_different():
    display = CoefficientPathDisplay([2, 1], np.ones((25, 2))).plot(max_names=25)
    assert len({(x.get_color(), x.get_linestyle()) for x in display.lines_}) == 25
    assert {x.get_linestyle() for x in display.plot(ls="--").lines_} == {"--"}
