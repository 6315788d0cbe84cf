"""The first loop: advance on a working set, certify on all features, stop."""

from typing import Any, NamedTuple

import numpy as np

from sklearn_psca._kernels import measure as of
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._smooth.base import Points, Smooth
from sklearn_psca._solver.acceleration.descent import AcceleratedDescent
from sklearn_psca._solver.acceleration.pieces import PiecewiseDescent
from sklearn_psca._solver.bundle import Bundle, Trend
from sklearn_psca._solver.certificate import Certificates, measure
from sklearn_psca._solver.ledger import Ledger, Solutions
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.plain import PlainDescent
from sklearn_psca._solver.refinement import Refiner
from sklearn_psca._solver.stopping import GapRule, StationaryRule, Verdicts
from sklearn_psca._typing import Array

# An iteration on a complete working set has stalled if it leaves this share of the gap.
_STALL = 0.3
# After one that fails, the steps' goals are cut to this share.
_TIGHTENING = 0.1
# An accelerated fit gives up after so many iterations that leave the objective, and
# this share of the gap.
_MOST_IDLE, _CLOSING = 10, 0.8
# A rise of the objective by more than this share of its scale is no rounding error.
_RISE = 1e-9
_EPSILON = float(np.finfo(np.float64).eps)


class Check(NamedTuple):
    certificates: Certificates
    verdicts: Verdicts

    @property
    def converged(self) -> Array:
        return self.verdicts.is_close & self.verdicts.is_still


class Solver:
    """Minimise ``smooth + alpha * penalty``, and keep what serves the next alpha."""

    def __init__(
        self, smooth: Smooth, penalty: Penalty, options: Options, has_gap: bool = True
    ) -> None:
        self.smooth, self.penalty, self.options = smooth, penalty, options
        self.rule = (GapRule if has_gap else StationaryRule)(smooth, penalty, options)
        kind: Any = AcceleratedDescent if options.accelerate else PlainDescent
        if options.accelerate and not smooth.design.is_local and smooth.is_exact:
            kind = PiecewiseDescent
        self.descent = kind(smooth, penalty, options)
        self.refiner = Refiner(smooth, penalty)

    def solve(
        self,
        alphas: Array,
        starts: Points,
        trend: Trend | None = None,
        foreseen: Points | None = None,
    ) -> Solutions:
        """Solve a problem for each alpha, from its own start.

        With a ``trend`` they are a path from one start, and the working set is chosen
        by the pulls that are ``foreseen`` for the last of them.
        """
        options, bundle = self.options, Bundle.of(alphas, starts, trend)
        ledger, strictness = Ledger(len(alphas), options.verbose), 1.0
        measures, excess = self._survey(bundle, foreseen or starts)
        for n_iter in range(1, options.max_iter + 1):
            is_last, old = n_iter == options.max_iter, bundle.points
            goals = self.rule.goals(old, measures, strictness)
            goals = np.repeat(goals, len(bundle.alphas) // len(goals), axis=0)
            new = self.descent.advance(bundle, excess, goals)
            check = self._arrive(bundle, new, is_last)
            is_enclosed = self.descent.encloses(check.certificates.excess)
            if options.accelerate:
                # The steps find nothing to gain, so the moves left are rounding error.
                check.verdicts.is_still[is_enclosed & (bundle.n_idle > 0)] = True
                if (is_enclosed & ~check.converged).any():
                    strictness *= _TIGHTENING
                    check = self._unstall(bundle, check, is_enclosed, is_last)
            elif check.converged.all():
                check = self._finish(bundle, check, is_last)
            bundle.errors, is_over = check.verdicts.errors, check.converged | is_last
            is_over |= options.accelerate & (bundle.n_idle >= _MOST_IDLE)
            ledger.record(bundle, *check)
            if is_over.all():
                break
            bundle.keep(kept := np.flatnonzero(~is_over))
            *_, measures, excess = check.certificates.take(kept)
        return ledger.solutions()

    def _survey(self, bundle: Bundle, points: Points) -> tuple[Array, Array]:
        alphas = bundle.alphas[-len(points.states) :]
        noise = -self.smooth.noise(points)
        measures, excess = measure(self.smooth, self.penalty, alphas, points, noise)
        penalties = measures[:, of.PENALTY]
        if len(alphas) < len(bundle.alphas):
            # One start serves larger alphas too. No penalty grows faster than alpha**2.
            with np.errstate(all="ignore"):
                penalties = penalties * (bundle.alphas / alphas) ** 2
            penalties[np.isnan(penalties)] = np.inf
        bundle.objectives = points.values + penalties
        return measures, excess

    def _arrive(self, bundle: Bundle, new: Points, is_last: bool) -> Check:
        """Move the bundle to those new points that are no worse, and check them."""
        found = self.rule.certify(bundle.alphas, new)
        # Far from a good model, rounding errors grow until they pass for optimality.
        slack = _RISE * (np.abs(np.minimum(bundle.objectives, 1e300)) + new.units)
        is_worse = ~(found.objectives <= bundle.objectives + slack)
        if is_worse.any() and self.options.accelerate:
            new.put(worse := is_worse.nonzero()[0], bundle.starts().take(worse))
            found = self.rule.certify(bundle.alphas, new)
        bundle.points, bundle.trend = new, None
        # A gain that the rounding of the scores could explain is none.
        blur = _EPSILON * found.measures[:, of.REACH]
        check = self._check(bundle, found, is_last)
        is_idle = found.objectives >= bundle.objectives - blur**2
        is_closing = check.verdicts.errors < _CLOSING * bundle.errors
        bundle.n_idle = is_idle * np.where(is_closing, 1, bundle.n_idle + 1)
        bundle.objectives = np.minimum(bundle.objectives, found.objectives)
        return check

    def _check(self, bundle: Bundle, found: Certificates, is_last: bool) -> Check:
        """Apply the stopping rule, with a sharper certificate where that is needed."""
        moves = np.zeros(len(bundle.alphas))
        verdicts = self.rule.judge(bundle.points, found, moves)
        if not self.penalty.is_scalar and verdicts.is_still.any():
            moves = self.descent.largest_moves(bundle)
            verdicts = self.rule.judge(bundle.points, found, moves)
        is_ripe = ~verdicts.is_close & (
            verdicts.is_still | (bundle.n_idle > 0) | is_last
        )
        if self.rule.has_gap and is_ripe.any():
            for k in is_ripe.nonzero()[0].tolist():
                self._pin(bundle, found, k, verdicts.tolerances[k])
            verdicts = self.rule.judge(bundle.points, found, moves)
        return Check(found, verdicts)

    def _pin(
        self, bundle: Bundle, found: Certificates, k: int, tolerance: float
    ) -> None:
        """Certify problem ``k`` by a witness, on which the faint blocks are settled."""
        alpha = bundle.alphas[k]
        point = bundle.points.take([k])
        own = found.take([k])
        blocks = self.refiner.faint_blocks(alpha, point, own, tolerance)
        if len(blocks) == 0:
            return
        witness = self.refiner.settle(alpha, point, blocks)
        if (proof := self.refiner.certify(alpha, witness, blocks)) is None:
            return
        if not self.options.accelerate:
            reach = (
                np.abs(point.coefs[0]) + np.abs(witness.coefs[0])
            ) @ self.smooth.sizes
            rounding = 2 * own.noise[0] * reach
            above = max(own.objectives[0] - proof.objectives[0], 0.0) + rounding
            found.gaps[k] = min(own.gaps[0], proof.gaps[0] + above)
        elif proof.gaps[0] < own.gaps[0]:
            bundle.points.put([k], witness)
            bundle.moves[k] = 0.0
            found.put([k], proof)

    def _unstall(
        self, bundle: Bundle, check: Check, is_enclosed: Array, is_last: bool
    ) -> Check:
        """Turn to more digits where the gap has stopped falling."""
        is_stalled = is_enclosed & ~check.converged
        is_stalled &= check.verdicts.errors > _STALL * bundle.errors
        if not is_stalled.any() or self.descent.sharpen() or not self.rule.has_gap:
            return check
        is_stalled &= ~check.verdicts.is_close
        if not self.smooth.is_exact:
            bundle.n_idle[is_stalled] = _MOST_IDLE
            return check
        found = check.certificates
        for k in is_stalled.nonzero()[0].tolist():
            blocks = np.flatnonzero(found.excess[k] > 0.0)
            alphas = bundle.alphas[[k]]
            point = self.refiner.settle(alphas[0], bundle.points.take([k]), blocks)
            bundle.points.put([k], point)
            found.put([k], self.rule.certify(alphas, point))
        bundle.moves[is_stalled] = 0.0
        return self._check(bundle, found, is_last=True) if is_stalled.any() else check

    def _finish(self, bundle: Bundle, check: Check, is_last: bool) -> Check:
        old, new = bundle.points, self.descent.finish(bundle)
        if new is None:
            return check
        finished = self._arrive(bundle, new, is_last)
        if is_last and not finished.converged.all():
            bundle.points = old
            return check._replace(verdicts=finished.verdicts)
        return finished
