"""What the solver needs from a loss, and the squared loss."""

from typing import Any, Self

import numpy as np

from sklearn_psca._kernels.compile import helper, kernel, vector_kernel
from sklearn_psca._kernels.fields import Matrix, Vector
from sklearn_psca._kernels.records import Record
from sklearn_psca._kernels.vectors import copy_to
from sklearn_psca._rules import EPSILON
from sklearn_psca._typing import Array


class Loss(Record):
    """A smooth function of the scores, which have a row for each output.

    It is a weighted sum over the samples, measured from its least possible value.
    Samples without weight must not matter, whatever their scores. The scores are
    measured from ``origins``, so that 0 is a good model without features.

    A loss implements ``evaluate``. If its Hessian in the scores is not diagonal, it
    overrides ``multiply`` and ``multiply_column`` too.
    """

    weights: Vector
    origins: Vector  # by output
    derivatives: Matrix  # in the scores
    curvatures: Matrix  # the diagonal of the Hessian in the scores, or more
    # At the dual point ``s * derivatives``, the loss's share of the duality gap is at
    # most ``(1 - s)**2`` times this: Pearson's statistic, for a likelihood.
    pearson: float
    # The root mean square of terms that cancel in a derivative, and leave rounding.
    cancelled: float
    # If it is, the outputs also have the same curvatures.
    is_quadratic: bool
    couples_outputs: bool
    couples_samples: bool
    # If its slopes are bounded, so is the dual point, and ``slack`` and ``overshoot``
    # take the place of ``pearson``.
    has_bounded_slopes: bool
    # Whether a smooth loss stands in for one with kinks, which is ``excess`` higher.
    is_smoothed: bool
    excess: float
    typical: float  # that loss, without its outliers
    damping: float  # the share of a secant's curvature that it adds where it has none

    def __init__(self, weights: Array, origins: Array, **fields: Any) -> None:
        state = np.zeros((2, len(origins), len(weights)))
        arrays = {"derivatives": state[0], "curvatures": state[1]}
        super().__init__(weights=weights, origins=origins, **arrays | fields)

    def copy(self) -> Self:
        """Return the same loss, with a state of its own."""
        new = object.__new__(type(self))
        fields = {name: getattr(self, name) for name in self.fields}
        for name, value in fields.items():
            if isinstance(value, np.ndarray) and value.dtype == np.float64:
                fields[name] = value.copy()
        Record.__init__(new, **fields)
        return new

    def null_value(self) -> float:
        """Evaluate the loss at its origins."""
        return self.evaluate(np.zeros(self.derivatives.shape))

    def units(self) -> tuple[float, float]:
        """Return what ``tol`` is relative to, and the square of a typical score.

        Those of row blocks add up. It leaves the derivatives at the origins.
        """
        return self.null_value() + EPSILON * self.cancelled, float(self.weights.sum())

    def mean_curvature(self) -> float:
        return float(self.curvatures.sum()) / len(self.curvatures)

    @kernel
    def evaluate(self, scores: Matrix) -> float:
        """Return the value, and set the derivatives, curvatures and ``pearson``."""
        raise NotImplementedError

    @vector_kernel
    def multiply(self, changes: Matrix, out: Matrix) -> None:
        """Write the Hessian in the scores, times ``changes``."""
        for k in range(len(out)):
            curvatures, change, product = self.curvatures[k], changes[k], out[k]
            for i in range(len(product)):
                product[i] = curvatures[i] * change[i]

    @vector_kernel
    def multiply_column(
        self, change: Vector, output: int, top: int, out: Matrix
    ) -> None:
        """Do the same for a change of one output, in a row block from ``top`` on.

        ``out`` has one row unless the loss couples the outputs, and a row block has all
        the samples if it couples those.
        """
        curvatures, product = self.curvatures[output, top:], out[0]
        for i in range(len(product)):
            product[i] = curvatures[i] * change[i]

    @kernel
    def select(self, problem: int) -> float:
        """Turn to this problem of a batch, and return its unit."""
        raise NotImplementedError

    @kernel
    def gradient_shares(self, change: Vector, out: Vector) -> None:
        """Write each row's share of the derivative along a change of the one output."""
        for i in range(len(out)):
            out[i] = self.derivatives[0, i] * change[i]

    @kernel
    def slack(self, scores: Matrix, dual: Matrix) -> float:
        """Return the loss's share of the gap, as if its conjugate had no bounds."""
        raise NotImplementedError

    @kernel
    def overshoot(self, dual: Matrix) -> float:
        """Return the share by which the dual point is beyond those."""
        raise NotImplementedError

    @kernel
    def sharpen(self) -> None:
        """Make the stand-in closer to the loss, near the last scores."""

    @kernel
    def soften(self, is_first: bool) -> None:
        """Make it smooth enough for another alpha, or for a first."""


@helper
def overshoot_of(dual: Vector, weights: Vector, below: float, above: float) -> float:
    """Return the largest share by which a slope is beyond ``-below`` or ``above``."""
    largest = 1.0
    for i in range(len(dual)):
        size = dual[i] / above if dual[i] > 0.0 else -dual[i] / below
        if size > largest * weights[i]:
            largest = size / weights[i]
    return largest - 1.0


def weighted_means(targets: Array, weights: Array) -> Array:
    """Return each row's mean, which for a constant one is exactly its value."""
    first = targets[:, weights.argmax()]
    return first + (targets - first[:, None]) @ weights


class SquaredLoss(Loss):
    """Half the squared errors, added up over the rows of ``targets``."""

    targets: Matrix  # less the origins

    def __init__(self, targets: Array, weights: Array, origins: Array) -> None:
        targets = np.subtract(targets, origins[:, None], order="C")
        super().__init__(weights, origins, targets=targets, is_quadratic=True)
        self.curvatures[:] = weights

    def units(self) -> tuple[float, float]:
        variance = 2.0 * self.null_value()
        return variance, variance

    @vector_kernel
    def evaluate(self, scores: Matrix) -> float:
        value = 0.0
        for k in range(len(scores)):
            z, y, derivatives = scores[k], self.targets[k], self.derivatives[k]
            for i in range(len(z)):
                error = z[i] - y[i]
                derivatives[i] = self.weights[i] * error
                value += derivatives[i] * error
        self.pearson = 0.5 * value
        return 0.5 * value


class SquaredBatch(SquaredLoss):
    """A batch of problems, each with one row of ``all_targets``, and no origin."""

    all_targets: Matrix
    all_units: Vector

    def __init__(self, targets: Array, weights: Array) -> None:
        super().__init__(targets[:1], weights, np.zeros(1))
        self.update({"all_targets": targets, "all_units": targets**2 @ weights})

    @kernel
    def select(self, problem: int) -> float:
        copy_to(self.targets[0], self.all_targets[problem])
        return self.all_units[problem]
