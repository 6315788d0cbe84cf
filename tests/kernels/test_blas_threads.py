"""A fit holds every BLAS to one thread, and gives each thread's setting back."""

import threading
from types import SimpleNamespace

import pytest

from sklearn_psca._kernels import blas_threads


class Mkl(threading.local):
    """MKL's two limits: a thread's own, unless that is 0, hides the process's."""

    own = 0

    def __init__(self, process):
        self.process = process

    def MKL_Set_Num_Threads_Local(self, count):
        previous, self.own = self.own, count
        return previous

    def MKL_Set_Num_Threads(self, count):
        self.process.count = count

    def count(self):
        return self.own or self.process.count


@pytest.fixture
def mkl(monkeypatch):
    library = Mkl(SimpleNamespace(count=8))
    controller = SimpleNamespace(
        dynlib=library,
        internal_api="mkl",
        get_num_threads=library.count,
        set_num_threads=library.MKL_Set_Num_Threads_Local,
    )
    settings = list(blas_threads._settings_of(controller))
    monkeypatch.setattr(blas_threads, "_settings", lambda: settings)
    return library


def test_mkl_is_held_in_every_thread_and_each_gets_its_own_limit_back(mkl):
    limit, seen = blas_threads.BlasLimit(), []

    def other_fit():
        seen.append(mkl.count())  # as a thread of the kernels' pool would
        mkl.own = 5
        limit.hold()
        seen.append(mkl.count())
        limit.release()
        seen.append(mkl.count())

    mkl.own = 3
    limit.hold()
    thread = threading.Thread(target=other_fit)
    thread.start()
    thread.join()
    assert (seen, mkl.count()) == ([1, 1, 5], 1)
    limit.release()
    assert (mkl.own, mkl.process.count) == (3, 8)
