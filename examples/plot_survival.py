"""
Survival curves from a few of many genes
========================================

Three of 500 genes affect the hazard, and many patients leave the study early. The Cox
Lasso picks genes by cross-validation, and predicts a curve for each new patient.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_psca import PSCACoxLassoCV

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.standard_normal((600, 500))).add_prefix("gene")
hazards = 0.2 * np.exp(0.8 * X.gene0 - 0.6 * X.gene1 + 0.5 * X.gene2)
death, leaving = rng.exponential(1 / hazards), rng.uniform(1, 10, 600)
y = pd.DataFrame({"event": death < leaving, "time": np.minimum(death, leaving)})

model = PSCACoxLassoCV(alphas=30, eps=0.1).fit(X[:400], y[:400])
print(model.coef_table().head())
print(f"Concordance on new patients: {model.score(X[400:], y[400:]):.2f}")

patients = X[400:403]
curves = model.predict_survival_function(patients)
labels = [f"median {time:.1f} years" for time in model.predict_median_time(patients)]
plt.step(model.event_times_, curves.T, where="post", label=labels)
plt.gca().set(xlabel="years", ylabel="chance of survival")
plt.legend()
plt.show()
