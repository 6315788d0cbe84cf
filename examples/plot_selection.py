"""
Cyclic, random or greedy?
=========================

The plain algorithm on a problem whose solution is known. Greedy selection needs the
fewest steps, but must find every block's best response before each of them.
A dot is a sweep: as many steps as it takes to visit every block once.
"""

import matplotlib.pyplot as plt

from sklearn_psca import PSCALasso
from sklearn_psca.datasets import make_nesterov_lasso
from sklearn_psca.plotting import ConvergenceDisplay

X, y, coef, alpha = make_nesterov_lasso(400, 1000, density=0.25, random_state=0)

_, axes = plt.subplots(1, 2, figsize=(8, 3.5), sharey=True, layout="constrained")
for selection in ("cyclic", "random", "greedy"):
    model = PSCALasso(alpha, fit_intercept=False, selection=selection, tol=1e-8)
    model.set_params(accelerate=False, batch_size=40, random_state=0)
    model.fit(X, y).fit(X, y)  # the first fit compiles
    print(f"{selection}: at most {abs(model.coef_ - coef).max():.0e} from the solution")
    for ax, against in zip(axes, ("n_steps", "seconds"), strict=True):
        ConvergenceDisplay.from_estimator(model, name=selection, against=against, ax=ax)
plt.show()
