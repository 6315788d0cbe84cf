"""Run the peer for each row of the manual's page on switching.

It needs the extra ``bench``, and ``Rscript`` with glmnet. The exit status is 1 if any
recipe fails.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import celer
import numpy as np
import skglm
from sklearn import linear_model
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.metrics import integrated_brier_score

import sklearn_psca as psca

LIMIT = 1e-4
rng = np.random.default_rng(0)
X = rng.standard_normal((120, 6)) * [1, 2, 3, 1, 2, 3] + 1
signal = (X - 1) @ [1, -0.5, 0.2, 0, 0, 0]
y, other = signal + 2 + rng.standard_normal((2, 120))
DATA = {
    "y": y,
    "other": other,
    "two": (y > 2) * 1.0,
    "three": np.digitize(y, [1, 3]) * 1.0,
    "count": rng.poisson(np.exp(signal / 2)) * 1.0,
    "time": np.ceil(5 * rng.exponential(np.exp(-signal))),
    "event": (rng.random(120) < 0.7) * 1.0,
    "site": np.arange(120) % 2.0,
    "w": rng.uniform(0.2, 3, 120),
    "fold": np.repeat([1.0, 2, 3], [20, 40, 60]),
}
two, three, count, w, fold = map(DATA.get, ("two", "three", "count", "w", "fold"))
Y, survival = np.c_[y, other], np.c_[DATA["time"], DATA["event"]]
RECORDS = np.rec.fromarrays([DATA["event"] > 0, DATA["time"]], names="event,time")


def in_r(expression):
    """Return the numbers of an expression, which may use ``x`` and ``DATA``."""
    with tempfile.TemporaryDirectory() as folder:
        table = np.column_stack([X, *DATA.values()])
        np.savetxt(
            Path(folder, "data"),
            table,
            header=" ".join([*"ABCDEG", *DATA]),
            comments="",
        )
        code = f"""suppressMessages({{library(glmnet); library(survival)}})
        d <- read.table("data", header = TRUE); attach(d); x <- as.matrix(d[1:6])
        glmnet.control(thresh = 1e-15)
        flat <- function(b) unlist(lapply(if (is.list(b)) b else list(b), as.vector))
        cat(format(flat({expression}), digits = 15))"""
        command = ["Rscript", "-e", code.replace("\n", ";")]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return np.array(done.stdout.split(), dtype=float)


def ours(model, target=y, **rows):
    return model.set_params(tol=1e-12).fit(X, target, **rows).coef_


def net(kind, divisor=1.0, **options):
    """Return glmnet's ``lambda=0.2, alpha=0.5``."""
    l1, ridge = 0.1, 0.1 / divisor
    return kind(l1 + ridge, l1_ratio=l1 / (l1 + ridge), standardize=True, **options)


def glmnet_recipes():
    lasso, elastic = psca.PSCALasso, psca.PSCAElasticNet
    logistic, weights = psca.PSCALogisticLasso, np.array([0, 2, 1, 3, 1, 1]) / (8 / 6)
    weights[2] = np.inf
    spread = np.cov(y, aweights=w, ddof=0) ** 0.5
    mixed = "alpha = 0.5, lambda = 0.2"
    fits = {
        "y, lambda = 0.2, standardize = FALSE": ours(lasso(0.2)),
        f"y, {mixed}": ours(net(elastic, y.std())),
        f"y, {mixed}, weights = w": ours(net(elastic, spread), sample_weight=w),
        f"y, {mixed}, intercept = FALSE": ours(
            net(elastic, np.mean(y**2) ** 0.5, fit_intercept=False)
        ),
        f"cbind(y, other), 'mgaussian', {mixed}": ours(
            net(psca.PSCAMultiTaskElasticNet), Y
        ),
        "y, lambda = 0.2, penalty.factor = c(0, 2, 5, 3, 1, 1), exclude = 3": ours(
            lasso(0.2, penalty_weights=weights, standardize=True)
        ),
        "y, lambda = 0.05, lower.limits = -0.2, upper.limits = 0.5": ours(
            lasso(0.05, bounds=(-0.2, 0.5), standardize=True)
        ),
        f"two, 'binomial', {mixed}": ours(net(logistic), two),
        f"three, 'multinomial', {mixed}": ours(net(logistic), three),
        f"three, 'multinomial', type.multinomial = 'grouped', {mixed}": ours(
            net(logistic, tie_classes=True), three
        ),
        "two, 'multinomial', type.multinomial = 'grouped', lambda = 0.1": [
            [-0.5],
            [0.5],
        ]
        * ours(logistic(0.1 / 2**0.5, tie_classes=True, standardize=True), two),
        f"cbind(3 - three, three), 'binomial', offset = log(w), {mixed}": ours(
            net(psca.PSCAGLMLasso, family="binomial"), three / 3, offset=np.log(w)
        ),
        f"cbind(2, count), 'binomial', {mixed}": ours(
            net(psca.PSCAGLMLasso, family="binomial"),
            count / (2 + count),
            sample_weight=2 + count,
        ),
        f"count, 'poisson', offset = log(w), {mixed}": ours(
            net(psca.PSCAGLMLasso), count, offset=np.log(w)
        ),
        f"stratifySurv(Surv(time, event), site), 'cox', {mixed}": ours(
            net(psca.PSCACoxLasso, ties="breslow"), survival, strata=DATA["site"]
        ),
    }
    for arguments, coef in fits.items():
        yield f"glmnet({arguments})", in_r(f"glmnet(x, {arguments})$beta"), coef
    relaxed = "glmnet(x, y, lambda = c(0.5, 0.2), relax = TRUE)"
    yield (
        "glmnet's gamma",
        in_r(f"coef({relaxed}, s = 0.2, gamma = 0.25)[-1]"),
        ours(lasso(0.2, relax=0.75, standardize=True)),
    )
    search = psca.PSCALassoCV(alphas=9, eps=0.01, cv=fold, standardize=True, tol=1e-12)
    search.fit(X, y, sample_weight=w)
    grid = "glmnet(x, y, weights = w, nlambda = 9, lambda.min.ratio = 0.01)$lambda"
    yield "glmnet's grid", in_r(grid), search.alphas_
    yield (
        "cv.glmnet's curve",
        in_r(f"cv.glmnet(x, y, weights = w, foldid = fold, lambda = {grid})$cvm"),
        -np.average(search.score_path_, 1, np.bincount(fold.astype(int) - 1, w)),
    )


def python_recipes():
    tight, v, sizes = {"tol": 1e-12}, np.arange(1.0, 7), [1, 2, 3]
    logistic, labels = psca.PSCALogisticLasso, np.repeat(range(3), sizes)
    grouped = psca.PSCAGroupLasso(0.2, groups=labels, penalty_weights=np.ones(3))
    saga = {"solver": "saga", "max_iter": 10**5, "l1_ratio": 1, "tol": 1e-10}
    pairs = [
        (linear_model.LogisticRegression(C=0.2, **saga), logistic(1 / 24), two),
        (
            celer.LogisticRegression(C=0.2, **tight),
            logistic(1 / 24, fit_intercept=False),
            two,
        ),
        (skglm.SparseLogisticRegression(0.05, **tight), logistic(0.05), two),
        (
            skglm.MCPRegression(0.2, gamma=4, **tight),
            psca.PSCANonconvexRegressor(0.2, concavity=4),
            y,
        ),
        (
            celer.Lasso(0.2, weights=v, **tight),
            psca.PSCALasso(0.2, penalty_weights=v),
            y,
        ),
        (
            skglm.WeightedLasso(0.2, v, **tight),
            psca.PSCALasso(0.2, penalty_weights=v),
            y,
        ),
    ]
    # celer 0.7's class for several targets does not run on scikit-learn 1.9.
    pairs += [(skglm.MultiTaskLasso(0.2, **tight), psca.PSCAMultiTaskLasso(0.2), Y)]
    for peer in celer, skglm:
        pairs += [
            (peer.Lasso(0.2, **tight), psca.PSCALasso(0.2), y),
            (
                peer.ElasticNet(0.2, 0.3, **tight),
                psca.PSCAElasticNet(0.2, l1_ratio=0.3),
                y,
            ),
            (peer.GroupLasso(sizes, 0.2, **tight), grouped, y),
        ]
    for peer, model, target in pairs:
        name = f"{type(peer).__module__.split('.')[0]}'s {type(peer).__name__}"
        yield name, peer.fit(X, target).coef_, ours(model, target)
    yield (
        "celer's mtl_path",
        celer.homotopy.mtl_path(X, Y, alphas=np.array([0.2]), **tight)[1],
        ours(psca.PSCAMultiTaskLasso(0.2, fit_intercept=False), Y),
    )
    model = psca.PSCALasso(fit_intercept=False, **tight)
    yield (
        "celer_path",
        celer.celer_path(X, y, "lasso", n_alphas=5, **tight)[1],
        psca.regularization_path(model, X, y, alphas=5).coefs,
    )


def brier_recipe():
    y = RECORDS

    def brier(model, X_test, y_test):
        curves = model.predict_survival_function(X_test, [1, 2, 4])
        return -integrated_brier_score(y, y_test, curves, [1, 2, 4])

    search = psca.PSCACoxLassoCV(alphas=[0.1], cv=fold, scoring=brier, tol=1e-12)
    model = psca.PSCACoxLasso(0.1, tol=1e-12).fit(X[fold > 1], y[fold > 1])
    expected = brier(model, X[fold == 1], y[fold == 1])
    yield "the Brier scorer", expected, search.fit(X, y).score_path_[0, 0]


def curve_recipes():
    site, model = DATA["site"], psca.PSCACoxLasso(0.0, ties="breslow", tol=1e-12)
    fit = "coxph(Surv(time, event) ~ A+B+C+D+E+G + strata(site), d, ties = 'breslow')"
    curves = f"survfit({fit}, d[1:9, ])"
    model.fit(X, survival, strata=site)
    yield (
        "survfit's hazards",
        in_r(f"summary({curves}, times = c(1, 3, 8))$cumhaz"),
        model.predict_cumulative_hazard_function(X[:9], [1, 3, 8], site[:9]),
    )
    yield (
        "survfit's medians",
        in_r(f"pmin(quantile({curves}, 0.5)$quantile, 1e9, na.rm = TRUE)"),
        np.minimum(model.predict_median_time(X[:9], site[:9]), 1e9),
    )
    peer = CoxPHSurvivalAnalysis(tol=1e-14).fit(X, RECORDS)
    yield (
        "scikit-survival's hazards",
        [curve([1, 3, 8]) for curve in peer.predict_cumulative_hazard_function(X[:9])],
        model.fit(X, survival).predict_cumulative_hazard_function(X[:9], [1, 3, 8]),
    )


def main():
    n_failed = 0
    for recipes in glmnet_recipes, python_recipes, brier_recipe, curve_recipes:
        for name, theirs, own in recipes():
            error = np.abs(np.ravel(theirs) - np.ravel(own)).max()
            n_failed += not error <= LIMIT
            print(f"{error:8.1e} {'ok' if error <= LIMIT else 'FAILED':6} {name}")
    return int(n_failed > 0)


if __name__ == "__main__":
    sys.exit(main())
