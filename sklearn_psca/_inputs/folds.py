"""Read ``cv``: a number of folds, each row's fold, or what scikit-learn takes."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import PredefinedSplit, check_cv

from sklearn_psca._inputs.data import materialised
from sklearn_psca._inputs.parameters import InvalidParameterError, is_integer
from sklearn_psca._typing import Array

DEFAULT_FOLDS = 5
# Multiples of the golden ratio have no period, which rows in a cycle could share.
_GOLDEN = (5**0.5 - 1) / 2


class Dealer(NamedTuple):
    """The folds of ``KFold`` for one stratum, and else of ``StratifiedKFold``.

    Unlike those, it can deal a block of rows at a time, and more folds than a stratum
    has rows. The rows of a stratum fill the folds in turn, unless it ``interleaves``
    them: then each run of as many rows as folds gives one to every fold.
    """

    ends: Array  # by stratum and fold
    offsets: Array  # by stratum: its rows in earlier blocks
    interleaves: bool = False

    @classmethod
    def of(cls, totals: Array, order: Array, cv: int | None) -> "Dealer":
        """The strata have ``totals`` rows, and first appear in ``order``."""
        default = np.clip(totals.max(), 2, DEFAULT_FOLDS) if len(totals) > 1 else None
        n_folds = int((default or DEFAULT_FOLDS) if cv is None else cv)
        if n_folds < 2:
            raise InvalidParameterError(f"cv needs n_splits=2 or more. Got {cv}.")
        if n_folds > totals.sum():
            raise ValueError(
                f"Cannot have number of splits n_splits={n_folds} greater than the "
                f"number of samples: n_samples={totals.sum()}. Lower cv."
            )
        # Of the rows sorted by stratum, fold k gets as many as are at k, k + n, ...
        cuts = np.cumsum([0, *totals[order]])
        sizes = np.diff((cuts[:, None] - np.arange(n_folds) - 1) // n_folds, axis=0)
        ends = np.zeros((len(totals), n_folds), np.intp)
        ends[order] = sizes.cumsum(axis=1)
        return cls(ends, np.zeros(len(totals), np.intp))

    def warn_of_rare_class(self) -> None:
        totals, n_folds = self.ends[:, -1], self.ends.shape[1]
        if (least := totals[totals > 0].min()) < n_folds < totals.sum():
            warnings.warn(
                f"The least populated class in y has only {least} members, which is "
                f"less than n_splits={n_folds}.",
                stacklevel=1,
            )

    def __call__(self, strata: Array) -> Array:
        """Return the folds of a block's rows."""
        folds = np.empty(len(strata), np.intp)
        for stratum, offset in enumerate(self.offsets):
            rows = np.flatnonzero(strata == stratum)
            ranks = offset + np.arange(len(rows))
            if self.interleaves:
                n_folds = self.ends.shape[1]
                shifts = (n_folds * (ranks // n_folds * _GOLDEN % 1.0)).astype(np.intp)
                folds[rows] = (ranks + shifts + stratum) % n_folds
            else:
                folds[rows] = np.searchsorted(self.ends[stratum], ranks, "right")
        return folds


def _listed_folds(folds: Array, n_samples: int) -> Array:
    if len(folds) != n_samples:
        raise ValueError(
            f"cv lists {len(folds)} fold numbers, but there are {n_samples} rows."
        )
    is_whole = folds.dtype.kind in "biuf" and np.isfinite(folds).all()
    if not (is_whole and (folds == np.floor(folds)).all() and folds.min() >= -1):
        raise ValueError(
            "cv must list a whole number for each row: its fold, from 0 or 1 on, or -1 "
            "if it is never held out."
        )
    return folds.astype(np.intp)


def read_cv(
    cv: Any,
    n_samples: int,
    strata: Array | None,
    has_classes: bool,
    interleaves: bool = False,
) -> Any:
    """Return a splitter. A number of folds is stratified, if there are ``strata``."""
    if cv is None or is_integer(cv):
        if strata is None or cv == n_samples:
            strata = np.zeros(n_samples, np.intp)
        present, firsts = np.unique(strata, return_index=True)
        dealer = Dealer.of(np.bincount(strata), present[np.argsort(firsts)], cv)
        if has_classes:
            dealer.warn_of_rare_class()
        return PredefinedSplit(dealer._replace(interleaves=interleaves)(strata))
    cv = materialised(cv)
    if getattr(cv, "shape", None) == ():
        return read_cv(cv.item(), n_samples, strata, has_classes)
    if getattr(cv, "shape", ())[1:] == (1,):
        cv = np.asarray(cv).ravel()
    is_list = hasattr(cv, "__len__") and not isinstance(cv, str) and len(cv) > 0
    if is_list and not hasattr(cv, "split"):
        first = next(iter(cv))
        if isinstance(first, str) or not np.iterable(first):
            folds = np.array(np.asarray(cv).tolist())  # which gives objects their type
            return PredefinedSplit(_listed_folds(folds, n_samples))
    return check_cv(cv)
