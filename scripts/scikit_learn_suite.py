"""Run scikit-learn's own installed tests of coordinate descent on our classes.

Usage: ``python scripts/scikit_learn_suite.py``. The tests that must fail are listed
below with the reason, and the manual's page on switching explains each difference.
"""

import sys
from typing import Any

import pytest

import sklearn_psca

MODULES = ("test_coordinate_descent", "test_sparse_coordinate_descent")
SWAPS = {
    **{
        prefix + name: getattr(sklearn_psca, f"PSCA{prefix}{name}")
        for prefix in ("", "MultiTask")
        for name in ("Lasso", "ElasticNet", "LassoCV", "ElasticNetCV")
    },
    "lasso_path": sklearn_psca.lasso_path,
    "enet_path": sklearn_psca.enet_path,
}
DIFFERENCES = {
    "expects the very iterates of coordinate descent, which stops less accurately": (
        "test_lasso_dual_gap",
        "test_path_parameters",
    ),
    "an iteration does more, and there is at least one": (
        "test_enet_coordinate_descent_raises_convergence",
        "test_sparse_enet_coordinate_descent",
        "test_sparse_input_convergence_warning",
        "test_warm_start_convergence",
        "test_warm_start_convergence_with_regularizer_decrement",
    ),
    "X is always checked and never written to": (
        "test_check_input_false",
        "test_enet_copy_X_False_check_input_False",
    ),
    "without noise, the default grid goes on to 1e-9, where rounding decides": (
        "test_multitask_enet_and_lasso_cv",
        "test_same_output_sparse_dense_lasso_and_enet_cv",
        "test_sparse_input_dtype_enet_and_lassocv",
    ),
    "a ridge search makes its own grid": ("test_enet_l1_ratio",),
    "alpha=0 is solved, without a warning": ("test_lasso_alpha_warning",),
    "overflow is refused before the fit": ("test_enet_nonfinite_params",),
    "paths list their arguments, and alphas=None does not warn": (
        "test_path_function_deprecated_n_alphas",
        "test_path_unknown_parameter",
    ),
    "mocks scikit-learn's internals": ("test_lassoCV_does_not_set_precompute",),
}


class Swap:
    """A pytest plugin that replaces the names wherever the tests can reach them."""

    def pytest_collection_modifyitems(self, items: list[Any]) -> None:
        reasons = {name: why for why, names in DIFFERENCES.items() for name in names}
        for item in items:
            if item.originalname in reasons:
                item.add_marker(pytest.mark.xfail(reason=reasons[item.originalname]))

    def pytest_configure(self) -> None:
        from sklearn import linear_model

        vars(linear_model).update(SWAPS)


if __name__ == "__main__":
    modules = [f"sklearn.linear_model.tests.{name}" for name in MODULES]
    arguments = ["-q", "-p", "no:cacheprovider", "-c", "/dev/null", *sys.argv[1:]]
    sys.exit(pytest.main([*arguments, "--pyargs", *modules], plugins=[Swap()]))
