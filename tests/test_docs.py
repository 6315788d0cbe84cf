"""The manual lists every public name. Its snippets and the README's run as doctests."""

import re
import runpy
from pathlib import Path

import sklearn_psca as psca

ROOT = Path(__file__).parent.parent


def test_the_api_page_lists_exactly_the_public_names():
    listed = re.findall(
        r"^   (\w+)$", (ROOT / "doc" / "api.rst").read_text(), flags=re.M
    )
    modules = psca.datasets, psca.penalties, psca.plotting
    public = set(psca.__all__).union(*(module.__all__ for module in modules))
    assert set(listed) == public - {"datasets", "penalties", "plotting"}


def test_the_quick_start_runs(capsys):
    runpy.run_path(str(ROOT / "examples" / "quick_start.py"))
    assert "Groups kept: blood body" in capsys.readouterr().out
