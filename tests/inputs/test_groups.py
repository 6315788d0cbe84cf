import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_psca import PSCAGroupLasso, PSCALasso
from tests.oracles import regression

NAMES = ["b_1", "a_1", "b_2", "c_1", "a_2"]


@pytest.fixture
def data():
    X, _ = regression(p=5)
    return pd.DataFrame(X, columns=NAMES), X @ [1, 2, 1, 0, -1]


@pytest.mark.parametrize(
    ("groups", "labels"),
    [
        ([7, 3, 7, 9, 3], [3, 7, 9]),
        ([7.0, 3.0, 7.0, 9.0, 3.0], [3, 7, 9]),
        (np.float32([7, 3, 7, 9, 3]), [3, 7, 9]),
        ([np.array([1.0, 4.0]), [0.0, 2], [3]], [0, 1, 2]),
        (pd.Series(list("babca")), list("abc")),
        ([[1, 4], [0, 2], [3]], [0, 1, 2]),
        ([["a_1", "a_2"], [2, "b_1"], ["c_1"]], [0, 1, 2]),
        ({"z": [1, 4], "y": ["b_1", "b_2"], "x": [3]}, list("zyx")),
        (lambda name: name[0], list("abc")),
    ],
)
def test_every_form_gives_the_same_model(data, groups, labels):
    settings = {"alpha": 0.2, "penalty_weights": [1, 2, 3]}
    expected = PSCAGroupLasso(groups=[1, 0, 1, 2, 0], **settings).fit(*data)
    model = PSCAGroupLasso(groups=groups, **settings).fit(*data)
    assert_allclose(model.coef_, expected.coef_)
    assert model.groups_.tolist() == [labels[k] for k in (1, 0, 1, 2, 0)]
    assert model.active_groups_.tolist() == labels[:2]


def test_an_int_makes_consecutive_groups(data):
    assert PSCAGroupLasso(groups=2).fit(*data).groups_.tolist() == [0, 0, 1, 1, 2]


@pytest.mark.parametrize("groups", [None, 1, [4, 3, 2, 1, 0]])
def test_groups_of_one_give_the_lasso(data, groups):
    model = PSCAGroupLasso(0.1, groups=groups, sparse_ratio=0.3).fit(*data)
    assert_allclose(model.coef_, PSCALasso(0.1).fit(*data).coef_, atol=1e-10)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ([2, 3], r"2 labels for 5 features.*np.repeat"),
        ([[0, 1], [1, 2, 3, 4]], r"Column 1 \('a_1'\) is listed twice"),
        ([[0, 1], [2, 4]], r"Column 3 \('c_1'\) is in no group"),
        ([[0, 1, 2, 3, 4], []], "non-empty"),
        ([[0, 1, 2, 3, 5]], "lists 5"),
        ({"g": ["nope"]}, "lists 'nope'"),
        ([0, "a", 0, 1, 1], "all ints or all strings"),
        (np.array([0.5, 1, 1, 2, 2]), "all ints or all strings"),
        ([1.0, np.nan, 1.0, 2.0, 2.0], "all ints or all strings"),
        (0, "'groups' parameter"),
        ("abcde", "'groups' parameter"),
    ],
)
def test_bad_groups_are_named(data, groups, message):
    with pytest.raises(ValueError, match=message):
        PSCAGroupLasso(groups=groups).fit(*data)


@pytest.mark.parametrize("groups", [[NAMES], lambda name: name[0]])
def test_names_without_feature_names_point_to_set_output(data, groups):
    with pytest.raises(ValueError, match="set_output"):
        PSCAGroupLasso(groups=groups).fit(data[0].to_numpy(), data[1])
