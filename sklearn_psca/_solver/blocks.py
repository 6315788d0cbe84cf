"""Bind a penalty's blocks to the kernels that find their best responses."""

from typing import Any, NamedTuple

import numpy as np

from sklearn_psca._design.hessians import ROUGH_DAMPING, Hessian
from sklearn_psca._kernels import group_solve, responses
from sklearn_psca._kernels.cholesky import DAMPING
from sklearn_psca._kernels.records import NOTHING, Call
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._solver.costs import MAX_EXACT_GROUP, response_cost
from sklearn_psca._typing import Array

# Eigenvectors lose the digits of columns whose squares are smaller by this factor.
_WIDEST_SCALES = 1e4


class Responders(NamedTuple):
    respond: Call
    respond_known: Call  # to pulls that are up to date
    change: Call
    is_exact: bool  # whether each surrogate has the model's own Hessian
    cost: float  # for each coordinate


class GroupHessians:
    """Each group's damped Hessian and its eigenvectors, kept as the groups grow."""

    def __init__(self) -> None:
        self.n_known, self.is_rotated = 0, True
        self.hessians = self.rotations = self.spectra = np.empty(0)

    def extend(self, hessian: Hessian, penalty: Penalty, offsets: Array) -> None:
        """Add the groups past those that are known."""
        starts, first, self.n_known = penalty.starts, self.n_known, penalty.n_blocks
        room = np.empty(offsets[-1] - offsets[first])
        self.hessians, self.rotations = (
            np.append(a, room) for a in (self.hessians, self.rotations)
        )
        self.spectra = np.append(self.spectra, hessian.diagonal[starts[first] :])
        # Eigenvectors suit neither an L1 term nor a bound within a group.
        lower, upper = penalty.bounds
        is_excluded = np.logical_and.reduceat(lower == upper, starts[:-1])
        is_bounded = np.logical_or.reduceat(penalty.bounds.holds(0.0), starts[:-1])
        self.is_rotated &= not (penalty.l1.any() or (is_bounded > is_excluded).any())
        sizes = np.diff(starts[first:])
        for size in np.unique(sizes[_keeps_matrix(hessian, sizes)]):
            groups = first + np.flatnonzero(sizes == size)
            coordinates = starts[groups, None] + np.arange(size)
            blocks = hessian.blocks(coordinates)
            diagonal = hessian.diagonal[coordinates]
            entries = blocks.reshape(len(groups), -1)
            # A proximal term for collinear columns, which moves no fixed point.
            damping = ROUGH_DAMPING * size if hessian.is_rough else DAMPING
            own = entries[:, :: size + 1]
            own[:] = np.maximum(own, diagonal) * (1.0 + damping)
            places = offsets[groups, None] + np.arange(size * size)
            self.hessians[places] = entries
            self.is_rotated &= _has_like_scales(diagonal)
            if self.is_rotated:
                values, vectors = np.linalg.eigh(blocks)
                least = DAMPING / _WIDEST_SCALES * values[:, -1:]
                self.spectra[coordinates] = np.maximum(values, least)
                self.rotations[places] = vectors.swapaxes(1, 2).reshape(entries.shape)


def _keeps_matrix(hessian: Hessian, sizes: Array) -> Array:
    """Mark the blocks that are not too large, and whose Hessian is not diagonal."""
    return (sizes <= MAX_EXACT_GROUP) & (sizes > hessian.n_tasks)


def _has_like_scales(diagonals: Array) -> bool:
    least = diagonals.max(axis=1, keepdims=True) / _WIDEST_SCALES
    return bool(((diagonals >= least) | (diagonals == 0.0)).all())


def bind_blocks(
    hessian: Hessian, penalty: Penalty, groups: GroupHessians, **arrays: Array
) -> Responders:
    """``arrays`` are those fields of the kernels' records that the caller owns."""
    fields = arrays | penalty.fields()
    fields |= {
        "pulls": hessian.pulls,
        "move": hessian.move,
        "diagonal": hessian.diagonal,
    }
    if penalty.is_scalar:
        kind: Any = responses.Scalars
        respond, change = responses.respond_scalars, responses.change_scalars
    else:
        _add_group_solvers(hessian, penalty, groups, fields)
        kind = responses.Groups
        respond, change = responses.respond_groups, responses.change_groups
    known, record = kind(pull=NOTHING, **fields), kind(pull=hessian.pull, **fields)
    largest = 1 if penalty.is_scalar else np.diff(penalty.starts).max()
    is_exact = largest <= max(MAX_EXACT_GROUP, hessian.n_tasks)
    width = len(hessian.pulls) / penalty.n_blocks if largest > hessian.n_tasks else 1
    cost = response_cost(width, groups.is_rotated)
    return Responders(respond(record), respond(known), change(known), is_exact, cost)


def _add_group_solvers(
    hessian: Hessian, penalty: Penalty, groups: GroupHessians, fields: dict[str, Any]
) -> None:
    sizes, size = np.diff(penalty.starts), len(hessian.pulls)
    offsets = np.append(0, np.cumsum(sizes**2 * _keeps_matrix(hessian, sizes)))
    groups.extend(hessian, penalty, offsets)

    def pick(*names: str) -> dict[str, Any]:
        return {name: fields[name] for name in ("starts", "move", *names)}

    fields |= {"offsets": offsets, "reach": np.empty(size), "hessians": groups.hessians}
    diagonal_solver = NOTHING
    if groups.is_rotated or not _keeps_matrix(hessian, sizes).all():
        own = pick("board", "coef", "l2", "ridge") | {"diagonal": groups.spectra}
        diagonal_solver = group_solve.solve_diagonal(group_solve.Spectra(**own))
    if offsets[-1] == 0:
        exact_solver = NOTHING
    elif groups.is_rotated:
        own = pick("offsets", "reach") | {"rotations": groups.rotations}
        record = group_solve.Rotations(solve=diagonal_solver, **own)
        exact_solver = group_solve.solve_rotated(record)
    else:
        names = "board", "offsets", "coef", "reach", "hessians", "l1", "l2", "ridge"
        exact_solver = _signed_solver(size, pick(*names, "lower", "upper"))
    fields |= {"solve_exact": exact_solver, "solve_diagonal": diagonal_solver}


def _signed_solver(size: int, fields: dict[str, Any]) -> Call:
    fields |= {
        name: np.empty(size) for name in ("signs", "target", "spare", "downhill")
    }
    fields |= {"mus": np.empty(len(fields["l2"])), "active": np.empty(size, np.intp)}
    fields["factors"] = np.empty_like(fields["hessians"])
    solve = NOTHING
    for kernel in (
        group_solve.solve_shifted,
        group_solve.solve_smooth,
        group_solve.solve_signed,
    ):
        solve = kernel(group_solve.Factors(solve=solve, **fields))
    return solve
