"""The few kinds of processor that kernels are compiled for, and which one this is."""

import platform
from functools import cache

import numba
from llvmlite import binding

_V3 = {
    *("cx16", "sahf", "popcnt", "sse3", "ssse3", "sse4.1", "sse4.2", "xsave"),
    *("avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe"),
}
_V4 = _V3 | {"avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"}
# LLVM's name of each level, from the lowest on, and the features that it needs.
LEVELS: dict[str, set[str]] = {"generic": set()}
if platform.machine().lower() in ("x86_64", "amd64"):
    LEVELS |= {"x86-64-v3": _V3, "x86-64-v4": _V4}


def highest_level(features: set[str], limit: str | None) -> str:
    """Return the highest that these features allow, but none above ``limit``."""
    names = list(LEVELS)
    names = names[: names.index(limit) + 1] if limit in names else names
    return [name for name in names if LEVELS[name] <= features][-1]


@cache
def host_level() -> str:
    """LLVM lists a feature only if the operating system supports it too."""
    if len(LEVELS) == 1 or not numba.config.ENABLE_AVX:  # type: ignore[attr-defined]
        return "generic"
    features = {name for name, has in binding.get_host_cpu_features().items() if has}
    return highest_level(features, numba.config.CPU_NAME)  # type: ignore[attr-defined]
