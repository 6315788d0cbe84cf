"""The Hessian of coordinates that share columns: of several targets, or of overlaps."""

import numpy as np

from sklearn_psca._design.hessians import Hessian
from sklearn_psca._kernels.compile import Kernel
from sklearn_psca._kernels.lifted import LiftedForm, move_lifted, pull_lifted
from sklearn_psca._kernels.records import Call
from sklearn_psca._typing import Array

# Of handing a coordinate to the inner form, in nanoseconds.
_RELAY_COST = 10.0


class LiftedHessian(Hessian):
    """Coordinate ``c`` is ``slots[c]`` of ``inner``, for the target ``tasks[c]``.

    A block lists its coordinates target after target.
    """

    def __init__(
        self, inner: Hessian, slots: Array, tasks: Array, n_tasks: int
    ) -> None:
        shape = n_tasks, len(inner.diagonal)
        own = {
            name: np.zeros((n_tasks, *a.shape), a.dtype)
            for name, a in inner.state().items()
        }
        super().__init__(inner.diagonal[slots], own["effect"])
        self.inner, self._slots, self._tasks, self._own = inner, slots, tasks, own
        self.n_tasks, self.is_gram = n_tasks, inner.is_gram
        self.pull_cost, self.shift_cost = (
            inner.pull_cost,
            inner.shift_cost + _RELAY_COST,
        )
        fixed, linear, square = inner.matrix_price
        self.matrix_price = fixed, linear / n_tasks, square / n_tasks**2 + 3.0
        form = inner.pull.record
        fields = {name: value for name, value in vars(form).items() if name != "packed"}
        self._forms = [
            type(form)(**fields | {name: rows[k] for name, rows in own.items()})
            for k in range(n_tasks)
        ]
        shared = {
            "records": np.array([each.packed[1] for each in self._forms]),
            "slots": slots,
            "tasks": tasks,
            "is_listed": np.zeros(shape, dtype=bool),
            "counts": np.zeros(n_tasks, np.intp),
            **{
                name: getattr(self, name) for name in ("base", "pulls", "move", "moved")
            },
            **{f"inner_{name}": own[name] for name in ("pulls", "move", "moved")},
        }

        def bind(kernel: Kernel, target: Call) -> Call:
            return kernel(LiftedForm(code=target.code, **shared))

        self.pull, self.bend = (
            bind(pull_lifted, inner.pull),
            bind(move_lifted, inner.bend),
        )
        self.shift = bind(move_lifted, inner.shift)

    def rebase(self, pulls: Array) -> None:
        self.base[:] = pulls
        for values in self._own.values():
            values[:] = 0

    def matrix(self, coordinates: Array) -> Array:
        slots, back = np.unique(self._slots[coordinates], return_inverse=True)
        matrix, tasks = (
            self.inner.matrix(slots)[back].take(back, axis=1),
            self._tasks[coordinates],
        )
        return (
            matrix
            if self.n_tasks == 1
            else np.multiply(matrix, tasks[:, None] == tasks, matrix)
        )

    def blocks(self, coordinates: Array) -> Array:
        width = coordinates.shape[1] // self.n_tasks
        blocks = self.inner.blocks(self._slots[coordinates[:, :width]].copy())
        return np.ascontiguousarray(np.kron(np.eye(self.n_tasks), blocks))
