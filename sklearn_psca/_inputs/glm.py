"""Check the target and the offset of a generalised linear model."""

from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils import check_array

from sklearn_psca._inputs.columns import as_array
from sklearn_psca._inputs.data import materialised
from sklearn_psca._inputs.missing import require_numbers
from sklearn_psca._typing import Array


def check_range(y: Array, power: float, name: str | None = None) -> None:
    """Refuse values that the family cannot produce. ``y`` may be any of the rows."""
    least = y.min(initial=np.inf)
    if least < 0.0 or (least == 0.0 and power == 2.0):
        family = name or {1.0: "Poisson", 2.0: "Gamma"}.get(power, "Tweedie")
        allowed = "y > 0" if power == 2.0 else "y >= 0"
        advice = ""
        if least == 0.0:
            advice = ' For zeros, use family="tweedie" with a power below 2.'
        raise ValueError(
            f"Some value(s) of y are out of the valid range of the {family} family, "
            f"which needs {allowed}. The smallest is {least:g}.{advice}"
        )


def check_proportions(y: Array) -> None:
    if y.min(initial=0.0) < 0.0 or y.max(initial=0.0) > 1.0 or y.ndim > 1:
        raise ValueError(
            "For the binomial family, y must be one column of proportions from 0 to 1. "
            "Divide the successes by the trials, and pass the trials as sample_weight."
        )


def read_column(values: Any, name: str, n_samples: int) -> Array:
    """Return an argument that holds a number for each row, or one for all.

    It may be infinite.
    """
    values = as_array(materialised(values))
    require_numbers(values, name)
    if isinstance(values, Real):
        values = np.full(n_samples, float(values))
    if (shape := np.shape(values)) not in ((n_samples,), (n_samples, 1)):
        raise ValueError(
            f"{name} must hold one number for each of the {n_samples} rows, but has "
            f"shape {shape}."
        )
    try:
        column = check_array(
            values, dtype=np.float64, ensure_2d=False, ensure_all_finite=False
        ).ravel()
    except (TypeError, ValueError) as error:
        raise ValueError(f"Input {name} must hold numbers: {error}") from None
    if np.isnan(column).any():
        raise ValueError(f"Input {name} contains NaN.")
    return column


def read_offset(offset: Any, n_samples: int) -> Array | None:
    if offset is None:
        return None
    offset = read_column(offset, "offset", n_samples)
    if not np.isfinite(offset).all():
        raise ValueError(
            "Input offset contains infinity. If it is the log of an exposure, drop the "
            "rows whose exposure is 0, or give them the weight 0."
        )
    return offset


def add_offset(scores: Array, offset: Any) -> Array:
    return scores if offset is None else scores + read_offset(offset, len(scores))
