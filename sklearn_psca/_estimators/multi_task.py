"""Several targets that share one support."""

from typing import Any

from sklearn_psca._estimators.cross_validation import CrossValidated
from sklearn_psca._estimators.docstrings import documented
from sklearn_psca._estimators.elastic_net import enet_path
from sklearn_psca._estimators.lasso import lasso_path
from sklearn_psca._estimators.regressor import MultiTaskRegressor
from sklearn_psca._fitting.task import Path, Task
from sklearn_psca._inputs.parameters import Gamma


class _MultiTask(MultiTaskRegressor):
    def _record(self, task: Task, path: Path) -> None:
        super()._record(task, path)
        self.eps_ = float(self.tol * path.unit * task.X.shape[0])


@documented
class PSCAMultiTaskLasso(_MultiTask):
    """A faster :class:`~sklearn.linear_model.MultiTaskLasso`.

    A feature is in or out for all targets. With ``W_j`` its coefficients, the
    model minimises::

        |Y - X W - b|^2 / (2 n_samples) + alpha * sum_j v_j |W_j|_2

    With ``groups``, a group's coefficients for all targets are one block.

    Parameters
    ----------
    {alpha}
    {fit_intercept}
    {copy_X}
    {stopping}
    {warm_start}
    {groups}
    {overlap}
    {relax}
    {standardize}
    {solver}

    Attributes
    ----------
    {task_coef_}
    eps_ : float
        As in scikit-learn, ``tol`` times the squared norm of the centred targets.
    {groups_}
    {n_iter_}

    Examples
    --------
    >>> from sklearn.datasets import load_linnerud
    >>> from sklearn_psca import PSCAMultiTaskLasso
    >>> X, Y = load_linnerud(return_X_y=True)
    >>> (PSCAMultiTaskLasso(alpha=50).fit(X, Y).coef_ != 0).sum(axis=0).tolist()
    [0, 3, 3]
    """

    l1_ratio = 1.0
    path = staticmethod(enet_path)

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-4,
        warm_start: bool = False,
        groups: Any = None,
        sparse_ratio: float = 0.0,
        penalty_weights: Any = None,
        overlap: bool = False,
        relax: float = 0.0,
        standardize: bool = False,
        categorical_features: Any = None,
        selection: str = "cyclic",
        gamma: Gamma = "auto",
        batch_size: int | str = "auto",
        proximal: float = 0.0,
        accelerate: bool = True,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self._keep(locals())


@documented
class PSCAMultiTaskElasticNet(_MultiTask):
    """A faster :class:`~sklearn.linear_model.MultiTaskElasticNet`.

    With ``r = l1_ratio``, and ``W_j`` a feature's coefficients, it minimises::

        |Y - X W - b|^2 / (2 n_samples)
        + alpha * sum_j v_j (r |W_j|_2 + (1 - r) |W_j|_2^2 / 2)

    Parameters
    ----------
    {alpha}
    {l1_ratio}
    {fit_intercept}
    {copy_X}
    {stopping}
    {warm_start}
    {groups}
    {overlap}
    {relax}
    {standardize}
    {solver}

    Attributes
    ----------
    {task_coef_}
    eps_ : float
        As in scikit-learn, ``tol`` times the squared norm of the centred targets.
    {groups_}
    {n_iter_}

    Examples
    --------
    >>> from sklearn.datasets import load_linnerud
    >>> from sklearn_psca import PSCAMultiTaskElasticNet
    >>> X, Y = load_linnerud(return_X_y=True)
    >>> PSCAMultiTaskElasticNet().fit(X, Y).coef_.shape
    (3, 3)
    """

    path = staticmethod(enet_path)

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-4,
        warm_start: bool = False,
        groups: Any = None,
        sparse_ratio: float = 0.0,
        penalty_weights: Any = None,
        overlap: bool = False,
        relax: float = 0.0,
        standardize: bool = False,
        categorical_features: Any = None,
        selection: str = "cyclic",
        gamma: Gamma = "auto",
        batch_size: int | str = "auto",
        proximal: float = 0.0,
        accelerate: bool = True,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self._keep(locals())


@documented
class PSCAMultiTaskLassoCV(CrossValidated, MultiTaskRegressor):
    """:class:`PSCAMultiTaskLasso` with the alpha that cross-validates best.

    Parameters
    ----------
    {search_grid}
    {cv}
    {fit_intercept}
    {copy_X}
    {stopping}
    {groups}
    {overlap}
    {relax}
    {standardize}
    {solver}

    Attributes
    ----------
    {alpha_}
    {task_coef_}
    {groups_}
    {n_iter_}

    Examples
    --------
    >>> from sklearn.datasets import load_linnerud
    >>> from sklearn_psca import PSCAMultiTaskLassoCV
    >>> X, Y = load_linnerud(return_X_y=True)
    >>> PSCAMultiTaskLassoCV().fit(X, Y).coef_.shape
    (3, 3)
    """

    path = staticmethod(lasso_path)

    def __init__(
        self,
        *,
        eps: float | str = "auto",
        alphas: Any = "auto",
        cv: Any = None,
        scoring: Any = None,
        rule: str = "min",
        max_features: int | None = None,
        n_iter_no_change: int | None = None,
        store_cv_predictions: bool = False,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-4,
        groups: Any = None,
        sparse_ratio: float = 0.0,
        penalty_weights: Any = None,
        overlap: bool = False,
        relax: Any = 0.0,
        standardize: bool = False,
        categorical_features: Any = None,
        selection: str = "cyclic",
        gamma: Gamma = "auto",
        batch_size: int | str = "auto",
        proximal: float = 0.0,
        accelerate: bool = True,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self._keep(locals())


@documented
class PSCAMultiTaskElasticNetCV(CrossValidated, MultiTaskRegressor):
    """:class:`PSCAMultiTaskElasticNet` with the alpha that cross-validates best.

    Parameters
    ----------
    l1_ratio : float or list of float, default=0.5
        The share of the penalty that is not ridge. Each one listed is tried.
    {search_grid}
    {cv}
    {fit_intercept}
    {copy_X}
    {stopping}
    {groups}
    {overlap}
    {relax}
    {standardize}
    {solver}

    Attributes
    ----------
    {alpha_}
    l1_ratio_ : float
        The ratio chosen.
    {task_coef_}
    {groups_}
    {n_iter_}

    Examples
    --------
    >>> from sklearn.datasets import load_linnerud
    >>> from sklearn_psca import PSCAMultiTaskElasticNetCV
    >>> X, Y = load_linnerud(return_X_y=True)
    >>> search = PSCAMultiTaskElasticNetCV(l1_ratio=[0.5, 1.0], eps=1e-3)
    >>> search.fit(X, Y).mse_path_.shape
    (2, 100, 5)
    """

    path = staticmethod(enet_path)

    def __init__(
        self,
        *,
        l1_ratio: Any = 0.5,
        eps: float | str = "auto",
        alphas: Any = "auto",
        cv: Any = None,
        scoring: Any = None,
        rule: str = "min",
        max_features: int | None = None,
        n_iter_no_change: int | None = None,
        store_cv_predictions: bool = False,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-4,
        groups: Any = None,
        sparse_ratio: float = 0.0,
        penalty_weights: Any = None,
        overlap: bool = False,
        relax: Any = 0.0,
        standardize: bool = False,
        categorical_features: Any = None,
        selection: str = "cyclic",
        gamma: Gamma = "auto",
        batch_size: int | str = "auto",
        proximal: float = 0.0,
        accelerate: bool = True,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self._keep(locals())
