"""Find the missing values that conversion to float would hide."""

from typing import Any

import numpy as np
from scipy import sparse

from sklearn_psca._typing import Array


def holds_nat(values: Array) -> bool:
    if values.dtype != object:
        return values.dtype.kind in "mM" and bool(np.isnat(values).any())
    kinds = {kind.__name__ for kind in set(map(type, values.flat))}
    if kinds.isdisjoint(("NaTType", "datetime64", "timedelta64")):
        return False
    return any(str(value) == "NaT" for value in values.flat)


def refuse_missing(values: Any, name: str) -> None:
    """Refuse the missing values that would become ordinary floats."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise ValueError(f"Input {name} contains missing (masked) values.")
    if not sparse.issparse(values) and holds_nat(np.asarray(values)):
        raise ValueError(f"Input {name} contains missing values (NaT).")
