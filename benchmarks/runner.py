"""The race's handle on a worker process."""

import json
import math
import select
import subprocess
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
# Seconds past its limit, for scoring or to notice the interruption, before a worker is
# killed: about what a new one costs. skglm's would have to compile everything again.
_GRACE = 1.5
# glmnet's has to start R.
_LONGER_GRACE = {"skglm": 15.0, "glmnet": 15.0}


class Runner:
    """A worker, which is replaced if a fit outlasts its limit in compiled code."""

    def __init__(self, solver: str, python: str = sys.executable) -> None:
        self.solver = solver
        self._command = [python, "-m", "benchmarks.worker"]
        self._process: subprocess.Popen[str] | None = None

    @property
    def is_running(self) -> bool:
        return self._process is not None

    def load(self, folder: Path) -> None:
        self._ask("load", {"folder": str(folder)}, math.inf)

    def fit(self, folder: Path, limit: float = math.inf, **request: Any) -> Any:
        """Return the worker's answer, which has seconds, more_than or failure."""
        request |= {"solver": self.solver, "folder": str(folder), "limit": limit}
        return self._ask("fit", request, limit)

    def _ask(self, action: str, arguments: dict[str, Any], limit: float) -> Any:
        if self._process is None:
            pipe = subprocess.PIPE
            self._process = subprocess.Popen(
                self._command, stdin=pipe, stdout=pipe, text=True, cwd=ROOT
            )
        requests, answers = self._process.stdin, self._process.stdout
        assert requests is not None
        assert answers is not None
        print(json.dumps([action, arguments]), file=requests, flush=True)
        wait = limit + _LONGER_GRACE.get(self.solver, _GRACE)
        if not select.select([answers], [], [], None if math.isinf(wait) else wait)[0]:
            self.close()
            return {"more_than": limit}
        line = answers.readline()
        if not line:
            self.close()
        return json.loads(line) if line else {"failure": "the process died"}

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            # Not ``communicate``: a library's own children may hold the pipes open.
            self._process.wait()
        self._process = None


def adelie_python(folder: Path) -> str:
    """Give adelie an environment of its own, as it needs NumPy below 2."""
    python = str(folder / "bin" / "python")
    if not folder.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    if not any(folder.glob("lib/*/site-packages/adelie-1.1.52.dist-info")):
        packages = ["adelie==1.1.52", "numpy<2", "scikit-learn"]
        subprocess.run([python, "-m", "pip", "install", "-q", *packages], check=True)
    return python
