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

X = pd.get_dummies(policies.astype("category"))
model = PSCAGLMLassoCV(groups=lambda name: name.split("_")[0], alphas=30, eps=0.01)
model.fit(X, claims, offset=np.log(years))
print("Kept:", *model.active_groups_)

policies["observed"] = claims
policies["predicted"] = model.predict(X, offset=np.log(years))
policies["years"] = years
_, axes = plt.subplots(1, 4, figsize=(10, 3), sharey=True, layout="constrained")
for ax, name in zip(axes, levels, strict=True):
    totals = policies.groupby(name).sum()
    ax.plot(totals["observed"] / totals["years"], "o", label="observed")
    ax.plot(totals["predicted"] / totals["years"], label="predicted")
    ax.set_xlabel(name)
axes[0].set_ylabel("claims a year")
axes[0].legend()
plt.show()
