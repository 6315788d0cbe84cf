"""
Which pixels tell the digits apart?
===================================

Multinomial logistic regression with an L1 penalty gives each class a few pixels that
speak for it (red) or against it (blue).
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

from sklearn_psca import PSCALogisticLasso

X, X_test, y, y_test = train_test_split(*load_digits(return_X_y=True), random_state=0)
model = PSCALogisticLasso(alpha=0.03).fit(X, y)

figure, axes = plt.subplots(2, 5, figsize=(8, 3.9), layout="constrained")
limit = abs(model.coef_).max()
for ax, label, coef in zip(axes.flat, model.classes_, model.coef_, strict=True):
    ax.imshow(coef.reshape(8, 8), cmap="RdBu_r", vmin=-limit, vmax=limit)
    ax.set(title=label, xticks=[], yticks=[])
figure.suptitle(
    f"{(model.coef_ != 0).sum()} of {model.coef_.size} coefficients, "
    f"held-out accuracy {model.score(X_test, y_test):.1%}"
)
plt.show()
