"""Without a penalty, the tables are those of statsmodels 0.15 and survival 3.8."""

import pytest
from numpy.testing import assert_allclose

import sklearn_psca as psca
from tests.inference.data import (
    CLASSES,
    CLUSTERS,
    COUNTS,
    OFFSET,
    STRATA,
    SURVIVAL,
    WEIGHTS,
    X,
    Y,
)


@pytest.mark.parametrize(
    ("weights", "coef", "errors", "p_values"),
    [
        (
            None,
            [0.9610175065, -0.0592593107, -0.6698062216, -0.059138235],
            [0.1663546354, 0.0105248053, 1.0863255823, 0.1105870001],
            [2.40019527e-08, 5.10692913e-08, 0.538108878, 0.593316864],
        ),
        (
            WEIGHTS,
            [1.1213756173, -0.0547275195, -0.3865527436, -0.1755947439],
            [0.1746068215, 0.0114650459, 1.1865723539, 0.1202502602],
            [7.36631164e-10, 3.18517536e-06, 0.744886313, 0.145558562],
        ),
    ],
)
def test_least_squares_has_the_hc3_table(weights, coef, errors, p_values):
    table = psca.DebiasedLasso(psca.PSCALasso(0)).fit(X, Y, weights).coef_table()
    assert_allclose(
        table[["coef", "std_error", "p_value"]].T, [coef, errors, p_values], 1e-6
    )


# By case: the model, its arguments, and the peer's estimates and sandwich errors.
CASES = {
    "clustered Poisson": (
        psca.PSCAGLMLasso(0),
        {"y": COUNTS, "offset": OFFSET, "clusters": CLUSTERS},
        [1.6468078669, -0.0841791198, -0.426851361, -0.3107400004],
        [0.2253148, 0.0087143, 1.4457858, 0.1785465],
    ),
    "logistic": (
        psca.PSCALogisticLasso(0),
        {"y": CLASSES},
        [0.9199539191, -0.0494631945, 0.5155486197, -0.2211445335],
        [0.2794651, 0.0192044, 1.8951517, 0.1943083],
    ),
    "Cox with ties and strata": (
        psca.PSCACoxLasso(0),
        {"y": SURVIVAL, "strata": STRATA},
        [0.578160293, -0.0299375632, 1.21856245, 0.0353814767],
        [0.1613031, 0.0109165, 0.9856942, 0.1029058],
    ),
    "clustered Cox with weights": (
        psca.PSCACoxLasso(0, ties="breslow"),
        {
            "y": SURVIVAL,
            "strata": STRATA,
            "clusters": CLUSTERS,
            "sample_weight": WEIGHTS,
        },
        [0.436572185, -0.031038057, 0.70798298, 0.0904570304],
        [0.1595135, 0.0099715, 0.9263881, 0.1005935],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_other_losses_have_errors_a_little_above_the_plain_sandwich(case):
    model, arguments, coef, errors = CASES[case]
    found = psca.DebiasedLasso(model).fit(X, **arguments)
    assert_allclose(found.coef_, coef, 1e-6)
    assert_allclose(found.std_errors_ / errors, 1.06, atol=0.05)
