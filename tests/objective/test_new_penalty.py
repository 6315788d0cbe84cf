"""The penalty that the page for contributors adds. That page shows its start."""

import math

import numpy as np
import pytest

from sklearn_psca import PSCAGroupLasso, PSCALogisticLasso
from sklearn_psca._kernels.compile import kernel
from sklearn_psca._objective.shapes import Shape
from tests.oracles import regression


class LogShape(Shape):
    """``start * log(1 + size)``."""

    @kernel
    def slope(self, start: float, size: float) -> float:
        return start / (1.0 + size)

    @kernel
    def curvature(self, start: float, size: float) -> float:
        return -start / (1.0 + size) ** 2

    @kernel
    def change(self, start: float, size: float, growth: float) -> float:
        return start * math.log1p(growth / (1.0 + size))


class LogPenalty:
    def _read_shape(self, task):
        return LogShape()


class LogGroupLasso(LogPenalty, PSCAGroupLasso): ...


class LogLogisticLasso(LogPenalty, PSCALogisticLasso): ...


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("kind", [LogGroupLasso, LogLogisticLasso])
def test_a_new_penalty_serves_other_losses_and_groups(kind, size):
    X, y = regression(200, 12)
    y = y if kind is LogGroupLasso else y + X[::-1, 0] > np.median(y)
    model = kind(0.05, groups=size, tol=1e-9).fit(X, y)
    means = model.predict(X) if kind is LogGroupLasso else model.predict_proba(X)[:, 1]
    descents = ((y - means) @ X / len(y)).reshape(-1, size) / (0.05 * size**0.5)
    coef = model.coef_.reshape(-1, size)
    norms = np.linalg.norm(coef, axis=1, keepdims=True)
    is_used = norms[:, 0] > 0
    pulls = coef[is_used] / (norms * (1 + norms))[is_used]
    assert is_used.any() and abs(descents[is_used] - pulls).max() < 1e-6
    assert (np.linalg.norm(descents[~is_used], axis=1) <= 1).all()
