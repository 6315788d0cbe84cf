"""Bind a penalty's blocks to the kernels that find their best responses."""

from typing import Any, NamedTuple

import numpy as np

from sklearn_psca._design.hessians import Hessian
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


def bind_blocks(hessian: Hessian, penalty: Penalty, **arrays: Array) -> Responders:
    """``arrays`` are those fields of the kernels' records that the caller owns."""
    fields = arrays | penalty.fields()
    fields |= {
        "pulls": hessian.pulls,
        "move": hessian.move,
        "diagonal": hessian.diagonal,
    }
    width, is_rotated = len(hessian.pulls) / penalty.n_blocks, False
    if penalty.is_scalar:
        kind: Any = responses.Scalars
        respond, change = responses.respond_scalars, responses.change_scalars
    else:
        is_rotated = _add_group_solvers(hessian, penalty, fields)
        kind = responses.Groups
        respond, change = responses.respond_groups, responses.change_groups
    known = kind(pull=NOTHING, **fields)
    record = known if hessian.pull is NOTHING else kind(pull=hessian.pull, **fields)
    is_exact = penalty.is_scalar or np.diff(penalty.starts).max() <= MAX_EXACT_GROUP
    cost = response_cost(width, is_rotated)
    return Responders(respond(record), respond(known), change(known), is_exact, cost)


def _group_hessians(
    hessian: Hessian, starts: Array
) -> list[tuple[Array, Array, Array]]:
    """Return the groups of each size, their coordinates and their damped Hessians."""
    sizes, found = np.diff(starts), []
    for size in np.unique(sizes[sizes <= MAX_EXACT_GROUP]):
        groups = np.flatnonzero(sizes == size)
        coordinates = starts[groups, None] + np.arange(size)
        blocks = hessian.blocks(coordinates)
        # A proximal term keeps collinear columns solvable, and moves no fixed point.
        diagonals = blocks.reshape(len(groups), -1)[:, :: size + 1]
        diagonals[:] = np.maximum(diagonals, hessian.diagonal[coordinates]) * (
            1 + DAMPING
        )
        found.append((groups, coordinates, blocks))
    return found


def _has_like_scales(diagonals: Array) -> bool:
    least = diagonals.max(axis=1, keepdims=True) / _WIDEST_SCALES
    return bool(((diagonals >= least) | (diagonals == 0.0)).all())


def _add_group_solvers(
    hessian: Hessian, penalty: Penalty, fields: dict[str, Any]
) -> bool:
    """Add the fields that groups need; tell whether they are solved by eigenvectors."""
    sizes, size = np.diff(penalty.starts), len(hessian.pulls)
    offsets = np.append(0, np.cumsum(sizes**2 * (sizes <= MAX_EXACT_GROUP)))
    found = _group_hessians(hessian, penalty.starts)

    def flat(matrices: list[Array]) -> Array:
        out = np.empty(offsets[-1])
        for (groups, _, _), each in zip(found, matrices, strict=True):
            entries = each.reshape(len(groups), -1)
            out[offsets[groups, None] + np.arange(entries.shape[1])] = entries
        return out

    def pick(*names: str) -> dict[str, Any]:
        return {name: fields[name] for name in ("starts", "move", *names)}

    fields |= {"offsets": offsets, "reach": np.empty(size)}
    fields["hessians"] = flat([blocks for _, _, blocks in found])
    is_rotated = not (penalty.positive or penalty.l1.any()) and all(
        _has_like_scales(hessian.diagonal[coordinates]) for _, coordinates, _ in found
    )
    spectra, diagonal_solver = hessian.diagonal.copy(), NOTHING
    if is_rotated or sizes.max() > MAX_EXACT_GROUP:
        record = group_solve.Spectra(
            diagonal=spectra, **pick("board", "coef", "l2", "ridge")
        )
        diagonal_solver = group_solve.solve_diagonal(record)
    if is_rotated:
        rotations = []
        for _, coordinates, blocks in found:
            values, vectors = np.linalg.eigh(blocks)
            least = DAMPING / _WIDEST_SCALES * values[:, -1:]
            spectra[coordinates] = np.maximum(values, least)
            rotations.append(vectors.swapaxes(1, 2))
        exact_solver = group_solve.solve_rotated(
            group_solve.Rotations(
                rotations=flat(rotations),
                solve=diagonal_solver,
                **pick("offsets", "reach"),
            )
        )
    else:
        names = "board", "offsets", "coef", "reach", "hessians", "l1", "l2", "ridge"
        exact_solver = _signed_solver(size, pick(*names, "positive"))
    fields |= {"solve_exact": exact_solver, "solve_diagonal": diagonal_solver}
    return is_rotated


def _signed_solver(size: int, fields: dict[str, Any]) -> Call:
    fields |= {
        name: np.empty(size) for name in ("signs", "target", "spare", "downhill")
    }
    fields |= {"mus": np.empty(len(fields["l2"])), "active": np.empty(size, np.intp)}
    fields["factors"], solve = np.empty_like(fields["hessians"]), NOTHING
    for kernel in (
        group_solve.solve_shifted,
        group_solve.solve_smooth,
        group_solve.solve_signed,
    ):
        solve = kernel(group_solve.Factors(solve=solve, **fields))
    return solve
