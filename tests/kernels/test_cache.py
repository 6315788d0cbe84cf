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
    blocker = install["cwd"] / "sklearn_psca" / "_kernels" / "__pycache__"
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


@pytest.mark.parametrize("variable", ["", "built", "scratch"])
def test_a_folder_that_became_read_only_is_read(install, variable):
    folder = install["cwd"]
    built = {"NUMBA_CACHE_DIR": str(folder / "built") if variable == "built" else ""}
    run("product()", **install | built)
    (cache,) = {path.parent for path in folder.rglob("*.nbi")}
    # The superuser can write anywhere, so refuse as a read-only file system would.
    code = f"""
    import errno, os, sys
    def refuse(name, arguments):
        if name == "open" and str(arguments[0]).startswith({str(cache)!r}):
            if arguments[2] & (os.O_WRONLY | os.O_RDWR):
                raise OSError(errno.EROFS, "Read-only file system")
    sys.addaudithook(refuse)
    print(product(), n_loaded())
    """
    places = {"NUMBA_CACHE_DIR": variable and str(folder / variable)}
    assert run(code, **install | places, XDG_CACHE_HOME=str(folder)) == "6.0 1"


def test_an_upgrade_under_a_running_process_does_not_get_its_old_code(install):
    code = """
    from pathlib import Path
    path = Path("sklearn_psca/_kernels/vectors.py")
    path.write_text(path.read_text().replace("data[k] * y[indices[k]]", "7"))
    print(product())
    """
    assert run(code, **install) == "6.0"
    assert run("print(product())", **install) == "7.0"


@pytest.mark.parametrize(
    "name",
    [
        "compiler_machinery.PassManager",
        "untyped_passes.FixupArgs",
        "caching.IndexDataCacheFile",
    ],
)
def test_a_name_that_numba_has_moved_is_reported_and_done_without(install, name):
    install["prelude"] = (
        f"import numba.core.ccallback; del numba.core.{name}" + ONE_KERNEL
    )
    code = """
    import warnings
    with warnings.catch_warnings(record=True) as caught:
        print(product(), *(each.message for each in caught))
    """
    output = run(code, **install)
    assert output.startswith("6.0") and name.split(".")[1] in output


def test_numbas_switch_for_running_uncompiled_gets_a_clear_error(install):
    code = """
    try:
        product()
    except RuntimeError as error:
        print(error)
    """
    assert "NUMBA_DISABLE_JIT" in run(code, **install, NUMBA_DISABLE_JIT="1")


def test_ctrl_c_inside_a_callback_of_the_compiler_arrives(install):
    code = """
    import ctypes, signal
    from numba.core import event
    signal.signal(signal.SIGINT, signal.default_int_handler)
    class Interrupter(event.Listener):
        def on_start(self, _):
            ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()
        def on_end(self, _):
            pass
    try:
        with event.install_listener("numba:run_pass", Interrupter()):
            product()
    except KeyboardInterrupt:
        print(product())
    """
    assert run(code, **install) == "6.0"


def test_a_child_forked_while_another_thread_compiles_can_compile(install):
    code = """
    import os, signal, threading
    from numba.core import event
    has_begun = threading.Event()
    class Watcher(event.Listener):
        def on_start(self, _):
            has_begun.set()
        def on_end(self, _):
            pass
    event.register("numba:run_pass", Watcher())
    threading.Thread(target=product).start()
    has_begun.wait()
    if (child := os.fork()) == 0:
        signal.alarm(100)
        os._exit(int(product("f")))
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    """
    assert run(code, **install) == "6"
