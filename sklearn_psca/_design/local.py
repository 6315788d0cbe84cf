"""Choose the design for a matrix in memory."""

import numpy as np

from sklearn_psca._design.base import Design
from sklearn_psca._design.dense import DenseDesign
from sklearn_psca._design.small import MAX_SMALL_SIZE, SmallDesign
from sklearn_psca._design.sparse import CscDesign, CsrDesign
from sklearn_psca._typing import MatrixLike


def local_design(X: MatrixLike) -> Design:
    if isinstance(X, np.ndarray):
        return SmallDesign(X) if X.size <= MAX_SMALL_SIZE else DenseDesign(X)
    return CscDesign(X) if X.format == "csc" else CsrDesign(X)
