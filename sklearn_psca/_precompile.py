"""Small jobs that between them reach every kernel, for each usual kind of data."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product

import numpy as np
from scipy import sparse

import sklearn_psca as psca
from sklearn_psca._design import dense_passes
from sklearn_psca._design.base import Design
from sklearn_psca._design.column_cache import ColumnCache
from sklearn_psca._design.sparse import local_design
from sklearn_psca._general.batches import select_sweep
from sklearn_psca._inputs.sparse import without_duplicates
from sklearn_psca._kernels.compile import other_levels
from sklearn_psca._kernels.lanes import Lanes
from sklearn_psca._kernels.notice import notice
from sklearn_psca._typing import MatrixLike

_N, _P = 12, 6
_X = np.random.default_rng(0).standard_normal((_N, _P))
_WEIGHTS, _FEATURES = np.full(_N, 1 / _N), np.arange(_P)
_FLOATS = np.float64, np.float32


def _read(X: MatrixLike) -> None:
    """Call the passes directly, as a fit's way depends on the size of its data."""
    raw: Design = local_design(X)
    design, _ = raw.prepared(_WEIGHTS, _WEIGHTS, centred=True, standardize=False)
    for count in 1, 4:
        design.rmatvec(np.ones((count, _N)))
    design.matvec(_FEATURES, np.ones((1, _P)))
    for may_copy in False, True:
        ColumnCache(design, 1, 0, Lanes(), may_copy).load(_FEATURES, 0 * _FEATURES)


def _dense(dtype: type) -> None:
    X: MatrixLike = np.abs(4 * _X).astype(dtype)
    _read(X)
    _read(np.asfortranarray(X))
    record = dense_passes.Gathering(lines=X, columns=_FEATURES, out=X.T.copy())
    dense_passes.gather_rows(record, 0, _N)


def _sparse(dtype: type, index_type: type) -> None:
    for layout in "csc", "csr":
        X: MatrixLike = sparse.csc_array(_X.astype(dtype)).asformat(layout)
        X.indices, X.indptr = X.indices.astype(index_type), X.indptr.astype(index_type)
        _read(X)
        X.indices[:2] = X.indices[1::-1].copy()
        X.has_sorted_indices = X.has_canonical_format = False
        without_duplicates(X)


def _least_squares() -> None:
    wide = np.random.default_rng(0).standard_normal((_N, 6000))
    psca.PSCALasso(0.5).fit(wide, wide[:, 0])
    psca.PSCALassoCV(alphas=2, eps=0.5, cv=2).fit(wide, wide[:, 0])
    psca.DebiasedLasso(psca.PSCALasso(0.5), features=[1]).fit(wide, wide[:, 0])
    psca.PSCALasso(2.0, accelerate=False).fit(_X, _X[:, 0])
    psca.PSCAGroupLassoCV(groups=2, alphas=2, cv=2).fit(_X, _X[:, 0])


def _other_losses() -> None:
    y, X = np.abs(_X[:, 0]), np.asfortranarray(_X)
    for n_classes in 2, 3:
        psca.PSCALogisticLasso().fit(X, np.arange(_N) % n_classes)
    for loss in "huber", "tukey":
        psca.PSCANonconvexRegressor(loss=loss).fit(X, y)
    for family in "poisson", "binomial":
        psca.PSCAGLMLasso(family=family).fit(X, y / y.max())
    psca.PSCAQuantileLasso(0.1).fit(X, y)
    psca.PSCACoxLasso(0.1).fit(X, np.rec.fromarrays([y > 0, y]))


def _threads_and_draws() -> None:
    Lanes().widen(1)
    next(select_sweep("random", _P, 2, np.random.default_rng(0), np.empty))  # type: ignore[arg-type]


# The longest come first, so that the processes end together.
JOBS: list[Callable[[], object]] = [
    _least_squares,
    *(partial(_dense, dtype) for dtype in (*_FLOATS, np.int8, np.uint8)),
    *(partial(_sparse, *kind) for kind in product(_FLOATS, (np.int32, np.int64))),
    _threads_and_draws,
    _other_losses,
]


def run_job(index: int, levels: Sequence[str]) -> None:
    notice.is_due, other_levels[:] = False, levels
    JOBS[index]()
