"""Tables and a plot of the races' results."""

import statistics
from pathlib import Path
from typing import Any

from benchmarks.solvers import SOLVERS


def table(rows: list[list[str]]) -> str:
    """Return a reStructuredText table whose first row is the header."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rule = "  ".join("=" * width for width in widths)
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in rows
    ]
    return "\n".join([rule, lines[0], rule, *lines[1:], rule])


def milliseconds(seconds: float) -> str:
    return f"{1000 * seconds:,.{int(seconds < 0.1)}f}"


def _cell(outcome: Any) -> str:
    if "seconds" in outcome:
        return milliseconds(outcome["seconds"])
    if "more_than" in outcome:
        return f"over {milliseconds(outcome['more_than'])}"
    return "not reached" if outcome else "n/a"


def speedup(row: dict[str, Any]) -> float | None:
    """Return the fastest peer's time over ours."""
    times = {name: o["seconds"] for name, o in row.items() if "seconds" in o}
    ours = times.pop("psca", None)
    return min(times.values()) / ours if ours and times else None


def summarise(rows: dict[str, Any]) -> str:
    cells, ratios = [["problem", *SOLVERS, "ratio"]], []
    for name, row in rows.items():
        ratio = speedup(row)
        ratios += [ratio] if ratio else []
        times = [_cell(row.get(solver, {})) for solver in SOLVERS]
        cells.append([name, *times, f"{ratio:.1f}" if ratio else "n/a"])
    if not ratios:
        return table(cells)
    return (
        f"{table(cells)}\n\nRatio to the fastest peer: geometric mean "
        f"{statistics.geometric_mean(ratios):.1f}, median "
        f"{statistics.median(ratios):.1f}, lowest {min(ratios):.1f}."
    )


def plot(results: dict[str, Any], path: Path) -> None:
    """Draw each problem's ratio to the fastest peer."""
    import matplotlib.pyplot as plt

    _, ax = plt.subplots(figsize=(7, 7), layout="constrained")
    for suite, rows in results.items():
        ratios = {name: ratio for name, row in rows.items() if (ratio := speedup(row))}
        widths = [ratio - 1 for ratio in ratios.values()]
        bars = ax.barh(list(ratios), widths, left=1, label=suite)
        ax.bar_label(bars, [f"{ratio:.1f}" for ratio in ratios.values()], padding=2)
    ax.set(xscale="log", xlabel="the fastest peer's time over ours")
    ax.set_xticks([1, 2, 5, 10, 20, 50], ["1", "2", "5", "10", "20", "50"])
    ax.invert_yaxis()
    ax.legend(title="suite")
    plt.savefig(path, dpi=80)
