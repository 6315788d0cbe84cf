"""The tasks that are known to keep the order of rows.

An array, or a frame made from arrays or delayed values, has only a graph to tell its
past. No optimiser reorders that any more. Array operations and the user's functions are
trusted, and the tasks of Dask's frames must be listed here.
"""

import sys
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

_FRAME_MODULES = ("dask.dataframe.", "distributed.")
# By module or function: those that read, work within a partition, join neighbouring
# partitions, or reduce them in a tree.
_KEEP_ORDER = tuple(
    f"dask.dataframe.{name}"
    for name in (
        "_pyarrow.",
        "accessor.",
        "backends.",
        "categorical.",
        "core.",
        "dispatch.",
        "groupby.",
        "indexing.",
        "io.",
        "methods.",
        "multi.merge_chunk",
        "reshape.",
        "rolling.",
        "utils.",
        "dask_expr._accessor.",
        "dask_expr._categorical.",
        "dask_expr._concat.",
        "dask_expr._cumulative.",
        "dask_expr._dummies.",
        "dask_expr._expr.",
        "dask_expr._groupby.",
        "dask_expr._indexing.",
        "dask_expr._quantile.",
        "dask_expr._reductions.",
        "dask_expr._repartition.",
        "dask_expr._rolling.",
        "dask_expr._str_accessor.",
        "dask_expr._util.",
        "dask_expr._shuffle.SetIndexBlockwise.",
        "dask_expr._shuffle.SortValuesBlockwise.",
        "dask_expr.io.",
    )
)
# These depend on the partitions, and Parquet files are merged by the columns that are
# read. So two arrays from one sample of such files have different rows.
_BY_PARTITION = (
    "dask.dataframe.core.pd_split",
    "dask.dataframe.dask_expr._groupby.",
    "dask.dataframe.groupby.",
    "dask.dataframe.methods.sample",
)
_SORT_VALUES = "dask.dataframe.dask_expr._shuffle.SortValuesBlockwise.operation"
_SORT_INDEX = "dask.utils.methodcaller.sort_index"
_FUSED = "dask._task_spec._execute_subgraph"
_FIXES_ORDER = "sklearn_psca._dask.data.row_order.in_fixed_order"


class _TiesError(Exception):
    """A sorted partition has equal keys."""


def _name(key: Any) -> str:
    return str(key[0] if isinstance(key, tuple) else key)


def _function(task: Any) -> str:
    """Return the full name of what a task calls. Data and aliases have none."""
    function = getattr(task, "func", None)
    if isinstance(function, partial):
        function = function.func
    if function is None:
        return ""
    if isinstance(function, sys.modules["dask"].utils.methodcaller):
        return f"dask.utils.methodcaller.{function.method}"
    name = getattr(function, "__qualname__", type(function).__name__)
    return f"{getattr(function, '__module__', '')}.{name}"


def _parts(task: Any) -> Iterator[Any]:
    """Yield the tasks that were fused into this one, or else itself."""
    if _function(task) != _FUSED:
        yield task
        return
    for part in task.args[0].values():
        yield from _parts(part)


def _is_known(function: str) -> bool:
    return function.startswith(_KEEP_ORDER) or not function.startswith(_FRAME_MODULES)


def _distinct(partition: Any, by: Any) -> Any:
    if (partition.index if by is None else partition[by]).duplicated().any():
        raise _TiesError
    return partition


def _guarded(task: Any, key: Any) -> Any:
    """Return a task like this one, whose sorts raise if they meet equal keys."""
    from dask._task_spec import Task

    function = _function(task)
    if function == _FUSED:
        parts = {
            part_key: _guarded(part, part_key)
            for part_key, part in task.args[0].items()
        }
        return Task(key, task.func, parts, *task.args[1:])
    if function in (_SORT_VALUES, _SORT_INDEX):
        by = task.kwargs["sort_kwargs"]["by"] if function == _SORT_VALUES else None
        return Task(key, _distinct, task, by)
    return task


class TaskBreak(NamedTuple):
    """The tasks of one step, by whose ``keys`` the order of rows may have changed."""

    graph: Mapping[Any, Any]
    keys: list[Any]
    is_sort: bool

    def has_ties(self) -> bool:
        """Tell whether the sort has equal keys, by a pass."""
        from dask._task_spec import Task
        from dask.delayed import Delayed, delayed

        checks = {}
        for i, key in enumerate(self.keys):
            tie_key = f"ties-{_name(key)}", i
            checks[tie_key] = Task(tie_key, len, _guarded(self.graph[key], None))
        graph = {**self.graph, **checks}
        try:
            delayed([Delayed(tie_key, graph) for tie_key in checks]).compute()
        except _TiesError:
            return True
        return False


def _nearest(
    graph: Mapping[Any, Any], keys: list[Any], stops: set[Any], fixed: set[Any]
) -> list[Any]:
    """Return the first ``stops`` on each way back from ``keys``, short of ``fixed``."""
    pending, seen, found = list(keys), set(keys), []
    while pending:
        key = pending.pop()
        if key in stops:
            found.append(key)
        elif key in graph and key not in fixed:
            pending += graph[key].dependencies - seen
            seen |= graph[key].dependencies
    return found


def task_breaks(collection: Any) -> dict[str, TaskBreak]:
    """Return the last steps that are not known to keep the order, by name."""
    from dask._task_spec import convert_legacy_graph
    from dask.core import flatten

    if "dask.dataframe" not in sys.modules:
        return {}
    graph = convert_legacy_graph(dict(collection.__dask_graph__()))
    calls = {key: set(map(_function, _parts(task))) for key, task in graph.items()}

    def calling(*functions: str) -> set[Any]:
        return {
            key
            for key, called in calls.items()
            if any(name.startswith(functions) for name in called)
        }

    unknown = {key for key, called in calls.items() if not all(map(_is_known, called))}
    recut = calling(*_BY_PARTITION)
    names = (_name(part.key) for task in graph.values() for part in _parts(task))
    if recut and not any("parquet" in name for name in names):
        recut = set()
    outputs, fixed = list(flatten(collection.__dask_keys__())), calling(_FIXES_ORDER)
    if not _nearest(graph, outputs, unknown | recut, fixed):
        return {}
    sorts = set() if recut else calling(_SORT_VALUES, _SORT_INDEX)
    breaks: dict[str, TaskBreak] = {}
    for key in _nearest(graph, outputs, unknown | recut | sorts, fixed):
        step = breaks.setdefault(_name(key), TaskBreak(graph, [], key in sorts))
        step.keys.append(key)
    return breaks
