"""Solve real data sets, and compare with the coefficients that glmnet and grpreg print.

Usage: ``python scripts/check_references.py DATA_FOLDER``. The manual's page for
contributors describes the folder. The exit status is 1 if any check fails.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from sklearn_psca import PSCAElasticNet, PSCAGroupLasso, PSCALasso, PSCALogisticLasso

SHARES = (0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001)


class Check(NamedTuple):
    name: str
    value: float
    limit: float


def load(path: Path) -> dict[str, Any]:
    data = dict(np.load(path))
    if "indptr" in data:
        arrays = data["data"], data["indices"], data["indptr"]
        data["X"] = sparse.csc_array(arrays, shape=tuple(data["shape"]))
    return data


def relative_gap(X: Any, y: Any, groups: Any, model: Any) -> float:
    """Recompute the duality gap from the model alone, as a share of ``var(y)``."""
    error, n = y - model.predict(X), len(y)
    roots = np.sqrt(np.bincount(groups))
    penalty = model.alpha * roots @ np.sqrt(np.bincount(groups, model.coef_**2))
    pulls = np.sqrt(np.bincount(groups, (X.T @ (error - error.mean()) / n) ** 2))
    dual_point = (error - error.mean()) / max(1.0, (pulls / roots).max() / model.alpha)
    dual = (dual_point @ y - dual_point @ dual_point / 2) / n
    return (error @ error / (2 * n) + penalty - dual) / y.var()


def solve_down_to_small_alphas(name: str, data: dict[str, Any]) -> Iterator[Check]:
    X, y = data["X"], data["y"].astype(float)
    models = [(PSCALasso(), np.arange(X.shape[1]))]
    if "groups" in data:
        models.append((PSCAGroupLasso(groups=data["groups"]), data["groups"]))
    for model, groups in models:
        squares = np.bincount(groups, (X.T @ (y - y.mean()) / len(y)) ** 2)
        top = np.sqrt(squares / np.bincount(groups)).max()
        gaps = [
            relative_gap(X, y, groups, model.set_params(alpha=share * top).fit(X, y))
            for share in SHARES
        ]
        yield Check(f"{name}, {type(model).__name__}: gap", max(gaps), model.tol)


def difference(model: Any, coef: Any, intercept: float = 0.0) -> float:
    if not np.array_equal(np.ravel(model.coef_) == 0, coef == 0):
        return np.inf
    return max(
        np.abs(model.coef_ - coef).max(), np.abs(model.intercept_ - intercept).max()
    )


def glmnet_model(strength: Any, ratio: Any, spread: float) -> PSCAElasticNet:
    """Return glmnet's model, whose ridge term is divided by the spread of ``y``."""
    l1, ridge = (strength * ratio).item(), (strength * (1 - ratio) / spread).item()
    return PSCAElasticNet(l1 + ridge, l1_ratio=l1 / (l1 + ridge))


def glmnet_quickstart(data: dict[str, Any]) -> Iterator[Check]:
    X, y = data["X"], data["y"]
    for k, limit in enumerate((1e-4, 1e-5)):
        model = PSCALasso(data["ref_lambda"][k], standardize=True).fit(X, y)
        value = difference(model, data["ref_coef"][k], data["ref_intercept"][k])
        yield Check(f"glmnet quick start, fit {k}", value, limit)
    model = PSCALasso(data["ref_plain_lambda"].item(), fit_intercept=False).fit(X, y)
    for key, limit in (("ref_plain_coef", 1e-6), ("ref_plain_coef_cvx", 1e-8)):
        # The convex solver's zeros are not exact.
        value = np.abs(model.coef_ - data[key]).max()
        yield Check(f"glmnet quick start, {key}", value, limit)
    weights = data["ref_enet_weights"]
    spread = np.sqrt(np.cov(y, aweights=weights, ddof=0))
    model = glmnet_model(data["ref_enet_lambda"], data["ref_enet_l1_ratio"], spread)
    model.set_params(standardize=True).fit(X, y, weights)
    value = difference(model, data["ref_enet_coef"], data["ref_enet_intercept"].item())
    yield Check("glmnet quick start, weighted elastic net", value, 1e-4)


def standardised(values: Any) -> Any:
    return (values - values.mean(axis=0)) / values.std(axis=0, ddof=1)


def glmnet_gaussian(data: dict[str, Any]) -> Iterator[Check]:
    values = []
    for k in range(len(data["ref_n"])):
        n, p = data["ref_n"][k], data["ref_p"][k]
        spread = np.sqrt((n - 1) / n)
        model = glmnet_model(data["ref_lambda"][k], data["ref_l1_ratio"][k], spread)
        model.set_params(fit_intercept=False)
        model.fit(standardised(data["X"][:n, :p]), standardised(data["y"][:n]))
        values.append(difference(model, data["ref_coef"][k, :p]))
    yield Check(f"glmnet gaussian, {len(values)} fits", max(values), 1e-5)


def glmnet_logistic(data: dict[str, Any]) -> Iterator[Check]:
    X, values = standardised(data["X"]), []
    for k, coef in enumerate(data["ref_coef"]):
        model = PSCALogisticLasso(
            data["ref_lambda"][k], l1_ratio=data["ref_l1_ratio"][k]
        )
        values.append(
            difference(model.set_params(fit_intercept=False).fit(X, data["y"]), coef)
        )
    yield Check(f"glmnet logistic, {len(values)} fits", max(values), 1e-4)


def glmnet_binomial_example(data: dict[str, Any]) -> Iterator[Check]:
    model = PSCALogisticLasso(data["ref_lambda"].item(), standardize=True)
    model.fit(data["X"], data["y"])
    value = difference(model, data["ref_coef"].ravel(), data["ref_intercept"].item())
    yield Check("glmnet binomial example", value, 5e-4)


def grpreg_birthwt(data: dict[str, Any]) -> Iterator[Check]:
    """Fit on orthonormal groups, as grpreg penalises each group's fitted values."""
    X, groups = data["X"], data["groups"]
    basis = np.zeros((X.shape[1],) * 2)
    for group in np.unique(groups):
        columns = X[:, groups == group]
        factor = np.linalg.qr(columns - columns.mean(axis=0), mode="r")
        block = np.ix_(groups == group, groups == group)
        basis[block] = np.sqrt(len(X)) * np.linalg.inv(factor)
    model = PSCAGroupLasso(data["ref_lambda"].item(), groups=groups)
    model.coef_ = basis @ model.fit(X @ basis, data["y"]).coef_
    value = difference(model, data["ref_coef"].ravel(), data["ref_intercept"].item())
    yield Check("grpreg birthwt", value, 1e-3)


PUBLISHED = {
    "birthwt": grpreg_birthwt,
    "ref_glmnet_binomial_example": glmnet_binomial_example,
    "ref_glmnet_logistic": glmnet_logistic,
    "ref_glmnet_gaussian": glmnet_gaussian,
    "ref_glmnet_quickstart": glmnet_quickstart,
}
# These are for models and options that the package does not have.
SKIPPED = {
    "ref_coxph_rossi": "Cox",
    "ref_coxph_ties": "Cox",
    "ref_glmnet_cox_breast": "Cox",
    "ref_glmnet_cox_example": "Cox",
    "ref_glmnet_multigaussian_example": "multi-task",
    "ref_glmnet_paths": "bounds, Poisson",
    "ref_glmnet_poisson": "Poisson",
    "ref_glmnet_poisson_example": "Poisson",
    "ref_glmnet_relaxed": "relaxed fits",
    "ref_r_glm": "Poisson, Gamma",
    "sorlie": "Cox",
    "yeast": "multi-task",
}


def run_checks(folder: Path) -> Iterator[Check]:
    for name, compare in PUBLISHED.items():
        yield from compare(load(folder / f"{name}.npz"))
    for path in sorted(folder.glob("*.npz")):
        if path.stem in SKIPPED:
            print(f"{path.stem:55} skipped: {SKIPPED[path.stem]}")
        else:
            yield from solve_down_to_small_alphas(path.stem, load(path))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    warnings.simplefilter("error", ConvergenceWarning)
    n_failed = 0
    for name, value, limit in run_checks(parser.parse_args().folder):
        verdict = "ok" if value <= limit else "FAILED"
        n_failed += verdict != "ok"
        print(f"{name:55} {value:9.1e}  limit {limit:.0e}  {verdict}", flush=True)
    return int(n_failed > 0)


if __name__ == "__main__":
    sys.exit(main())
