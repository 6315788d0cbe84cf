"""
A short list of genes that can be defended
==========================================

Four of 2,000 genes decide a diagnosis. A capped search picks at most 15, nested
cross-validation rates that whole search, and stability selection shows which to trust.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import cross_val_score

from sklearn_psca import PSCALogisticLasso, PSCALogisticLassoCV, StabilitySelection
from sklearn_psca.plotting import CrossValidationDisplay, StabilityDisplay

rng = np.random.default_rng(0)
genes = pd.DataFrame(rng.standard_normal((200, 2000))).add_prefix("gene")
is_ill = genes.iloc[:, :4] @ [2.5, -2, 2, 1] > rng.logistic(size=200)

search = PSCALogisticLassoCV(max_features=15).fit(genes, is_ill)
print(search.coef_table())
nested = cross_val_score(search, genes, is_ill, scoring="roc_auc")
print(f"Nested AUC: {nested.mean():.2f}")

stable = StabilitySelection(PSCALogisticLasso(), max_features=15, random_state=0)
print("Stable:", *stable.fit(genes, is_ill).get_feature_names_out())
print(f"Expected false among them: at most {stable.expected_false_:.2f}")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
CrossValidationDisplay.from_estimator(search, ax=left)
StabilityDisplay.from_estimator(stable, ax=right, max_names=15)
plt.show()
