"""Tables and a plot of the races' results."""

import statistics
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.recall import CLEARLY_SLOWER
from benchmarks.solvers import BASELINE, OURS, PEERS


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
    if "skipped" in outcome:
        return "skipped"
    if not outcome:
        return "n/a"
    return "not reached" if outcome["failure"] == "not reached" else "failed"


class Ratio(NamedTuple):
    """A peer's time over ours. It is a lower bound if that peer was stopped."""

    value: float
    is_bound: bool = False

    def __str__(self) -> str:
        return f"{'over ' * self.is_bound}{self.value:.2f}"


def speedup(row: dict[str, Any]) -> Ratio | None:
    """Return the fastest peer's time over ours."""
    ours = row.get(OURS, {}).get("seconds")
    times = [
        (row[peer][key], key == "more_than")
        for peer in PEERS
        for key in ("seconds", "more_than")
        if key in row.get(peer, {})
    ]
    if not ours or not times:
        return None
    seconds, is_bound = min(times)
    return Ratio(seconds / ours, is_bound)


def gain(row: dict[str, Any]) -> float | None:
    """Return the baseline's time over ours."""
    old, new = (row.get(name, {}).get("seconds") for name in (BASELINE, OURS))
    return old / new if old and new else None


def line(name: str, row: dict[str, Any]) -> str:
    """Return one problem's results, with the reason for any failure."""
    parts = [f"{solver} {o.get('failure') or _cell(o)}" for solver, o in row.items()]
    parts += [f"ratio {ratio}"] if (ratio := speedup(row)) else []
    parts += [f"old over new {factor:.2f}"] if (factor := gain(row)) else []
    return f"{name}: {'; '.join(parts)}"


def summarise(rows: dict[str, Any]) -> str:
    ratios = [ratio for row in rows.values() if (ratio := speedup(row))]
    gains = [factor for row in rows.values() if (factor := gain(row))]
    peers = [peer for peer in PEERS if any(peer in row for row in rows.values())]
    solvers = [OURS, *[BASELINE] * bool(gains), *peers]
    cells = [["problem", *solvers, "ratio"]]
    for name, row in rows.items():
        times = [_cell(row.get(solver, {})) for solver in solvers]
        cells.append([name, *times, str(speedup(row) or "n/a")])
    paragraphs = [table(cells)]
    if ratios:
        values, is_bound = [r.value for r in ratios], any(r.is_bound for r in ratios)
        paragraphs.append(
            "Ratio to the fastest peer: geometric mean "
            f"{Ratio(statistics.geometric_mean(values), is_bound)}, median "
            f"{statistics.median(values):.2f}, lowest {min(ratios)}."
        )
    if any("skipped" in outcome for row in rows.values() for outcome in row.values()):
        paragraphs.append(
            f"A skipped peer took at least {CLEARLY_SLOWER} times as long as another "
            "in an earlier run."
        )
    if gains:
        paragraphs.append(
            f"The baseline's time over ours, on {len(gains)} problems: geometric mean "
            f"{statistics.geometric_mean(gains):.2f}, lowest {min(gains):.2f}."
        )
    return "\n\n".join(paragraphs)


def plot(results: dict[str, Any], path: Path) -> None:
    """Draw each problem's ratio to the fastest peer."""
    import matplotlib.pyplot as plt

    n_bars = sum(map(len, results.values()))
    _, ax = plt.subplots(figsize=(7, 1 + n_bars / 4), layout="constrained")
    for suite, rows in results.items():
        ratios = {name: ratio for name, row in rows.items() if (ratio := speedup(row))}
        widths = [ratio.value - 1 for ratio in ratios.values()]
        bars = ax.barh(list(ratios), widths, left=1, label=suite)
        ax.bar_label(bars, [str(ratio) for ratio in ratios.values()], padding=2)
    ax.margins(x=0.12, y=0.01)
    ax.set(xscale="log", xlabel="the fastest peer's time over ours")
    ax.set_xticks([1, 2, 5, 10, 20, 50], ["1", "2", "5", "10", "20", "50"])
    ax.invert_yaxis()
    ax.legend(title="suite")
    plt.savefig(path, dpi=80)
