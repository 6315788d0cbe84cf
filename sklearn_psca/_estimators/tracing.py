"""Choose a grid of alphas, and show the progress along it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils import check_scalar

from sklearn_psca._inputs.parameters import is_integer
from sklearn_psca._objective.family import PenaltyFamily
from sklearn_psca._solver.loop import Solver
from sklearn_psca._typing import Array


def _given_alphas(alphas: Any) -> Array:
    if np.ndim(alphas) != 1 or len(alphas) == 0:
        raise ValueError(f"alphas must be a count or a flat list. Got {alphas!r}.")
    for index, alpha in enumerate(alphas):
        check_scalar(alpha, f"alphas[{index}]", Real, min_val=0.0)
        if not np.isfinite(alpha):
            raise ValueError(f"alphas[{index}] == {alpha}, must be finite.")
    return np.sort(np.array(alphas, dtype=np.float64))[::-1].copy()


def alpha_grid(solver: Solver, family: PenaltyFamily, alphas: Any, eps: float) -> Array:
    """Return decreasing alphas. ``solver`` must be at 0, and may be moved."""
    if not is_integer(alphas):
        return _given_alphas(alphas)
    if family.l1_ratio == 0:
        raise ValueError(
            "Automatic alpha grid generation is not supported for l1_ratio=0. Please "
            "supply a grid by providing your estimator with the appropriate `alphas=` "
            "argument."
        )
    unit = family.at(1.0)
    top = family.alpha_max(solver.null_strengths(unit))
    if not unit.radius.all():  # the fit of the unpenalised blocks is not exact
        top *= 1.0 + 1e-9
    if top == 0.0:  # any alpha gives zeros
        return np.full(alphas, np.finfo(np.float64).resolution)
    return np.geomspace(top, top * eps, alphas)


@contextmanager
def progress_bar(verbose: int, total: int) -> Iterator[Callable[[], Any]]:
    """Yield a function to call after each of ``total`` fits."""
    if not verbose:
        yield lambda: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, unit="fit") as bar:
        yield bar.update
