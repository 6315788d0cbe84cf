"""Keep compiled kernels on disk so that the right code always runs.

Numba's cache key misses changes to called functions, and it numbers a function's
files in order of arrival, so two processes that compile different signatures at once
can swap them. Here the name of every file holds a digest of all kernel sources, and a
digest of the signature. That takes numba's private API; without it nothing is cached.
"""

import hashlib
import pickle
from contextlib import suppress
from functools import cache
from importlib.resources import files
from typing import Any

import numba
from numba.core.ccallback import CFunc

# The folders whose files decide what kernels compile to.
_SOURCES = "_kernels", "_design", "_objective", "_solver"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


@cache
def source_digest() -> str | None:
    """Return a digest of all that decides what the kernels compile to, or None."""
    # Unlike a path, this also finds the files in a zip archive.
    package = files("sklearn_psca")
    entries = [
        entry
        for folder in (package, *map(package.joinpath, _SOURCES))
        for entry in sorted(folder.iterdir(), key=lambda entry: entry.name)
        if folder is not package or entry.name.startswith("_rules")
    ]
    sources = [e.read_bytes() for e in entries if e.name.endswith((".py", ".pyc"))]
    bounds_check = str(numba.config.BOUNDSCHECK).encode()  # type: ignore[attr-defined]
    return _digest(b"".join([*sources, bounds_check])) if sources else None


class _FilePerSignature:
    """Numba's store of compiled code, with an index of its own for each key."""

    def __init__(self, kind: type, folder: str, name: str) -> None:
        self._kind, self._folder, self._name = kind, folder, name

    def _file(self, key: Any) -> Any:
        name = f"{self._name}-{source_digest()}-{_digest(repr(key).encode())}"
        return self._kind(self._folder, name, source_digest())

    def load(self, key: Any) -> Any:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            return self._file(key).load(key)

    def save(self, key: Any, compiled: Any) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            self._file(key).save(key, compiled)


class _Tolerant:
    """A function's cache, which does without a folder that it cannot write to."""

    def __init__(self, store: Any) -> None:
        self._store, self.load_overload = store, store.load_overload

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            self._store.save_overload(signature, compiled)


def _enable_disk_cache(function: Any) -> None:
    """Cache a ``cfunc`` that is not yet compiled, unless there is nowhere to write."""
    no_cache = function._cache
    try:
        if source_digest() is not None:
            function.enable_caching()
            store = function._cache
            store._cache_file = _FilePerSignature(
                type(store._cache_file), store.cache_path, store._impl.filename_base
            )
            function._cache = _Tolerant(store)
    except (RuntimeError, OSError, AttributeError):
        function._cache = no_cache


def compile_cached(body: Any, signature: Any, options: Any, *pipeline: Any) -> Any:
    """Return ``body`` as a compiled C function."""
    # ``numba.cfunc`` would compile before the cache could be set up.
    compiled = CFunc(body, signature, {}, options, *pipeline)
    _enable_disk_cache(compiled)
    compiled.compile()
    return compiled
