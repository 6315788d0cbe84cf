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
X = rng.standard_normal((600, 500))
hazards = 0.2 * np.exp(X[:, :3] @ [0.8, -0.6, 0.5])
death, leaving = rng.exponential(1 / hazards), rng.uniform(1, 10, 600)
y = pd.DataFrame({"event": death < leaving, "time": np.minimum(death, leaving)})

model = PSCACoxLassoCV(alphas=30, eps=0.1).fit(X[:400], y[:400])
print("Genes kept:", np.flatnonzero(model.coef_))
print(f"Concordance on new patients: {model.score(X[400:], y[400:]):.2f}")

patients = 400 + np.argsort(model.predict(X[400:]))[[20, 100, 180]]
times, curves = model.event_times_, model.predict_survival_function(X[patients])
_, ax = plt.subplots()
for risk, patient, curve in zip(
    ["low", "median", "high"], patients, curves, strict=True
):
    (line,) = ax.step(times, curve, where="post", label=f"{risk} risk")
    ax.plot(times, np.exp(-hazards[patient] * times), ":", color=line.get_color())
ax.set(
    xlabel="years", ylabel="chance of survival", title="Predicted, and true (dotted)"
)
ax.legend()
plt.show()
