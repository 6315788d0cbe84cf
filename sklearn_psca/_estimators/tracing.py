"""Choose a grid of alphas, and follow the solution along it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sklearn_psca._inputs.parameters import is_integer
from sklearn_psca._objective.family import PenaltyFamily
from sklearn_psca._solver.loop import Solver
from sklearn_psca._typing import Array


def _given_alphas(alphas: Any) -> Array:
    try:
        values = np.array(alphas, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"alphas must hold numbers: {error}") from None
    if values.ndim != 1 or len(values) == 0:
        raise ValueError(f"alphas must be a count or a flat list. Got {alphas!r}.")
    for index in np.flatnonzero(~((values >= 0) & (values < np.inf))):
        raise ValueError(
            f"alphas[{index}] == {alphas[index]}, must be >= 0.0 and finite."
        )
    return np.sort(values)[::-1].copy()


def alpha_grid(solver: Solver, family: PenaltyFamily, alphas: Any, eps: float) -> Array:
    """Return decreasing alphas. ``solver`` must be at 0, and may be moved."""
    if not is_integer(alphas):
        return _given_alphas(alphas)
    if family.l1_ratio == 0:
        raise ValueError(
            "Automatic alpha grid generation is not supported for l1_ratio=0, as no "
            "alpha then gives zeros. Pass the alphas themselves."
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
