"""Imports point down the layers."""

import re
from pathlib import Path

import pytest

import sklearn_psca

PACKAGE = Path(sklearn_psca.__file__).parent
LAYERS = [
    "_typing",
    "_rules",
    "_kernels",
    "_design",
    "_objective",
    "_solver",
    "_general",
    "_dask.data",
    "_inputs",
    "_targets",
    "_fitting",
    "_inference",
    "_dask.fitting",
    "_estimators",
]


@pytest.mark.parametrize("layer", LAYERS[2:])
def test_a_layer_imports_nothing_above_it(layer):
    folder = PACKAGE.joinpath(*layer.split("."))
    source = "".join(path.read_text() for path in folder.rglob("*.py"))
    pattern = r"^\s*from sklearn_psca\.((?:_dask\.)?\w+)"
    imported = set(re.findall(pattern, source, flags=re.M))
    assert imported
    assert imported <= set(LAYERS[: LAYERS.index(layer) + 1])
