"""Keep compiled kernels on disk so that the right code always runs.

Numba's cache key misses the ``parallel`` flag and changes to called functions,
and it numbers a function's files in order of arrival, so two processes that
compile different signatures at once can swap them. Here the name of every file
holds the build, a digest of all kernel sources, and a digest of the signature.
"""

import hashlib
import pickle
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import IndexDataCacheFile


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


@cache
def source_digest() -> str:
    """Return a digest of everything that decides what the kernels compile to."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    bounds_check = str(numba.config.BOUNDSCHECK).encode()  # type: ignore[attr-defined]
    return _digest(b"".join([*sources, bounds_check]))


class _FilePerSignature:
    """Numba's store of compiled code, with an index of its own for each key."""

    def __init__(self, folder: str, name: str) -> None:
        self._folder = folder
        self._name = name

    def _file(self, key: Any) -> IndexDataCacheFile:
        name = f"{self._name}-{_digest(repr(key).encode())}"
        return IndexDataCacheFile(self._folder, name, source_digest())

    def load(self, key: Any) -> Any:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            return self._file(key).load(key)

    def save(self, key: Any, compiled: Any) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            self._file(key).save(key, compiled)


def enable_disk_cache(dispatcher: Any) -> None:
    """Cache ``dispatcher`` on disk, unless there is nowhere to write."""
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        return
    store = dispatcher._cache
    store._cache_file = _FilePerSignature(store.cache_path, store._impl.filename_base)
