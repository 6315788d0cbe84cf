"""
Which original columns matter, after encoding?
==============================================

A factor is a group by itself. A spline encoder also turns a column into many, and a
callable maps each new name back to its source, which is then kept or dropped whole.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

from sklearn_psca import PSCAGroupLassoCV
from sklearn_psca.plotting import CoefficientPathDisplay

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.random((500, 3)), columns=["hour", "wind", "humidity"])
X["season"] = rng.choice(["spring", "summer", "autumn", "winter"], 500)
X["colour"] = rng.choice(["red", "green", "blue"], 500)
y = np.sin(6 * X["hour"]) + (X["season"] == "summer") + 0.5 * rng.standard_normal(500)


encoder = make_column_transformer(
    (SplineTransformer(), ["hour", "wind", "humidity"]),
    remainder="passthrough",
    verbose_feature_names_out=False,
)
model = PSCAGroupLassoCV(
    groups=lambda name: name.split("_")[0],
    categorical_features="from_dtype",
    rule="1se",
)
make_pipeline(encoder, model).set_output(transform="pandas").fit(X, y)
print("Kept:", *model.active_groups_)

CoefficientPathDisplay.from_estimator(model, encoder.transform(X), y)
plt.show()
