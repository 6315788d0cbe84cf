"""Tell true levels from the numbers, dates and slips that text can hide."""

import re
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from sklearn_psca._inputs.names import listed

# So few levels, as of months or grades, cost a model little even if they are numbers.
_FEW_LEVELS = 12
# Above this share of the rows, most levels have one row, and can teach nothing.
_MOST_LEVELS_PER_ROW = 0.75
# This share of the levels tells what a column holds. The rest are slips.
_MOST = 0.8

_NUMBER = re.compile(r"[-+\u2212]?[$€£]?\d[\d.,'\s]*(e[-+]?\d+)?\s?[%$€£]?", re.I)
_GAP = re.compile(r"|[-.?*]+|#?n/?a|nan|null|none|missing|unknown|[<>].*", re.I)
_DATE = re.compile(r"\d{1,4}([-/. ])(\d\d?|[a-z]{3,9})\1\d{1,4}([ T].*)?", re.I)


def is_number(value: Any) -> bool:
    return isinstance(value, Real | Decimal) and not isinstance(value, bool | np.bool_)


def _hidden_kind(levels: Sequence[Any], n_rows: int) -> str | None:
    """Return what a column of text holds instead of levels, and what to do about it."""
    if len(levels) <= _FEW_LEVELS:
        return None
    texts, most = [str(level).strip() for level in levels], _MOST * len(levels)
    if sum(bool(_DATE.fullmatch(text)) for text in texts) >= most:
        return "dates as text. Convert them to a number of days"
    has_one_row_each = len(levels) > _MOST_LEVELS_PER_ROW * n_rows
    numbers = list(filter(_NUMBER.fullmatch, texts))
    gaps = [
        str(level)
        for level, text in zip(levels, texts, strict=True)
        if _GAP.fullmatch(text)
    ]
    # Whole numbers alone may well be codes, such as those of shops.
    are_codes = not gaps and sum(map(str.isdigit, numbers)) >= _MOST * len(numbers)
    if len(numbers) >= most and (has_one_row_each or not are_codes):
        return (
            f"numbers as text, such as {listed(numbers[:2] + gaps[:2])}. Convert them"
        )
    if has_one_row_each:
        return "a level for nearly every row, as an identifier does. Drop it"
    return None


def require_true_levels(levels: Sequence[Any], n_rows: int, label: Any) -> None:
    """Check a column that only its text makes a factor."""
    if kind := _hidden_kind(levels, n_rows):
        raise ValueError(
            f"Column {label!r} of X holds {kind}. If it is a factor, list it in "
            "categorical_features or give it a categorical type."
        )


def spelling(level: Any) -> Any:
    """Return what a level shares with its forms in other types, or with padding."""
    text = str(level).strip()
    if isinstance(level, str) or is_number(level):
        with suppress(ArithmeticError):
            if (number := Decimal(text)).is_finite():
                return number
    return text


def _first_clash(levels: Iterable[Any], key: Any) -> tuple[Any, Any] | None:
    seen: dict[Any, Any] = {}
    for level in levels:
        if (other := seen.setdefault(key(level), level)) is not level:
            return other, level
    return None


def check_distinct(levels: Sequence[Any], owner: str, is_declared: bool) -> None:
    """Refuse levels that differ only in padding or type, and warn if only in case.

    Case can matter, as in genotypes, so levels that are ``is_declared`` may differ so.
    """
    texts = [level for level in levels if isinstance(level, str)]
    if not texts:
        return
    others = {spelling(level): level for level in levels if not isinstance(level, str)}
    by_type = next(
        ((others[spelling(t)], t) for t in texts if others and spelling(t) in others),
        None,
    )
    for clash, cause in (
        (by_type, "in their type. Convert them all to text"),
        (_first_clash(texts, str.strip), "in their padding. Strip it"),
    ):
        if clash:
            raise ValueError(
                f"{owner} has the values {listed(clash)}, which differ only {cause}."
            )
    if not is_declared and (clash := _first_clash(texts, str.casefold)):
        warnings.warn(
            f"{owner} has the values {listed(clash)}, which differ only in case, and "
            "count as different. If that is meant, give it a categorical type.",
            stacklevel=1,
        )
