"""Tell someone who waits for the compiler what is happening."""

import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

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


def warn_of_fall_back(cost: str, error: Exception) -> None:
    warnings.warn(
        f"With this version of numba, sklearn_psca compiles its kernels {cost}. The "
        f"results are the same. The cause is {error!r}.",
        stacklevel=1,
    )


class Notice:
    """Add up the time spent compiling, and speak once when it passes the patience."""

    def __init__(self) -> None:
        self.is_due = True
        self._waited = 0.0

    def _speak(self) -> None:
        if self.is_due:
            self.is_due = False
            print(_MESSAGE, file=sys.stderr, flush=True)

    @contextmanager
    def waiting(self) -> Iterator[None]:
        if not (self.is_due and _is_watched()):
            yield
            return
        timer = threading.Timer(_PATIENCE_SECONDS - self._waited, self._speak)
        start = time.perf_counter()
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
            self._waited += time.perf_counter() - start


notice = Notice()
