"""Tell if the rows' order lets default folds hold out whole ranges or levels."""

from collections.abc import Sequence

import numpy as np
from scipy.special import bdtrc, pdtrc

from sklearn_psca._fitting.source import FoldCounts, Source, Split
from sklearn_psca._typing import Array

# Fewer rows can be in order by chance.
_LEAST_ROWS = 15
# Folds lack a side of the middle if they have less than this share of their due.
_LACKING = 0.1
# Pearson's statistic of five folds exceeds the first once in 200,000 shuffles. On few
# rows, a sorted target cannot exceed their number, but does the second share of it.
_SURE_STATISTIC, _SHARE_OF_ROWS = 30.0, 0.7
# A fold that has this share of a level leaves too little of it to learn from. That
# matters if it goes for the second share of the rows, and has no more than this chance.
_WHOLE, _SHARE_AT_STAKE, _CHANCE = 0.8, 0.1, 1e-5


def _has_sorted_target(counts: FoldCounts) -> bool:
    """Tell whether most folds have next to nothing on one side of a target's middle."""
    sizes, total = counts.rows[:, None], counts.rows.sum()
    shares = counts.above_middle.sum(axis=0) / total
    due = sizes * shares
    is_lacking = counts.above_middle <= _LACKING * due
    is_lacking |= sizes - counts.above_middle <= _LACKING * (sizes - due)
    variances = np.maximum(due * (1.0 - shares), 1e-300)
    statistics = ((counts.above_middle - due) ** 2 / variances).sum(axis=0)
    is_sure = statistics > min(_SURE_STATISTIC, _SHARE_OF_ROWS * total)
    return bool((is_sure & (is_lacking.mean(axis=0) > 0.5)).any())


def _has_whole_levels(counts: Array) -> bool:
    """Test a factor's counts, by fold and level. Rare levels are whole by chance."""
    n_folds, sizes = len(counts), counts.sum(axis=0)
    needed = np.ceil(_WHOLE * sizes).astype(int)
    is_whole = (counts.max(axis=0) >= needed) & (sizes > 1)
    chances = n_folds * bdtrc(needed - 1, sizes, 1.0 / n_folds) * (sizes > 1)
    is_much = sizes @ (is_whole - chances) > _SHARE_AT_STAKE * sizes.sum()
    return bool(is_much and pdtrc(is_whole.sum() - 1, chances.sum()) < _CHANCE)


def has_sorted_rows(source: Source, splits: Sequence[Split]) -> bool:
    task = source.task
    if task.target.ordered_values is None and not task.penalty.factors:
        return False
    counts = source.fold_counts(splits)
    if counts.rows.sum() < _LEAST_ROWS:
        return False
    return _has_sorted_target(counts) or any(
        _has_whole_levels(counts.columns[:, factor].round().astype(int))
        for factor in task.penalty.factors
    )
