"""What each parameter may be. A name means the same wherever it is used."""

import math
import reprlib
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from operator import length_hint
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_scalar

from sklearn_psca._inputs.adaptive import AdaptiveWeights
from sklearn_psca._solver.options import Gamma as Gamma
from sklearn_psca._solver.options import Options, is_step_size
from sklearn_psca._solver.selection import SELECTIONS
from sklearn_psca._typing import Array

# The error of a grid such as np.arange(0.5, 1.01, 0.05) grows with each step.
_ROUNDINGS = 500
# A thousand times the default. Each alpha stores a model, or a score for every fold.
_MOST_ALPHAS = 100_000


class InvalidParameterError(ValueError, TypeError):
    """Like scikit-learn's, this is caught as either kind of error."""


class Rule(NamedTuple):
    description: str
    accepts: Callable[[Any], bool]

    def __or__(self, other: "Rule") -> "Rule":
        return Rule(
            f"{self.description} or {other.description}",
            lambda value: self.accepts(value) or other.accepts(value),
        )


def is_integer(value: object) -> bool:
    return isinstance(value, int | Integral) and not isinstance(value, bool)


def is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def snapped(value: Any) -> Any:
    """Return 0 or 1 for a float that rounding has left just outside them."""
    if isinstance(value, float | np.floating) and not 0.0 <= value <= 1.0:
        inside = min(max(float(value), 0.0), 1.0)
        slack = _ROUNDINGS * float(np.spacing(type(value)(1)))
        return inside if abs(float(value) - inside) <= slack else value
    return value


def real(description: str, accepts: Callable[[float], bool]) -> Rule:
    return Rule(
        f"a float {description}",
        lambda value: (
            isinstance(value, float | Real)
            and not isinstance(value, bool)
            and accepts(float(value))
        ),
    )


def one_of(*names: str) -> Rule:
    return Rule(
        " or ".join(map(repr, names)),
        lambda value: isinstance(value, str) and value in names,
    )


NONE = Rule("None", lambda value: value is None)
BOOLEAN = Rule("a bool", lambda value: isinstance(value, bool | np.bool_))
CALLABLE = Rule("a callable", callable)
COUNT = Rule(
    "an int in the range [1, inf)", lambda value: is_integer(value) and value >= 1
)
NON_NEGATIVE = real("in the range [0, inf)", lambda value: 0 <= value < math.inf)
POSITIVE = real("in the range (0, inf)", lambda value: 0 < value < math.inf)
RATIO = Rule(
    "a float in the range [0, 1]",
    lambda value: NON_NEGATIVE.accepts(snapped(value)) and snapped(value) <= 1,
)
ARRAY = Rule(
    "an array-like",
    lambda value: hasattr(value, "__len__") and not isinstance(value, str | Mapping),
)
DICT = Rule("a dict", lambda value: isinstance(value, Mapping))

RULES = {
    "accelerate": BOOLEAN,
    "alpha": NON_NEGATIVE,
    "alphas": Rule(
        f"an int in the range [1, {_MOST_ALPHAS}] or a list of at most so many alphas",
        lambda value: (
            value <= _MOST_ALPHAS
            if COUNT.accepts(value)
            else ARRAY.accepts(value) and length_hint(value) <= _MOST_ALPHAS
        ),
    ),
    "batch_size": one_of("auto") | COUNT,
    "bounds": NONE
    | Rule(
        "a pair (lower, upper)",
        lambda value: (
            isinstance(value, tuple | list | np.ndarray)
            and np.iterable(value)
            and len(value) == 2
        ),
    ),
    "categorical_features": NONE | one_of("from_dtype") | ARRAY,
    "class_weight": NONE | one_of("balanced") | DICT,
    "concavity": NONE | POSITIVE,
    "copy_X": BOOLEAN,
    "eps": real("in the range (0, 1]", lambda value: 0 < value <= 1),
    "fit_intercept": BOOLEAN,
    "gamma": one_of("auto", "diminishing")
    | Rule("a float in the range (0, 1]", lambda value: is_step_size(snapped(value)))
    | CALLABLE,
    "l1_ratio": RATIO,
    "max_features": NONE
    | Rule("an int in the range [0, inf)", lambda v: is_integer(v) and v >= 0),
    "max_iter": COUNT,
    "n_iter_no_change": NONE | COUNT,
    "n_jobs": NONE
    | Rule("a non-zero int", lambda value: is_integer(value) and value != 0),
    "overlap": BOOLEAN,
    "penalty": one_of("mcp", "scad", "l1"),
    "penalty_weights": NONE
    | ARRAY
    | DICT
    | Rule("an AdaptiveWeights", lambda value: isinstance(value, AdaptiveWeights)),
    "positive": BOOLEAN,
    "precompute": BOOLEAN | one_of("auto") | ARRAY,
    "proximal": NON_NEGATIVE,
    "random_state": NONE
    | Rule(
        "an int in the range [0, 2**32) or a numpy.random.RandomState",
        lambda value: (
            isinstance(value, np.random.RandomState)
            or (is_integer(value) and 0 <= value < 2**32)
        ),
    ),
    "relax": RATIO,
    "return_intercept": BOOLEAN,
    "return_n_iter": BOOLEAN,
    "selection": one_of(*SELECTIONS),
    "sparse_ratio": RATIO,
    "standardize": BOOLEAN,
    "store_cv_predictions": BOOLEAN,
    "tie_classes": BOOLEAN,
    "tol": NON_NEGATIVE,
    "verbose": BOOLEAN
    | Rule("an int in the range [0, inf)", lambda v: is_integer(v) and v >= 0),
    "warm_start": BOOLEAN,
}


def _shown(value: Any) -> str:
    return reprlib.repr(value) if isinstance(value, list | tuple) else repr(value)


def check_parameters(
    owner: str, values: Mapping[str, Any], rules: Mapping[str, Rule] = RULES
) -> None:
    """Check those of ``values`` for which there is a rule."""
    for name, value in values.items():
        if name in rules and not rules[name].accepts(value):
            raise InvalidParameterError(
                f"The {name!r} parameter of {owner} must be {rules[name].description}. "
                f"Got {_shown(value)} instead."
            )


def read_options(given: Mapping[str, Any]) -> Options:
    """Return the solver's checked parameters, with their types."""
    size = given["batch_size"]
    return Options(
        selection=given["selection"],
        gamma=snapped(given["gamma"]),
        batch_size=None if isinstance(size, str) else int(size),
        proximal=float(given["proximal"]),
        accelerate=bool(given["accelerate"]),
        max_iter=int(given["max_iter"]),
        tol=float(given["tol"]),
        random_state=given["random_state"],
        verbose=int(given["verbose"]),
    )


def check_alphas(alphas: Any) -> Array:
    """Return a list of alphas in decreasing order."""
    if np.ndim(alphas) != 1 or len(alphas) == 0:
        raise ValueError(f"alphas must be a count or a flat list. Got {alphas!r}.")
    for index, alpha in enumerate(alphas):
        check_scalar(alpha, f"alphas[{index}]", Real, min_val=0.0)
        if not np.isfinite(alpha):
            raise ValueError(f"alphas[{index}] == {alpha}, must be finite.")
    return np.sort(np.array(alphas, dtype=np.float64))[::-1].copy()
