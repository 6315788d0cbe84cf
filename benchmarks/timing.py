"""Measure calls in this process, and run the parts of a benchmark."""

import argparse
import time
import tracemalloc
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any


def shortest(calls: Sequence[Callable[[], Any]], seconds: float) -> list[float]:
    """Return each call's shortest time. They take turns, so noise hits all alike."""
    times = [float("inf")] * len(calls)
    for call in calls:
        call()
    end, n_rounds = time.perf_counter() + seconds, 0
    while n_rounds < (3 if seconds else 1) or time.perf_counter() < end:
        n_rounds += 1
        for k, call in enumerate(calls):
            start = time.perf_counter()
            call()
            times[k] = min(times[k], time.perf_counter() - start)
    return times


def peak_bytes(call: Callable[[], Any]) -> int:
    """Return the most memory that the call holds at once, beyond what it is given."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def run_parts(description: str, parts: Sequence[Callable[[Any], str]]) -> None:
    """Print the table that each part returns, and perhaps store it under its name."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--parts", nargs="+", choices=by_name, default=list(by_name))
    parser.add_argument("--data", type=Path, help="the folder of real data sets")
    parser.add_argument(
        "--seconds", type=float, default=2.0, help="of repeats of a job"
    )
    parser.add_argument("--output", type=Path, help="a folder for the tables")
    options = parser.parse_args()
    for name in options.parts:
        print(text := by_name[name](options), end="\n\n", flush=True)
        if options.output:
            (options.output / f"{name}.txt").write_text(text + "\n")
