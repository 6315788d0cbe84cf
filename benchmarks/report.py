"""Tables of results, and a plot of ratios."""

import re
import statistics
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.solvers import OURS, PEERS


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


def line(name: str, row: dict[str, Any]) -> str:
    """Return one problem's results, with the reason for any failure."""
    parts = [f"{solver} {o.get('failure') or _cell(o)}" for solver, o in row.items()]
    parts += [f"ratio {ratio}"] if (ratio := speedup(row)) else []
    return f"{name}: {'; '.join(parts)}"


def summarise(rows: dict[str, Any]) -> str:
    ratios = [ratio for row in rows.values() if (ratio := speedup(row))]
    peers = [peer for peer in PEERS if any(peer in row for row in rows.values())]
    solvers = [OURS, *peers]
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
    return "\n\n".join(paragraphs)


def plot(ratios: dict[str, dict[str, float]], path: Path) -> None:
    """Draw a panel for each peer, with its time over ours on each job."""
    import matplotlib.pyplot as plt

    heights = list(map(len, ratios.values()))
    shape = {"figsize": (7, 1.5 + sum(heights) / 4.5), "height_ratios": heights}
    _, axes = plt.subplots(len(ratios), sharex=True, layout="constrained", **shape)
    for ax, (peer, own) in zip(axes, ratios.items(), strict=True):
        colours = ["C0" if ratio >= 1 else "C3" for ratio in own.values()]
        bars = ax.barh(list(own), [r - 1 for r in own.values()], left=1, color=colours)
        ax.bar_label(
            bars, [f"{float(f'{ratio:.2g}'):g}" for ratio in own.values()], padding=2
        )
        ax.set(xscale="log", title=peer, ylim=(len(own) - 0.4, -0.6))
        ax.margins(x=0.13)
    ax.set_xticks([0.1, 1, 10, 100], ["0.1", "1", "10", "100"])
    ax.set_xlabel("its time over ours")
    plt.savefig(path, dpi=90)


def _stored_rows(path: Path) -> list[list[str]]:
    return [
        re.split(r" {2,}", row.strip()) for row in path.read_text().split("\n")[3:-2]
    ]


if __name__ == "__main__":  # which draws the README's picture from the manual's tables
    folder = Path(__file__).parent.parent / "doc" / "results"
    real, long, jobs = (
        _stored_rows(folder / f"{n}.txt")
        for n in ("real_searches", "long_searches", "everyday")
    )
    ratios = {
        f"cv.glmnet, on {name}": {
            f"{row[0].replace(', counts', '')}, {row[1]}": float(
                row[3].split("(")[1][:-1]
            )
            for row in rows[:-2]
        }
        for name, rows in (("real data", real), ("text and large data", long))
    } | {
        "scikit-learn, on small jobs": {row[0]: float(row[-1]) for row in jobs},
    }
    plot(ratios, folder / "ratios.png")
