"""The solver's loop: advance, certify, stop."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sklearn_psca._objective.family import PenaltyFamily
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._solver.accelerated import AcceleratedDescent
from sklearn_psca._solver.certificate import Certificate, certify
from sklearn_psca._solver.history import History
from sklearn_psca._solver.options import DEFAULT_OPTIONS, Options
from sklearn_psca._solver.plain import PlainDescent
from sklearn_psca._solver.problem import Point, Problem
from sklearn_psca._solver.stepper import Stepper
from sklearn_psca._typing import Array

_MOST_GUESSES = 8
# An accelerated fit gives up after so many iterations that lower nothing.
_MOST_IDLE = 20


class Solution(NamedTuple):
    """How a solve ended. The point itself is the solver's ``point``."""

    gap: float
    tolerance: float
    converged: bool
    n_iter: int
    history: dict[str, Array]


class Status(NamedTuple):
    point: Point
    certificate: Certificate
    converged: bool
    reduction: float  # the factor by which the error must still fall
    # Whether only moves remain, and may be rounding error that no iteration can lower.
    is_at_floor: bool = False


class Solver:
    """Solve a problem for one penalty after another, each from the last solution."""

    def __init__(self, problem: Problem, options: Options, start: Point) -> None:
        self.problem, self._options, self.point = problem, options, start
        self._tolerance = self._tolerance_for(options.tol)
        self._descent: AcceleratedDescent | PlainDescent | None = None
        self._free_descent: tuple[Array, AcceleratedDescent] | None = None

    def _tolerance_for(self, tol: float) -> float:
        return tol * self.problem.loss.tolerance_scale

    def move_to(self, coef: Array, positive: bool) -> None:
        """Start from coefficients in the units of the raw columns."""
        problem, scale = self.problem, self.problem.design.scale
        if not coef.any():
            return
        with np.errstate(all="ignore"):
            coef = np.divide(coef, scale, out=np.zeros(len(coef)), where=scale > 0)
            warm = problem.point(np.maximum(coef, 0.0) if positive else coef)
        # A start from other data can be so far off that it drowns every digit.
        if (
            warm.state.value <= 1e6 * self.point.state.value
            and problem.reach(warm) <= 1e9 * problem.loss.magnitude
        ):
            self.point = warm

    def null_strengths(self, penalty: Penalty) -> Array:
        """Move from 0 to the best unpenalised model; return the pulls' strengths."""
        if not penalty.radius.all():
            for _ in range(3):
                self.point = self.refit_unpenalised(penalty, self.point)
        pulls = self.point.correlations
        strengths = np.maximum(pulls, 0.0) if penalty.positive else np.abs(pulls)
        is_real = strengths > self.problem.noise(self.point) * self.problem.norms
        return strengths * is_real

    def follow(self, family: PenaltyFamily, alphas: Array) -> Iterator[Solution]:
        """Solve for one alpha after another, checking several in a pass if possible."""
        done, reach, is_retry = 0, _MOST_GUESSES, False
        while done < len(alphas):
            penalties = [family.at(alpha) for alpha in alphas[done : done + reach]]
            guesses, n_hits = self._guess(penalties), 0
            for penalty, guess in zip(penalties, guesses, strict=False):
                status = self._check(penalty, guess)
                self.point = guess
                if not status.converged:
                    break
                n_hits += 1
                yield self.solve(penalty, status)
            done += n_hits
            reach = (
                _MOST_GUESSES if n_hits >= _MOST_GUESSES // 2 else _MOST_GUESSES // 2
            )
            if n_hits == 0 and (is_retry or not guesses):
                yield self.solve(penalties[0])
                done, is_retry = done + 1, False
            else:
                is_retry = n_hits < len(guesses)

    def _guess(self, penalties: list[Penalty]) -> list[Point]:
        if not isinstance(self._descent, AcceleratedDescent):
            return []
        self._descent.demand_precision()
        return self._descent.look_ahead(penalties, self.point)

    def solve(self, penalty: Penalty, status: Status | None = None) -> Solution:
        options, history = self._options, History(self._options.verbose)
        descent, stepper = self._descent_for(penalty), Stepper(options)
        status = status or self._check(penalty, self.point)
        n_idle = 0
        for n_iter in range(1, options.max_iter + 1):
            if not (status.converged and options.accelerate):
                point = descent.advance(
                    penalty, status.point, status.certificate, stepper, status.reduction
                )
                previous = status.certificate.objective
                status = self._check(penalty, point, is_last=n_iter == options.max_iter)
                n_idle = 0 if status.certificate.objective < previous else n_idle + 1
                if status.is_at_floor and n_idle:
                    status = status._replace(converged=True)
            if status.converged:
                status = self._finish(
                    penalty, status, stepper, n_iter == options.max_iter
                )
            history.record(
                objective=status.certificate.objective,
                gap=status.certificate.gap,
                n_nonzero=len(status.point.support),
                n_steps=stepper.n_steps,
                n_cutbacks=stepper.n_cutbacks,
            )
            if status.converged or (options.accelerate and n_idle == _MOST_IDLE):
                break
        self.point, gap = status.point, status.certificate.gap
        return Solution(
            gap, self._tolerance, status.converged, n_iter, history.arrays()
        )

    def _descent_for(self, penalty: Penalty) -> AcceleratedDescent | PlainDescent:
        if self._descent is not None:
            self._descent.restart()
        elif self._options.accelerate:
            self._descent = AcceleratedDescent(
                self.problem, penalty, self._options.devices
            )
        else:
            self._descent = PlainDescent(self.problem, penalty)
        return self._descent

    def _finish(
        self, penalty: Penalty, status: Status, stepper: Stepper, is_last: bool
    ) -> Status:
        assert self._descent is not None
        point = self._descent.finish(penalty, status.point, status.certificate, stepper)
        if point is status.point:
            return status
        finished = self._check(penalty, point, is_last)
        keeps_iterate = not finished.converged and (is_last or self._options.accelerate)
        if keeps_iterate:
            return status._replace(converged=self._options.accelerate)
        return finished

    def _check(self, penalty: Penalty, point: Point, is_last: bool = False) -> Status:
        """Apply the stopping rule: a small gap, and no distant best response."""
        problem, options = self.problem, self._options
        certificate = certify(problem, penalty, point)
        # No tolerance can ask for more than the arithmetic gives.
        floor = min(certificate.floor, 1e-11 * problem.loss.tolerance_scale)
        tolerance = max(
            self._tolerance, floor if options.tol > 0 or options.accelerate else 0
        )
        is_loose = certificate.estimate < certificate.gap
        if is_loose and (
            is_last or certificate.estimate <= tolerance < certificate.gap
        ):
            point, certificate = self._tighten(penalty, point, certificate)
        if certificate.gap > tolerance:
            reduction = 0.3 * tolerance / max(certificate.estimate, tolerance, 1e-300)
            return Status(point, certificate, False, reduction)
        # With a ridge term the gap is of second order, and hides small errors.
        if (certificate.objective if penalty.ridge.any() else certificate.gap) <= floor:
            return Status(point, certificate, True, 1.0)
        move = self._largest_move(penalty, point, certificate)
        allowed = max(options.tol, 1e-13) * np.abs(point.coef[point.support]).max(
            initial=0.0
        )
        reduction = 0.3 * allowed / move if allowed < move < math.inf else 1.0
        is_at_floor = (
            options.accelerate and certificate.gap <= 1e3 * floor and move < math.inf
        )
        return Status(point, certificate, move <= allowed, reduction, is_at_floor)

    def _largest_move(
        self, penalty: Penalty, point: Point, certificate: Certificate
    ) -> float:
        assert self._descent is not None
        blocks = np.concatenate(
            [penalty.blocks_of(point.support), certificate.violators]
        )
        if len(blocks) == 0:
            return 0.0
        curvature = self.problem.design.sq_norms
        move = penalty.largest_move(blocks, point.coef, point.correlations, curvature)
        return self._descent.largest_move(certificate) if move is None else move

    def refit_unpenalised(self, penalty: Penalty, point: Point) -> Point:
        """Minimise over the unpenalised blocks alone, to rounding error."""
        free = np.flatnonzero((penalty.radius == 0.0) & (penalty.ridge == 0.0))
        options = DEFAULT_OPTIONS
        if self._free_descent is None or not np.array_equal(
            self._free_descent[0], free
        ):
            devices = replace(options.devices, rough_gram=False)
            self._free_descent = (
                free,
                AcceleratedDescent(self.problem, penalty, devices),
            )
            self._free_descent[1].hold(penalty, free)
        return self._free_descent[1].descend(penalty, point, Stepper(options), 0.0, 0.0)

    def _tighten(
        self, penalty: Penalty, point: Point, certificate: Certificate
    ) -> tuple[Point, Certificate]:
        """Certify ``point`` by a refit's residual, which no free block pulls on."""
        witness = point
        for _ in range(3):
            witness = self.refit_unpenalised(penalty, witness)
            proof = certify(self.problem, penalty, witness)
            if proof.estimate == proof.gap:
                break
        if self._options.accelerate:
            return witness, proof
        gap = min(
            certificate.gap,
            proof.gap + max(certificate.objective - proof.objective, 0.0),
        )
        return point, certificate._replace(gap=gap, estimate=gap)
