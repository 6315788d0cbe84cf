"""Choose the design for a matrix in memory."""

import numpy as np

from sklearn_psca._design.base import Design
from sklearn_psca._design.dense import DenseDesign
from sklearn_psca._design.sparse import SparseDesign
from sklearn_psca._typing import MatrixLike


def local_design(X: MatrixLike) -> Design:
    return DenseDesign(X) if isinstance(X, np.ndarray) else SparseDesign(X)
