"""What an earlier run saves a new one. No time of it ever enters a table."""

import json
import math
from collections.abc import Container, Iterable
from pathlib import Path
from typing import Any

from benchmarks.solvers import PEERS
from benchmarks.solvers.common import Settings

# Repeats differ by a third, so a peer this far behind the fastest is not the fastest.
CLEARLY_SLOWER = 1.3


def read_rows(folders: Iterable[Path]) -> dict[str, Any]:
    """Return the outcomes on each problem, from the last folder that has it."""
    files = (file for folder in folders for file in sorted(folder.glob("*.json")))
    return {
        name: row
        for file in files
        for name, row in json.loads(file.read_text()).items()
    }


class Earlier:
    """The solvers' outcomes on one problem. With none, nothing changes."""

    def __init__(self, row: dict[str, Any]) -> None:
        self._row = row

    def _seconds(self, name: str) -> float:
        return self._row.get(name, {}).get("seconds", math.inf)

    def order(self, names: list[str]) -> list[str]:
        """Put the fastest peer before the others, as its time limits theirs."""
        peers = sorted(filter(PEERS.__contains__, names), key=self._seconds)
        return [name for name in names if name not in PEERS] + peers

    def was_clearly_slower(self, name: str, running: Container[str]) -> bool:
        """Whether a peer was far behind one that is in this run too."""
        if name not in PEERS or name not in self._row:
            return False
        fastest = min(self._seconds(peer) for peer in PEERS if peer in running)
        outcome = self._row[name]
        if "skipped" in outcome:
            return math.isfinite(fastest)
        at_least = outcome.get("seconds", outcome.get("more_than", 0.0))
        return at_least >= CLEARLY_SLOWER * fastest

    def tol(self, name: str, default: float) -> float:
        """Return where the search for a tolerance starts."""
        return self._row.get(name, {}).get("tol", default)

    def best_first(self, name: str, choices: list[Settings]) -> list[Settings]:
        """Reorder a library's settings. All are still tried."""
        outcome = self._row.get(name, {})
        if "seconds" not in outcome:
            return choices
        used = {
            key: outcome[key] for choice in choices for key in choice.keys() & outcome
        }
        return sorted(choices, key=lambda choice: choice != used)
