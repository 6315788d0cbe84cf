from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso

import sklearn_psca as psca
from sklearn_psca.plotting import (
    CoefficientPathDisplay,
    ConvergenceDisplay,
    CrossValidationDisplay,
)
from tests.oracles import regression

X, Y = regression(p=6)
FRAME = pd.DataFrame(X, columns=["a1", "a2", "b1", "b2", "c1", "c2"])


def legend(display):
    return [text.get_text() for text in display.ax_.get_legend().get_texts()]


def test_the_path_is_the_estimators_and_is_named_by_feature_or_group():
    _, ax = plt.subplots()
    display = CoefficientPathDisplay.from_estimator(psca.PSCALasso(), FRAME, Y, ax=ax)
    assert display.ax_ is ax
    assert_allclose(display.coefs, psca.lasso_path(X, Y, fit_intercept=True)[1])
    assert sorted(legend(display)) == list(FRAME)
    grouped = psca.PSCAGroupLasso(groups=lambda name: name[0])
    display = CoefficientPathDisplay.from_estimator(grouped, FRAME, Y)
    assert sorted(legend(display)) == list("abc")
    assert len({line.get_color() for line in display.lines_}) == 3


def test_the_path_of_a_multinomial_model_is_for_one_class():
    y, model = np.digitize(Y, [2, 5]), psca.PSCALogisticLasso(0.02)
    display = CoefficientPathDisplay.from_estimator(model, X, y, alphas=[0.02], label=0)
    assert_allclose(display.coefs[:, 0], model.fit(X, y).coef_[0], atol=1e-8)


@pytest.mark.parametrize(("eps", "n_notes"), [(1e-4, 0), (0.3, 1)])
def test_the_curve_marks_both_alphas_and_a_grid_that_is_too_short(eps, n_notes):
    model = psca.PSCAElasticNetCV(l1_ratio=[0.1, 1.0], alphas=20, eps=eps).fit(
        *regression()
    )
    display = CrossValidationDisplay.from_estimator(model)
    assert_allclose(display.line_.get_ydata(), model.mse_path_[1].mean(axis=1))
    marks = [line.get_xdata()[0] for line in display.ax_.lines[1:]]
    assert marks == [model.alpha_min_, model.alpha_1se_]
    assert len(display.ax_.texts) == n_notes


def test_convergence_shows_the_history():
    model = psca.PSCALasso(0.1, accelerate=False).fit(X, np.c_[Y, 2 * Y])
    display = ConvergenceDisplay.from_estimator(model, against="n_steps")
    assert_allclose(display.lines_[1].get_ydata(), model.history_[1]["gap"], atol=1e-14)
    assert_allclose(display.lines_[1].get_xdata(), model.history_[1]["n_steps"])
    display = ConvergenceDisplay.from_estimator(
        psca.PSCANonconvexRegressor(0.1).fit(X, Y)
    )
    assert display.ax_.get_ylabel() == "stationarity"


def test_a_wrong_estimator_is_named():
    with pytest.raises(ValueError, match="PSCALasso has no cross-validation"):
        CrossValidationDisplay.from_estimator(psca.PSCALasso().fit(X, Y))
    with pytest.raises(ValueError, match="Got Lasso"):
        CoefficientPathDisplay.from_estimator(Lasso(), X, Y)
    with pytest.raises(ValueError, match="label must be"):
        CoefficientPathDisplay.from_estimator(psca.PSCALasso(), X, Y, label=0)
    with pytest.raises(ValueError, match="one relax"):
        CoefficientPathDisplay.from_estimator(psca.PSCALassoCV(relax=[0, 1]), X, Y)


@pytest.mark.parametrize("model", [psca.PSCAMultiTaskLasso(), psca.PSCALasso()])
def test_several_targets_show_their_norms_or_one_of_them(model):
    targets = pd.DataFrame({"first": Y, "second": X[:, 0] - Y})
    path = psca.regularization_path(model, X, targets, alphas=5)
    draw = partial(CoefficientPathDisplay.from_estimator, model, X, targets, alphas=5)
    for display in draw(), CoefficientPathDisplay(path.alphas, path.coefs).plot():
        assert_allclose(display.coefs, np.hypot(*path.coefs))
        assert display.ax_.get_ylabel() == "coefficient norm"
    for label in (1, "second"):
        assert_allclose(draw(label=label).coefs, path.coefs[1])


def test_tied_classes_show_their_norms():
    y, model = np.digitize(Y, [2, 5]), psca.PSCALogisticLasso(0.02, tie_classes=True)
    display = CoefficientPathDisplay.from_estimator(model, X, y, alphas=[0.02])
    expected = np.linalg.norm(model.fit(X, y).coef_, axis=0)
    assert_allclose(display.coefs[:, 0], expected, atol=1e-8)


def test_a_shared_column_is_named_by_all_its_groups():
    model = psca.PSCAGroupLasso(
        groups={"a": [0, 1, 2], "b": [2, 3, 4, 5]}, overlap=True
    )
    display = CoefficientPathDisplay.from_estimator(model, X, Y, alphas=5)
    assert sorted(legend(display)) == ["a", "a, b", "b"]


@pytest.mark.parametrize("l1_ratio", [1.0, [0.1, 1.0]])
def test_curve_and_path_are_those_of_the_chosen_relax(l1_ratio):
    X, y = regression()
    model = psca.PSCAElasticNetCV(l1_ratio=l1_ratio, relax=[0, 1, 0.01], alphas=10)
    assert model.fit(X, y).relax_ == 1
    errors = CrossValidationDisplay.from_estimator(model).line_.get_ydata()
    assert errors.min() == pytest.approx(model.mse_path_.mean(axis=-1).min())
    display = CoefficientPathDisplay.from_estimator(model, X, y)
    (best,) = display.coefs.T[display.alphas == model.alpha_]
    assert_allclose(best, model.coef_, atol=1e-6)


@pytest.mark.parametrize(
    ("model", "y", "name"),
    [
        (psca.PSCAMultiTaskLassoCV(), np.c_[Y, X[:, 0]], "mean squared error"),
        (psca.PSCANonconvexRegressorCV(), Y, "mean squared error"),
        (psca.PSCANonconvexRegressorCV(loss="huber"), Y, "mean absolute error"),
    ],
)
def test_the_curve_names_the_models_own_score(model, y, name):
    display = CrossValidationDisplay.from_estimator(
        model.set_params(alphas=3).fit(X, y)
    )
    assert display.ax_.get_ylabel() == f"held-out {name}"
    assert_allclose(display.line_.get_ydata(), -model.score_path_.mean(axis=1))
    assert len(ConvergenceDisplay.from_estimator(model).lines_) == 1


def test_a_nonconvex_model_has_a_path_too():
    model = psca.PSCANonconvexRegressor()
    display = CoefficientPathDisplay.from_estimator(model, X, Y)
    assert_allclose(display.coefs, psca.regularization_path(model, X, Y).coefs)


MARKUP = ["income_$10k_$20k", "_hidden", r"$\nonsense$", "$x$", r"a\$b", "50% & #1"]


def test_feature_names_are_not_markup():
    frame = pd.DataFrame(X, columns=MARKUP)
    display = CoefficientPathDisplay.from_estimator(psca.PSCALasso(), frame, Y)
    display.figure_.canvas.draw()
    assert sorted(legend(display)) == sorted(MARKUP)
    display.ax_.legend(loc="upper left")
    display.figure_.canvas.draw()
    assert len(legend(display)) == 6


def test_the_names_of_fits_and_scores_are_not_markup():
    model, (_, ax) = psca.PSCALasso().fit(X, Y), plt.subplots()
    for name in MARKUP:
        display = ConvergenceDisplay.from_estimator(model, name=name, ax=ax)
    display.figure_.canvas.draw()
    assert legend(display) == MARKUP
    display = CrossValidationDisplay(
        [2, 1], np.eye(2), alpha_min=2, alpha_1se=2, score_name=MARKUP[0]
    ).plot()
    display.figure_.canvas.draw()
    assert display.ax_.get_ylabel() == f"held-out {MARKUP[0]}"


def top_labels(display):
    return [int(label.get_text()) for label in display.top_axis_.get_xticklabels()]


def test_the_top_axis_counts_features_up_to_where_a_grid_ends():
    search = psca.PSCAElasticNetCV(
        l1_ratio=[0.1, 1], alphas=9, eps=0.05, max_features=2
    )
    path = CoefficientPathDisplay.from_estimator(search.fit(X, Y), X, Y)
    assert top_labels(path) == np.count_nonzero(path.coefs, axis=0).tolist()
    curve = CrossValidationDisplay.from_estimator(search)
    assert_allclose(curve.alphas, path.alphas)
    counts = search.n_nonzero_path_[int(search.l1_ratio_), : len(path.alphas)]
    assert top_labels(curve) == np.median(counts, axis=1).tolist()


@pytest.mark.parametrize("sign", [1, -1])
def test_an_overfitted_end_is_cut_from_the_range(sign):
    scores = sign * (np.array([-3, -2, -2.5, -50, -175])[:, None] + [-0.1, 0.1])
    alphas = 0.5 ** np.arange(5)
    display = CrossValidationDisplay(
        alphas, scores, alpha_min=0.5, alpha_1se=0.5
    ).plot()
    low, high = np.sort(sign * np.array(display.ax_.get_ylim()))
    assert -4 < low < -3.1 and -1.9 < high < -1


def test_a_standardised_path_does_not_depend_on_the_units():
    model, draw = (
        psca.PSCALasso(standardize=True),
        CoefficientPathDisplay.from_estimator,
    )
    raw = draw(model, X, Y, standardized=False).coefs
    assert_allclose(
        draw(model, X * 1e3, Y).coefs, raw * X.std(axis=0)[:, None], atol=1e-8
    )


def test_the_legend_of_many_overlapping_groups_stays_short():
    groups = {f"pathway {k}": [0, k] for k in range(1, 6)}
    model = psca.PSCAGroupLasso(groups=groups, overlap=True)
    assert set(legend(CoefficientPathDisplay.from_estimator(model, X, Y))) <= set(
        groups
    )


def test_frequencies_are_shown_by_name_with_the_threshold():
    selector = psca.StabilitySelection(psca.PSCALasso(), n_resamples=6).fit(FRAME, Y)
    display = psca.plotting.StabilityDisplay.from_estimator(selector, max_names=3)
    names = [label.get_text() for label in display.ax_.get_yticklabels()]
    expected = pd.Series(selector.frequencies_, FRAME.columns).nlargest(3)
    assert dict(zip(names, display.bars_.datavalues, strict=True)) == expected.to_dict()
    assert display.line_.get_xdata()[0] == 0.75
