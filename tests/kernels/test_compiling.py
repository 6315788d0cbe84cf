"""Compiling ahead of time is complete, and a long wait is explained."""

import io
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone, is_classifier

import sklearn_psca as psca
from sklearn_psca._kernels import notice, records
from sklearn_psca._kernels.compile import Kernel
from sklearn_psca._precompile import JOBS
from tests.oracles import regression

USUAL_MODELS = [
    psca.PSCALasso(0.02),
    psca.PSCALasso(0.02, tol=1e-12, selection="random", batch_size=900),
    psca.PSCAElasticNet(0.1, l1_ratio=0.01, standardize=True),
    psca.PSCALassoCV(alphas=10, eps=0.02, cv=2),
    psca.PSCAGroupLasso(0.02, groups=5, tol=1e-10),
    psca.PSCAGroupLasso(0.05, groups=20, sparse_ratio=0.5, positive=True),
    psca.PSCALogisticLasso(0.02, tol=1e-10),
    psca.PSCALogisticLasso(0.02, groups=4),
    psca.PSCANonconvexRegressor(0.2, loss="huber"),
]


def usual_fits():
    for shape in (60, 12), (200, 1500), (7000, 80):
        X, y = regression(*shape, correlation=0.9, density=0.5)
        single = X.astype(np.float32)
        stored = (
            X,
            np.asfortranarray(single),
            sparse.csr_matrix(single),
            sparse.csc_array(X),
        )
        for index, model in enumerate(USUAL_MODELS * 2):
            labels = np.digitize(y, [0, 1][: 1 + index % 2])
            target = labels if is_classifier(model) else y
            clone(model).fit(stored[index % len(stored)], target)


def test_after_precompiling_no_usual_fit_needs_another_kernel(monkeypatch):
    asked, build = set(), Kernel._build

    def spy(self, kinds):
        asked.add((self.body, kinds[: len(self._owner.untyped)]))
        return build(self, kinds)

    monkeypatch.setattr(Kernel, "_build", spy)
    monkeypatch.setattr(records, "_tables", {})
    for job in JOBS:
        job()
    compiled = asked.copy()
    asked.clear()
    monkeypatch.setattr(records, "_tables", {})
    usual_fits()
    assert len(asked) > 40
    assert asked <= compiled


def test_the_command_shows_its_progress():
    command = [sys.executable, "-m", "sklearn_psca"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert f"{len(JOBS)}/{len(JOBS)}" in done.stderr


@pytest.mark.parametrize("is_terminal", [True, False])
def test_only_someone_who_watches_is_told_of_a_long_wait_and_once(
    is_terminal, monkeypatch
):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(notice, "_PATIENCE_SECONDS", 1e6)
    own = notice.Notice()
    assert own.wait_for(lambda: 3) == 3
    assert not stream.getvalue()
    monkeypatch.setattr(notice, "_PATIENCE_SECONDS", 0.0)

    def compile_slowly():
        while is_terminal and own.is_due:
            time.sleep(0.01)

    for _ in range(2):
        own.wait_for(compile_slowly)
    assert stream.getvalue().count("cached") == is_terminal
