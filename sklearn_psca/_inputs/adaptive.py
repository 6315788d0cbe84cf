"""The parameter that asks for the adaptive Lasso."""

from typing import Any

from sklearn.base import BaseEstimator


class AdaptiveWeights(BaseEstimator):
    """Penalty weights from a first fit, which make a model the adaptive Lasso.

    Pass it as ``penalty_weights``. A feature's or a group's weight is the norm of its
    first coefficients, over all outputs, to the power ``-power``; with
    ``standardize=True`` they are those of the standardised columns. A norm of 0
    excludes it. The fitted model has the weights as ``penalty_weights_``. In
    cross-validation each fold finds its own, from its training rows.

    Parameters
    ----------
    estimator : estimator, default=None
        A clone of it makes the first fit, and must then have a ``coef_``. The default
        is a fit of the model's own loss on standardised columns, with a ridge
        penalty of 0.01.
    power : float, default=1.0
        The higher it is, the more the first fit decides. 0 gives equal weights.
    multipliers : array-like or dict, default=None
        Factors on the weights, in any form of ``penalty_weights``, and 1 for what is
        not listed. 0 leaves a feature unpenalised, in the default first fit too.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_psca import AdaptiveWeights, PSCALassoCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = PSCALassoCV(penalty_weights=AdaptiveWeights(), rule="1se").fit(X, y)
    >>> model.coef_.nonzero()
    (array([1, 2, 3, 4, 8]),)
    """

    def __init__(
        self, estimator: Any = None, power: float = 1.0, multipliers: Any = None
    ) -> None:
        self.estimator = estimator
        self.power = power
        self.multipliers = multipliers

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"multipliers": None} | state)  # which older pickles lack
