"""What a call costs on a local Dask cluster, by the operating system's counts (Linux).

No library is asked, so all are measured alike.
"""

import logging
import socket
import struct
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import dask
import psutil
from distributed import Client, LocalCluster

N_WORKERS = 2
# ``struct tcp_info``, as far as the bytes acknowledged and the bytes received.
_TCP_BYTES = struct.Struct("120x2Q")


class Cost(NamedTuple):
    """All in bytes but the first. The client's process also holds the scheduler."""

    seconds: float
    sent: int
    received: int
    client_peak: int
    worker_peak: int


@contextmanager
def cluster(memory_limit: int) -> Iterator[Client]:
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        # A worker that pauses on memory which it cannot spill would never resume.
        dask.config.set({"distributed.worker.memory.pause": False}),
        LocalCluster(
            n_workers=N_WORKERS,
            threads_per_worker=1,
            memory_limit=memory_limit,
            silence_logs=logging.ERROR,
            **loopback,
        ) as local,
        # All the client's traffic then goes by the scheduler, where it is counted.
        Client(local, direct_to_workers=False) as client,
    ):
        yield client


def _reset_peak_memory() -> None:
    Path("/proc/self/clear_refs").write_text("5")


def _peak_memory() -> int:
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.split("VmHWM:")[1].split()[0])


def _traffic(port: int) -> dict[int, tuple[int, int]]:
    """Return the bytes sent and received on each of our own connections to a port."""
    counts = {}
    for connection in psutil.Process().net_connections("tcp4"):
        if connection.raddr and connection.raddr.port == port:
            with (
                suppress(OSError),  # it has just been closed
                socket.fromfd(connection.fd, socket.AF_INET, socket.SOCK_STREAM) as own,
            ):
                info = own.getsockopt(
                    socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_BYTES.size
                )
                counts[connection.laddr.port] = _TCP_BYTES.unpack(info)
    return counts


def metered(client: Client, call: Callable[[], Any]) -> tuple[Any, Cost]:
    """Return the call's result and its cost."""
    port = int(client.scheduler.address.rpartition(":")[2])
    client.run(_reset_peak_memory)
    _reset_peak_memory()
    before = _traffic(port)
    start = time.perf_counter()
    result = call()
    seconds = time.perf_counter() - start
    after = _traffic(port)
    sent, received = (
        sum(counts[k] - before.get(own, (0, 0))[k] for own, counts in after.items())
        for k in (0, 1)
    )
    worker_peak = max(client.run(_peak_memory).values())
    return result, Cost(seconds, sent, received, _peak_memory(), worker_peak)
