"""A fitted model's coefficients, as a pandas frame."""

from typing import Any

import numpy as np

from sklearn_psca._typing import Array


def coef_table(
    coef: Array,
    names: Any,
    groups: Array | None,
    outputs: tuple[str, Any],
    has_ratios: bool,
    include_zeros: bool,
) -> Any:
    """``outputs`` says what the rows of ``coef`` are, and has a label for each."""
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError("coef_table needs pandas: pip install pandas.") from error
    index = pd.Index(names, name="feature")
    if len(coef) > 1:
        kind, labels = outputs
        index = pd.MultiIndex.from_product([labels, index], names=[kind, "feature"])
    table = pd.DataFrame({"coef": coef.ravel()}, index=index)
    if groups is not None:
        table["group"] = np.tile(groups, len(coef))
    if has_ratios:
        with np.errstate(over="ignore"):
            table["exp_coef"] = np.exp(coef.ravel())
    return table if include_zeros else table[coef.ravel() != 0.0].copy()
