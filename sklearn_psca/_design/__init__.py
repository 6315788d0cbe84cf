"""Design matrices: each storage of ``X`` behind the same few operations."""

from sklearn_psca._design.base import Design
from sklearn_psca._design.dask import DaskDesign
from sklearn_psca._design.sparse import local_design
from sklearn_psca._design.table import Table
from sklearn_psca._typing import MatrixLike


def make_design(X: MatrixLike) -> Design:
    """Wrap a validated ``X`` where it lies."""
    return DaskDesign(X) if isinstance(X, Table) else local_design(X)
