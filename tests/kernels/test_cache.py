"""The disk cache runs the right code, and a fit does without it where it must."""

import shutil
import sys
from pathlib import Path

import pytest

import sklearn_psca
from tests.kernels.test_processes import finish, run, start

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's paths")

# A quick kernel that calls a function in another file.
ONE_KERNEL = """
import numpy as np
from sklearn_psca._design import sparse_passes as sparse
def product(dtype="f8"):
    out, ends = np.zeros((1, 1, 1)), np.array([0, 1])
    record = sparse.Pass(
        data=np.array([2], dtype),
        indices=np.zeros(1, np.uint32),
        indptr=ends,
        cuts=ends,
        vectors=np.array([[3.0]]),
        out=out,
    )
    sparse.dot_lines(record, 0)
    return out.item()
def n_loaded():
    return sum(build[-1].cache_hits for build in sparse.dot_lines._builds.values())
"""


@pytest.fixture
def install(tmp_path):
    """A copy of the package with an empty cache, for a process in its folder."""
    source = Path(sklearn_psca.__file__).parent
    shutil.copytree(
        source, tmp_path / source.name, ignore=shutil.ignore_patterns("__pycache__")
    )
    return {"prelude": ONE_KERNEL, "cwd": tmp_path, "NUMBA_CACHE_DIR": ""}


def upgrade(folder):
    """Change a called function, but not the file of the kernel."""
    path = folder / "sklearn_psca" / "_kernels" / "vectors.py"
    path.write_text(path.read_text().replace("data[k] * y[indices[k]]", "7"))


def test_the_cache_gives_the_right_signature_and_version(install):
    racers = [start(f"assert product({dtype!r}) == 6", **install) for dtype in "fd"]
    list(map(finish, racers))
    assert (
        run("print(product('f'), product('d'), n_loaded())", **install) == "6.0 6.0 2"
    )
    upgrade(install["cwd"])
    assert run("print(product(), n_loaded())", **install) == "7.0 0"


def test_an_install_with_nowhere_to_write_works_uncached(install):
    # A file in a folder's place stops even the superuser.
    blocker = install["cwd"] / "sklearn_psca" / "_design" / "__pycache__"
    blocker.touch()
    homeless = {"HOME": str(blocker), "XDG_CACHE_HOME": str(blocker)}
    assert run("print(product())", **install, **homeless) == "6.0"
    assert not list(install["cwd"].rglob("*.nbi"))


def test_a_zip_file_runs_its_own_version_with_or_without_a_home(install):
    folder, home = install["cwd"], install["cwd"] / "home"
    home.mkdir()
    (folder / "blocker").touch()

    def from_zip(home):
        archive = shutil.make_archive(folder / "package", "zip", folder, "sklearn_psca")
        places = {
            "cwd": folder / "home",
            "HOME": str(home),
            "XDG_CACHE_HOME": str(home),
        }
        code = "assert '.zip' in sparse.__file__; print(product())"
        return run(code, **install | places, PYTHONPATH=archive)

    assert from_zip(home) == from_zip(folder / "blocker") == "6.0"
    upgrade(folder)
    assert from_zip(home) == "7.0"


@pytest.mark.parametrize("is_broken", [False, True])
def test_kernels_take_the_short_way_through_the_compiler_if_they_can(
    install, is_broken
):
    code = f"""
    from sklearn_psca._kernels import pipeline
    pipeline._PASSES += ("NoSuchPass",) * {is_broken}
    print(product(), pipeline.ShortWay.is_open)
    """
    assert run(code, **install) == f"6.0 {not is_broken}"


def test_without_numbas_private_store_nothing_is_cached(install):
    code = """
    from numba.core.ccallback import CFunc
    del CFunc.enable_caching
    print(product())
    """
    assert run(code, **install) == "6.0"
    assert not list(install["cwd"].rglob("*.nbi"))
