"""The files of object code: packed in a wheel, or cached on first need.

A name holds a digest of all kernel sources, of the platform and of the signature, since
numba's own cache misses changes to called functions. A file starts with its checksum.
"""

import hashlib
import os
import platform
import sys
import uuid
from contextlib import suppress
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import numba

# The folders whose files decide what kernels compile to.
_SOURCES = "_kernels", "_design", "_objective", "_solver"
_MODULES = tuple(f"sklearn_psca.{folder}." for folder in _SOURCES)
# Unlike a path, this also finds the files in a zip archive.
_PACKAGE = files("sklearn_psca")
_PACKED = _PACKAGE / "_kernels" / "packed"
_PLATFORM = sys.platform, platform.machine().lower(), sys.maxsize
_CHECKSUM_BYTES = 32


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()


def _digest_sources() -> bytes | None:
    entries = [
        entry
        for folder in (_PACKAGE, *map(_PACKAGE.joinpath, _SOURCES))
        for entry in sorted(folder.iterdir(), key=lambda entry: entry.name)
        if folder is not _PACKAGE or entry.name.startswith("_rules")
    ]
    sources = [e.read_bytes() for e in entries if e.name.endswith((".py", ".pyc"))]
    return _checksum(b"".join(sources)) if sources else None


# Taken on import, as an upgrade may replace the files under a running process.
try:
    _SOURCE_DIGEST = _digest_sources()
except OSError:  # a frozen program may have no sources
    _SOURCE_DIGEST = None


def file_name(body: Any, level: str, key: Any) -> str | None:
    """Return a kernel's, unless the digest would miss a change to it."""
    if _SOURCE_DIGEST is None or not body.__module__.startswith(_MODULES):
        return None
    key = _SOURCE_DIGEST, _PLATFORM, body.__module__, key
    return f"{body.__qualname__}-{level}-{_checksum(repr(key).encode()).hex()[:24]}.o"


def _new_file(folder: Path, content: bytes) -> Path:
    """``tempfile`` would try a folder that Windows denies for ever."""
    folder.mkdir(parents=True, exist_ok=True)
    (path := folder / uuid.uuid4().hex).write_bytes(content)
    return path


def _is_writable(folder: Path) -> bool:
    try:
        _new_file(folder, b"").unlink()
    except OSError:
        return False
    return True


@cache
def _folders() -> list[Path]:
    """Return the first usual place that is writable, and those that are read-only."""
    from platformdirs import user_cache_path

    places = [
        Path(__file__).parent / "__pycache__",
        user_cache_path("sklearn_psca", appauthor=False),
    ]
    if chosen := numba.config.CACHE_DIR:  # type: ignore[attr-defined]
        places.insert(0, Path(chosen, "sklearn_psca"))
    first = next(filter(_is_writable, places), None)
    rest = [each for each in places if os.path.isdir(each) and not _is_writable(each)]
    return [first, *rest] if first else rest


def _intact(folder: Any, name: str) -> bytes | None:
    try:
        content = folder.joinpath(name).read_bytes()
    except OSError:
        return None
    checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    return code if checksum == _checksum(code) else None


def read(name: str) -> bytes | None:
    return _intact(_PACKED, name) or next(
        filter(None, (_intact(folder, name) for folder in _folders())), None
    )


def write(name: str, code: bytes) -> None:
    """Replace the file at once, or do without it."""
    for folder in _folders()[:1]:
        with suppress(OSError):
            _new_file(folder, _checksum(code) + code).replace(folder / name)
