"""No kernel reads or writes out of bounds, on one thread or on several."""

from tests.kernels.test_processes import run

# A kernel cannot raise to its caller, so an index error is "unraisable".
CHECKED = """
import sys, warnings
import numpy as np
from sklearn_psca import *
errors = []
sys.unraisablehook = lambda error: errors.append(error.exc_type.__name__)
warnings.simplefilter("ignore")
"""


def test_bounds_checks_find_a_bad_index_and_none_in_huge_batches():
    code = """
    X = np.random.default_rng(0).standard_normal((2048, 2**13), np.float32).T
    for selection in "cyclic", "random":
        settings = dict(selection=selection, accelerate=False, max_iter=1, n_jobs=2)
        for size in 2047, 2048, 5000:
            PSCALasso(1e-3, batch_size=size, **settings).fit(X, X[:, 0])
    print(errors)

    from sklearn_psca._solver.selection import Sampler, draw_batches
    draw_batches(Sampler(np.random.default_rng(0)), np.arange(3), 2, np.zeros(1, int))
    print(errors)
    """
    assert run(code, CHECKED, NUMBA_BOUNDSCHECK="1").split() == [
        "[]",
        "['RuntimeError']",
    ]
