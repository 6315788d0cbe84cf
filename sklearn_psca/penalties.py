"""Convex penalties and sets for :func:`~sklearn_psca.minimize`.

Each acts on one block of variables. Your own object needs the same two methods:
``value(x)``, and ``prox(z, step)``, the minimiser of
``step * value(x) + |x - z|^2 / 2``.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_psca._general.proximal import BuiltIn as _BuiltIn
from sklearn_psca._general.proximal import Norms as _Norms
from sklearn_psca._general.proximal import Segments as _Runs
from sklearn_psca._inputs import parameters as _parameters
from sklearn_psca._typing import Array

__all__ = ["L1", "Ball", "Box", "ElasticNet", "GroupL2", "Simplex", "SparseGroup"]

# A point that rounding has left this far outside a set counts as inside.
_SLACK = 1e-9
_RULES = _parameters.RULES | {"radius": _parameters.POSITIVE}
del _RULES["penalty"]  # an estimator's is a name, and a set's is checked by the set


class _Checked(_BuiltIn):
    def __post_init__(self) -> None:
        _parameters.check_parameters(type(self).__name__, vars(self), _RULES)


@dataclass(frozen=True)
class L1(_Checked, _Norms):
    """The penalty ``alpha * |x|_1``.

    Parameters
    ----------
    alpha : float, default=1.0
        The strength.

    Examples
    --------
    >>> from sklearn_psca.penalties import L1
    >>> L1(2.0).prox([3.0, 0.5], step=0.5)
    array([2., 0.])
    """

    alpha: float = 1.0

    def _strengths(self) -> tuple[float, float, float]:
        return self.alpha, 0.0, 0.0


@dataclass(frozen=True)
class ElasticNet(_Checked, _Norms):
    """The penalty ``alpha * (l1_ratio * |x|_1 + (1 - l1_ratio) * |x|^2 / 2)``.

    Parameters
    ----------
    alpha : float, default=1.0
        The strength.
    l1_ratio : float, default=0.5
        The share that is L1.
    """

    alpha: float = 1.0
    l1_ratio: float = 0.5

    def _strengths(self) -> tuple[float, float, float]:
        return self.alpha * self.l1_ratio, 0.0, self.alpha * (1 - self.l1_ratio)


@dataclass(frozen=True)
class GroupL2(_Checked, _Norms):
    """The penalty ``alpha * |x|_2``, which zeroes a block as a whole.

    Parameters
    ----------
    alpha : float, default=1.0
        The strength.
    """

    alpha: float = 1.0

    def _strengths(self) -> tuple[float, float, float]:
        return 0.0, self.alpha, 0.0


@dataclass(frozen=True)
class SparseGroup(_Checked, _Norms):
    """The penalty ``alpha * ((1 - sparse_ratio) * |x|_2 + sparse_ratio * |x|_1)``.

    Parameters
    ----------
    alpha : float, default=1.0
        The strength.
    sparse_ratio : float, default=0.5
        The share that acts on single variables.
    """

    alpha: float = 1.0
    sparse_ratio: float = 0.5

    def _strengths(self) -> tuple[float, float, float]:
        return self.alpha * self.sparse_ratio, self.alpha * (1 - self.sparse_ratio), 0.0


@dataclass(frozen=True)
class Box(_BuiltIn):
    """The set ``lower <= x <= upper``.

    Parameters
    ----------
    lower, upper : float, default=-inf, inf
        The bounds of every variable. For bounds that differ, use ``bounds``.
    """

    lower: float = -np.inf
    upper: float = np.inf

    def __post_init__(self) -> None:
        number = _parameters.real("that is not NaN", lambda value: value == value)
        _parameters.check_parameters(
            "Box", vars(self), dict.fromkeys(vars(self), number)
        )
        if self.lower > self.upper or self.lower == np.inf or self.upper == -np.inf:
            raise ValueError(f"{self!r} is empty: lower must be at most upper.")

    def _value(self, x: Array, segments: _Runs) -> float:
        miss = np.abs(x - np.clip(x, self.lower, self.upper))
        return 0.0 if (miss <= _SLACK * np.abs(x)).all() else np.inf

    def _prox(self, z: Array, steps: Array, segments: _Runs) -> Array:
        return np.clip(z, self.lower, self.upper)

    def _clipping(self, lower: Array, upper: Array) -> str | None:
        return "after"


@dataclass(frozen=True)
class Ball(_Checked):
    """The set ``|x|_2 <= radius``, with a penalty on it if you wish.

    Parameters
    ----------
    radius : float, default=1.0
        The radius.
    penalty : L1, ElasticNet, GroupL2 or SparseGroup, default=None
        A penalty on the same block.
    """

    radius: float = 1.0
    penalty: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.penalty, _Norms | None):
            raise ValueError(
                "The penalty of a Ball must be None, L1, ElasticNet, GroupL2 or "
                f"SparseGroup. Got {self.penalty!r}."
            )

    def _value(self, x: Array, segments: _Runs) -> float:
        if (segments.norms(x) > self.radius * (1 + _SLACK)).any():
            return np.inf
        return 0.0 if self.penalty is None else self.penalty._value(x, segments)

    def _prox(self, z: Array, steps: Array, segments: _Runs) -> Array:
        # The ball's multiplier only rescales the minimiser of these penalties.
        z = z if self.penalty is None else self.penalty._prox(z, steps, segments)
        return z * segments.spread(
            self.radius / np.maximum(segments.norms(z), self.radius)
        )


@dataclass(frozen=True)
class Simplex(_Checked):
    """The set ``x >= 0`` with ``sum(x) = radius``.

    Parameters
    ----------
    radius : float, default=1.0
        The sum.
    """

    radius: float = 1.0

    def _value(self, x: Array, segments: _Runs) -> float:
        miss = max(np.abs(segments.sums(x) - self.radius).max(), -x.min())
        return 0.0 if miss <= _SLACK * self.radius else np.inf

    def _project(self, z: Array) -> Array:
        z = z - z.max()
        ordered = np.sort(z)[::-1]
        levels = (np.cumsum(ordered) - self.radius) / np.arange(1, len(z) + 1)
        return np.maximum(z - levels.max(), 0.0)

    def _prox(self, z: Array, steps: Array, segments: _Runs) -> Array:
        return np.concatenate([self._project(part) for part in segments.split(z)])

    def _clipping(self, lower: Array, upper: Array) -> str | None:
        is_idle = (lower <= 0).all() and (upper >= self.radius).all()
        return "after" if is_idle else None
