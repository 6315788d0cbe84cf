"""The disk cache runs the right code, and a fit does without it where it must."""

import shutil
import sys
from pathlib import Path

import pytest

import sklearn_psca
from sklearn_psca._kernels.processors import LEVELS, highest_level, host_level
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
from sklearn_psca._kernels import compile as compiler

compiled, object_code = [], compiler.object_code
compiler.object_code = lambda *given: compiled.append(1) or object_code(*given)

def n_loaded():
    return len(sparse.dot_lines._builds) - len(compiled)
"""


@pytest.fixture
def install(tmp_path):
    """A copy of the package with an empty cache, for a process in its folder."""
    source = Path(sklearn_psca.__file__).parent
    shutil.copytree(
        source,
        tmp_path / source.name,
        ignore=shutil.ignore_patterns("__pycache__", "packed"),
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
    assert not list(install["cwd"].rglob("*.o"))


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
    (cache,) = {path.parent for path in folder.rglob("*.o")}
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


def test_a_damaged_file_is_written_anew(install):
    run("product()", **install)
    (path,) = install["cwd"].rglob("*.o")
    path.write_bytes(path.read_bytes()[:-1])
    reports = [run("print(product(), n_loaded())", **install) for _ in range(2)]
    assert reports == ["6.0 0", "6.0 1"]


def test_packed_code_serves_only_its_sources_processor_and_checks(install):
    run("product()", **install, NUMBA_CPU_NAME="generic")
    kernels = install["cwd"] / "sklearn_psca" / "_kernels"
    (kernels / "__pycache__").rename(kernels / "packed")

    def n_loaded(**variables):
        return run("product(); print(n_loaded())", **install, **variables)

    assert n_loaded(NUMBA_CPU_NAME="generic") == "1"
    assert n_loaded(NUMBA_CPU_NAME="generic", NUMBA_BOUNDSCHECK="1") == "0"
    assert n_loaded() == str(int(host_level() == "generic"))
    upgrade(install["cwd"])
    assert n_loaded(NUMBA_CPU_NAME="generic") == "0"


@pytest.mark.skipif(len(LEVELS) == 1, reason="there is one level")
def test_a_processor_gets_no_code_that_it_cannot_run():
    every = LEVELS["x86-64-v4"]
    assert highest_level(every, "znver4") == "x86-64-v4"
    assert highest_level(every, "x86-64-v3") == "x86-64-v3"
    assert highest_level(every - {"avx512vl"}, "x86-64-v4") == "x86-64-v3"
    assert highest_level(every - {"fma"}, None) == "generic"


def test_a_bad_index_is_reported_under_bounds_checks(install):
    code = """
    import sys
    sys.unraisablehook = lambda event: print(event.exc_value)
    ends = np.array([0, 1])
    arrays = {"data": np.ones(1), "indices": np.zeros(1, np.uint32), "indptr": ends}
    out = np.zeros((1, 1, 1))
    sparse.dot_lines(sparse.Pass(**arrays, cuts=ends, vectors=out[0], out=out), 5)
    """
    assert "bad index" in run(code, **install, NUMBA_BOUNDSCHECK="1")


def test_compiling_leaves_a_handler_of_ctrl_c_that_python_cannot_see(install):
    code = """
    import ctypes, signal
    set_handler = ctypes.CDLL(None).signal
    set_handler.restype, IGNORE = ctypes.c_void_p, ctypes.c_void_p(1)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    set_handler(signal.SIGINT, IGNORE)
    product()
    print(set_handler(signal.SIGINT, IGNORE))
    """
    assert run(code, **install) == "1"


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
