"""Rows that stay with the workers. This process knows them by a survey and a digest."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from sklearn_psca._design.base import MAX_GRAM_SIZE
from sklearn_psca._design.dask import SurveyedDesign
from sklearn_psca._design.table import Band, Table
from sklearn_psca._fitting.reading import Solved
from sklearn_psca._fitting.remote.median import remote_median
from sklearn_psca._fitting.remote.reader import Reader
from sklearn_psca._fitting.remote.subsets import Subset, dealt_splits
from sklearn_psca._fitting.remote.survey import Survey, merge_surveys
from sklearn_psca._fitting.source import Source, Split
from sklearn_psca._fitting.task import Task
from sklearn_psca._objective.robust import NORMAL_SCALE
from sklearn_psca._smooth.band_sums import Models, add
from sklearn_psca._smooth.base import Points, Smooth
from sklearn_psca._smooth.gram import Products
from sklearn_psca._smooth.remote import RemoteSmooth, Setting
from sklearn_psca._targets.base import Target
from sklearn_psca._targets.classes import ClassTarget
from sklearn_psca._targets.real import RealTarget, RobustTarget
from sklearn_psca._typing import Array

# For so many columns, even one fit is best made on the whole Gram matrix.
_FEW_COLUMNS = 1000
# The Gram matrices of the parts of the rows hold at most so many numbers.
_MOST_PART_ENTRIES = 1 << 27


class RemoteRows:
    """A table, or a subset of it, and what its first pass has found."""

    def __init__(
        self, table: Table, reader: Reader, subset: Subset | None = None
    ) -> None:
        self.table, self.subset = table, subset
        self.reader = replace(reader, counts=None if subset is None else subset.counts)

    def reduce(
        self, job: Callable[[Band], Any], merge: Callable[..., Any] = add
    ) -> Any:
        return self.table.reduce(job, merge, self.subset and self.subset.labellers)

    @cached_property
    def survey(self) -> Survey:
        survey = self.reduce(self.reader.survey, merge_surveys)
        self.table.chunks.heights = survey.heights
        if not any(survey.heights):
            raise ValueError(
                f"X needs a sample, but has shape {self.table.chunks.shape}."
            )
        if survey.n_used == 0 and self.subset:
            raise ValueError("The training rows of a fold have no weight.")
        if survey.n_used == 0:
            raise ValueError(
                "Sample weights must contain at least one non-zero number."
            )
        return survey

    def digest(self) -> tuple[dict[str, Array], Array]:
        """Return the values and weights of a few rows that pass any check as all do.

        They are one of each class, or else the extremes.
        """
        survey, totals = self.survey, self.survey.label_weights
        if not self.reader.has_labels:
            least, most = survey.extremes["y"].reshape(4, -1)[2:, 0]
            # With the first target's true mean, they give an intercept to start from.
            mean = survey.targets.moments.mean[0]
            share = (mean - least) / (most - least) if least < mean < most else 0.5
            return dict(survey.extremes), np.array([0.0, 0.0, 1.0 - share, share])
        labels = sorted(totals)
        weights = np.array([totals[label] for label in labels])
        kind = type(labels[0])
        return {
            "y": np.array(labels, object if kind is str else None)
        }, weights / weights.sum()

    def on(self, subset: Subset, target: Target) -> Self:
        return type(self)(self.table, replace(self.reader, target=target), subset)

    def dealt(self, n_folds: int, target: Target) -> list[Split]:
        """Return the folds that scikit-learn would make for this number."""
        if not isinstance(target, ClassTarget):
            return dealt_splits(
                np.array(self.survey.heights)[:, None], np.array([0]), n_folds
            )
        bands, classes = self.survey.labels, target.classes.tolist()
        first = dict.fromkeys(label for counts in bands for label in counts)
        strata = np.array([[counts[label] for label in classes] for counts in bands])
        return dealt_splits(
            strata, np.array([classes.index(label) for label in first]), n_folds
        )


class RemoteSource(Source):
    """The task's target and weights are those of the digest."""

    def __init__(self, task: Task) -> None:
        self.task, self._rows = task, task.remote
        self.raw = SurveyedDesign(task.X)

    def on(self, rows: Subset) -> Self:
        return type(self)(self.task.on(rows))

    @property
    def n_rows_used(self) -> int:  # type: ignore[override]
        return self._rows.survey.n_used

    @cached_property
    def _weighed(self) -> tuple[Reader, Survey, Array]:
        """A reader whose weights sum to 1, the survey under them, and the digest's."""
        rows, target = self._rows, self.task.target
        survey, given = rows.survey, rows.digest()[1]
        reader = replace(rows.reader, target=target, factors=1.0 / survey.columns.total)
        shares = target.weigh(given) if isinstance(target, ClassTarget) else given
        if not np.allclose(shares, given, rtol=1e-14, atol=0.0):
            reader = replace(
                reader, factors=reader.factors * shares / np.maximum(given, 1e-300)
            )
            survey = rows.reduce(reader.survey, merge_surveys)
        return reader, survey, shares

    @cached_property
    def design(self) -> SurveyedDesign:
        _, survey, _ = self._weighed
        assert isinstance(self.raw, SurveyedDesign)
        settings = self.task.fit_intercept, self.task.standardize
        return self.raw.surveyed(survey.columns.moments, survey.n_used, *settings)

    def _no_model(self) -> Models:
        return Models(np.empty(0, np.intp), np.zeros((1, 0)), np.zeros((1, 1)), [0])

    @cached_property
    def origins(self) -> Array:  # type: ignore[override]
        target, (reader, survey, _) = self.task.target, self._weighed
        if not (isinstance(target, RealTarget) and self.task.fit_intercept):
            return np.zeros(target.n_problems * target.n_tasks)
        if not isinstance(target, RobustTarget):
            return survey.targets.moments.mean
        errors = partial(
            replace(reader, columns=self.design.strip).errors, self._no_model(), None
        )
        return np.array([remote_median(self._rows.reduce, errors)])

    @property
    def _reader(self) -> Reader:
        return replace(
            self._weighed[0], origins=self.origins, columns=self.design.strip
        )

    def pose(self, target: Target, column: int = 0) -> tuple[Smooth, Points]:
        if target is self.task.target and column == 0:
            return self._first
        return self._pose(target, column)

    @cached_property
    def _first(self) -> tuple[Smooth, Points]:
        return self._pose(self.task.target, 0)

    def _pose(self, target: Target, column: int) -> tuple[Smooth, Points]:
        task, has_link = self.task, not isinstance(target, RealTarget)
        # The digest's loss has the right kind, and an intercept to start from.
        loss = target.loss(self._weighed[2], task.fit_intercept, column)
        null = loss.null_states(len(loss.weights) * target.width // target.n_tasks)[0]
        setting = Setting(
            reduce=self._rows.reduce,
            pose=replace(self._reader, target=target, column=column).pose,
            origins=self.origins[column:],
            is_quadratic=loss.is_quadratic,
            has_gap=task.has_gap and not loss.is_quadratic,
            fit_intercept=task.fit_intercept,
            reach=getattr(target, "threshold", 1.0),
            has_link=has_link,
            tol=task.settings.tol if task.has_gap else task.settings.tol**2,
        )
        smooth = RemoteSmooth(target.arrange(self.design), setting)
        intercept = has_link * (loss.origin + np.atleast_1d(null.intercept))
        return smooth, smooth.start(intercept, list(range(target.n_tasks)))

    def robust_scale(self, smooth: Smooth | None = None, point: Any = None) -> float:
        reader, reduce = self._reader, self._rows.reduce
        model = self._no_model() if point is None else point.states[0].model()
        middle = remote_median(reduce, partial(reader.errors, model, None))
        spread = NORMAL_SCALE * remote_median(
            reduce, partial(reader.errors, model, middle)
        )
        return spread or reduce(partial(reader.mean_error, model, middle))

    def needs_no_rows(self, n_solves: int) -> bool:
        is_single = n_solves == 1 and self.task.settings.accelerate
        return self.raw.n_features <= (_FEW_COLUMNS if is_single else MAX_GRAM_SIZE)

    def products(
        self, splits: Sequence[Split]
    ) -> Callable[[Any], tuple[Products, int]]:
        table, reader = self._rows.table, self._reader

        def add_up(parts: dict[int, Any], counts: Array) -> tuple[Products, int]:
            weights = counts[list(parts)]
            sums, n_used = zip(*parts.values(), strict=True)
            return Products.sum(weights, sums), int((weights > 0) @ np.array(n_used))

        def read(rows: Subset | None) -> tuple[Products, int]:
            rows = rows or self._rows.subset
            own = replace(reader, counts=rows and rows.counts)  # type: ignore[arg-type]
            found = table.reduce(own.all_products, add, rows and rows.labellers)
            return (
                add_up({0: found}, np.ones(1))
                if found
                else (read(None)[0]._replace(total=np.zeros(())), 0)
            )

        n_parts = len(splits[0].train.counts) if splits else np.inf
        if n_parts * self.raw.n_features**2 > _MOST_PART_ENTRIES:
            return read
        parts = table.reduce(reader.products, add, splits[0].train.labellers)
        return lambda rows: add_up(
            parts, np.ones(int(n_parts)) if rows is None else rows.counts
        )

    def judge(self, solved: Solved, split: Split) -> Array:
        smooth = solved.lowered[0]
        coefs, design = solved.blend(lambda own: own.coefs), smooth.design
        used = np.flatnonzero(coefs.any(axis=0))
        plain = self.task.target.arrange(self.design)
        # The models, for the columns and targets of all the rows.
        raw = coefs[:, used] * smooth.scale[used]
        intercepts = (
            solved.blend(smooth.intercepts)
            - design.offset(used, raw)
            + plain.offset(used, raw)
        )
        models = Models(used, raw / plain.scale[used], intercepts, [])
        reader = replace(
            self._reader, counts=split.test.counts, factors=1.0, origins=0.0
        )
        job = partial(reader.judge, models, len(solved))
        sums, total = self._rows.table.reduce(job, add, split.test.labellers) or (
            np.zeros((2, len(solved))),
            np.nan,
        )
        return sums / total
