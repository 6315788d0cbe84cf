"""Plots and held-out curves reach the model at the end of a pipeline."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, ShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale

import sklearn_psca as psca
from sklearn_psca import plotting
from tests.inference.data import CLUSTERS, OFFSET, STRATA, SURVIVAL, X, Y

FRAME = pd.DataFrame(X, columns=list("abcd"))


def scaled(model):
    return make_pipeline(StandardScaler(), model)


@pytest.mark.parametrize("is_fitted", [False, True])
def test_a_pipelines_path_is_that_of_its_transformed_columns(is_fitted):
    def path(model, X):
        model = model.fit(X, Y) if is_fitted else model
        return plotting.CoefficientPathDisplay.from_estimator(
            model, X, Y, ax=Figure().subplots()
        )

    found = path(pipeline := scaled(psca.PSCALassoCV()), FRAME)
    assert_allclose(found.coefs, path(psca.PSCALassoCV(), scale(X)).coefs, atol=1e-4)
    assert list(found.names) == list("abcd")
    assert hasattr(pipeline[0], "mean_") == is_fitted


def test_the_other_plots_take_pipelines():
    def draw(display, model):
        return display.from_estimator(
            scaled(model).fit(FRAME, Y), ax=Figure().subplots()
        )

    model = psca.PSCALassoCV()
    assert draw(plotting.CrossValidationDisplay, model).alpha_min == model.alpha_
    assert draw(plotting.ConvergenceDisplay, psca.PSCALasso(0.1)).ax_.lines
    selector = psca.StabilitySelection(psca.PSCALasso(), n_resamples=4, max_features=2)
    assert list(draw(plotting.StabilityDisplay, selector).names) == list("abcd")
    assert list(
        draw(plotting.IntervalDisplay, psca.DebiasedLasso(features=[2, 0])).names
    ) == ["c", "a"]


@pytest.mark.parametrize("prefix", ["", "pscacoxlassocv__"])
def test_held_out_curves_are_those_of_a_loop_over_folds(prefix):
    pipeline, times, expected = (
        scaled(psca.PSCACoxLassoCV(alphas=4)),
        [2, 5],
        np.empty((240, 2)),
    )
    for train, test in GroupKFold(3).split(X, groups=CLUSTERS):
        scaler = StandardScaler().fit(X[train])
        model = clone(pipeline[-1]).fit(
            scaler.transform(X[train]),
            SURVIVAL[train],
            strata=STRATA[train],
            offset=OFFSET[train],
        )
        expected[test] = model.predict_survival_function(
            scaler.transform(X[test]), times, STRATA[test], offset=OFFSET[test]
        )
    params = {f"{prefix}strata": STRATA, f"{prefix}offset": OFFSET}
    with config_context(enable_metadata_routing=not prefix):
        found = psca.cross_val_survival(
            pipeline,
            FRAME,
            SURVIVAL,
            times,
            cv=GroupKFold(3),
            groups=CLUSTERS,
            params=params,
        )
    assert_allclose(found, expected, atol=1e-6)


def test_held_out_curves_need_a_cox_model_and_each_row_once():
    with pytest.raises(ValueError, match="Pass a Cox model"):
        psca.cross_val_survival(psca.PSCALasso(), X, SURVIVAL, 1.0)
    with pytest.raises(ValueError, match="exactly once"):
        psca.cross_val_survival(
            psca.PSCACoxLasso(), X, SURVIVAL, 1.0, cv=ShuffleSplit()
        )
