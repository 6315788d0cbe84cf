"""Seeded random problems, awkward ones among them, checked for optimality.

``python -m tests.random_cases FIRST COUNT`` runs any number of them. Every tenth seed
also compares the defaults with a converged fit or search.
"""

import sys
import traceback
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone, is_classifier
from sklearn.linear_model import Ridge

from sklearn_psca import (
    AdaptiveWeights,
    PSCAElasticNet,
    PSCAElasticNetCV,
    PSCAGLMLasso,
    PSCAGroupLasso,
    PSCAGroupLassoCV,
    PSCALasso,
    PSCALassoCV,
    PSCALogisticLasso,
    PSCAMultiTaskElasticNet,
    PSCAMultiTaskElasticNetCV,
    PSCANonconvexRegressor,
    enet_path,
    group_lasso_path,
    lasso_path,
    regularization_path,
)
from tests.exact import check_nearly_dependent
from tests.oracles import STORAGES, Objective, regression
from tests.random_defaults import check_defaults
from tests.random_glm import cox_case, glm_case


def _pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def _awkward_data(rng):
    n, p = _pick(rng, 1, 2, 5, 20, 40, 90, 200), _pick(rng, 1, 2, 7, 20, 60, 150)
    correlation, density = _pick(rng, 0, 0.5, 0.95), _pick(rng, 1, 1, 0.3, 0.05)
    X, y = regression(n, p, correlation, density, seed=rng.integers(1 << 30))
    for _ in range(rng.integers(4)):
        j, k = rng.integers(p, size=2)
        X[:, j] = _pick(
            rng, 0.0, 0.1, X[:, k], -2 * X[:, k], X[:, j] + 1e4, X[:, j] > 0
        )
    if rng.random() < 0.2:
        X *= 10.0 ** rng.integers(-3, 4, p)
    weights = _pick(
        rng, None, None, rng.random(n) + 0.01, rng.integers(0, 3, n) + np.eye(n)[0]
    )
    return X, y, weights


def _penalty(rng, p, grouped):
    parameters = {}
    n_blocks = p
    if grouped:
        labels = _pick(
            rng, np.arange(p) // 3, rng.integers(1 + p // 4, size=p), np.zeros(p, int)
        )
        n_blocks = len(np.unique(labels))
        parameters.update(groups=labels, sparse_ratio=_pick(rng, 0.0, 0.0, 0.4, 1.0))
    if rng.random() < 0.4:
        choices = [0, 0.3, 1, 2, np.inf]
        parameters["penalty_weights"] = rng.choice(
            choices, n_blocks, p=[0.1, 0.2, 0.4, 0.2, 0.1]
        )
    return parameters


def _solver(rng):
    return {
        "selection": _pick(rng, "cyclic", "cyclic", "random", "greedy"),
        "gamma": _pick(rng, "auto", "auto", 1.0, 0.4, "diminishing"),
        "batch_size": _pick(rng, "auto", "auto", 1, 5, 1000),
        "proximal": _pick(rng, 0.0, 0.0, 0.0, 0.01),
        "fit_intercept": rng.random() < 0.7,
        "standardize": rng.random() < 0.3,
        "random_state": 0,
        "tol": 1e-9,
    }


def _top_alpha(X, y, parameters):
    if parameters["standardize"]:
        X = X / np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), 1.0)
    if parameters["fit_intercept"]:
        X, y = X - X.mean(axis=0), y - y.mean()
    return max(np.abs(X.T @ y).max() / len(y), 1e-3)


class Case:
    """The data and the settings that all kinds of model share."""

    def __init__(self, rng, grouped):
        self.rng = rng
        self.X, y, self.weights = _awkward_data(rng)
        self.stored = STORAGES[_pick(rng, *STORAGES)](self.X.copy())
        self.parameters = _solver(rng) | _penalty(rng, self.X.shape[1], grouped)
        self.unit = _pick(rng, 1, 1, 1e-9, 1e9)
        self.y, self.share = self.unit * y, _pick(rng, 2, 0.5, 0.1, 0.1, 0.01, 0.001, 0)
        self.alpha = self.unit * self.share * _top_alpha(self.X, y, self.parameters)

    def bound(self, unit, is_tied=False):
        """Sometimes add bounds: on the signs alone, if there are groups."""
        rng, p = self.rng, self.X.shape[1]
        if rng.random() < 0.3:
            has_norm = is_tied or "groups" in self.parameters
            sizes = [0, np.inf, np.inf] + [0.1, 0.7] * (not has_norm)
            lower, upper = unit * rng.choice(sizes, (2, p))
            self.parameters["bounds"] = -lower, _pick(rng, upper, upper, upper[0])

    def fit(self, model, y):
        if self.rng.random() < 0.2 and "warm_start" in model.get_params():
            model.set_params(warm_start=True).fit(
                self.stored, y[::-1], self._reversed()
            )
        model.fit(self.stored, y, sample_weight=self.weights)
        stored = self.stored.toarray() if hasattr(self.stored, "nnz") else self.stored
        assert np.array_equal(stored, self.X)
        return model

    def _reversed(self):
        return None if self.weights is None else self.weights[::-1]

    def add_targets(self):
        rng, (n, p) = self.rng, self.X.shape
        count = _pick(rng, 1, 2, 3, 8)
        mix = rng.standard_normal((p, count)) * (rng.random((p, 1)) < 3 / p)
        own = self.X @ (mix / (1 + abs(self.X).max(axis=0))[:, None])
        Y = self.y[:, None] + self.unit * (own + rng.standard_normal((n, count)))
        Y[:, -1] = _pick(rng, Y[:, -1], Y[:, -1], Y[:, 0], 0.0, 1e3 * Y[:, -1])
        self.y = Y

    def outputs(self, model):
        """Return the errors and the coefficients, a row for each output."""
        if not is_classifier(model):
            return np.atleast_2d((self.y - model.predict(self.X)).T, model.coef_)
        errors = ((self.y[:, None] == model.classes_) - model.predict_proba(self.X)).T
        is_live = np.isin(model.classes_, self.y[self.shares > 0])
        if len(is_live) == 2:
            return errors[1:], model.coef_
        errors, coefs = errors[is_live], model.coef_[is_live]
        # Classes without weight count as absent, which may leave a binary model.
        return (
            (errors, coefs) if len(coefs) > 2 else (errors[1:], np.diff(coefs, axis=0))
        )

    @property
    def shares(self):
        weights = np.ones(len(self.X)) if self.weights is None else self.weights
        return weights / weights.sum()

    def check(self, model):
        if not is_classifier(model):
            return self.check_least_squares(model)
        objective = Objective(model, self.X, self.y, self.weights)
        errors, coefs = self.outputs(model)
        pairs = zip(residuals := objective.s * errors, coefs, strict=True)
        for pair in [(residuals, coefs)] if model.tie_classes else pairs:
            assert objective.violation(*pair) <= 1e-5
        assert 0 <= model.dual_gap_ <= 2e-9

    def loss(self, model):
        """Return the fitted model's loss, and the size of a loss on this data."""
        s = self.shares
        if is_classifier(model):
            is_true = self.y[s > 0, None] == model.classes_
            logs = np.log(model.predict_proba(self.X[s > 0])[is_true])
            return -s[s > 0] @ logs, 1.0
        errors = self.y - model.predict(self.X)
        return [np.sum(s @ values**2) for values in (errors, self.y)]

    def check_least_squares(self, model):
        objective = Objective(model, self.X, self.y, self.weights)
        size = np.sqrt(np.sum(objective.s @ self.y**2))
        assert objective.violation() <= 1e-6 * size
        assert 0 <= model.dual_gap_ <= 1e-9 * size**2
        if hasattr(model, "history_"):
            assert (
                abs(model.history_["objective"][-1] - objective.value())
                <= 1e-8 * size**2
            )


def _least_squares(rng):
    estimator = _pick(rng, PSCALasso, PSCAGroupLasso, PSCAGroupLasso, PSCAElasticNet)
    case = Case(rng, estimator is PSCAGroupLasso)
    case.bound(case.unit)
    model = estimator(case.alpha, positive=rng.random() < 0.25, **case.parameters)
    if estimator is PSCAElasticNet:
        model.set_params(l1_ratio=_pick(rng, 0.0, 0.5, 0.95))
    case.check_least_squares(case.fit(model, case.y))


def _path(rng):
    path, estimator = _pick(
        rng,
        (lasso_path, PSCALasso),
        (enet_path, PSCAElasticNet),
        (group_lasso_path, PSCAGroupLasso),
    )
    case = Case(rng, estimator is PSCAGroupLasso)
    case.bound(case.unit)
    parameters = case.parameters | {"positive": rng.random() < 0.25}
    grid = {"alphas": 12, "eps": 0.02, "return_intercept": True}
    alphas, coefs, gaps, intercepts = path(
        case.stored, case.y, sample_weight=case.weights, **grid, **parameters
    )
    for k in (0, 5, 11):
        model = estimator(alphas[k], **parameters)
        model.coef_ = coefs[:, k]
        model.intercept_ = intercepts[k]
        model.dual_gap_ = gaps[k]
        case.check_least_squares(model)


def _cross_validated(rng):
    search, estimator = _pick(
        rng,
        (PSCALassoCV, PSCALasso),
        (PSCAElasticNetCV, PSCAElasticNet),
        (PSCAGroupLassoCV, PSCAGroupLasso),
    )
    case = Case(rng, estimator is PSCAGroupLasso)
    case.bound(case.unit)
    rows = np.arange(len(case.y))
    splits = [(rows[::2], rows), (rows[: 1 + len(rows) // 2], rows)]
    chosen = case.fit(search(alphas=4, eps=0.05, cv=splits, **case.parameters), case.y)
    model = estimator(chosen.alpha_, **case.parameters)
    model.coef_, model.intercept_ = chosen.coef_, chosen.intercept_
    model.dual_gap_ = chosen.dual_gap_
    case.check_least_squares(model)


def _classifier(case, may_be_free=False):
    """Turn ``y`` into labels and return a model, or None if there is one class."""
    rng, X = case.rng, case.X
    n_classes, is_tied = _pick(rng, 2, 2, 3, 4), rng.random() < 0.3
    case.bound(1.0, is_tied)
    ranks = np.argsort(np.argsort(case.y + case.unit * rng.standard_normal(len(X))))
    case.y = y = ranks * n_classes // len(X)
    weights = np.ones(len(X)) if case.weights is None else case.weights
    alpha = max(case.share, 0.01) * _top_alpha(X, 1.0 * (y > 0), case.parameters)
    model = PSCALogisticLasso(alpha, tie_classes=is_tied, **case.parameters)
    model.set_params(l1_ratio=_pick(rng, 1.0, 1.0, 0.5, 0.0))
    if len(set(y[weights > 0])) < 2:
        with pytest.raises(ValueError, match="one class"):
            model.fit(case.stored, y, weights)
        return None
    if may_be_free or 0 in case.parameters.get("penalty_weights", ()):
        # Unpenalised features could separate a class, and leave no minimiser. So each
        # row appears once more for each label, with a little weight.
        labels = np.unique(y[weights > 0])
        case.y = np.concatenate([y, *(np.full(len(y), label) for label in labels)])
        case.weights = np.concatenate([weights, np.tile(0.02 * weights, len(labels))])
        case.X = np.tile(X, (1 + len(labels), 1))
        case.stored = STORAGES[_pick(rng, *STORAGES)](case.X.copy())
    return model


def _logistic(rng):
    case = Case(rng, rng.random() < 0.4)
    if (model := _classifier(case)) is not None:
        case.check(case.fit(model, case.y))


def _multi_task(rng):
    case = Case(rng, rng.random() < 0.4)
    case.add_targets()
    parameters = case.parameters | {"l1_ratio": _pick(rng, 1.0, 1.0, 0.5)}
    model = PSCAMultiTaskElasticNet(case.alpha, **parameters)
    way, rows = _pick(rng, "fit", "fit", "path", "cv"), np.arange(len(case.y))
    if way == "fit":
        case.fit(model, case.y)
    elif way == "path":
        grid = {"alphas": 6, "eps": 0.05, "sample_weight": case.weights}
        path = regularization_path(model, case.stored, case.y, **grid)
        model.alpha, model.coef_, model.intercept_, model.dual_gap_ = (
            path[key][..., -1] for key in ("alphas", "coefs", "intercepts", "dual_gaps")
        )
    else:
        grid = {"alphas": 4, "eps": 0.05, "cv": [(rows[::2], rows), (rows[:1], rows)]}
        chosen = case.fit(PSCAMultiTaskElasticNetCV(**grid, **parameters), case.y)
        model.alpha, model.dual_gap_ = chosen.alpha_, chosen.dual_gap_
        model.coef_, model.intercept_ = chosen.coef_, chosen.intercept_
    case.check(model)


def _any_convex(rng, grouped, may_be_free=False):
    case, kind = Case(rng, grouped), _pick(rng, "one", "one", "several", "classes")
    if kind == "classes":
        return case, _classifier(case, may_be_free)
    if kind == "several":
        case.add_targets()
        return case, PSCAMultiTaskElasticNet(case.alpha, **case.parameters)
    case.bound(case.unit)
    estimator = PSCAGroupLasso if grouped else PSCALasso
    return case, estimator(case.alpha, **case.parameters)


def _overlap(rng):
    """The fit is as good as one on repeated columns, and that is optimal."""
    case, model = _any_convex(rng, grouped=True)
    if model is None:
        return
    labels, p = model.groups, case.X.shape[1]
    groups = [
        np.union1d(np.flatnonzero(labels == label), rng.integers(p, size=count))
        for label in np.unique(labels)
        for count in [_pick(rng, 0, 1, 4)]
    ]
    groups[-1] = _pick(rng, groups[-1], np.union1d(groups[-1], groups[0]))
    columns, sizes = np.concatenate(groups), list(map(len, groups))
    repeated = clone(model).set_params(groups=np.repeat(range(len(sizes)), sizes))
    if bounds := case.parameters.get("bounds"):
        repeated.bounds = [np.full(p, side)[columns] for side in bounds]
    case.fit(model.set_params(groups=groups, overlap=True), case.y)
    loss, size = case.loss(model)
    case.X = case.X[:, columns]
    case.check(repeated.fit(case.X, case.y, case.weights))
    ends = [each.history_["objective"][-1] for each in (model, repeated)]
    assert abs(ends[0] - ends[1]) <= 1e-8 * size
    # A gap fixes the scores to its square root.
    assert abs(loss - case.loss(repeated)[0]) <= 1e-4 * size


def _relaxed(rng):
    """The refit keeps to the support and the bounds, and no such model is better."""
    has_minimum = rng.random() < 0.7
    case, model = _any_convex(rng, rng.random() < 0.3, has_minimum)
    if model is None:
        return
    plain = clone(model).fit(case.stored, case.y, case.weights)
    model.set_params(relax=1.0).fit(case.stored, case.y, case.weights)
    assert np.isfinite(model.coef_).all()
    assert not model.coef_[plain.coef_ == 0].any()
    (loss, size), before = case.loss(model), case.loss(plain)[0]
    assert loss <= before + 1e-9 * size
    assert abs(model.dual_gap_ - plain.dual_gap_) <= 1e-12 * size
    (errors, coefs), supports = case.outputs(model), case.outputs(plain)[1] != 0
    free = PSCALasso(0.0, fit_intercept=model.fit_intercept)
    free.bounds = case.parameters.get("bounds")
    for coef, support, error in zip(coefs, supports, errors, strict=True):
        free.penalty_weights = np.where(support, 0.0, np.inf)
        objective = Objective(free, case.X, case.y, case.weights)
        assert objective.violation(objective.s * error, coef) <= 1e-5 * np.sqrt(size)


def _adaptive(rng):
    case, model = _any_convex(rng, rng.random() < 0.4)
    if model is None:
        return
    first = None if is_classifier(model) else _pick(rng, None, Ridge(), model)
    adaptive = AdaptiveWeights(first and clone(first), _pick(rng, 0.5, 1.0, 1.0, 2.0))
    if not is_classifier(model):  # the weights have the units of 1 / y**power
        model.alpha *= case.unit**adaptive.power
    case.check(case.fit(model.set_params(penalty_weights=adaptive), case.y))


def _nonconvex(rng):
    case = Case(rng, grouped=False)
    kind = _pick(rng, "mcp", "scad", "l1")
    loss = _pick(rng, "squared_error", "huber", "tukey")
    alpha = case.alpha if loss == "squared_error" else max(case.alpha, 1e-3 * case.unit)
    model = PSCANonconvexRegressor(alpha, penalty=kind, loss=loss, **case.parameters)
    model.set_params(threshold=_pick(rng, None, case.unit, 5 * case.unit))
    objective = Objective(case.fit(model, case.y), case.X, case.y, case.weights)
    size = np.sqrt(objective.s @ case.y**2)
    assert objective.nonconvex_violation() <= 1e-6 * size


def _rare_flags(rng):
    """Unscaled columns beside unpenalised flags, which may separate their rows."""
    n, p, n_flags = _pick(rng, 60, 300), _pick(rng, 2, 10, 40), _pick(rng, 1, 3)
    X, scores = regression(n, p, _pick(rng, 0, 0.9), seed=rng.integers(1 << 30))
    scores, flags = (scores - scores.mean()) / scores.std(), np.zeros((n, n_flags))
    for flag in flags.T:
        flag[rng.choice(n, _pick(rng, 1, 2, 5))] = 1.0
    X = np.c_[flags, (X + _pick(rng, 0, 10)) * 10.0 ** rng.integers(-2, 4, p)]
    kind, y = _pick(
        rng,
        (PSCALogisticLasso, scores > rng.logistic(size=n)),
        (PSCAGLMLasso, rng.poisson(np.exp(scores / 2 - 0.5))),
    )
    weights, alpha = 1.0 * (np.arange(n_flags + p) >= n_flags), _pick(rng, 0.1, 0.01)
    model = kind(alpha, penalty_weights=weights, tol=1e-8)
    model.fit(STORAGES[_pick(rng, *STORAGES)](X.copy()), y)
    is_logistic, coef = kind is PSCALogisticLasso, model.coef_.ravel()
    means = model.predict_proba(X)[:, 1] if is_logistic else model.predict(X)
    gradient, slopes = (X - X.mean(axis=0)).T @ (means - y) / n, alpha * weights
    violations = np.where(
        coef == 0, np.abs(gradient) - slopes, np.abs(gradient + slopes * np.sign(coef))
    )
    assert (violations <= 1e-5 * X.std(axis=0)).all() and abs(np.mean(means - y)) < 1e-5
    assert 0 <= model.dual_gap_ <= 2e-8


def _factors(rng):
    """A frame with factors gives a fit that is optimal on its indicators."""
    case = Case(rng, grouped=False)
    frame, (n, p) = pd.DataFrame(case.X[:, :7]).add_prefix("x"), case.X[:, :7].shape
    for name in ["f", "g"][: _pick(rng, 1, 2)]:
        levels = [*"abcdefghijkl"[: _pick(rng, 1, 2, 12)], *_pick(rng, [], [None])]
        frame[name] = pd.Series(rng.choice(np.array(levels, object), n), dtype=object)
    dummies = pd.get_dummies(frame, prefix_sep="=", dummy_na=True).astype(float)
    weights = rng.choice([0, 1, 2], frame.shape[1], p=[0.2, 0.6, 0.2])
    parameters = case.parameters | {"penalty_weights": weights}
    model = _pick(rng, PSCALasso, PSCAGroupLasso)(case.alpha, **parameters)
    model.set_params(categorical_features="from_dtype").fit(frame, case.y, case.weights)
    case.X = dummies[model.coef_names_].to_numpy()
    assert (case.X[:, p:].sum(axis=1) == frame.shape[1] - p).all()
    columns = np.array(
        [list(frame).index(name.split("=")[0]) for name in model.coef_names_]
    )
    is_grouped = hasattr(model, "groups")
    plain = clone(model).set_params(
        **{"groups": columns} if is_grouped else {"penalty_weights": weights[columns]}
    )
    for name in "coef_", "intercept_", "dual_gap_":
        setattr(plain, name, getattr(model, name))
    case.check_least_squares(plain)


def check_case(seed):
    rng = np.random.default_rng(seed)
    kinds = (
        [_least_squares] * 4
        + [_logistic] * 2
        + [_nonconvex] * 2
        + [_path, _cross_validated, check_nearly_dependent]
        + [_multi_task, _multi_task, _overlap, _overlap, _relaxed, _relaxed, _adaptive]
        + [glm_case, glm_case, cox_case, cox_case, _rare_flags, _factors]
    )
    kinds[seed % len(kinds)](rng)


def main(first, count):
    # A kernel cannot raise, so with NUMBA_BOUNDSCHECK=1 an index error arrives here.
    unraised = []
    sys.unraisablehook = lambda error: unraised.append(error.exc_value)
    warnings.simplefilter("error")
    # Many cases have copies or separated rows on purpose.
    warnings.filterwarnings("ignore", "The data cannot determine|.* no finite coef")
    n_failed = 0
    for seed in range(first, first + count):
        try:
            check_case(seed)
            if seed % 10 == 0:
                check_defaults(seed // 10)
            if unraised:
                raise unraised.pop()
        except Exception as error:
            n_failed += 1
            *_, place = traceback.extract_tb(error.__traceback__)
            what = f"{type(error).__name__}: {str(error)[:300] or place.line}"
            print(f"seed {seed}: {what}", flush=True)
    print(f"{count - n_failed} passed, {n_failed} failed")
    return n_failed > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
