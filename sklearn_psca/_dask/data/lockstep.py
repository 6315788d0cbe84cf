"""Run jobs in turn until each asks for a pass, and serve them all with one.

Each job has a thread, so that it can wait deep inside ordinary code. Only one thread
runs at a time, in a fixed order, and the caller's makes the passes.
"""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import Any

from sklearn import config_context, get_config


class _Cancelled(BaseException):
    """Ends a job, because another has failed."""


class _Job(threading.Thread):
    def __init__(self, run: Callable[[], Any], parent: "_Job | None") -> None:
        super().__init__(daemon=True)
        self._run, self._config, self.parent = run, get_config(), parent
        self._inbox: SimpleQueue[Any] = SimpleQueue()
        self._outbox: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        self.children: list[_Job] = []
        self.n_unfinished = 0  # of those
        self.result: Any = None

    def run(self) -> None:
        try:
            with config_context(**self._config):
                self._outbox.put(("result", self._run()))
        except BaseException as error:
            self._outbox.put(("error", error))

    def wait(self, kind: str, content: Any) -> Any:
        """In the job's thread: hand over, and return the answer."""
        self._outbox.put((kind, content))
        if (answer := self._inbox.get()) is _Cancelled:
            raise _Cancelled
        return answer

    def resume(self, answer: Any) -> tuple[str, Any]:
        """In the caller's thread: return what the job next hands over."""
        if self.ident is None:
            self.start()
        else:
            self._inbox.put(answer)
        return self._outbox.get()

    def cancel(self) -> None:
        self._inbox.put(_Cancelled)
        if self.is_alive():
            self.join()


class Lockstep:
    """``serve`` takes requests, and returns the answers to the first few, or all."""

    def __init__(self, serve: Callable[[list[Any]], list[Any]], most_jobs: int) -> None:
        self._serve, self._most_jobs = serve, most_jobs
        self._begun: set[_Job] = set()

    def ask(self, request: Any) -> Any:
        if isinstance(job := threading.current_thread(), _Job) and job in self._begun:
            return job.wait("request", request)
        return self._serve([request])[0]

    def run(self, jobs: Sequence[Callable[[], Any]]) -> list[Any]:
        """Return the results of the jobs, which may run jobs in turn."""
        if len(jobs) < 2:
            return [job() for job in jobs]
        if isinstance(job := threading.current_thread(), _Job) and job in self._begun:
            return job.wait("jobs", jobs)
        threads = [_Job(each, None) for each in jobs]
        try:
            self._drive(deque(threads))
        finally:
            while self._begun:
                self._begun.pop().cancel()
        return [each.result for each in threads]

    def _drive(self, new: deque[_Job]) -> None:
        ready: deque[tuple[_Job, Any]] = deque()
        asking: list[tuple[_Job, Any]] = []
        while new or ready or asking:
            if not ready and new and len(asking) < self._most_jobs:
                self._begun.add(new[0])
                ready.append((new.popleft(), None))
            elif not ready:
                answers = self._serve([request for _, request in asking])
                ready.extend(zip((job for job, _ in asking), answers, strict=False))
                del asking[: len(answers)]
            job, answer = ready.popleft()
            kind, content = job.resume(answer)
            if kind == "error":
                raise content
            if kind == "request":
                asking.append((job, content))
            elif kind == "jobs":
                job.children = [_Job(each, job) for each in content]
                job.n_unfinished = len(content)
                new.extendleft(job.children[::-1])
            else:
                job.result, parent = content, job.parent
                self._begun.remove(job)
                if parent is not None:
                    parent.n_unfinished -= 1
                    if parent.n_unfinished == 0:
                        ready.append((parent, [c.result for c in parent.children]))
