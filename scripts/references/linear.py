"""Compare least-squares, logistic and MCP fits with R's, and solve real data."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.linear_model import MultiTaskLasso

from references import Check
from sklearn_psca import (
    PSCAElasticNet,
    PSCAGroupLasso,
    PSCALasso,
    PSCALogisticLasso,
    PSCAMultiTaskLasso,
    PSCANonconvexRegressor,
    regularization_path,
)

SHARES = (0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001)


def relative_gap(X: Any, y: Any, groups: Any, model: Any) -> float:
    """Recompute the duality gap from the model alone, as a share of ``var(y)``."""
    error, n = y - model.predict(X), len(y)
    roots = np.sqrt(np.bincount(groups))
    penalty = model.alpha * roots @ np.sqrt(np.bincount(groups, model.coef_**2))
    correlations = np.sqrt(np.bincount(groups, (X.T @ (error - error.mean()) / n) ** 2))
    dual_point = (error - error.mean()) / max(
        1.0, (correlations / roots).max() / model.alpha
    )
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


def glmnet_paths(data: dict[str, Any]) -> Iterator[Check]:
    """Follow the paths with bounds and penalty factors, which glmnet rescales."""
    limits = {
        "gaussian_box": 5e-4,
        "gaussian_nonneg": 2e-3,
        "gaussian_factors": 2e-3,
        "logistic_box": 5e-4,
        "logistic_nonneg": 3e-3,
    }
    for name, limit in limits.items():
        case = {key.removeprefix(f"{name}_"): value for key, value in data.items()}
        X, y, weights, factors = (
            case[k] for k in ("X", "y", "weights", "penalty_factor")
        )
        model = PSCALogisticLasso(1.0, l1_ratio=case["l1_ratio"].item())
        if name.startswith("gaussian"):
            spread = np.sqrt(np.cov(y, aweights=weights, ddof=0))
            model = glmnet_model(np.ones(1), case["l1_ratio"], spread)
        model.set_params(
            bounds=(case["lower"], case["upper"]),
            penalty_weights=factors / factors.mean(),
            standardize=bool(case["standardize"]),
            tol=1e-8,
        )
        alphas = model.alpha * case["ref_lambda"]
        path = regularization_path(model, X, y, alphas=alphas, sample_weight=weights)
        found = np.vstack([path.intercepts, path.coefs.reshape(-1, len(alphas))]).T
        expected = np.column_stack([case["ref_intercept"], case["ref_coef"]])
        yield Check(f"glmnet path, {name}", np.abs(found - expected).max(), limit)


def glmnet_multigaussian(data: dict[str, Any]) -> Iterator[Check]:
    for alpha, expected in zip(data["ref_lambda"], data["ref_pred"], strict=True):
        model = PSCAMultiTaskLasso(alpha, standardize=True).fit(data["X"], data["Y"])
        value = np.abs(model.predict(data["X"][:5]) - expected).max()
        yield Check(f"glmnet multi-task, predictions at {alpha:g}", value, 2e-3)


def glmnet_relaxed(data: dict[str, Any]) -> Iterator[Check]:
    X, y = data["X"], data["y"]
    grid = {"alphas": 10, "eps": 1e-4 ** (9 / 99)}  # the first tenth of glmnet's
    for relax, key in ((0.0, "ref_dev_percent"), (1.0, "ref_relaxed_dev_percent")):
        path = regularization_path(
            PSCALasso(standardize=True, relax=relax), X, y, **grid
        )
        errors = y[:, None] - X @ path.coefs - path.intercepts
        value = np.abs(100 * (1 - (errors**2).mean(axis=0) / y.var()) - data[key]).max()
        if not np.array_equal(np.count_nonzero(path.coefs, axis=0), data["ref_df"]):
            value = np.inf
        yield Check(f"glmnet relax={relax:g}, percent explained", value, 1e-2)


def ncvreg_mcp(data: dict[str, Any]) -> Iterator[Check]:
    for k, limits in enumerate([(2e-4, 2e-3), (2e-4, 2e-3), (1e-6, 1e-6)]):
        model = PSCANonconvexRegressor(data["ref_lambda"][k], standardize=True)
        model.fit(data["X"], data["y"])
        value = difference(model, data["ref_coef"][k], model.intercept_)
        yield Check(f"ncvreg MCP, fit {k}", value, limits[0])
        value = abs(model.intercept_ - data["ref_intercept"][k])
        yield Check(f"ncvreg MCP, fit {k}, intercept", value, limits[1])


def yeast(data: dict[str, Any]) -> Iterator[Check]:
    X, Y = data["X"], data["Y"]
    path = regularization_path(PSCAMultiTaskLasso(tol=1e-8), X, Y, alphas=7, eps=0.01)
    peer = MultiTaskLasso(tol=1e-12, max_iter=100_000, warm_start=True)
    expected = [peer.set_params(alpha=a).fit(X, Y).coef_.copy() for a in path.alphas]
    value = np.abs(path.coefs - np.stack(expected, axis=-1)).max()
    yield Check("yeast, multi-task path against scikit-learn", value, 1e-6)


def p53_pathways(data: dict[str, Any]) -> Iterator[Check]:
    """Compare overlapping groups with the same groups on repeated columns."""
    X, y, columns, starts = (
        data[k] for k in ("X", "y", "group_indices", "group_indptr")
    )
    groups = np.split(columns, starts[1:-1])
    labels = np.repeat(np.arange(len(groups)), np.diff(starts))
    for kind in (PSCAGroupLasso, PSCALogisticLasso):
        scores, options = [], {"standardize": True, "tol": 1e-9}
        for model, design in (
            (kind(groups=groups, overlap=True, **options), X),
            (kind(groups=labels, **options), X[:, columns]),
        ):
            path = regularization_path(model, design, y, alphas=10, eps=0.02)
            scores.append(design @ path.coefs + path.intercepts)
        value = np.abs(scores[0] - scores[1]).max()
        yield Check(f"p53 pathways, {kind.__name__}: scores", value, 1e-4)


PUBLISHED = {
    "birthwt": grpreg_birthwt,
    "ref_glmnet_binomial_example": glmnet_binomial_example,
    "ref_glmnet_logistic": glmnet_logistic,
    "ref_glmnet_gaussian": glmnet_gaussian,
    "ref_glmnet_quickstart": glmnet_quickstart,
    "ref_glmnet_paths": glmnet_paths,
    "ref_glmnet_multigaussian_example": glmnet_multigaussian,
    "ref_glmnet_relaxed": glmnet_relaxed,
    "ref_ncvreg_mcp": ncvreg_mcp,
    "yeast": yeast,
    "p53_pathways": p53_pathways,
}
