"""A smooth part whose rows stay with Dask's workers, who keep nothing between passes.

A pass cannot first find the best intercept. So it is made at a predicted one, and its
results are corrected by a Newton step in the intercept. The corrected pulls are exactly
those of a residual that sums to 0, as the certificate needs.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sklearn_psca._design.base import ROUNDING, Design
from sklearn_psca._design.hessians import GramHessian, Hessian
from sklearn_psca._design.table import Band
from sklearn_psca._smooth import band_sums
from sklearn_psca._smooth.band_sums import KNOTS, Models, Pose
from sklearn_psca._smooth.base import Line, Patch, Points, Smooth, spread_out
from sklearn_psca._typing import Array

# The correction is trusted up to the first share of the loss's reach, and a longer one
# is taken up to the second.
_TRUSTED, _LONGEST = 0.05, 2.0
_MOST_CORRECTIONS = 60
# What the correction may gain: as a share of the tolerance, and of a line's promise.
_TOLERANCE_SHARE, _PROMISE_SHARE, _LEAST_GAIN = 1e-3, 0.1, 1e-24
# A proximal term above what eliminating the intercepts cancels keeps it definite.
_DAMPING = 1e-13


class State(NamedTuple):
    coef: Array
    intercept: Array
    task: int
    value: float
    pulls: Array
    coupling: Array  # how the best intercepts move with each coefficient, negated
    cross: Array  # the Hessian between the intercepts and the coefficients
    gain: float  # twice what the correction of the intercept has gained
    sums: dict[str, Any]

    def model(self) -> Models:
        features = self.coef.nonzero()[0]
        return Models(
            features, self.coef[None, features], self.intercept[None], [self.task]
        )


class Setting(NamedTuple):
    """``reduce(job)`` makes a pass, and adds up what ``job`` gives for the bands."""

    reduce: Callable[[Callable[[Band], Any]], Any]
    pose: Pose
    origins: Array  # what the intercepts are measured from, by task
    is_quadratic: bool
    has_gap: bool
    fit_intercept: bool
    # A change of the scores over which the curvature changes notably; 1 for a link.
    reach: float
    has_link: bool
    tol: float


class RemoteSmooth(Smooth):
    """``design`` gives only the columns' sizes. Start with ``start``."""

    def __init__(self, design: Design, setting: Setting) -> None:
        self.design = design
        self._setting = setting
        self.is_quadratic = setting.is_quadratic
        self.pass_cost, self.state_size = design.pass_cost, 4 * design.n_features
        self._units = np.zeros(len(setting.origins))

    def start(self, intercept: Array, tasks: list[int]) -> Points:
        """Return the point 0 of these targets, from a guess of its intercepts."""
        setting = self._setting
        coefs = np.zeros((len(tasks), len(self.sizes)))
        states = self._states(coefs, np.tile(intercept, (len(tasks), 1)), tasks, np.inf)
        self._units[tasks] = [
            s.value if setting.has_link else s.sums["squares"] for s in states
        ]
        return self.evaluate(np.empty(0, np.intp), coefs[:, :0], states)

    def _corrected(self, coef: Array, intercept: Array, task: int, sums: Any) -> State:
        value, pulls, cross = sums["value"], sums["pulls"], sums["cross"]
        if not (
            np.isfinite(value) and np.isfinite(cross).all() and np.isfinite(pulls).all()
        ):
            return State(
                coef, intercept, task, math.inf, pulls, cross, cross, 0.0, sums
            )
        inverse = np.linalg.pinv(sums["stiffness"], 1e-13, hermitian=True)
        inverse *= self._setting.fit_intercept
        step = inverse @ sums["intercept_pulls"]
        gain = float(step @ sums["intercept_pulls"])
        cross = np.broadcast_to(cross, (len(step), len(coef)))
        corrected = value - gain / 2, pulls - step @ cross
        return State(
            coef, intercept + step, task, *corrected, inverse @ cross, cross, gain, sums
        )

    def _states(
        self, coefs: Array, intercepts: Array, tasks: list[int], most_gain: Any
    ) -> list[State]:
        """Make passes until the corrections are short, and gain no more than this."""
        setting = self._setting
        features = np.flatnonzero(coefs.any(axis=0))
        anchors = intercepts
        lowest = np.full(len(coefs), np.inf)
        reach = setting.reach
        for _ in range(_MOST_CORRECTIONS):
            models = Models(features, coefs[:, features], intercepts, tasks)
            sums = setting.reduce(
                partial(band_sums.expand, setting.pose, setting.has_gap, models)
            )
            states = list(map(self._corrected, coefs, intercepts, tasks, sums))
            steps = np.array([state.intercept for state in states]) - intercepts
            lengths = np.abs(steps).max(axis=1)
            is_slight = np.array([state.gain for state in states]) <= most_gain
            is_done = (lengths <= _TRUSTED * reach) & (
                is_slight | (lengths <= ROUNDING * reach)
            )
            if self.is_quadratic or is_done.all():
                break
            # A long step can overshoot. It is then halved.
            values = np.array([each["value"] for each in sums])
            is_worse = ~(values <= lowest + 1e-9 * np.abs(values)) & np.isfinite(lowest)
            steps *= np.minimum(1.0, _LONGEST * reach / np.maximum(lengths, 1e-300))[
                :, None
            ]
            lowest = np.fmin(lowest, values)
            anchors = np.where(is_worse[:, None], anchors, intercepts)
            intercepts = np.where(
                is_worse[:, None], (anchors + intercepts) / 2, intercepts + steps
            )
        return states

    def moved(self, states: list[State], coefs: Array, most_gain: Any) -> list[State]:
        """Return the states at ``coefs``, with intercepts predicted from these."""
        guesses = [
            s.intercept - s.coupling @ (c - s.coef)
            for s, c in zip(states, coefs, strict=True)
        ]
        return self._states(
            coefs, np.array(guesses), [state.task for state in states], most_gain
        )

    def most_gain(self, state: State) -> float:
        return (
            max(_TOLERANCE_SHARE * self._setting.tol, _LEAST_GAIN)
            * self._units[state.task]
        )

    def _serves(self, state: State, coef: Array) -> bool:
        is_same = np.abs(coef - state.coef) @ self.sizes <= ROUNDING / 4 * (
            np.abs(coef) @ self.sizes
        )
        return is_same and (self.is_quadratic or state.gain <= self.most_gain(state))

    def evaluate(self, features: Array, coefs: Array, near: list[Any]) -> Points:
        coefs = spread_out(features, coefs, len(self.sizes))
        states = list(near)
        if stale := [
            k for k, state in enumerate(near) if not self._serves(state, coefs[k])
        ]:
            old = [near[k] for k in stale]
            new = self.moved(
                old, coefs[stale], np.array(list(map(self.most_gain, old)))
            )
            for k, state in zip(stale, new, strict=True):
                states[k] = state
        units = self._units[[state.task for state in states]]
        pulls = np.array([s.pulls for s in states])
        values = np.array([s.value for s in states])
        magnitudes = np.ones(len(units)) if self._setting.has_link else np.sqrt(units)
        return Points(coefs, pulls, values, units, magnitudes, states)

    arrive = evaluate  # type: ignore[assignment]

    def intercepts(self, points: Points) -> Array:
        return np.array(
            [self._setting.origins[s.task] + s.intercept for s in points.states]
        )

    def scores(self, points: Points, rows: Array) -> Array:
        used = np.flatnonzero(points.coefs.any(axis=0))
        intercepts = self.intercepts(points)
        scores = self.design.combine(used, points.coefs[:, used]).reshape(
            *intercepts.shape, -1
        )
        return scores[:, :, rows] + intercepts[:, :, None]

    def spreads(self, points: Points) -> Array:
        return np.sqrt([state.sums["squares"] for state in points.states])

    def fenchel_gaps(self, points: Points, shrinks: Array) -> Array:
        if self.is_quadratic:
            return (1.0 - shrinks) ** 2 * points.values
        # The dual point is within the correction of the residual that the knots are of.
        lines = [
            np.interp(s, (*KNOTS, 1.0), (*own.sums["gaps"], 0.0))
            for s, own in zip(shrinks, points.states, strict=True)
        ]
        roots = np.sqrt(
            np.maximum([lines, [state.gain for state in points.states]], 0.0)
        )
        return (roots[0] + 2 * roots[1]) ** 2

    def patch(self, may_be_rough: bool, may_use_gram: bool, in_place: bool) -> Patch:
        return _RemotePatch(self)

    def line(self, points: Points, features: Array, move: Array) -> Line:
        return _RemoteLine(self, points.states[0], features, move)

    def hessian(self, state: State, features: Array) -> Array:
        setting = self._setting
        gram = setting.reduce(
            partial(band_sums.gram, setting.pose, state.model(), features)
        )
        if self.is_quadratic:
            return gram
        gram = (
            gram
            - state.cross[:, features].T @ state.coupling[:, features]
            + np.diag(_DAMPING * gram.diagonal())
        )
        return (gram + gram.T) / 2

    def times_hessian(self, state: State, features: Array, moves: Array) -> Array:
        if len(moves) == 0:
            return moves
        setting, shifts = self._setting, -moves @ state.coupling[:, features].T
        models = state.model(), Models(features, moves, shifts, [])
        return setting.reduce(partial(band_sums.times_hessian, setting.pose, *models))


class _RemoteLine(Line):
    def __init__(
        self, smooth: RemoteSmooth, state: State, features: Array, move: Array
    ) -> None:
        self._smooth, self._state = smooth, state
        self._move = spread_out(features, move[None], len(state.coef))
        self.slope = -float(state.pulls[features] @ move)
        self.slack = 4 * ROUNDING * (abs(state.value) + state.sums["terms"])

    def at(self, step: float) -> tuple[float, State]:
        old, smooth = self._state, self._smooth
        if step == 0.0 or not self._move.any():
            return 0.0, old
        most_gain = max(_PROMISE_SHARE * abs(step * self.slope), smooth.most_gain(old))
        (new,) = smooth.moved([old], old.coef + step * self._move, most_gain)
        # The corrected values are off by a share of what the corrections gained.
        self.slack = max(self.slack, _TRUSTED * old.gain)
        return new.value - old.value, new


class _RemotePatch(Patch):
    """Each model is a Gram matrix, and each state has the pulls of all features."""

    streams = True

    def __init__(self, smooth: RemoteSmooth) -> None:
        self._smooth = smooth

    def load(self, features: Array, kept: Array | None = None) -> None:
        self.features = features

    def hessian(self, state: Any, as_gram: bool) -> Hessian:
        gram = self._smooth.hessian(state, self.features)
        return GramHessian(np.ascontiguousarray(gram), len(gram))

    def sharpen(self) -> bool:
        return False

    def line(self, state: Any, move: Array) -> Line:
        return _RemoteLine(self._smooth, state, self.features, move)

    def pull_change(self, old: Any, new: Any) -> Array:
        return new.pulls[self.features] - old.pulls[self.features]

    def aim(self, hessian: Hessian, state: Any) -> None:
        hessian.rebase(state.pulls[self.features])

    def round_cost(self) -> float:
        return self._smooth.pass_cost
