"""Design matrices: each storage of ``X`` behind the same few operations."""

import numpy as np
from scipy.sparse import issparse

from sklearn_psca._design.base import Design
from sklearn_psca._design.dense import DenseDesign
from sklearn_psca._design.small import MAX_SMALL_SIZE, SmallDesign
from sklearn_psca._design.sparse import CscDesign, CsrDesign
from sklearn_psca._typing import MatrixLike


def make_design(X: MatrixLike) -> Design:
    """Wrap a validated ``X`` where it lies."""
    if isinstance(X, np.ndarray):
        return SmallDesign(X) if X.size <= MAX_SMALL_SIZE else DenseDesign(X)
    if issparse(X):
        return CscDesign(X) if X.format == "csc" else CsrDesign(X)
    raise TypeError(f"X has the unsupported type {type(X).__name__}.")
