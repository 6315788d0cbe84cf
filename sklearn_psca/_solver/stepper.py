"""The paper's algorithm: select a batch, find its best responses, step."""

import math

from sklearn_psca._kernels.steps import LINE_SEARCH
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.selection import select_sweep
from sklearn_psca._solver.step_size import requested_step
from sklearn_psca._solver.subproblem import Subproblem

_MAX_AUTO_BATCH = 64


class Stepper:
    """Apply the user's rules to a subproblem, and count what they do."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self.n_sweeps = self.n_steps = self.n_cutbacks = 0
        # A step size below 1 only shrinks a coefficient whose best response is 0.
        self.leaves_remnants = True

    def batch_size(self, subproblem: Subproblem) -> int:
        if self._options.batch_size is not None:
            return self._options.batch_size
        # Large batches need small steps, so take just enough to occupy threads.
        most = min(_MAX_AUTO_BATCH, math.ceil(subproblem.n_blocks / 8))
        threaded = subproblem.threaded_batch_size()
        if threaded <= most:
            return 2 * math.ceil(threaded / 2)
        # Testing a batch's step would double the cost of reading sparse columns.
        return min(2, most) if subproblem.model.moves_in_parallel else 1

    def sweep(self, subproblem: Subproblem) -> float:
        """Take one sweep of steps, and return the sum of their ``|D|``."""
        options, size = self._options, self.batch_size(subproblem)
        gamma = requested_step(options.gamma, self.n_sweeps)
        progress = 0.0
        for batches in select_sweep(
            options.selection,
            subproblem.n_blocks,
            size,
            options.rng,
            lambda: subproblem.decreases(options.proximal),
            strided=options.accelerate,
        ):
            gained, n_cutbacks = subproblem.take_steps(batches, gamma, options.proximal)
            progress += gained
            self.n_steps += len(batches.cuts) - 1
            self.n_cutbacks += n_cutbacks
        self.n_sweeps += 1
        subproblem.n_sweeps += 1
        takes_full_steps = (
            size == 1 and gamma in (1.0, LINE_SEARCH) and not options.proximal
        )
        self.leaves_remnants = not takes_full_steps or options.selection != "cyclic"
        return progress
