"""
Do I get the same model as from Lasso?
======================================

Replace one name. The coefficients agree, and the fit ends sooner. Each model is
timed by the best of three fits, as the first fit compiles the kernels.
"""

from timeit import repeat

import matplotlib.pyplot as plt
from sklearn.datasets import make_regression
from sklearn.linear_model import Lasso

from sklearn_psca import PSCALasso

X, y = make_regression(500, 10_000, n_informative=50, noise=20, random_state=0)
models = {"Lasso": Lasso(alpha=1.0), "PSCALasso": PSCALasso(alpha=1.0)}
seconds = [
    min(repeat(lambda model=model: model.fit(X, y), number=1, repeat=3))
    for model in models.values()
]

_, (left, right) = plt.subplots(1, 2, figsize=(8, 3.5), layout="constrained")
left.plot(models["Lasso"].coef_, models["PSCALasso"].coef_, ".")
left.set(xlabel="Lasso", ylabel="PSCALasso", title="Coefficients")
right.bar_label(right.bar(list(models), seconds), fmt="%.3f")
right.margins(y=0.1)
right.set(ylabel="seconds", title="Time to fit")
plt.show()
