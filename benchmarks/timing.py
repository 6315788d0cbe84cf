"""Measure calls in this process."""

import time
import tracemalloc
from collections.abc import Callable, Sequence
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
