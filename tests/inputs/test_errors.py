"""Bad input gets an error that names the cause."""

import numpy as np
import pytest

from sklearn_psca import PSCAGroupLasso, PSCALasso
from sklearn_psca.datasets import make_nesterov_lasso
from tests.oracles import STORAGES, regression


@pytest.mark.parametrize("estimator", [PSCALasso, PSCAGroupLasso])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("accelerate", "yes"),
        ("alpha", -1),
        ("alpha", np.nan),
        ("batch_size", 0),
        ("batch_size", 2.5),
        ("gamma", 0),
        ("gamma", 1.5),
        ("gamma", "fast"),
        ("gamma", lambda k: 2.0),
        ("max_iter", 0),
        ("n_jobs", 0),
        ("penalty_weights", [1, 2]),
        ("penalty_weights", [-1] * 30),
        ("penalty_weights", [np.nan] * 30),
        ("proximal", -1),
        ("random_state", "seed"),
        ("selection", "best"),
        ("tol", -1),
    ],
)
def test_a_bad_parameter_is_named(estimator, name, value):
    with pytest.raises(ValueError, match=name):
        estimator(**{"alpha": 0.1, name: value}).fit(*regression())


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinity")])
def test_non_finite_data_is_named_and_in_X_even_without_weight(storage, value, word):
    X, y = regression()
    weights = np.arange(60.0)
    bad_X, bad_y = X.copy(), y.copy()
    bad_X[0, 3] = bad_y[1] = value
    with pytest.raises(ValueError, match=f"X contains {word}"):
        PSCALasso().fit(STORAGES[storage](bad_X), y, weights)
    with pytest.raises(ValueError, match=f"y contains {word}"):
        PSCALasso().fit(STORAGES[storage](X), bad_y, weights)


@pytest.mark.parametrize(
    ("X", "y", "weights", "message"),
    [
        (np.ones(4), np.ones(4), None, "Expected 2D array"),
        (np.ones((4, 2)), np.ones(3), None, "inconsistent numbers of samples"),
        (np.ones((4, 2)), np.ones((4, 2, 2)), None, "dim 3"),
        (np.ones((4, 0)), np.ones(4), None, "0 feature"),
        (np.ones((4, 2)), np.ones(4), np.ones(3), "sample_weight.shape"),
        (np.ones((4, 2)), np.ones(4), [1, 1, -1, 1], "Negative values"),
        (np.ones((4, 2)), np.ones(4), np.zeros(4), "non-zero"),
    ],
)
def test_a_wrong_shape_or_weight_is_named(X, y, weights, message):
    with pytest.raises(ValueError, match=message):
        PSCALasso().fit(X, y, weights)


def test_the_generator_checks_its_arguments():
    with pytest.raises(ValueError, match="density"):
        make_nesterov_lasso(10, 10, density=0)
