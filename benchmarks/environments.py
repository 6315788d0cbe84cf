"""Where the solvers that are not in this environment live."""

import io
import subprocess
import sys
import tarfile
from pathlib import Path

from benchmarks.runner import ROOT

_PACKAGE = "sklearn_psca"


def adelie_python(folder: Path) -> str:
    """Give adelie an environment of its own, as it needs NumPy below 2."""
    python = str(folder / "bin" / "python")
    if not folder.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    if not any(folder.glob("lib/*/site-packages/adelie-1.1.52.dist-info")):
        packages = ["adelie==1.1.52", "numpy<2", "scikit-learn"]
        subprocess.run([python, "-m", "pip", "install", "-q", *packages], check=True)
    return python


def _git(*arguments: str) -> bytes:
    return subprocess.check_output(["git", *arguments], cwd=ROOT)


def export(commit: str) -> Path:
    """Return a folder with that commit's package. It stays, with its numba cache."""
    name = _git("rev-parse", "--verify", f"{commit}^{{commit}}").decode().strip()
    folder = ROOT / ".baselines" / name
    if not folder.exists():
        with tarfile.open(fileobj=io.BytesIO(_git("archive", name, _PACKAGE))) as tar:
            tar.extractall(folder, filter="data")
    return folder
