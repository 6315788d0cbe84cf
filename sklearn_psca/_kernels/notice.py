"""Wait for the compiler, and tell someone who watches what is happening."""

import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

Result = TypeVar("Result")
_PATIENCE_SECONDS = 2.0
_MESSAGE = (
    "sklearn_psca is compiling its kernels. They are cached on disk, so later runs "
    "start at once. To compile them all ahead of time: python -m sklearn_psca"
)


def _is_watched() -> bool:
    """Tell whether stderr is a terminal or a notebook."""
    if type(sys.stderr).__module__.startswith("ipykernel"):
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is no stderr, or it is closed
        return False


class Notice:
    """Add up the time spent compiling, and speak once when it passes the patience."""

    def __init__(self) -> None:
        self.is_due = True
        self._waited = 0.0

    def wait_for(self, job: Callable[[], Result]) -> Result:
        """Run it on a thread, as LLVM's calls of Python would drop Ctrl-C."""
        start = time.perf_counter()
        with ThreadPoolExecutor(1) as pool:
            future = pool.submit(job)
            is_late = wait(
                [future], max(_PATIENCE_SECONDS - self._waited, 0.0)
            ).not_done
            if is_late and self.is_due and _is_watched():
                self.is_due = False
                print(_MESSAGE, file=sys.stderr, flush=True)
        self._waited += time.perf_counter() - start
        return future.result()


notice = Notice()
