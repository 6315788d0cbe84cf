"""Type names shared by all layers."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# An array, a data frame, a sparse matrix or a Dask collection.
MatrixLike: TypeAlias = Any
