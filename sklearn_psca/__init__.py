"""Fast sparse models for scikit-learn, by Parallel Successive Convex Approximation."""

from sklearn_psca import datasets, penalties, plotting
from sklearn_psca._estimators.cox import PSCACoxLasso, PSCACoxLassoCV
from sklearn_psca._estimators.debiased import DebiasedLasso
from sklearn_psca._estimators.elastic_net import (
    PSCAElasticNet,
    PSCAElasticNetCV,
    enet_path,
)
from sklearn_psca._estimators.glm import PSCAGLMLasso, PSCAGLMLassoCV
from sklearn_psca._estimators.group_lasso import (
    PSCAGroupLasso,
    PSCAGroupLassoCV,
    group_lasso_path,
)
from sklearn_psca._estimators.held_out_curves import cross_val_survival
from sklearn_psca._estimators.lasso import PSCALasso, PSCALassoCV, lasso_path
from sklearn_psca._estimators.logistic import PSCALogisticLasso, PSCALogisticLassoCV
from sklearn_psca._estimators.multi_task import (
    PSCAMultiTaskElasticNet,
    PSCAMultiTaskElasticNetCV,
    PSCAMultiTaskLasso,
    PSCAMultiTaskLassoCV,
)
from sklearn_psca._estimators.nonconvex import (
    PSCANonconvexRegressor,
    PSCANonconvexRegressorCV,
)
from sklearn_psca._estimators.path import regularization_path
from sklearn_psca._estimators.quantile import PSCAQuantileLasso, PSCAQuantileLassoCV
from sklearn_psca._estimators.stability import StabilitySelection
from sklearn_psca._inputs.adaptive import AdaptiveWeights
from sklearn_psca._minimize import minimize, safe_step_size

__version__ = "0.4.0"

__all__ = [
    "AdaptiveWeights",
    "DebiasedLasso",
    "PSCACoxLasso",
    "PSCACoxLassoCV",
    "PSCAElasticNet",
    "PSCAElasticNetCV",
    "PSCAGLMLasso",
    "PSCAGLMLassoCV",
    "PSCAGroupLasso",
    "PSCAGroupLassoCV",
    "PSCALasso",
    "PSCALassoCV",
    "PSCALogisticLasso",
    "PSCALogisticLassoCV",
    "PSCAMultiTaskElasticNet",
    "PSCAMultiTaskElasticNetCV",
    "PSCAMultiTaskLasso",
    "PSCAMultiTaskLassoCV",
    "PSCANonconvexRegressor",
    "PSCANonconvexRegressorCV",
    "PSCAQuantileLasso",
    "PSCAQuantileLassoCV",
    "StabilitySelection",
    "cross_val_survival",
    "datasets",
    "enet_path",
    "group_lasso_path",
    "lasso_path",
    "minimize",
    "penalties",
    "plotting",
    "regularization_path",
    "safe_step_size",
]

# Pickles then name the public module, and survive any move of the private ones.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
