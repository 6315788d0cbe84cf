"""A fitted model's coefficients, as a pandas frame."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from sklearn_psca._inputs.columns import is_missing
from sklearn_psca._inputs.factors import Factors
from sklearn_psca._inputs.names import listed
from sklearn_psca._typing import Array

_INTERCEPT = "intercept"


class Terms(NamedTuple):
    """A linear model, by output, and the columns that it is of."""

    coef: Array
    intercepts: Array
    factors: Factors

    def renamed(self, names: Any) -> Self:
        if names is None:
            return self
        if np.shape(names) != (count := self.factors.n_columns,):
            raise ValueError(
                f"feature_names must list the {count} columns of X, but has shape "
                f"{np.shape(names)}."
            )
        return self._replace(
            factors=replace(self.factors, names=np.array(names, object))
        )

    def _bases(self, reference: Any) -> dict[int, int]:
        """Return the place of the base among the levels, by column."""
        factors = self.factors
        if isinstance(reference, str) and reference == "first":
            return dict.fromkeys(factors.levels, 0)
        if not isinstance(reference, Mapping):
            raise ValueError(
                'reference must be "first", or a dict from factor to level. '
                f"Got {reference!r}."
            )
        columns, bases = {factors.label(j): j for j in factors.levels}, {}
        for label, base in reference.items():
            if label not in columns:
                raise ValueError(
                    f"reference names {label!r}, but the factors are "
                    f"[{listed(columns)}]."
                )
            levels = [
                None if is_missing(v) else v for v in factors.levels[columns[label]]
            ]
            if (base := None if is_missing(base) else base) not in levels:
                raise ValueError(
                    f"reference names {base!r}, but the levels of {label!r} are "
                    f"{listed(levels)}."
                )
            bases[columns[label]] = levels.index(base)
        return bases

    def rebased(self, reference: Any) -> Self:
        """Return the same model, in which the base levels have the coefficient 0."""
        if reference is None:
            return self
        coef, intercepts, sizes = self.coef.copy(), self.intercepts, self.factors.sizes
        ends = sizes.cumsum()
        for column, base in self._bases(reference).items():
            of_factor = coef[:, ends[column] - sizes[column] : ends[column]]
            intercepts = intercepts + of_factor[:, base]
            of_factor -= of_factor[:, [base]]
        return self._replace(coef=coef, intercepts=intercepts)


def require_pandas(user: str) -> Any:
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError(f"{user} needs pandas: pip install pandas.") from error
    return pd


def coef_table(
    terms: Terms,
    groups: Array | None,
    outputs: tuple[str, Any],
    has_ratios: bool,
    include_zeros: bool,
    has_intercept: bool,
) -> Any:
    """``outputs`` says what the rows of ``coef`` are, and has a label for each."""
    pd = require_pandas("coef_table")
    coef, names, (kind, labels) = terms.coef, terms.factors.coef_names, outputs
    is_shown = (coef != 0.0) | include_zeros
    if has_intercept:
        if _INTERCEPT in names:
            raise ValueError(
                f"A feature is called {_INTERCEPT!r}. Give it another of feature_names."
            )
        coef = np.column_stack([terms.intercepts, coef])
        is_shown = np.pad(is_shown, ((0, 0), (1, 0)), constant_values=True)
        names = np.insert(names, 0, _INTERCEPT)
        groups = (
            None if groups is None else np.insert(groups.astype(object), 0, _INTERCEPT)
        )
    index = pd.Index(names, name="feature")
    if len(coef) > 1:
        index = pd.MultiIndex.from_product([labels, index], names=[kind, "feature"])
    table = pd.DataFrame({"coef": coef.ravel()}, index=index)
    if groups is not None:
        table["group"] = np.tile(groups, len(coef))
    if has_ratios:
        with np.errstate(over="ignore"):
            table["exp_coef"] = np.exp(coef.ravel())
    if kind == "class" and len(coef) == 1 and isinstance(labels[1], str):
        table.columns.name = f"odds of {labels[1]}"
    return table[is_shown.ravel()].copy()
