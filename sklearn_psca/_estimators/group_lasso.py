"""The group Lasso."""

from typing import Any, Self

from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._estimators.least_squares import LeastSquares
from sklearn_psca._inputs.penalty import penalty_family
from sklearn_psca._solver.step_size import Gamma
from sklearn_psca._typing import MatrixLike


@documented
class PSCAGroupLasso(LeastSquares):
    """Least squares with a penalty that keeps or drops whole groups of features.

    With ``r = sparse_ratio``, it minimises::

        |y - X w - b|^2 / (2 n_samples)
        + alpha * sum_g v_g ((1 - r) |w_g|_2 + r |w_g|_1 / sqrt(size_g))

    Parameters
    ----------
    {alpha}
    {groups}
    {positive}
    {standardize}
    {fit_intercept}
    {stopping}
    {warm_start}
    {solver}

    Attributes
    ----------
    {coef_}
    {groups_}
    {n_iter_}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_psca import PSCAGroupLasso
    >>> X, y = load_diabetes(return_X_y=True)
    >>> groups = ["person"] * 2 + ["body"] * 2 + ["blood"] * 6
    >>> PSCAGroupLasso(alpha=0.7, groups=groups).fit(X, y).active_groups_.tolist()
    ['blood', 'body']
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        groups: Any = None,
        sparse_ratio: float = 0.0,
        penalty_weights: Any = None,
        positive: bool = False,
        standardize: bool = False,
        fit_intercept: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-4,
        warm_start: bool = False,
        selection: str = "cyclic",
        gamma: Gamma = "auto",
        batch_size: int | str = "auto",
        proximal: float = 0.0,
        accelerate: bool = True,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.alpha = alpha
        self.groups = groups
        self.sparse_ratio = sparse_ratio
        self.penalty_weights = penalty_weights
        self.positive = positive
        self.standardize = standardize
        self.fit_intercept = fit_intercept
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.selection = selection
        self.gamma = gamma
        self.batch_size = batch_size
        self.proximal = proximal
        self.accelerate = accelerate
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @documented
    def fit(self, X: MatrixLike, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        {X}
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets. Each column is fitted on its own.
        {sample_weight}

        {self}
        """
        with self._fitting():
            X = self._check_training_matrix(X)
            grouping = self._read_groups(self.groups)
            family = penalty_family(X.shape[1], vars(self), grouping)
            self._fit_targets(X, y, sample_weight, family)
            self._record_groups(grouping)
        return self
