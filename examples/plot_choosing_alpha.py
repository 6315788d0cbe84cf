"""
How do I choose alpha?
======================

Cross-validate along a path. The best score is often on a plateau; the
one-standard-error rule takes the sparsest model on it.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes

from sklearn_psca import PSCALassoCV
from sklearn_psca.plotting import CoefficientPathDisplay, CrossValidationDisplay

X, y = load_diabetes(return_X_y=True, as_frame=True)
model = PSCALassoCV(rule="1se", cv=10).fit(X, y)
print("Kept:", *X.columns[model.coef_ != 0])

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
CrossValidationDisplay.from_estimator(model, ax=left)
CoefficientPathDisplay.from_estimator(model, X, y, ax=right)
plt.show()
