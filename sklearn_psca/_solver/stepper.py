"""The paper's algorithm: select a batch, find its best responses, step."""

import math

from sklearn_psca._kernels.steps import LINE_SEARCH
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.selection import select_sweep
from sklearn_psca._solver.step_size import requested_step
from sklearn_psca._solver.subproblem import Subproblem

_MAX_AUTO_BATCH = 64
_GREEDY_BATCH = 16


class Stepper:
    """Apply the user's rules to a subproblem, and count what they do."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self.n_sweeps = self.n_steps = self.n_cutbacks = 0
        is_constant = not callable(options.gamma) and options.gamma != "diminishing"
        self._are_alike = is_constant and options.selection == "cyclic"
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
        if self._options.selection == "greedy":  # each step must rank all blocks
            return min(_GREEDY_BATCH, most)
        # Testing a batch's step would double the cost of reading sparse columns.
        return min(2, most) if subproblem.model.moves_in_parallel else 1

    def sweep(self, subproblem: Subproblem, goal: float = math.inf) -> float:
        """Take a sweep of steps, and return its progress: the sum of their ``|D|``.

        Cheap sweeps that are all alike are repeated towards the progress ``goal``.
        """
        options, size = self._options, self.batch_size(subproblem)
        gamma = requested_step(options.gamma, self.n_sweeps)
        goal = goal if self._are_alike else math.inf
        progress = 0.0
        for batches in select_sweep(
            options.selection,
            subproblem.n_blocks,
            size,
            options.rng,
            lambda: subproblem.decreases(options.proximal),
            strided=options.accelerate,
        ):
            gained, n_cutbacks, n_sweeps = subproblem.take_steps(
                batches, gamma, options.proximal, goal=goal
            )
            progress += gained
            self.n_steps += n_sweeps * (len(batches.cuts) - 1)
            self.n_cutbacks += n_cutbacks
        self.n_sweeps += n_sweeps
        subproblem.n_sweeps += n_sweeps
        takes_full_steps = (
            size == 1 and gamma in (1.0, LINE_SEARCH) and not options.proximal
        )
        self.leaves_remnants = not takes_full_steps or options.selection != "cyclic"
        return progress
