"""The steps of a Dask frame that are known to keep the order of its rows.

We compute a frame as it was declared, and the user's ``compute()`` optimises it first.
A step is known if both give the same rows in the same order, every time. Steps are
listed by the names of their classes, or of their bases, in Dask's ``dask_expr``. Any
other is not trusted.
"""

import sys
from typing import Any, NamedTuple

from sklearn_psca._dask.data.graph_steps import TaskBreak, task_breaks

# Sources that wrap a graph, which may hold anything.
_GRAPHS = {"FromGraph", "FromDelayed"}
_SOURCES = {"BlockwiseIO", "FromScalars"}
_FILTERS = {"Filter", "Query", "DropnaFrame", "DropnaSeries"}
# These keep the order however the rows are cut. For MapPartitions, that takes
# ``needs_optimiser``.
_KEEP_ORDER = _FILTERS | {
    "AlignGetitem",
    "CatBlockwise",
    "Categorize",
    "CombineFirst",
    "CumulativeAggregations",
    "Elemwise",
    "EnforceRuntimeDivisions",
    "ExplodeSeries",
    "FillnaCheck",
    "GetDummies",
    "GroupByCumulative",
    "Loc",
    "LocElement",
    "LocSlice",
    "LocUnknown",
    "MapPartitions",
    "Repartition",
    "ResolveOverlappingDivisions",
    "SetIndexBlockwise",
    "ShiftIndex",
    "SplitTake",
}
# These give the same rows only from the same partitions.
_DRAWS = {"Sample", "Split"}
_PICKS = {"Head", "LocList", "Partitions", "Tail"}
# These match rows by label, which takes a shuffle unless the divisions are known.
_ALIGN = {"MaybeAlignPartitions", "MapOverlapAlign"}
_GROUPS = {"GroupByApplyConcatApply", "GroupbyAggregationBase"}
_REDUCTIONS = _GROUPS | {"ApplyConcatApply"}
_SORTS = {"SetIndex", "SortValues"}
_USE_DIVISIONS = _ALIGN | {"Concat", "JoinRecursive", "LocBase", "Merge", "Repartition"}
# These may lose the order but not the rows, so a sort can give them one again.
_KEEP_ROWS = (
    _ALIGN
    | _REDUCTIONS
    | _SORTS
    | {"Concat", "GroupByApply", "JoinRecursive", "Merge", "ShuffleBase"}
)


class FrameBreak(NamedTuple):
    """A step by which the order of rows may have changed."""

    step: Any
    is_sort: bool

    def has_ties(self) -> bool:
        """Tell whether the sort has equal keys, by a pass."""
        rows = _collection(self.step)
        is_index = _is(self.step, {"SetIndex"})
        keys = rows.index.to_frame() if is_index else rows[self.step.by]
        return bool(keys.map_partitions(_repeats, meta=(None, bool)).any().compute())


Breaks = dict[str, FrameBreak | TaskBreak]


def _repeats(keys: Any) -> Any:
    return keys.duplicated()


def _collection(step: Any) -> Any:
    return sys.modules["dask.dataframe.dask_expr"].new_collection(step)


def _is(step: Any, kinds: set[str]) -> bool:
    return any(kind.__name__ in kinds for kind in type(step).__mro__)


def _has(step: Any, kinds: set[str]) -> bool:
    return any(_is(each, kinds) for each in step.walk())


def _may_be_recut(step: Any) -> bool:
    """The optimiser merges Parquet files, and filters rows before they are cut."""
    return _has(step, {"ReadParquet"}) or (
        _has(step, _FILTERS | {"FilterAlign"}) and _has(step, {"Repartition"} | _SORTS)
    )


def _row_inputs(step: Any) -> list[Any]:
    """Return a step's inputs, less those that it broadcasts, such as column means."""
    if _is(step, _SOURCES | _GRAPHS):
        return []
    inputs = [each for each in step.dependencies() if not _is(each, {"_DelayedExpr"})]
    inputs = [each for each in inputs if each.ndim]
    if len(inputs) > 1 and _is(step, _ALIGN | {"Elemwise", "MapPartitions"}):
        widest = max(each.ndim for each in inputs)
        is_split = inputs[0].npartitions > 1 and not _is(step, _ALIGN)
        return [
            each
            for each in inputs
            if each.npartitions > 1 or (each.ndim == widest and not is_split)
        ]
    return inputs


def _is_aligned(inputs: list[Any]) -> bool:
    return (
        len(inputs) == 1
        or all(each.known_divisions for each in inputs)
        or all(each.npartitions == 1 for each in inputs)
    )


def _is_tree(step: Any) -> bool:
    """Tell whether a reduction gathers its partitions in turn, also once optimised."""
    for plan in step.lower_completely(), step.optimize(fuse=False):
        while not _is(plan, {"TreeReduce"}):
            if not (_is(plan, {"Blockwise"}) and plan.dependencies()):
                return False
            plan = plan.dependencies()[0]
        if not _is(plan.frame, {"Chunk"}):
            return False
    return True


def _keeps_order(step: Any, has_order: bool) -> bool:
    """``has_order`` tells whether no input has a break, not even a sort."""
    if _is(step, _PICKS) and _has(step, _DRAWS):
        return False  # as the optimiser picks first, and so draws with other seeds
    if _is(step, _DRAWS | _PICKS):
        return has_order and not _may_be_recut(step)
    if _is(step, _REDUCTIONS):
        # Unless they are sorted, groups come in an order that the cuts decide.
        is_sorted = _is(step, _GROUPS) and step.sort is True
        return has_order and (is_sorted or not _may_be_recut(step)) and _is_tree(step)
    if _is(step, _ALIGN | {"JoinRecursive"}):
        return _is_aligned(_row_inputs(step))
    if _is(step, {"Concat"}):
        if step.axis == 1:
            return _is_aligned(_row_inputs(step)) or bool(
                step._are_co_aligned_or_single_partition
            )
        return not (step.interleave_partitions and _may_be_recut(step))
    if _is(step, {"Merge"}):
        is_lookup = step.right.npartitions == 1 and (
            step.how in ("left", "inner", "leftsemi") or step.left.npartitions == 1
        )
        is_indexed = step.merge_indexed_left and step.merge_indexed_right
        return bool(is_lookup or is_indexed or _is(step, {"MergeAsof"}))
    if _is(step, {"RollingReduction"}):
        return step.groupby_kwargs is None
    return _is(step, _KEEP_ORDER | _SOURCES)


def _is_sort(step: Any) -> bool:
    if _is(step, {"SortValues"}):
        return step.operand("sort_function") is None
    return _is(step, _SORTS)


def lose_order(breaks: Breaks) -> bool:
    """Tell whether any is more than a sort by distinct keys. A sort takes a pass."""
    return not are_sorts(breaks) or any(each.has_ties() for each in breaks.values())


def are_sorts(breaks: Breaks) -> bool:
    return all(each.is_sort for each in breaks.values())


def frame_breaks(frame: Any) -> Breaks:
    """Return the last steps that are not known to keep the order, by name."""
    traced: dict[str, tuple[Breaks, bool]] = {}

    def trace(step: Any) -> tuple[Breaks, bool]:
        """Return the breaks, and whether the rows are known apart from their order."""
        if step._name in traced:
            return traced[step._name]
        breaks: Breaks = {}
        has_rows = True
        for input_breaks, input_has_rows in map(trace, _row_inputs(step)):
            breaks, has_rows = breaks | input_breaks, has_rows and input_has_rows
        if _is(step, _GRAPHS):
            breaks = dict(task_breaks(_collection(step)))
        elif not _keeps_order(step, has_order=not breaks):
            has_rows = has_rows and _is(step, _KEEP_ROWS)
            breaks = {step._name: FrameBreak(step, has_rows and _is_sort(step))}
        traced[step._name] = breaks, has_rows
        return breaks, has_rows

    breaks = trace(frame.expr)[0]
    is_sorted = breaks and are_sorts(breaks)
    # A sort that moves no row to another partition settles its ties alike each time.
    if is_sorted and not _may_be_recut(frame.expr) and not task_breaks(frame):
        return {}
    return breaks


def _differs_unoptimised(step: Any) -> bool:
    if type(step).__name__ == "MapPartitions":
        # Nothing tells whether the user's function minds where the cuts are.
        return _may_be_recut(step)
    # Dask finds the divisions of a new index from merged files, even if it reads each.
    return (
        _is(step, _USE_DIVISIONS)
        and _has(step, {"SetIndex"})
        and _has(step, {"ReadParquet"})
    )


def needs_optimiser(frame: Any) -> bool:
    """Tell whether a frame has the rows of ``compute()`` only if it is optimised.

    That is safe only if it has an order, since its columns are then computed apart.
    """
    differs = any(map(_differs_unoptimised, frame.expr.walk()))
    return differs and not lose_order(frame_breaks(frame))
