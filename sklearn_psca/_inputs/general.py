"""Check the arguments of ``minimize``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from sklearn_psca._inputs.parameters import (
    ARRAY,
    CALLABLE,
    NON_NEGATIVE,
    NONE,
    RULES,
    Rule,
    is_integer,
    one_of,
)
from sklearn_psca._typing import Array

GENERAL_RULES = RULES | {
    "batches": NONE | ARRAY,
    "block_jac": NONE | CALLABLE,
    "bounds": Rule("anything", lambda value: True),  # SciPy's forms, checked on reading
    "callback": NONE | CALLABLE,
    "fun": CALLABLE,
    "jac": CALLABLE | Rule("True", lambda value: value is True),
    "penalty": Rule("anything", lambda value: True),  # a record, checked on reading
    "probabilities": NONE | ARRAY,
    "proximal": one_of("auto") | NON_NEGATIVE,
    "surrogate": one_of("linear", "exact") | CALLABLE,
}


def check_combination(given: Mapping[str, Any]) -> None:
    """Refuse arguments that another one would leave without effect."""
    if given["surrogate"] == "linear" and given["proximal"] == 0:
        raise ValueError("The linear surrogate needs proximal above 0, or 'auto'.")
    if callable(given["surrogate"]) and given["proximal"] not in ("auto", 0):
        raise ValueError(
            "A callable surrogate has its own proximal term: omit proximal."
        )
    if given["batches"] is not None and (
        given["selection"] != "cyclic" or given["batch_size"] != "auto"
    ):
        raise ValueError("batches needs selection='cyclic', and no batch_size.")
    if given["probabilities"] is not None and given["selection"] != "random":
        raise ValueError("probabilities needs selection='random'.")


def check_start(x0: Any) -> Array:
    if np.iscomplexobj(x0):
        raise ValueError("x0 must be real.")
    x = np.array(x0, dtype=np.float64, ndmin=1)
    if x.ndim != 1 or len(x) == 0:
        raise ValueError(
            f"x0 must have one dimension and an entry. Got shape {x.shape}."
        )
    if not np.isfinite(x).all():
        raise ValueError("x0 contains NaN or infinity.")
    return x


def _side(values: Any, default: float, size: int) -> Array:
    values = np.asarray(values, dtype=object)
    values = np.where(np.equal(values, np.array(None)), default, values)
    return np.broadcast_to(values.astype(np.float64), size)


def check_bounds(bounds: Any, size: int) -> tuple[Array, Array]:
    """Read a ``Bounds``, a pair for each variable, or one ``(lower, upper)``."""
    sides: Any
    try:
        if bounds is None or isinstance(bounds, Bounds):
            sides = (None, None) if bounds is None else (bounds.lb, bounds.ub)
        elif len(bounds) in (1, size) and all(
            np.shape(pair) == (2,) for pair in bounds
        ):
            sides = tuple(zip(*bounds, strict=True))
        else:
            sides = bounds
        lower, upper = sides
        lower = _side(lower, -np.inf, size)
        upper = _side(upper, np.inf, size)
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds must be a scipy.optimize.Bounds, {size} pairs (lower, upper), or "
            "one such pair for all variables."
        ) from None
    for index in np.flatnonzero(
        ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
    ):
        raise ValueError(
            f"The bounds of variable {index} leave no value: {lower[index]} to "
            f"{upper[index]}."
        )
    return lower, upper


def check_penalties(penalty: Any, n_blocks: int) -> list[Any]:
    is_list = isinstance(penalty, list | tuple | np.ndarray)
    penalties = list(penalty) if is_list else [penalty] * n_blocks
    if len(penalties) != n_blocks:
        raise ValueError(f"penalty has {len(penalties)} entries for {n_blocks} blocks.")
    for each in penalties:
        methods = (getattr(each, name, None) for name in ("value", "prox"))
        if isinstance(each, type) or (
            each is not None and not all(map(callable, methods))
        ):
            raise ValueError(
                "A penalty must be None or an object with the methods value(x) and "
                f"prox(z, step). Got {each!r}."
            )
    return penalties


def check_batches(batches: Any, n_blocks: int) -> list[Array] | None:
    if batches is None:
        return None
    are_lists = all(np.ndim(batch) == 1 and len(batch) for batch in batches)
    listed = [block for batch in batches for block in batch] if are_lists else []
    if not all(map(is_integer, listed)) or sorted(listed) != list(range(n_blocks)):
        raise ValueError(
            "batches must be non-empty lists that together hold each block index from "
            f"0 to {n_blocks - 1} once."
        )
    return [np.array(batch, dtype=np.intp) for batch in batches]


def check_probabilities(probabilities: Any, n_blocks: int) -> Array | None:
    if probabilities is None:
        return None
    values = np.array(probabilities, dtype=np.float64)
    if values.shape != (n_blocks,) or not ((values > 0) & (values < np.inf)).all():
        raise ValueError(
            f"probabilities must hold {n_blocks} positive numbers, one per block."
        )
    return values
