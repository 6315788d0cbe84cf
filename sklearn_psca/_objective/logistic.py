"""The log loss, of two classes, of proportions and of more classes."""

import math

import numpy as np
from scipy.special import entr

from sklearn_psca._kernels.compile import vector_kernel
from sklearn_psca._kernels.fields import Indices, Matrix, Vector
from sklearn_psca._kernels.vectors import exp, fill, larger, log1p, smaller
from sklearn_psca._objective.loss import Loss
from sklearn_psca._typing import Array


class LogisticLoss(Loss):
    """Half the deviance of proportions ``y``, with the log odds ``score + base``.

    A row counts as so many ``trials``.
    """

    y: Vector
    base: Vector
    masses: Vector  # the weights times the trials
    entropies: Vector  # each row's least loss

    def __init__(
        self,
        y: Array,
        offset: Array | float,
        weights: Array,
        origins: Array,
        trials: Array | float = 1.0,
    ) -> None:
        base, entropies = np.zeros((2, len(y)))
        base += offset + origins
        rows, masses = np.flatnonzero((y > 0.0) & (y < 1.0)), weights * trials
        entropies[rows] = entr(y[rows]) - (1.0 - y[rows]) * np.log1p(-y[rows])
        arrays = {"base": base, "masses": masses, "entropies": entropies}
        super().__init__(weights, origins, y=y.astype(float), **arrays)
        self.cancelled = math.sqrt(weights @ (entropies * trials) ** 2)

    @vector_kernel
    def evaluate(self, scores: Matrix) -> float:
        z, value, pearson = scores[0], 0.0, 0.0
        derivatives, curvatures = self.derivatives[0], self.curvatures[0]
        # Two loops, as one with so many arrays would not be vectorised.
        for i in range(len(z)):
            t, weight = z[i] + self.base[i], self.weights[i]
            derivatives[i] = t if weight > 0.0 else 0.0
        for i in range(len(z)):
            t, weight, y = derivatives[i], self.masses[i], self.y[i]
            # Of the less likely outcome: its odds, its chance, and its observed share.
            odds = exp(-abs(t))
            chance, share = odds / (1.0 + odds), 1.0 - y if t > 0.0 else y
            error, variance = chance - share, chance * (1.0 - chance)
            derivatives[i] = weight * (-error if t > 0.0 else error)
            curvatures[i] = weight * variance
            value += weight * (log1p(odds) + share * abs(t) - self.entropies[i])
            pearson += weight * error * (error / (variance + 1e-300))
        self.pearson = pearson
        return 0.0 if value < 0.0 else value


class SoftmaxLoss(Loss):
    """An output for each class. Sample ``i`` is of class ``codes[i]``."""

    codes: Indices
    chances: Matrix
    # By sample: the largest score, and the odds of its class and of all the others.
    tops: Vector
    right: Vector
    wrong: Vector

    def __init__(self, codes: Array, weights: Array, origins: Array) -> None:
        tops, right, wrong = np.zeros((3, len(codes)))
        super().__init__(weights, origins, codes=codes, couples_outputs=True)
        self.update({"tops": tops, "right": right, "wrong": wrong})
        self.chances = np.zeros((len(origins), len(codes)))

    @vector_kernel
    def evaluate(self, scores: Matrix) -> float:
        tops, right, wrong, codes = self.tops, self.right, self.wrong, self.codes
        for k in range(len(scores)):
            z, origin = scores[k], self.origins[k]
            for i in range(len(z)):
                tops[i] = larger(tops[i], z[i] + origin) if k else z[i] + origin
        fill(wrong, 0.0)
        for k in range(len(scores)):
            z, origin, odds = scores[k], self.origins[k], self.chances[k]
            for i in range(len(z)):
                odds[i] = exp(smaller(z[i] + origin - tops[i], 0.0))
                # Summed apart, the wrong classes keep their digits however unlikely.
                wrong[i] += odds[i] if codes[i] != k else 0.0
        value = pearson = 0.0
        for i in range(len(codes)):
            right[i] = self.chances[codes[i], i]
            margin = scores[codes[i], i] + self.origins[codes[i]] - tops[i]
            value -= self.weights[i] * margin
        for i in range(len(codes)):
            weight = self.weights[i]
            value += weight * log1p(
                wrong[i] + right[i] - 1.0 if right[i] < 1.0 else wrong[i]
            )
            pearson += weight * wrong[i] / right[i] if weight > 0.0 else 0.0
            tops[i] = 1.0 / (right[i] + wrong[i])
        for k in range(len(scores)):
            chances = self.chances[k]
            derivatives, curvatures = self.derivatives[k], self.curvatures[k]
            for i in range(len(chances)):
                chance, weight = chances[i] * tops[i], self.weights[i]
                rest = wrong[i] * tops[i] if codes[i] == k else 1.0 - chance
                derivatives[i] = weight * (-rest if codes[i] == k else chance)
                chances[i], curvatures[i] = chance, weight * chance * rest
        self.pearson = pearson
        return value

    @vector_kernel
    def multiply(self, changes: Matrix, out: Matrix) -> None:
        means = self.tops
        fill(means, 0.0)
        for k in range(len(out)):
            chances, change = self.chances[k], changes[k]
            for i in range(len(means)):
                means[i] += chances[i] * change[i]
        for k in range(len(out)):
            chances, change, product = self.chances[k], changes[k], out[k]
            for i in range(len(means)):
                product[i] = self.weights[i] * chances[i] * (change[i] - means[i])

    @vector_kernel
    def multiply_column(
        self, change: Vector, output: int, top: int, out: Matrix
    ) -> None:
        weights, chances = self.weights[top:], self.chances[output, top:]
        row, curvatures = out[output], self.curvatures[output, top:]
        for i in range(len(row)):
            row[i] = -weights[i] * chances[i] * change[i]
        for k in range(len(out)):
            others, product = self.chances[k, top:], out[k]
            if k != output:
                for i in range(len(row)):
                    product[i] = others[i] * row[i]
        for i in range(len(row)):
            row[i] = curvatures[i] * change[i]
