"""Minus Cox's log partial likelihood, measured from its least possible value.

A sample's *risk* is ``weight * exp(score)``. The loss is a sum of terms: one for each
event time under Breslow's rule, and one for each event under Efron's. A term's
*denominator* is the risk of those who survive its time, plus a fraction of the risk of
those who fail then. The loss is ``sum(mass * log(denominator))``, less the events'
weighted scores.
"""

import math

import numpy as np

from sklearn_psca._kernels.compile import vector_kernel
from sklearn_psca._kernels.fields import Indices, Matrix, Vector
from sklearn_psca._kernels.vectors import exp, fill, larger, log
from sklearn_psca._kernels.views import as_matrix
from sklearn_psca._objective.loss import Loss
from sklearn_psca._objective.risk_sets import Forest, Timeline
from sklearn_psca._typing import Array

_NO_SCORE = -1e300


class CoxLoss(Loss):
    """Samples without weight are in no risk set, and do not count as ties.

    Each node of the forest measures risks from the largest score in its own risk set,
    so that scores of any range keep their digits.
    """

    offset: Vector
    predictors: Vector  # the scores plus that
    parents: Indices  # by node
    tops: Vector
    edges: Vector  # from the parent's unit of risk to the node's
    sums: Vector
    rows: Indices  # by link
    nodes: Indices
    risks: Vector
    times: Indices  # by term
    fractions: Vector
    masses: Vector
    least_logs: Vector
    denominators: Vector
    hazards: Vector
    failing: Vector  # by time
    shares: Vector  # by event: of the weight that fails at its time
    timeline: Timeline  # of the samples that have weight

    def __init__(
        self,
        timeline: Timeline,
        is_efron: bool,
        weights: Array,
        offset: Array | None = None,
    ) -> None:
        kept_timeline, kept = timeline.among(weights > 0.0)
        parents, rows, nodes = Forest.of(kept_timeline)
        count = len(kept_timeline.events)
        times, event_weights = nodes[:count], weights[kept[rows[:count]]]
        ties, failed = np.bincount(times), np.bincount(times, event_weights)
        shares = event_weights / failed[times]
        masses: Array
        if is_efron:
            earlier = np.arange(count) - (np.cumsum(ties) - ties)[times]
            fractions, masses = 1.0 - earlier / ties[times], (failed / ties)[times]
        else:
            times, fractions, masses = np.arange(len(ties)), np.ones(len(ties)), failed
        super().__init__(
            weights,
            np.zeros(1),
            offset=np.zeros(len(weights)) if offset is None else offset.copy(),
            predictors=np.zeros(len(weights)),
            parents=parents,
            rows=kept[rows],
            nodes=nodes,
            times=times,
            fractions=fractions,
            masses=masses.astype(float),
            least_logs=np.log(fractions * failed[times]),
            shares=shares,
            risks=np.zeros(len(rows)),
            failing=np.zeros(len(ties)),
            **{name: np.zeros(len(parents)) for name in ("tops", "edges", "sums")},
            **{name: np.zeros(len(times)) for name in ("denominators", "hazards")},
            cancelled=math.sqrt(event_weights.sum()),
            couples_samples=True,
            timeline=kept_timeline,
        )

    def log_hazards(self, scores: Array) -> Array:
        """Return the log of each term's hazard, for a sample whose score is 0."""
        self.evaluate(scores[None])
        return np.log(self.masses / self.denominators) - self.tops[self.times]

    @vector_kernel
    def _sum_by_term(self, values: Vector, out: Vector) -> None:
        """Write the denominators, with each risk times a value if there are any."""
        sums, parents = self.sums, self.parents
        fill(sums, 0.0)
        for k in range(len(self.rows)):
            value = values[self.rows[k]] if len(values) else 1.0
            sums[self.nodes[k]] += self.risks[k] * value
        for node in range(len(parents) - 2, len(self.failing) - 1, -1):
            sums[node] += self.edges[node] * sums[parents[node]]
        for term in range(len(out)):
            t = self.times[term]
            out[term] = (
                self.fractions[term] * sums[t] + self.edges[t] * sums[parents[t]]
            )

    @vector_kernel
    def _sum_by_sample(self, hazards: Vector, out: Vector) -> None:
        """Write each risk times the hazards of the terms that it is in."""
        sums, parents = self.sums, self.parents
        fill(sums, 0.0)
        for term in range(len(hazards)):
            t = self.times[term]
            sums[t] += self.fractions[term] * hazards[term]
            sums[parents[t]] += self.edges[t] * hazards[term]
        for node in range(len(self.failing), len(parents) - 1):
            sums[parents[node]] += self.edges[node] * sums[node]
        fill(out, 0.0)
        for k in range(len(self.rows)):
            out[self.rows[k]] += self.risks[k] * sums[self.nodes[k]]

    @vector_kernel
    def _set_risks(self, z: Vector) -> None:
        tops, parents, edges, risks = self.tops, self.parents, self.edges, self.risks
        fill(tops, _NO_SCORE)
        for k in range(len(risks)):
            tops[self.nodes[k]] = larger(tops[self.nodes[k]], z[self.rows[k]])
        for node in range(len(parents) - 1, -1, -1):
            tops[node] = larger(tops[node], tops[parents[node]])
            edges[node] = tops[parents[node]] - tops[node]
        for k in range(len(risks)):
            risks[k] = z[self.rows[k]] - tops[self.nodes[k]]
        for node in range(len(edges)):
            edges[node] = exp(edges[node])
        for k in range(len(risks)):
            risks[k] = exp(risks[k])
        for k in range(len(risks)):
            risks[k] *= self.weights[self.rows[k]]

    @vector_kernel
    def evaluate(self, scores: Matrix) -> float:
        z, denominators, value, pearson = self.predictors, self.denominators, 0.0, 0.0
        derivatives, expected = self.derivatives[0], self.curvatures[0]
        for i in range(len(z)):
            z[i] = scores[0, i] + self.offset[i]
        self._set_risks(z)
        self._sum_by_term(z[:0], denominators)
        for term in range(len(denominators)):
            mass = self.masses[term]
            value += mass * (log(denominators[term]) - self.least_logs[term])
            self.hazards[term] = mass / denominators[term]
        self._sum_by_sample(self.hazards, expected)
        for i in range(len(z)):
            derivatives[i] = expected[i]
        fill(self.failing, 0.0)
        for k in range(len(self.shares)):
            i, t = self.rows[k], self.nodes[k]
            derivatives[i] -= self.weights[i]
            value += self.weights[i] * (self.tops[t] - z[i])
            self.failing[t] += self.shares[k] * self.shares[k] / self.risks[k]
        # A term picks samples by their risks. This is the chi-squared distance of the
        # events' shares from those chances.
        for term in range(len(denominators)):
            ratio = denominators[term] / self.fractions[term]
            pearson += self.masses[term] * (
                ratio * self.failing[self.times[term]] - 1.0
            )
        self.pearson = larger(pearson, 0.0)
        return 0.0 if value < 0.0 else value

    @vector_kernel
    def gradient_shares(self, change: Vector, out: Vector) -> None:
        """These are minus the score residuals of Lin and Wei (1989)."""
        self.multiply_column(change, 0, 0, as_matrix(out, 1, len(out)))
        self._sum_by_term(change, self.hazards)
        # By time: the mean change in its risk sets, times the weight that fails.
        totals = self.failing
        fill(totals, 0.0)
        for term in range(len(self.hazards)):
            mean = self.hazards[term] / self.denominators[term]
            totals[self.times[term]] += self.masses[term] * mean
        for k in range(len(self.shares)):
            i = self.rows[k]
            out[i] += (
                self.shares[k] * totals[self.nodes[k]] - self.weights[i] * change[i]
            )

    @vector_kernel
    def multiply(self, changes: Matrix, out: Matrix) -> None:
        self.multiply_column(changes[0], 0, 0, out)

    @vector_kernel
    def multiply_column(
        self, change: Vector, output: int, top: int, out: Matrix
    ) -> None:
        """The Hessian is the change's covariance within the risk sets."""
        hazards, denominators, product = self.hazards, self.denominators, out[0]
        self._sum_by_term(change, hazards)
        for term in range(len(hazards)):
            mean = hazards[term] / denominators[term]
            hazards[term] = mean * (self.masses[term] / denominators[term])
        self._sum_by_sample(hazards, product)
        expected = self.curvatures[0]
        for i in range(len(product)):
            product[i] = expected[i] * change[i] - product[i]
