"""
A forest plot of odds ratios
============================

Six things are known of each patient, beside 100 markers. The intervals of the six allow
for all markers, though a Lasso chose among them. Crosses mark the true ratios.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_psca import DebiasedLasso, PSCALogisticLassoCV
from sklearn_psca.plotting import IntervalDisplay

rng = np.random.default_rng(0)
ratios = pd.Series(
    {
        "treated": 0.5,
        "smoker": 2.5,
        "age (decades)": 1.4,
        "male": 1,
        "diabetic": 1.6,
        "urban": 1,
    }
)
markers = pd.DataFrame(rng.standard_normal((900, 100))).add_prefix("marker")
known = pd.DataFrame(
    markers.to_numpy()[:, :6] + rng.standard_normal((900, 6)) > 0,
    columns=ratios.index,
    dtype=float,
)
known["age (decades)"] = rng.uniform(3, 8, 900)
log_odds = known @ np.log(ratios) + 0.6 * markers.marker0 - 0.5 * markers.marker1 - 2.2
relapsed = log_odds > rng.logistic(size=900)

model = DebiasedLasso(PSCALogisticLassoCV(standardize=True), features=list(known))
display = IntervalDisplay.from_estimator(model.fit(known.join(markers), relapsed))
display.ax_.plot(ratios, display.ax_.get_yticks(), "kx")
plt.show()
