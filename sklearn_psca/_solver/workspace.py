"""Bind the kernels' records to a problem once, and give them room as they need it."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from sklearn_psca import _rules as rules
from sklearn_psca._design.column_cache import ColumnCache
from sklearn_psca._kernels.lanes import Lanes
from sklearn_psca._kernels.records import Record
from sklearn_psca._kernels.threads import numba_lanes
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._rules import EXACT_FACTOR_SIZE, MAX_HESSIAN_SIZE
from sklearn_psca._solver.certificate import Certificate
from sklearn_psca._solver.column_subproblem import ColumnSubproblem
from sklearn_psca._solver.extrapolation import Extrapolation
from sklearn_psca._solver.factor import Factor
from sklearn_psca._solver.group_responses import GroupSweeps
from sklearn_psca._solver.model_choice import ModelChoice
from sklearn_psca._solver.model_solver import ModelSolver
from sklearn_psca._solver.models import ColumnModel, MatrixModel
from sklearn_psca._solver.newton import Newton, Run
from sklearn_psca._solver.optimality import Optimality
from sklearn_psca._solver.options import Options, requested_step
from sklearn_psca._solver.problem import Problem, Quadratic
from sklearn_psca._solver.selection import SELECTIONS, Sampler
from sklearn_psca._solver.stopping import (
    NEEDS_GAMMAS,
    NEEDS_ROOM,
    SOLVED,
    Patience,
    StopRule,
)
from sklearn_psca._solver.subproblem import GramSubproblem
from sklearn_psca._solver.support_step import SupportStep
from sklearn_psca._solver.sweeps import Sweeps
from sklearn_psca._solver.working_set import WorkingSet, append_blocks
from sklearn_psca._typing import Array

# A Hessian has room for so many rows from the start, and grows by this factor.
_FIRST_ROWS, _GROWTH = 128, 1.5
# A step size that changes is computed for at least so many sweeps ahead.
_GAMMAS_AHEAD = 32
# Before any is measured, a sweep is taken to cut the progress by this factor.
_FIRST_RATE = 0.8


class Workspace:
    """A working set of the ``whole`` penalty's blocks, which only ever grows."""

    def __init__(self, problem: Problem, whole: Penalty, options: Options) -> None:
        self._problem, self._whole, self._options = problem, whole, options
        self.ws = ws = WorkingSet(
            lanes=Lanes(count=1),
            n_intercepts=problem.n_intercepts,
            width=problem.width if problem.is_quadratic else 1,
            unit=problem.unit,
            magnitude=problem.magnitude,
            **whole.traits(),
        )
        self.subproblem: Any
        self._cache: ColumnCache | None = None
        if isinstance(problem.smooth, Quadratic):
            self.subproblem = GramSubproblem(ws, *problem.smooth)
        else:
            self.subproblem = ColumnSubproblem(ws, problem.smooth)
            counts = problem.width, problem.n_intercepts
            self._cache = ColumnCache(
                problem.design, *counts, ws.lanes, options.accelerate
            )
        self._records: list[Record] = [self.subproblem]  # those that have buffers
        self._gammas: list[float] = []
        self._n_rows = self._n_certificate_rows = 0
        self.newton = self._new_newton()

    def _new_newton(self) -> Newton:
        ws, subproblem, options = self.ws, self.subproblem, self._options
        sweeps, rule = self._new_sweeps(), self._new_rule()
        matrix = MatrixModel(ws=ws, subproblem=subproblem, identity=1)
        factor = Factor(ws=ws)
        rank = math.inf if self._cache is None else subproblem.scores.size
        support = SupportStep(
            ws=ws, factor=factor, matrix=matrix, subproblem=subproblem, rank=rank
        )
        extrapolation = Extrapolation(support=support)
        self._records += sweeps, matrix, factor, support, extrapolation
        most_rows = MAX_HESSIAN_SIZE if options.accelerate or self._cache is None else 0
        return Newton(
            ws=ws,
            subproblem=subproblem,
            optimality=rule.optimality,
            rule=rule,
            patience=Patience(),
            choice=ModelChoice(
                ws=ws, subproblem=subproblem, matrix=matrix, most_rows=most_rows
            ),
            model_solver=ModelSolver(
                ws=ws,
                sweeps=sweeps,
                support=support,
                extrapolation=extrapolation,
                rate=_FIRST_RATE,
            ),
            sweeps=sweeps,
            dual=subproblem.dual,
            is_exact=options.is_exact,
        )

    def _new_rule(self) -> StopRule:
        ws = self.ws
        options = self._options
        factor = Factor(ws=self.ws, width=self.ws.width)
        optimality = Optimality(ws=ws)
        certificate = Certificate(ws=ws, factor=factor, subproblem=self.subproblem)
        self._records += optimality, certificate, factor
        return StopRule(
            ws=ws,
            subproblem=self.subproblem,
            optimality=optimality,
            certificate=certificate,
            tol=options.tol,
            penalty_tol=options.penalty_tol,
            strictness=1.0,
            is_fold=options.is_fold,
            has_gap=options.has_gap or self._problem.is_smoothed,
            has_floor=options.tol > 0.0 or options.accelerate,
            largest_norm=0.0 if options.has_gap else self._problem.squares.max() ** 0.5,
            most_rows=MAX_HESSIAN_SIZE,
        )

    def _new_sweeps(self) -> Sweeps:
        options, whole, design = self._options, self._whole, self._problem.design
        size = options.batch_size or rules.auto_batch_size(
            design.shape if self._cache else (1, design.n_features),
            design.n_entries if self._cache else design.n_features,
            (whole.n_coordinates / whole.n_blocks / self.ws.width, self.ws.width),
            not options.accelerate,
        )
        has_schedule = callable(options.gamma) or options.gamma == "diminishing"
        return (GroupSweeps if whole.has_groups else Sweeps)(
            ws=self.ws,
            subproblem=self.subproblem,
            sampler=Sampler(options.random_state),
            selection=SELECTIONS.index(options.selection),
            gamma=0.0 if has_schedule else requested_step(options.gamma, 0),
            batch_size=min(size, whole.n_blocks),
            proximal=options.proximal,
            is_plain=not options.accelerate,
        )

    def append(self, blocks: Array) -> None:
        ws, problem, whole, count = self.ws, self._problem, self._whole, len(blocks)
        if whole.has_groups:
            count = int((whole.starts[blocks + 1] - whole.starts[blocks]).sum())
        size = max(ws.n_coordinates, ws.n_intercepts) + count
        ws.reserve(size + 1)
        columns = problem.squares, problem.sizes, problem.raw_sizes, problem.scale
        append_blocks(ws, whole, blocks, *columns)
        for record in self._records:
            record.reserve(ws.capacity)
        if self._cache is not None:
            loaded = slice(ws.n_intercepts, size)
            self.subproblem.columns = self._cache.load(
                ws.column[loaded], ws.output[loaded]
            )
            needs_all = problem.is_quadratic or problem.is_smoothed
            if not (self.subproblem.columns.is_sparse or needs_all):
                self.subproblem.n_sampled = problem.design.n_samples
        if self._n_rows == 0 and self._options.accelerate:
            self._reserve_rows(min(_FIRST_ROWS, self._most_rows))

    def confine(self, places: Array) -> None:
        """Keep all coefficients but these at 0."""
        ws, whole = self.ws, self._whole
        numbers, scale = ws.number[places], self._problem.scale[ws.column[places]]
        ws.lower[ws.n_intercepts :] = ws.upper[ws.n_intercepts :] = 0.0
        ws.lower[places] = whole.lower[numbers] / scale
        ws.upper[places] = whole.upper[numbers] / scale

    @property
    def _most_rows(self) -> int:
        count = (self._whole.n_coordinates + self.ws.n_intercepts) // self.ws.width
        return min(count, MAX_HESSIAN_SIZE)

    def _reserve_rows(self, count: int) -> None:
        self._n_rows, factor = count, self.newton.model_solver.support.factor
        self.newton.choice.matrix.reserve_rows(count)
        factor.reserve_rows(max(count, min(count * self.ws.width, EXACT_FACTOR_SIZE)))
        if self._cache is not None:
            self.subproblem.reserve_panel(count)

    def _make_room(self) -> None:
        before = self._n_rows, self._n_certificate_rows, len(self._records)
        choice, rule = self.newton.choice, self.newton.rule
        if (count := choice.wanted_rows) > self._n_rows:
            self._reserve_rows(max(count, min(int(_GROWTH * count), self._most_rows)))
        if (count := rule.wanted_rows) > self._n_certificate_rows:
            rule.certificate.factor.reserve_rows(count)
            self._n_certificate_rows = count
            if self._cache is not None:
                self.subproblem.reserve_panel(count)
        if choice.wants_columns_model and not choice.has_columns_model:
            self._records.append(model := ColumnModel(self.ws, self.subproblem))
            model.reserve(self.ws.capacity)
            choice.update({"on_columns": model, "has_columns_model": True})
        # Every other return of the kernel follows a step, of which it has a limit.
        if (self._n_rows, self._n_certificate_rows, len(self._records)) == before:
            raise RuntimeError("The solver of sklearn_psca asked for room that it has.")

    def _extend_gammas(self) -> None:
        gammas, options = self._gammas, self._options
        gammas.append(requested_step(options.gamma, len(gammas)))
        with suppress(Exception):  # which is raised above, if its sweep is reached
            n_ahead = max(_GAMMAS_AHEAD, len(gammas)) if options.accelerate else 0
            for _ in range(n_ahead):
                gammas.append(requested_step(options.gamma, len(gammas)))
        self.newton.sweeps.gammas = np.array(gammas)

    def go_back(self, run: Run, fit: int, goes_on: bool) -> None:
        """Return to a fit of the last run, and to its counts if it ``goes_on``."""
        ws, newton = self.ws, self.newton
        alpha, latest = self._before_run
        if fit:
            alpha, latest = run.alphas[fit - 1], run.coefs[fit - 1]
        ws.coef[: ws.n_coordinates] = run.coefs[fit]
        ws.latest[: ws.n_coordinates] = latest
        newton.update({"latest_alpha": alpha, "previous_alpha": 0.0})
        if goes_on:
            counts = "n_sweeps", "n_steps", "n_cutbacks"
            newton.sweeps.update({name: getattr(run, name)[fit] for name in counts})

    def solve(self, alphas: Array, problems: Array, keeps_duals: bool) -> Run:
        """Solve the first few of these fits, or all."""
        ws = self.ws
        self._before_run = (
            self.newton.latest_alpha,
            ws.latest[: ws.n_coordinates].copy(),
        )
        design = self._problem.design
        n_outputs = self._problem.width
        coefs = np.empty((len(alphas), ws.n_coordinates))
        run, check_work = Run(alphas=alphas, problems=problems, coefs=coefs), 0.0
        run.reserve(len(alphas))
        if keeps_duals:
            check_work = rules.pass_work(design.n_entries, design.shape, n_outputs)
            run.duals = np.empty((len(alphas) * n_outputs, design.n_samples))
        may_end = self._options.may_end and not design.is_remote
        run.most_work = rules.run_work(check_work, ws.work, may_end)
        length = design.n_entries / design.n_features if self._cache else 0.0
        sizes = ws.n_coordinates, ws.n_blocks, ws.width
        with numba_lanes(ws.lanes, rules.may_use_lanes(length, *sizes, keeps_duals)):
            while (status := self.newton.solve(run)) != SOLVED:
                if status == NEEDS_ROOM:
                    self._make_room()
                elif status == NEEDS_GAMMAS:
                    self._extend_gammas()
        return run
