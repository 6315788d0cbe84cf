"""Everyday jobs at default settings: ``python -m benchmarks.small``."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

from sklearn import linear_model
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.preprocessing import scale

import sklearn_psca as psca
from benchmarks.data import correlated, targets
from benchmarks.problems import QUICK_SHRINK
from benchmarks.report import milliseconds, table
from benchmarks.timing import shortest

Call = Callable[[], Any]


def jobs(shrink: int = 1) -> dict[str, tuple[Call, Call]]:
    """Return our call and scikit-learn's for each job."""
    diabetes = load_diabetes(return_X_y=True)
    medium = correlated(2000 // shrink, 60, 0.5, 10)
    few_rows, _ = correlated(100, 20, 0.5, 5)
    many = few_rows, targets(few_rows, 1000 // shrink, 5)
    X, y = load_breast_cancer(return_X_y=True)
    ratios, logistic = [0.1, 0.5, 0.9], psca.PSCALogisticLasso()
    liblinear = linear_model.LogisticRegression(
        C=1 / (logistic.alpha * len(y)), l1_ratio=1, solver="liblinear"
    )

    def fits(ours: Any, theirs: Any, data: tuple[Any, Any]) -> tuple[Call, Call]:
        return partial(ours.fit, *data), partial(theirs.fit, *data)

    return {
        "LassoCV, diabetes": fits(psca.PSCALassoCV(), linear_model.LassoCV(), diabetes),
        "ElasticNetCV, three ratios": fits(
            psca.PSCAElasticNetCV(l1_ratio=ratios),
            linear_model.ElasticNetCV(l1_ratio=ratios),
            medium,
        ),
        "lasso_path": (
            partial(psca.lasso_path, *medium),
            partial(linear_model.lasso_path, *medium),
        ),
        # The default alpha would leave most targets with next to no coefficients.
        "1,000 targets": fits(psca.PSCALasso(0.1), linear_model.Lasso(0.1), many),
        "Lasso, diabetes": fits(psca.PSCALasso(0.1), linear_model.Lasso(0.1), diabetes),
        "logistic, breast cancer": fits(logistic, liblinear, (scale(X), y)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", nargs="+", choices=jobs(QUICK_SHRINK), metavar="JOB")
    parser.add_argument("--seconds", type=float, default=2.0, help="for each job")
    parser.add_argument("--quick", action="store_true", help="to find errors only")
    options = parser.parse_args()
    rows = [["job", "psca", "scikit-learn", "ratio"]]
    for name, calls in jobs(QUICK_SHRINK if options.quick else 1).items():
        if options.jobs is None or name in options.jobs:
            ours, theirs = shortest(calls, 0.0 if options.quick else options.seconds)
            rows.append(
                [name, *map(milliseconds, (ours, theirs)), f"{theirs / ours:.2f}"]
            )
    print(table(rows))


if __name__ == "__main__":
    main()
