"""Read ``penalty`` and ``concavity``."""

from collections.abc import Callable
from typing import Any

from sklearn_psca._inputs.parameters import InvalidParameterError
from sklearn_psca._objective.shapes import FoldedConcave

# Where the slope starts to fall, in units of alpha, and the default concavity for least
# squares.
_KNOTS = {"mcp": (0.0, 3.0), "scad": (1.0, 3.7)}


def _refuse_mixes(name: str, ratios: list[float], sparse_ratio: float) -> None:
    if sparse_ratio > 0.0:
        raise InvalidParameterError(
            f"penalty={name!r} bends a group's norm, and has no meaning for a mix of "
            "two norms. Set sparse_ratio=0, or penalty='l1'."
        )
    if min(ratios) == 0.0:
        raise InvalidParameterError(
            f"With l1_ratio=0 there is only a ridge term, and penalty={name!r} has "
            "nothing to bend. Raise l1_ratio, or set penalty='l1'."
        )


def read_shape(
    owner: Any, ratios: list[float], null_curvature: Callable[[], float]
) -> FoldedConcave | None:
    if (name := getattr(owner, "penalty", None)) not in _KNOTS:
        return None
    _refuse_mixes(name, ratios, getattr(owner, "sparse_ratio", 0.0))
    (first, last), given = _KNOTS[name], owner.concavity
    if given is None:
        curvature = max(null_curvature(), 1e-12)
        # SCAD's slope cannot start to fall before 1, however curved the loss is.
        last = max(last / curvature, first + (last - first) / curvature)
        return FoldedConcave(first_knot=first, last_knot=last)
    # Only a GLM's loss can curve more than least squares, and so resist more.
    if given <= (least := first if hasattr(owner, "family") else first + 1.0):
        raise InvalidParameterError(
            f"The 'concavity' parameter must be above {least:g} for "
            f"penalty={name!r}. Got {given!r} instead."
        )
    return FoldedConcave(first_knot=first, last_knot=float(given))
