"""A progress bar over many fits."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def progress_bar(
    is_shown: bool, total: int, unit: str = "fit"
) -> Iterator[Callable[[int], Any]]:
    """Yield a function that counts some of the ``total`` as done."""
    if not is_shown:
        yield lambda count: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, unit=unit) as bar:
        yield bar.update
