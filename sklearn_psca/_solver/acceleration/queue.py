"""Many problems on one Gram matrix: targets, or the alphas of a path."""

import math

import numpy as np

from sklearn_psca._kernels import board as at
from sklearn_psca._kernels.queue import Queue, solve_queue
from sklearn_psca._solver.acceleration.support_step import PRICE, SupportStep
from sklearn_psca._solver.bundle import Trend
from sklearn_psca._solver.costs import MAX_CALL_COST, gram_solve_cost
from sklearn_psca._solver.sweeps import MOST_SWEEPS, Sweeps
from sklearn_psca._typing import Array


def solve_each(
    model: Sweeps,
    support_step: SupportStep,
    boards: Array,
    starts: tuple[Array, Array],
    trend: Trend | None,
) -> Array:
    """Return the ends of the problems that ``boards`` set, from coefficients and pulls.

    A kernel goes through them, and comes back only for a support step.
    """
    hessian, count, done = model.hessian, len(boards), 0
    coefs, pulls = np.zeros((2, count + 2, len(model.coef)))
    coefs[1 if trend else 2 :], pulls[1 if trend else 2 :] = starts
    leads = np.zeros(count)
    if trend is not None:
        coefs[0], leads = trend.older, trend.leads(boards[:, at.ALPHA])
    boards[:, at.MOST_SWEEPS] = boards[:, at.N_SWEEPS] + MOST_SWEEPS
    boards[:, at.FIRST], boards[:, at.CEILING] = -1.0, MAX_CALL_COST
    run = solve_queue(
        Queue(
            boards=boards,
            coefs=coefs,
            all_pulls=pulls,
            is_path=trend is not None,
            leads=leads,
            **model.arrays,
            **{
                name: getattr(hessian, name)
                for name in ("pulls", "base", "effect", "move")
            },
            has_kink=model.penalty.has_kink(),
            n_blocks=model.penalty.n_blocks,
            pull=hessian.pull,
            jump=model.jump_call,
            sweep_on=model.loop(model.serial_steps),
        )
    )
    length = max(1, int(MAX_CALL_COST / gram_solve_cost(len(model.coef))))
    while done < count:
        support_step.quote(model)
        boards[done:, PRICE] = model.board[PRICE]
        done = int(run(done, last := min(done + length, count)))
        if done < last:
            support_step.take_if_due(model)
            model.solve(support_step, math.inf)
            boards[done] = model.board
            coefs[done + 2] = model.coef
            pulls[done + 2] = hessian.pulls
            done += 1
    return coefs[2:]
