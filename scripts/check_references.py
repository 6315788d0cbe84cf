"""Solve real data sets, and compare with what glmnet and other R packages print.

Usage: ``python scripts/check_references.py DATA_FOLDER``. The manual's page for
contributors describes the folder. The exit status is 1 if any check fails.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from references import Check, glm_cox, linear
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning


def load(path: Path) -> dict[str, Any]:
    data = dict(np.load(path))
    if "indptr" in data:
        arrays = data["data"], data["indices"], data["indptr"]
        data["X"] = sparse.csc_array(arrays, shape=tuple(data["shape"]))
    return data


def run_checks(folder: Path) -> Iterator[Check]:
    for name, compare in [*linear.PUBLISHED.items(), *glm_cox.PUBLISHED.items()]:
        yield from compare(load(folder / f"{name}.npz"))
    for path in sorted(folder.glob("*.npz")):
        if {"X", "y"} <= (data := load(path)).keys():
            yield from linear.solve_down_to_small_alphas(path.stem, data)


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
