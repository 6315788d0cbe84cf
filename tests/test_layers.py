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
    "_inputs",
    "_targets",
    "_fitting",
    "_estimators",
]


@pytest.mark.parametrize("layer", LAYERS[2:])
def test_a_layer_imports_nothing_above_it(layer):
    source = "".join(path.read_text() for path in (PACKAGE / layer).rglob("*.py"))
    imported = set(re.findall(r"^\s*from sklearn_psca\.(\w+)", source, flags=re.M))
    assert imported
    assert imported <= set(LAYERS[: LAYERS.index(layer) + 1])
