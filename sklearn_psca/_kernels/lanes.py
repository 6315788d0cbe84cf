"""Run the parts of a job on numba's threads, from inside a kernel."""

import numba
import numpy as np

from sklearn_psca._kernels.calls import call
from sklearn_psca._kernels.compile import Kernel, helper
from sklearn_psca._kernels.fields import Vector
from sklearn_psca._kernels.native import seconds
from sklearn_psca._kernels.records import Record
from sklearn_psca._rules import LANE_JOB_WORK

# Threads that wait for each other on busy cores lose far more than they can gain. Once
# they have lost so many seconds, a fit goes on without them. The bits stay the same.
_MOST_LOSS = 0.01


class Lanes(Record):
    """A lane is the share of one thread. ``threads.numba_lanes`` gives several."""

    count: int
    runner: int  # the address of ``_run_lanes``
    durations: Vector  # by lane
    gain: float  # in seconds, so far

    def widen(self, count: int) -> None:
        self.runner = _run_lanes.address_for(())
        self.count, self.durations = count, np.zeros(count)


def _in_parallel(lanes: Lanes, code: int, data: int, n_parts: int) -> float:
    count = lanes.count if lanes.count < n_parts else n_parts
    durations, start = lanes.durations, seconds()
    for lane in numba.prange(count):
        begun = seconds()
        for part in range(n_parts * lane // count, n_parts * (lane + 1) // count):
            call(code, (data, part))
        durations[lane] = seconds() - begun
    shortest = elapsed = seconds() - start
    for lane in range(count):
        shortest = min(shortest, durations[lane])
    return count * shortest - elapsed


_run_lanes = Kernel(_in_parallel, parallel=True)


@helper
def run_parts(lanes: Lanes, job: tuple[int, int], n_parts: int, work: float) -> None:
    """Run a job from ``bind`` for each part, on threads if so much ``work`` pays."""
    pays = n_parts > 1 and work >= LANE_JOB_WORK and lanes.gain > -_MOST_LOSS
    if pays and lanes.count > 1:
        lanes.gain += call(lanes.runner, (lanes, job[0], job[1], n_parts))
    else:
        for part in range(n_parts):
            call(job[0], (job[1], part))
