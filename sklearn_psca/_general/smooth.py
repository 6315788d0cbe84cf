"""The user's smooth function. Every call gets a copy, and every answer is checked."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from sklearn_psca._typing import Array

ROUNDING = 4 * float(np.finfo(np.float64).eps)
# With jac=True, the answers at so many points are kept. A gradient is often wanted
# only after a few other points have been tried and rejected.
_REMEMBERED_POINTS = 16


def as_scalar(value: Any, name: str) -> float:
    if value is None or np.size(value) != 1 or np.iscomplexobj(value):
        raise ValueError(f"{name} must return one real number. Got {value!r}.")
    return float(np.asarray(value).item())


def as_vector(values: Any, size: int, name: str) -> Array:
    if values is None or np.size(values) != size or np.iscomplexobj(values):
        raise ValueError(
            f"{name} must return {size} real number(s), in shape ({size},). Got "
            f"{type(values).__name__} of shape {np.shape(values)}."
        )
    return np.array(values, dtype=np.float64).ravel()


def replaced(x: Array, indices: Array, values: Array) -> Array:
    x = x.copy()
    x[indices] = values
    return x


class Smooth:
    """``fun`` and its gradients, as :func:`scipy.optimize.minimize` takes them."""

    def __init__(
        self, fun: Callable[..., Any], jac: Any, block_jac: Any, args: tuple[Any, ...]
    ) -> None:
        self._fun, self._jac, self._block_jac, self._args = fun, jac, block_jac, args
        self.has_block_gradients = block_jac is not None
        self.has_met_nan = False
        self._pair = lru_cache(_REMEMBERED_POINTS)(self._new_pair)

    def _call(self, function: Callable[..., Any], x: Array, *more: Array) -> Any:
        # A trial point may lie where the function overflows or is undefined.
        with np.errstate(all="ignore"):
            return function(x.copy(), *more, *self._args)

    def _new_pair(self, point: bytes) -> tuple[Any, Any]:
        answer = self._call(self._fun, np.frombuffer(point))
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise ValueError("With jac=True, fun must return its value and gradient.")
        # The function may write its next answer into the same arrays.
        return np.copy(answer[0])[()], np.copy(answer[1])[()]

    def value(self, x: Array) -> float:
        is_paired = self._jac is True
        answer = self._pair(x.tobytes())[0] if is_paired else self._call(self._fun, x)
        value = as_scalar(answer, "fun")
        self.has_met_nan = self.has_met_nan or not value < np.inf
        return value

    def gradient(self, x: Array) -> Array:
        is_paired = self._jac is True
        answer = self._pair(x.tobytes())[1] if is_paired else self._call(self._jac, x)
        return as_vector(answer, len(x), "jac")

    def block_gradient(self, x: Array, indices: Array) -> Array:
        if self._block_jac is None:
            return self.gradient(x)[indices]
        answer = self._call(self._block_jac, x, indices.copy())
        return as_vector(answer, len(indices), "block_jac")
