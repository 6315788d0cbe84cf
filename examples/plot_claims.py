"""
Insurance claims with exposure
==============================

A policy that ran twice as long should have twice the claims, so the log of its exposure
is an offset. The group Lasso keeps or drops each rating factor as a whole.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_psca import PSCAGLMLassoCV

rng, n = np.random.default_rng(0), 20_000
levels = {"age": 6, "area": 5, "body": 8, "colour": 7}
policies = pd.DataFrame({name: rng.integers(k, size=n) for name, k in levels.items()})
years = rng.uniform(0.1, 3, n)
rates = 0.3 * np.exp(-0.2 * policies["age"] + 0.5 * (policies["area"] == 2))
claims = rng.poisson(years * rates)

model = PSCAGLMLassoCV(categorical_features=list(levels), alphas=30, eps=0.01)
print(model.fit(policies, claims, offset=np.log(years)).coef_table())

table = model.coef_table(include_zeros=True)
table["exp_coef"].plot.bar(ylabel="relative rate of claims", figsize=(9, 4))
plt.tight_layout()
plt.show()
