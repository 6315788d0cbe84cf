"""Python threads that share a fit's jobs. Kernels and BLAS let them run at once."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from queue import SimpleQueue
from typing import Any

import numpy as np
from sklearn import config_context, get_config


class _Jobs:
    """Jobs that threads take one by one, until none is left or one has failed."""

    def __init__(self, job: Callable[[int], object], count: int) -> None:
        self._job, self._waiting = job, list(range(count))[::-1]
        self._busy: list[threading.Lock] = []
        self.errors: list[BaseException] = []

    def work(self) -> None:
        while not self.errors:
            try:
                index = self._waiting.pop()
            except IndexError:
                return
            try:
                self._job(index)
            except BaseException as error:
                self.errors.append(error)

    def assist(self) -> None:
        busy = threading.Lock()
        with busy:
            self._busy.append(busy)
            self.work()

    def end(self) -> None:
        """Wait for the jobs that have begun, but not for a thread that came late."""
        self._waiting.clear()
        for busy in self._busy:
            with busy:
                pass
        self._job = id  # a thread holds its last jobs, which must not hold the data


class Pool:
    """Threads that work inside ``setting()``, with the caller's configuration."""

    def __init__(self, setting: Callable[[], AbstractContextManager[None]]) -> None:
        self._setting = setting
        self._calls: SimpleQueue[tuple[_Jobs, Any] | None] = SimpleQueue()
        self._threads: list[threading.Thread] = []

    def _serve(self, config: dict) -> None:
        with self._setting(), config_context(**config):
            while (called := self._calls.get()) is not None:
                with np.errstate(**called[1]):
                    called[0].assist()

    def run(self, job: Callable[[int], object], count: int, n_threads: int) -> None:
        """Run the jobs on ``n_threads`` threads, the caller's among them."""
        jobs = _Jobs(job, count)
        try:
            while len(self._threads) < n_threads - 1:
                thread = threading.Thread(
                    target=self._serve, args=(get_config(),), daemon=True
                )
                thread.start()
                self._threads.append(thread)
            for _ in range(n_threads - 1):
                self._calls.put((jobs, np.geterr()))
            jobs.work()
        finally:
            jobs.end()
        if jobs.errors:
            raise jobs.errors[0]

    def close(self) -> None:
        for _ in self._threads:
            self._calls.put(None)
        for thread in self._threads:
            thread.join()
