"""Estimators that a release has pickled open whole in this one.

``python -m tests.test_stored_models NAME`` stores this version's in a new folder. The
folders of earlier releases are never changed.
"""

import json
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone, is_classifier

import sklearn_psca as psca

STORE = Path(__file__).parent / "stored_models"
X = np.sin(np.arange(180.0).reshape(30, 6) ** 2)
Y = X @ [3, -2, 0, 0, 1, 0] + np.cos(np.arange(30.0) ** 2)
SEARCH = {"alphas": 3, "cv": 2, "eps": 0.05}
MODELS = [
    psca.PSCALasso(0.1),
    psca.PSCAElasticNet(0.1),
    psca.PSCAGroupLasso(0.1, groups=list("aabbcc")),
    psca.PSCANonconvexRegressor(0.1, loss="huber"),
    psca.PSCALogisticLasso(),
    psca.PSCALassoCV(**SEARCH),
    psca.PSCAElasticNetCV(**SEARCH),
    psca.PSCAGroupLassoCV(groups=2, **SEARCH),
    psca.PSCALogisticLassoCV(**SEARCH),
    psca.PSCAMultiTaskLasso(0.1, penalty_weights=psca.AdaptiveWeights()),
    psca.PSCAMultiTaskElasticNet(0.1, groups=[[0, 1, 2], [2, 3, 4, 5]], overlap=True),
    psca.PSCAGLMLasso(bounds=(-0.1, 0.5), relax=0.5),
    psca.PSCACoxLasso(),
    psca.PSCAMultiTaskLassoCV(**SEARCH),
    psca.PSCAMultiTaskElasticNetCV(**SEARCH),
    psca.PSCANonconvexRegressorCV(**SEARCH),
    psca.PSCAGLMLassoCV(relax=[0.0, 1.0], **SEARCH),
    psca.PSCACoxLassoCV(n_iter_no_change=2, store_cv_predictions=True, **SEARCH),
    psca.PSCAQuantileLasso(0.05),
    psca.PSCAQuantileLassoCV(quantile=0.7, **SEARCH),
]
# With a factor, and by the name of their files.
MORE_MODELS = {
    "factors": psca.PSCALogisticLasso(0.001, categorical_features=[2]),
    "mcp": psca.PSCAGLMLasso(0.05, family="negative_binomial", penalty="mcp"),
    "DebiasedLasso": psca.DebiasedLasso(features=[0, 2]),
    "StabilitySelection": psca.StabilitySelection(
        psca.PSCALasso(), n_resamples=4, random_state=0
    ),
}


def target(model):
    name = type(model).__name__
    if "Cox" in name:
        return np.rec.fromarrays([X[:, 5] < 0.8, np.exp(-Y / 4)], names="event,time")
    if "GLM" in name:
        return np.floor(np.exp(Y / 3))
    if "MultiTask" in name:
        return np.column_stack([Y, X[:, 0] - Y / 2])
    return np.digitize(Y, [-1, 1]) if is_classifier(model) else Y


def inputs(model):
    has_factor = getattr(model, "categorical_features", None)
    return np.where(np.arange(6) == 2, X > 0, X) if has_factor else X


def fitted(model):
    return clone(model).fit(inputs(model), target(model))


def outputs(model):
    X = inputs(model)
    if hasattr(model, "group_table"):
        return model.coef_table().to_numpy()
    if hasattr(model, "transform"):
        return model.transform(X[:4])
    if hasattr(model, "predict_survival_function"):
        return model.predict_survival_function(X[:4], times=[0.5, 1.0])
    return model.predict_proba(X[:4]) if is_classifier(model) else model.predict(X[:4])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize(
    "path",
    sorted(STORE.glob("*/*.pkl")),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_a_stored_model_predicts_as_it_did_and_can_be_fitted_again(path):
    record = json.loads((path.parent / "expected.json").read_text())[path.stem]
    model = pickle.loads(path.read_bytes())
    assert set(record["attributes"]) <= set(vars(model))
    assert_allclose(outputs(model), record["outputs"], atol=1e-12)
    # The changelog's upgrade step for a factor's weight.
    if (path.parent.name, path.stem) == ("0.3.0", "factors"):
        sizes = np.unique(model.groups_, return_counts=True)[1]
        model.set_params(penalty_weights=np.sqrt(sizes))
    assert_allclose(outputs(fitted(model)), record["outputs"], atol=1e-4)
    assert type(model).__name__ in repr(model)
    model.fit(inputs(model), target(model))
    assert_allclose(outputs(model), record["outputs"], atol=1e-4)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_a_pickle_gets_the_defaults_of_parameters_that_it_lacks(model):
    old = fitted(model := type(model)(**SEARCH if hasattr(model, "cv") else {}))
    expected = outputs(old)
    del old.standardize, old.penalty_weights, old.proximal
    opened = pickle.loads(pickle.dumps(old))
    assert repr(opened) == repr(model)
    assert_allclose(outputs(opened), expected)
    assert_allclose(outputs(fitted(opened)), expected)


def test_every_estimator_is_stored():
    estimators = {name for name in psca.__all__ if name.startswith("PSCA")}
    assert {path.stem for path in STORE.glob("*/*.pkl")} == estimators | set(
        MORE_MODELS
    )


@pytest.mark.parametrize(
    "model", [*MODELS, *MORE_MODELS.values()], ids=lambda model: type(model).__name__
)
def test_a_pickle_names_nothing_private_of_ours(model):
    words = [word for _, word, _ in pickletools.genops(pickle.dumps(fitted(model)))]
    assert {word for word in words if "sklearn_psca" in str(word)} == {"sklearn_psca"}


def test_a_new_process_loads_the_same_predictions(tmp_path):
    models = [fitted(model) for model in MODELS]
    joblib.dump(
        (X, models, [model.predict(X) for model in models]), tmp_path / "models"
    )
    code = (
        "import joblib; X, models, expected = joblib.load('models');"
        "assert all((m.predict(X) == e).all() for m, e in zip(models, expected))"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


if __name__ == "__main__":
    folder, records = STORE / sys.argv[1], {}
    folder.mkdir(parents=True)
    for name, model in ({type(m).__name__: m for m in MODELS} | MORE_MODELS).items():
        model = fitted(model)
        (folder / f"{name}.pkl").write_bytes(pickle.dumps(model, protocol=4))
        records[name] = {
            "attributes": list(vars(model)),
            "outputs": outputs(model).tolist(),
        }
    lines = [
        f"{json.dumps(name)}: {json.dumps(record)}" for name, record in records.items()
    ]
    (folder / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
