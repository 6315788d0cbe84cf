"""Anderson's extrapolation of the last few sweeps (Bertrand and Massias, 2021)."""

import numpy as np

from sklearn_psca._kernels.compile import vector_kernel
from sklearn_psca._kernels.fields import Matrix, Vector
from sklearn_psca._kernels.native import LOWER, dpotrf
from sklearn_psca._kernels.records import Record
from sklearn_psca._kernels.vectors import dot, fill, total_of
from sklearn_psca._solver.factor import DAMPING, solve_triangles
from sklearn_psca._solver.models import Model
from sklearn_psca._solver.support_step import SupportStep

_N_SWEEPS = 4


class Extrapolation(Record):
    support: SupportStep  # which tests the point
    count: int  # of the points that are known
    points: Matrix  # each row but the last known one has become its step to the next
    products: Matrix
    weights: Vector

    def reserve(self, size: int) -> None:
        if size > self.capacity:
            small = np.empty((_N_SWEEPS + 1, _N_SWEEPS))
            self.update({"capacity": size, "points": np.empty((_N_SWEEPS + 1, size))})
            self.update({"products": small[1:], "weights": small[0]})

    @vector_kernel
    def follow(self, model: Model) -> bool:
        """Note ``trial``. If enough points are known, try to jump, and tell so."""
        support, ws, count = self.support, self.support.ws, self.count
        moving = ws.moving[: ws.n_moving]
        steps = self.points[:, : len(moving)]
        for k in range(len(moving)):
            steps[count, k] = ws.trial[moving[k]]
            if count:
                steps[count - 1, k] = steps[count, k] - steps[count - 1, k]
        self.count = (count + 1) % (_N_SWEEPS + 1)
        if self.count:
            return False
        for a in range(_N_SWEEPS):
            for b in range(a, _N_SWEEPS):
                self.products[a, b] = dot(steps[a], steps[b]) * (
                    1.0 + DAMPING * (a == b)
                )
        if dpotrf((LOWER, _N_SWEEPS, self.products, 0)):
            return False
        # The mean of the points whose mean of the steps is shortest.
        fill(self.weights, 1.0)
        solve_triangles(self.products, self.weights)
        total = total_of(self.weights)
        for k in range(len(moving)):
            c, back, move = moving[k], 0.0, 0.0
            for a in range(_N_SWEEPS - 1, 0, -1):
                back -= steps[a, k]
                move += self.weights[a - 1] * back
            support.total[c] = move / total if ws.trial[c] != 0.0 else 0.0
        support.model = model
        support.jump(model.restart(), 1)
        return True
