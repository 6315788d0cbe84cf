"""A small part of ``simulation.py``."""

import numpy as np
import pytest

import sklearn_psca as psca
from tests.inference.simulation import Setting, rates


@pytest.mark.parametrize(
    "setting",
    [
        Setting("least squares", 100, 150, 0.7, 4, 0.8, "unequal"),
        Setting("least squares", 500, 30, 0.5, 4, 0.4, "clustered"),
        Setting("logistic", 500, 30, 0.5, 4, 0.8),
        Setting("Poisson", 200, 60, 0.5, 4, 0.5, "overdispersed"),
        Setting("Cox", 400, 20, 0.5, 4, 0.5),
    ],
    ids=str,
)
def test_intervals_cover_and_find_effects(setting):
    true_effects, zeros, any_false, found = rates(setting, 60)
    assert true_effects >= 0.89 and 0.93 <= zeros <= 0.985
    assert any_false <= 8 / 60  # which a level of 5% passes but once in 350 times
    assert found > 0.5


def test_a_treatment_that_shares_its_causes_with_the_outcome_has_no_bias():
    rng, effects, estimates = np.random.default_rng(0), 1 / np.arange(1, 200) ** 2, []
    model = psca.DebiasedLasso(features=[0])
    for _ in range(40):
        X = rng.standard_normal((300, 200))
        X[:, 0] += X[:, 1:] @ effects
        y = 0.5 * X[:, 0] + 0.7 * X[:, 1:] @ effects + rng.standard_normal(300)
        estimates.append(model.fit(X, y).coef_[0])
    assert np.mean(estimates) == pytest.approx(0.5, abs=0.03)
