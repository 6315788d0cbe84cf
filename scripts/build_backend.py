"""Hatchling, with a hook that packs the kernels' object code into a wheel."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import tomllib
from pathlib import Path
from typing import Any

from hatchling.build import *  # noqa: F403
from hatchling.builders.hooks.plugin.interface import BuildHookInterface


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    """Compiling imports the package. An editable install is spared that."""
    return tomllib.loads(Path("pyproject.toml").read_text())["project"]["dependencies"]


class PackKernels(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._folder = folder = Path(tempfile.mkdtemp())
        if version == "editable":
            return
        # A copy has no cached kernels, which would not be compiled again.
        source = Path(self.root, "sklearn_psca")
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(source, folder / source.name, ignore=ignored)
        variables = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
        variables |= {
            "NUMBA_CACHE_DIR": str(folder / "cache"),
            # Each level of processor is optimised from the same plain code.
            "NUMBA_OPT": "0",
            "NUMBA_LOOP_VECTORIZE": "0",
            "NUMBA_DISABLE_INTEL_SVML": "1",
        }
        command = [sys.executable, "-m", "sklearn_psca", "--all-levels"]
        if subprocess.run(command, cwd=folder, env=variables).returncode:
            self.app.display_warning("The kernels will be compiled on first need.")
            return
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data.update(pure_python=False, tag=f"py3-none-{platform}")
        objects = str(folder / "cache" / source.name)
        build_data["force_include"][objects] = "sklearn_psca/_kernels/packed"

    def finalize(self, version: str, build_data: dict[str, Any], path: str) -> None:
        shutil.rmtree(self._folder)
