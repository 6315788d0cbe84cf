"""Choose between a stored Hessian and a model that reads the columns."""

from sklearn_psca._kernels.compile import kernel
from sklearn_psca._kernels.records import Record
from sklearn_psca._kernels.vectors import larger, smaller
from sklearn_psca._rules import PRODUCT_WORK, WORK_PER_CALL
from sklearn_psca._solver.factor import factor_work
from sklearn_psca._solver.models import ColumnModel, MatrixModel, Model
from sklearn_psca._solver.subproblem import Subproblem
from sklearn_psca._solver.working_set import WorkingSet

# A Hessian is stored if that is less work than it would save in so many sweeps, and
# would have saved lately: its rows go idle or stale within some five steps.
_SWEEPS_AHEAD, _SAVINGS_KEPT = 8.0, 0.8
# A fit that goes on to rounding error has so many ahead.
_EXACT_SWEEPS = 50.0
# A factor is worth having if it takes less work than so many sweeps.
_MANY_SWEEPS = 25.0
# After so many sweeps for one alpha, a Hessian would have saved all their work. That
# adds up, so one is made in the end: a Cox model's steps can be too short without it.
_HARD_SWEEPS = 50
# With groups, about so many factors are made, where otherwise one is updated.
_FACTORS_FOR_GROUPS = 9
# Far from the solution, a Hessian from so many samples for each of its rows is as good
# as the exact one. Each new one takes so many times as many, until it is that.
_SAMPLES_PER_ROW, _SAMPLE_GROWTH = 40.0, 1.5
# A Hessian drops its idle rows when it has so many times those in use, and some more.
_MOST_ROWS_PER_USED, _SPARE_ROWS = 1.4, 32


class ModelChoice(Record):
    ws: WorkingSet
    subproblem: Subproblem
    matrix: MatrixModel
    on_columns: ColumnModel  # which is set up when it is first wanted
    has_columns_model: bool
    wants_columns_model: bool
    most_rows: int  # of a Hessian, which is 0 for plain sweeps over columns
    wanted_rows: int
    model: Model
    has_matrix: bool  # with the rows of all that moves
    most_work: float  # on the model, before the choice is made again
    # Of the work of sweeps over the columns: the share that a stored Hessian would
    # save, and the total that it would have.
    saved_share: float
    savings: float
    sample: float  # the rows that the last Hessian needed

    @kernel
    def _matrix_work(self, n_rows: int, read_work: float) -> float:
        """Return the work of the Hessian, and set the share that it would save."""
        ws, matrix, n_used = self.ws, self.matrix, self.ws.n_moving // self.ws.width
        sweep_work = 1.0 * ws.width * n_used * n_used
        self.saved_share = larger(1.0 - sweep_work / (1.5 * read_work), 0.0)
        n_factors = ws.width * (_FACTORS_FOR_GROUPS if ws.has_groups else 1)
        if n_factors * factor_work(0, n_used) <= _MANY_SWEEPS * read_work:
            self.saved_share = larger(self.saved_share, 0.5)
        work = self.subproblem.hessian_work(matrix.leaders[:n_rows], matrix.n_rows)
        return work if self.saved_share else work + _MANY_SWEEPS * sweep_work

    @kernel
    def choose(self, is_stale: bool, is_precise: bool, is_exact: bool) -> bool:
        """Get a model ready for the moving coordinates; tell whether there was room.

        One that ``is_precise`` reads the columns, and has the Hessian for its factor.
        """
        ws, matrix, subproblem = self.ws, self.matrix, self.subproblem
        if (is_stale or is_precise) and not subproblem.is_quadratic:
            matrix.n_rows = 0
        most = _MOST_ROWS_PER_USED * ws.n_moving / ws.width + _SPARE_ROWS
        if matrix.list_rows() > smaller(most, self.most_rows):
            matrix.drop_idle_rows()
        n_rows, work, pays = matrix.list_rows(), 0.0, True
        read_work = subproblem.read_work(ws.moving[: ws.n_moving])
        self.most_work = WORK_PER_CALL
        sample = self.sample
        if matrix.n_rows == 0:
            sample = larger(_SAMPLE_GROWTH * sample, _SAMPLES_PER_ROW * (n_rows + 1))
            # Below the work of a pass, a sample would save little.
            stride = smaller(subproblem.n_sampled / sample, n_rows * PRODUCT_WORK / 2)
            subproblem.stride = 1 if is_precise or is_exact else int(stride)
        if subproblem.has_columns:
            work = self._matrix_work(n_rows, read_work)
            ahead = (_EXACT_SWEEPS if is_exact else _SWEEPS_AHEAD) * read_work
            pays = is_precise or work < ahead * self.saved_share + self.savings
            if not pays:
                self.most_work = smaller(
                    larger(work, 3.0 * _MANY_SWEEPS * read_work), WORK_PER_CALL
                )
            pays &= n_rows <= self.most_rows
        reads_columns = subproblem.has_columns and (is_precise or not pays)
        self.wanted_rows, self.wants_columns_model = (
            n_rows if pays else 0,
            reads_columns,
        )
        if self.wanted_rows > len(matrix.matrix) or (
            reads_columns and not self.has_columns_model
        ):
            return False
        self.has_matrix, self.model = pays, matrix
        if pays:
            self.savings = larger(self.savings - work, 0.0)
            self.sample = sample
            matrix.extend()
        if reads_columns:
            self.model = self.on_columns
            self.on_columns.renew(read_work)
        return True

    @kernel
    def note_work(self, work: float, n_sweeps: int, n_before: int) -> None:
        """Count the work and the sweeps of a model, after so many for its alpha."""
        ws = self.ws
        if self.has_matrix and self.subproblem.stride <= 1:
            return
        if self.has_matrix:  # a rough one shows what the exact one would save
            work = n_sweeps * self.subproblem.read_work(ws.moving[: ws.n_moving])
        if n_before + n_sweeps > _HARD_SWEEPS:
            self.savings += work
        else:
            self.savings *= _SAVINGS_KEPT
            self.savings += work * self.saved_share
