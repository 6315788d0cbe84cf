"""
Quick start
===========

Which measurements predict the progress of diabetes? ``PSCALasso`` goes where
``Lasso`` went, and ``PSCAGroupLasso`` keeps or drops whole groups of columns.
"""

from sklearn.datasets import load_diabetes
from sklearn.model_selection import train_test_split

from sklearn_psca import PSCAGroupLasso, PSCALasso

data = load_diabetes()
X, X_test, y, y_test = train_test_split(data.data, data.target, random_state=0)

lasso = PSCALasso(alpha=0.1).fit(X, y)
print("Kept:", *(data.feature_names[j] for j in lasso.coef_.nonzero()[0]))
print(f"R2 on held-out rows: {lasso.score(X_test, y_test):.3f}")
print(f"The objective is within {lasso.dual_gap_:.1e} of its minimum.")

# %%
# With a label for each column, the model chooses among groups.

groups = ["person"] * 2 + ["body"] * 2 + ["blood"] * 6
grouped = PSCAGroupLasso(alpha=0.7, groups=groups).fit(X, y)
print("Groups kept:", *grouped.active_groups_)
