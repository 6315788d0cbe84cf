"""Compare the Poisson, Gamma, Tweedie and Cox fits with R's, and solve real data."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import logsumexp

from references import Check
from sklearn_psca import PSCACoxLasso, PSCAGLMLasso, regularization_path

# How far above a published objective rounding may leave ours.
ROUNDING = 1e-10
TIGHT = 1e-10


def survival(data: dict[str, Any], prefix: str = "") -> Any:
    columns = data[prefix + "event"] > 0, data[prefix + "time"]
    return np.rec.fromarrays(columns, names="event,time")


def distance(ours: Any, published: Any) -> float:
    return float(np.abs(ours - published).max())


def efron(X: Any, y: Any, coef: Any) -> tuple[float, Any]:
    """Return the Cox loss and its gradient, from one risk set at a time."""
    scores = X @ coef
    value, gradient = -scores[y.event].sum(), -X[y.event].sum(axis=0)
    for time in np.unique(y.time[y.event]):
        fails = y.event & (y.time == time)
        for k in range(fails.sum()):
            shares = (y.time >= time) - fails * k / fails.sum()
            log_pool = logsumexp(scores, b=shares)
            value += log_pool
            gradient += shares * np.exp(scores - log_pool) @ X
    return value / len(y), gradient / len(y)


def r_glm(data: dict[str, Any]) -> Iterator[Check]:
    for family, limit, rows in (
        ("poisson", 1e-6, {"offset": np.log(data["poisson_exposure"])}),
        ("gamma", 1e-7, {"sample_weight": data["gamma_weights"]}),
    ):
        model = PSCAGLMLasso(0.0, family=family)
        model.fit(data[f"{family}_X"], data[f"{family}_y"], **rows)
        published = np.append(
            data[f"{family}_ref_coef"], data[f"{family}_ref_intercept"]
        )
        value = distance(np.append(model.coef_, model.intercept_), published)
        yield Check(f"R glm, {family}", value, limit)


def glmnet_poisson(data: dict[str, Any]) -> Iterator[Check]:
    X = (data["X"] - data["X"].mean(axis=0)) / data["X"].std(axis=0, ddof=1)
    coefs = [
        PSCAGLMLasso(alpha, l1_ratio=ratio, fit_intercept=False).fit(X, data["y"]).coef_
        for alpha, ratio in zip(data["ref_lambda"], data["ref_l1_ratio"], strict=True)
    ]
    yield Check("glmnet poisson, 9 fits", distance(coefs, data["ref_coef"]), 2e-5)


def glmnet_poisson_example(data: dict[str, Any]) -> Iterator[Check]:
    for k, alpha in enumerate(data["ref_lambda"]):
        model = PSCAGLMLasso(alpha, standardize=True).fit(data["X"], data["y"])
        published = np.append(data["ref_coef"][k], data["ref_intercept"][k])
        value = distance(np.append(model.coef_, model.intercept_), published)
        yield Check(f"glmnet poisson example, fit {k}", value, 5e-3)


def glmnet_poisson_path(name: str, case: dict[str, Any]) -> Iterator[Check]:
    X, y, alphas = case["X"], case["y"], case["ref_lambda"]
    weights, ratio = case["weights"] / case["weights"].sum(), case["l1_ratio"].item()
    factors = case["penalty_factor"] / case["penalty_factor"].mean()
    model = PSCAGLMLasso(
        l1_ratio=ratio,
        penalty_weights=factors,
        bounds=(case["lower"], case["upper"]),
        standardize=bool(case["standardize"]),
        tol=TIGHT,
    )
    path = regularization_path(model, X, y, alphas=alphas, sample_weight=weights)
    scale = np.sqrt(weights @ (X - weights @ X) ** 2) if model.standardize else 1.0

    def objectives(coefs: Any, intercepts: Any) -> Any:
        scores, sizes = coefs @ X.T + intercepts[:, None], np.abs(coefs * scale)
        penalties = (ratio * sizes + (1 - ratio) / 2 * sizes**2) @ factors
        return (np.exp(scores) - y * scores) @ weights + alphas * penalties

    ours = path.coefs.T, path.intercepts
    published = case["ref_coef"], case["ref_intercept"]
    excess = (objectives(*ours) - objectives(*published)).max()
    yield Check(f"glmnet path {name}: objective", excess, ROUNDING)
    if name != "poisson_wide":  # whose published coefficients are not converged
        limit = 5e-4 if name == "poisson_box" else 2e-3
        yield Check(f"glmnet path {name}", max(map(distance, ours, published)), limit)


def glmnet_paths(data: dict[str, Any]) -> Iterator[Check]:
    for name in data["cases"]:
        if name.startswith("poisson"):
            case = {key.removeprefix(f"{name}_"): data[key] for key in data}
            yield from glmnet_poisson_path(name, case)


def coxph_rossi(data: dict[str, Any]) -> Iterator[Check]:
    X, y = data["X"], survival(data)
    for k, ties in enumerate(data["ref_ties"]):
        alpha = data["ref_theta"][k] / len(y)
        model = PSCACoxLasso(alpha, l1_ratio=0.0, ties=ties, tol=TIGHT).fit(X, y)
        value = distance(model.coef_, data["ref_coef"][k])
        yield Check(f"coxph rossi, fit {k}", value, 1e-7 if k < 4 else 1e-4)
    model = PSCACoxLasso(0.0)
    model.fit(X[:, data["ref_strata_columns"]], y, strata=data["strata"])
    value = distance(model.coef_, data["ref_strata_coef"])
    yield Check("coxph rossi, strata", value, 1e-4)


def coxph_ties(data: dict[str, Any]) -> Iterator[Check]:
    for size in "n100_", "n1000_":
        coefs = []
        for k, ties in enumerate(data["ref_ties"]):
            model = PSCACoxLasso(0.0, ties=ties).fit(
                data[size + "X"],
                survival(data, size),
                strata=data[size + "strata"] if data["ref_stratified"][k] else None,
                entry=data[size + "entry"] if data["ref_uses_entry"][k] else None,
            )
            coefs.append(model.coef_)
        value = distance(coefs, data[size + "ref_coef"])
        yield Check(f"coxph ties, {size[1:-1]} rows, 8 fits", value, 2e-7)
    X, y = data["weighted_X"], survival(data, "weighted_")
    for ties, coef in zip(("breslow", "efron"), data["weighted_ref_coef"], strict=True):
        model = PSCACoxLasso(0.0, ties=ties).fit(X, y, data["weighted_weights"])
        yield Check(f"coxph weights, {ties}", distance(model.coef_, coef), 2e-7)


def glmnet_cox_example(data: dict[str, Any]) -> Iterator[Check]:
    X, y = data["X"], survival(data)
    model = PSCACoxLasso(standardize=True, ties="breslow")
    for name, copies in ("as it is", 1), ("twice, so tied", 2):
        stacked = np.tile(X, (copies, 1)), np.tile(y, copies)
        coefs = [
            model.set_params(alpha=a).fit(*stacked).coef_ for a in data["ref_lambda"]
        ]
        yield Check(
            f"glmnet cox example, {name}", distance(coefs, data["ref_coef"]), 2e-3
        )
    factors = data["ref_unpen_penalty_factor"]
    for name, weights in ("enet", None), ("unpen", factors / factors.mean()):
        ratio, alphas = data["ref_enet_l1_ratio"].item(), data[f"ref_{name}_lambda"]
        model = PSCACoxLasso(l1_ratio=ratio, penalty_weights=weights)
        coefs = regularization_path(model, X, y, alphas=alphas).coefs.T
        value = distance(coefs, data[f"ref_{name}_coef"])
        yield Check(f"glmnet cox example, {name} path", value, 2e-3)


def glmnet_cox_breast(data: dict[str, Any]) -> Iterator[Check]:
    X, y, alphas = data["X"], survival(data), data["ref_lambda"]
    coefs = regularization_path(PSCACoxLasso(tol=TIGHT), X, y, alphas=alphas).coefs.T
    value = distance(coefs[:20], data["ref_coef"][:20])
    yield Check("glmnet cox breast, first 20 fits", value, 1e-3)
    ours, published = (
        np.array([efron(X, y, coef)[0] for coef in each]) + alphas * np.abs(each).sum(1)
        for each in (coefs, data["ref_coef"])
    )
    yield Check("glmnet cox breast: objective", (ours - published).max(), ROUNDING)


def violation(gradient: Any, coef: Any, groups: Any, alpha: float) -> float:
    """Return the worst breach of a group Lasso's optimality, as a share of alpha."""
    radii = alpha * np.sqrt(np.bincount(groups))
    norms = np.sqrt(np.bincount(groups, coef**2))
    rest = gradient + coef * (radii / np.where(norms > 0, norms, 1.0))[groups]
    breaches = np.sqrt(np.bincount(groups, rest**2)) - radii * (norms == 0)
    return float((breaches / radii).max())


def car_insurance(data: dict[str, Any]) -> Iterator[Check]:
    cost, offset = data["claim_cost"], np.log(data["exposure"])
    for family, power, y, rows in (
        ("poisson", 1.0, data["y"], slice(None)),
        ("tweedie", 1.5, cost, slice(None)),
        ("gamma", 2.0, cost, cost > 0),
    ):
        X, y, known = data["X"][rows], y[rows], offset[rows] * (family != "gamma")
        for name, groups in (
            ("lasso", np.arange(X.shape[1])),
            ("groups", data["groups"]),
        ):
            model = PSCAGLMLasso(family=family, groups=groups, tol=1e-8)
            path, values = regularization_path(model, X, y, alphas=10, offset=known), []
            for k, alpha in enumerate(path.alphas):
                means = np.exp(X @ path.coefs[:, k] + path.intercepts[k] + known)
                gradient = (means - y) * means ** (1 - power) @ X / len(y)
                values.append(violation(gradient, path.coefs[:, k], groups, alpha))
            yield Check(
                f"car_insurance, {family}, {name}: optimality", max(values), 1e-3
            )


def sorlie(data: dict[str, Any]) -> Iterator[Check]:
    X, y = data["X"], survival(data)
    path = regularization_path(PSCACoxLasso(tol=1e-8), X, y, alphas=20, eps=0.01)
    values = [
        violation(efron(X, y, coef)[1], coef, np.arange(len(coef)), alpha)
        for alpha, coef in zip(path.alphas, path.coefs.T, strict=True)
    ]
    yield Check("sorlie, Cox: optimality", max(values), 1e-3)


PUBLISHED = {
    "ref_r_glm": r_glm,
    "ref_glmnet_poisson": glmnet_poisson,
    "ref_glmnet_poisson_example": glmnet_poisson_example,
    "ref_glmnet_paths": glmnet_paths,
    "ref_coxph_rossi": coxph_rossi,
    "ref_coxph_ties": coxph_ties,
    "ref_glmnet_cox_example": glmnet_cox_example,
    "ref_glmnet_cox_breast": glmnet_cox_breast,
    "car_insurance": car_insurance,
    "sorlie": sorlie,
}
