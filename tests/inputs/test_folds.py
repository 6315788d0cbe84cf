"""The forms of ``cv``."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.model_selection import KFold, LeaveOneOut, PredefinedSplit, StratifiedKFold

from sklearn_psca import PSCACoxLassoCV, PSCALassoCV, PSCALogisticLassoCV
from tests.estimators.test_cox import SIGNAL, X, Y

FOLD = np.arange(len(X)) % 3 + 1


@pytest.mark.parametrize(
    ("kind", "y", "given", "splitter"),
    [
        (PSCALassoCV, SIGNAL, FOLD[:, None].astype(object), PredefinedSplit(FOLD)),
        (PSCALassoCV, SIGNAL, 7, KFold(7)),
        (PSCALogisticLassoCV, FOLD[::-1] * (SIGNAL > 3), 7, StratifiedKFold(7)),
        (PSCACoxLassoCV, Y, len(X), LeaveOneOut()),
        (PSCALogisticLassoCV, FOLD, len(X), LeaveOneOut()),
        (PSCALassoCV, SIGNAL, FOLD.tolist(), PredefinedSplit(FOLD)),
        (PSCACoxLassoCV, Y, pd.Series(FOLD - 2.0), PredefinedSplit(FOLD - 2)),
    ],
)
def test_each_form_gives_the_folds_of_scikit_learns_splitter(kind, y, given, splitter):
    searches = (kind(alphas=2, eps=0.3, cv=cv).fit(X, y) for cv in (given, splitter))
    assert_array_equal(*(search.score_path_ for search in searches))


@pytest.mark.parametrize("cv", [FOLD[1:], FOLD / 2, 1, len(X) + 1, FOLD.astype(str)])
def test_wrong_folds_are_refused_by_name(cv):
    with pytest.raises(ValueError, match=r"\bcv\b"):
        PSCALassoCV(cv=cv).fit(X, SIGNAL)
