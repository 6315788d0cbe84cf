"""The Hessian of coordinates that share columns: of several targets, or of overlaps."""

import numpy as np

from sklearn_psca._design.hessians import Hessian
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
        effect = np.zeros((n_tasks, len(inner.effect)), inner.effect.dtype)
        super().__init__(inner.diagonal[slots], effect)
        self.inner, self._slots, self._tasks = inner, slots, tasks
        self.n_tasks, self.is_gram = n_tasks, inner.is_gram
        self.pull_cost, self.shift_cost = inner.pull_cost, inner.shift_cost
        fixed, linear, square = inner.matrix_price
        self.matrix_price = fixed, linear / n_tasks, square / n_tasks**2 + 3.0
        self._inner_states: dict[str, Array] = {}
        kernels = inner.lend(self, slots, tasks) or self._relay()
        self.pull, self.bend, self.shift = kernels

    def _relay(self) -> tuple[Call, ...]:
        """Give each target a form like the inner one, and pass the calls on."""
        inner, n_tasks, form = self.inner, self.n_tasks, self.inner.pull.record
        self.shift_cost += _RELAY_COST
        self._inner_states = own = {
            name: np.zeros((n_tasks, *values.shape), values.dtype)
            for name, values in inner.state().items()
        }
        fields = {name: value for name, value in vars(form).items() if name != "packed"}
        self._forms = [
            type(form)(**fields | {name: rows[k] for name, rows in own.items()})
            for k in range(n_tasks)
        ]
        shared = {
            "records": np.array([each.packed[1] for each in self._forms]),
            "slots": self._slots,
            "tasks": self._tasks,
            "is_listed": np.zeros((n_tasks, len(inner.diagonal)), dtype=bool),
            "counts": np.zeros(n_tasks, np.intp),
        }
        shared |= {
            name: getattr(self, name) for name in ("base", "pulls", "move", "moved")
        }
        shared |= {f"inner_{name}": own[name] for name in ("pulls", "move", "moved")}
        return (
            pull_lifted(LiftedForm(code=inner.pull.code, **shared)),
            move_lifted(LiftedForm(code=inner.bend.code, **shared)),
            move_lifted(LiftedForm(code=inner.shift.code, **shared)),
        )

    def rebase(self, pulls: Array) -> None:
        super().rebase(pulls)
        for values in self._inner_states.values():
            values[:] = 0

    def matrix(self, coordinates: Array) -> Array:
        slots, back = np.unique(self._slots[coordinates], return_inverse=True)
        matrix = self.inner.matrix(slots)[back].take(back, axis=1)
        tasks = self._tasks[coordinates]
        return (
            matrix
            if self.n_tasks == 1
            else np.multiply(matrix, tasks[:, None] == tasks, matrix)
        )

    def blocks(self, coordinates: Array) -> Array:
        width = coordinates.shape[1] // self.n_tasks
        blocks = self.inner.blocks(self._slots[coordinates[:, :width]].copy())
        return np.ascontiguousarray(np.kron(np.eye(self.n_tasks), blocks))
