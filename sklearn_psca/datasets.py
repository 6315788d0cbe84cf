"""Generated problems whose solution is known."""

from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from sklearn_psca._inputs import parameters as _parameters
from sklearn_psca._typing import Array

__all__ = ["make_nesterov_lasso"]

_RULES = {
    "n_samples": _parameters.COUNT,
    "n_features": _parameters.COUNT,
    "density": _parameters.real("in the range (0, 1]", lambda value: 0 < value <= 1),
    "random_state": _parameters.RULES["random_state"],
}


def make_nesterov_lasso(
    n_samples: int, n_features: int, *, density: float = 0.01, random_state: Any = None
) -> tuple[Array, Array, Array, float]:
    """Generate a Lasso problem together with its minimiser.

    The optimal residual and the support are chosen first. The columns are then
    scaled so that the optimality conditions hold, as in Y. Nesterov, "Gradient
    methods for minimizing composite functions", Mathematical Programming, 2013.

    Parameters
    ----------
    n_samples : int
        The number of rows.
    n_features : int
        The number of columns.
    density : float, default=0.01
        The share of non-zero coefficients; there is at least one. The minimiser
        is unique if they number at most ``n_samples``.
    random_state : int or RandomState instance, default=None
        The seed.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        The design, in Fortran order.
    y : ndarray of shape (n_samples,)
        The target.
    coef : ndarray of shape (n_features,)
        The minimiser at ``alpha`` with ``fit_intercept=False``.
    alpha : float
        The strength of the penalty, ``1 / n_samples``.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_psca import PSCALasso
    >>> from sklearn_psca.datasets import make_nesterov_lasso
    >>> X, y, coef, alpha = make_nesterov_lasso(100, 500, random_state=0)
    >>> model = PSCALasso(alpha, fit_intercept=False, tol=1e-10).fit(X, y)
    >>> np.allclose(model.coef_, coef)
    True
    """
    _parameters.check_parameters("make_nesterov_lasso", locals(), _RULES)
    rng = check_random_state(random_state)
    X = rng.uniform(-1.0, 1.0, (n_features, n_samples)).T
    residual = rng.uniform(0.0, 1.0, n_samples)
    residual /= np.linalg.norm(residual)
    correlations = X.T @ residual
    sizes = np.abs(correlations)
    n_nonzero = max(1, round(density * n_features))
    support = np.argsort(-sizes)[:n_nonzero]

    # Optimality: |x_j . residual| is 1 on the support, and below 1 elsewhere.
    wanted = np.where(sizes <= 0.1, sizes, rng.uniform(0.0, 1.0, n_features))
    wanted[support] = 1.0
    X *= wanted / sizes
    coef = np.zeros(n_features)
    magnitudes = rng.uniform(0.0, 1.0 / np.sqrt(n_nonzero), n_nonzero)
    coef[support] = np.sign(correlations[support]) * magnitudes
    return X, X[:, support] @ coef[support] + residual, coef, 1.0 / n_samples
