"""The manual lists every public name. Its snippets and the README's run as doctests."""

import re
import runpy
from inspect import signature
from itertools import product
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


def test_the_table_of_options_is_true():
    page = ROOT / "doc" / "guide" / "options.rst"
    lines = page.read_text().replace("`", "").splitlines()
    (header,) = (line.split()[1:] for line in lines if line.startswith("class "))
    rows = [line.split() for line in lines if line.startswith("PSCA")]
    classes = [name for name in psca.__all__ if name.startswith("PSCA")]
    assert {row[0] + end for row in rows for end in ("", "CV")} == set(classes)
    for (name, *marks), end in product(rows, ("", "CV")):
        kind = getattr(psca, name + end)
        names = {*signature(kind).parameters, *signature(kind.fit).parameters}
        assert marks == ["yes" if option in names else "no" for option in header]
