"""
How do I fit a folder of Parquet files?
=======================================

Hand the estimator a Dask data frame. The files are read a few at a time, in a few
passes. With a ``distributed.Client`` open, the same code runs on its cluster.
"""

import tempfile

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_psca import PSCALasso

rng = np.random.default_rng(0)
with tempfile.TemporaryDirectory() as folder:
    for day in range(8):
        part = pd.DataFrame(rng.standard_normal((5000, 50))).add_prefix("sensor_")
        part["load"] = 3 * part["sensor_7"] - 2 * part["sensor_21"] + part["sensor_40"]
        part["load"] += rng.standard_normal(5000)
        part.to_parquet(f"{folder}/day_{day}.parquet")

    frame = dd.read_parquet(folder)
    X, y = frame.drop(columns="load"), frame["load"]
    model = PSCALasso(alpha=0.05).fit(X, y)
    print(f"R2: {model.score(X, y):.3f}")
    print("Predictions are lazy:", type(model.predict(X)))

kept = model.coef_ != 0
_, ax = plt.subplots(figsize=(6, 2.2), layout="constrained")
ax.barh(model.feature_names_in_[kept], model.coef_[kept])
ax.set(xlabel="coefficient", title=f"{kept.sum()} of {len(kept)} columns are kept")
plt.show()
