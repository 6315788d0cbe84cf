"""Keep compiled kernels on disk so that the right code always runs.

Numba's own cache misses changes to called functions, can swap two signatures that are
compiled at once, and passes over a folder that it cannot write to. Here the name of
every file holds a digest of all kernel sources and of the signature, and read-only
folders are read. That takes numba's private API; without it nothing is cached.
"""

import hashlib
import os
import pickle
import sys
import tempfile
from contextlib import suppress
from functools import cache
from importlib.resources import files
from typing import Any

import numba

from sklearn_psca._kernels.notice import warn_of_fall_back

# The folders whose files decide what kernels compile to.
_SOURCES = "_kernels", "_design", "_objective", "_solver"
_MODULES = tuple(f"sklearn_psca.{folder}." for folder in _SOURCES)
_DAMAGED = OSError, EOFError, pickle.UnpicklingError


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def _digest_sources() -> str | None:
    # Unlike a path, this also finds the files in a zip archive.
    package = files("sklearn_psca")
    entries = [
        entry
        for folder in (package, *map(package.joinpath, _SOURCES))
        for entry in sorted(folder.iterdir(), key=lambda entry: entry.name)
        if folder is not package or entry.name.startswith("_rules")
    ]
    sources = [e.read_bytes() for e in entries if e.name.endswith((".py", ".pyc"))]
    return _digest(b"".join(sources)) if sources else None


# Taken on import, as an upgrade may replace the files under a running process.
try:
    _SOURCE_DIGEST = _digest_sources()
except OSError:  # a frozen program may have no sources
    _SOURCE_DIGEST = None


def _is_writable(folder: str) -> bool:
    try:
        os.makedirs(folder, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def _folders() -> tuple[str | None, list[str]]:
    """Return the first of numba's usual places that is writable, and all to read."""
    from numba.misc.appdirs import user_cache_dir

    places = [
        os.path.join(os.path.dirname(__file__), "__pycache__"),
        os.path.join(user_cache_dir("numba", appauthor=False), "sklearn_psca"),
    ]
    if chosen := numba.config.CACHE_DIR:  # type: ignore[attr-defined]
        places.insert(0, os.path.join(chosen, "sklearn_psca"))
    writable = next(filter(_is_writable, places), None)
    return writable, [
        place
        for place in places
        if place == writable or (os.path.isdir(place) and not _is_writable(place))
    ]


class _DiskCache:
    """What a numba function asks of its cache, with an index for each signature."""

    def __init__(self, body: Any) -> None:
        from numba.core.caching import IndexDataCacheFile
        from numba.core.compiler import CompileResult

        self._name = f"{body.__module__.rpartition('.')[2]}.{body.__qualname__}"
        self._index, self._rebuild = IndexDataCacheFile, CompileResult._rebuild
        self._writable, self._readable = _folders()

    def _file(self, folder: str, signature: Any, codegen: Any) -> Any:
        versions = sys.implementation.cache_tag, numba.__version__
        key = signature, codegen.magic_tuple(), versions, numba.config.BOUNDSCHECK  # type: ignore[attr-defined]
        name = f"{self._name}-{_SOURCE_DIGEST}-{_digest(repr(key).encode())}"
        return self._index(folder, name, _SOURCE_DIGEST)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for folder in self._readable:
            with suppress(*_DAMAGED):
                if data := self._file(folder, signature, context.codegen()).load(0):
                    return self._rebuild(context, *data)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._writable and not compiled.library.has_dynamic_globals:
            file = self._file(self._writable, signature, compiled.codegen)
            with suppress(*_DAMAGED):
                file.save(0, compiled._reduce())


def compile_cached(body: Any, signature: Any, options: Any, **pipeline: Any) -> Any:
    """Return ``body`` as a compiled C function."""
    try:
        # ``numba.cfunc`` would compile before the cache could be set.
        from numba.core.ccallback import CFunc

        compiled: Any = CFunc(body, signature, {}, options, **pipeline)
        # The digest would miss a change to a kernel that is anywhere else.
        if _SOURCE_DIGEST and body.__module__.startswith(_MODULES):
            compiled._cache = _DiskCache(body)
        compiled.compile()
    except (ImportError, AttributeError, TypeError) as error:
        arguments, result = signature
        compiled = numba.cfunc(result(*arguments), **options, **pipeline)(body)
        warn_of_fall_back("without its cache on disk", error)
    return compiled
