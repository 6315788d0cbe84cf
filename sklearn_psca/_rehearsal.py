"""Small jobs that between them reach every kernel, in each of its usual layouts.

They call the parts directly, as a fit's route depends on the size of its data.
"""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
from scipy import sparse

from sklearn_psca import (
    PSCAGroupLasso,
    PSCALasso,
    PSCALogisticLasso,
    PSCAMultiTaskLasso,
)
from sklearn_psca._design.base import Design
from sklearn_psca._design.dense import DenseDesign
from sklearn_psca._design.hessians import GramHessian
from sklearn_psca._design.local import local_design
from sklearn_psca._design.stacked import StackedDesign
from sklearn_psca._inputs.sparse import without_duplicates
from sklearn_psca._kernels.notice import notice
from sklearn_psca._kernels.records import NOTHING
from sklearn_psca._kernels.threads import in_parallel
from sklearn_psca._objective.bounds import Bounds
from sklearn_psca._objective.family import PenaltyFamily
from sklearn_psca._solver.acceleration.pivots import Pivots
from sklearn_psca._solver.acceleration.queue import solve_each
from sklearn_psca._solver.acceleration.support_step import SupportStep
from sklearn_psca._solver.options import DEFAULT_OPTIONS
from sklearn_psca._solver.sweeps import Sweeps

_N, _P = 12, 6
_X = np.random.default_rng(0).standard_normal((_N, _P))
_WEIGHTS, _FEATURES = np.full(_N, 1 / _N), np.arange(_P)
_FLOATS = np.float64, np.float32


def _use(design: Design) -> None:
    for count in 1, 4:
        design.correlate(np.ones((count, _N)))
        design.combine(_FEATURES, np.ones((count, _P)))
    for dtype, features in product(_FLOATS, (_FEATURES, _FEATURES[:2])):
        design.fill_gram(features, np.empty((len(features),) * 2, dtype))
    design.hessian(_FEATURES).blocks(_FEATURES.reshape(-1, 2))


def _storage(raw: Design) -> None:
    settings = {"centred": True, "standardize": False}
    design, _ = raw.prepared(_WEIGHTS, _WEIGHTS, **settings)
    _use(design)
    for rough in False, True:
        _use(design.shelf(rough).load(_FEATURES, None)[0].reweighted(_WEIGHTS))
    stacked, _ = StackedDesign(raw, 3).prepared(_WEIGHTS, np.ones(3 * _N), **settings)
    stacked.reweighted(np.full((3, _N), 1 / 3)).hessian(_FEATURES)


def _dense(dtype: type, order: str) -> None:
    _storage(DenseDesign(np.array(np.abs(4 * _X), dtype, order=order)))  # type: ignore[call-overload]


def _sparse(dtype: type, layout: str, index_type: type) -> None:
    X = sparse.csc_array(_X.astype(dtype)).asformat(layout)
    X.indices = X.indices.astype(index_type)
    X.indptr = X.indptr.astype(index_type)
    _storage(local_design(X))
    X.indices[:2] = X.indices[1::-1].copy()
    X.has_sorted_indices = X.has_canonical_format = False
    without_duplicates(X)


def _pivots() -> None:
    penalty = PenaltyFamily(np.ones(_P), Bounds.none(_P)).at(1.0)
    for dtype in _FLOATS:
        hessian = GramHessian(np.eye(_P, dtype=dtype), _P)
        board = DEFAULT_OPTIONS.new_board()
        model = Sweeps(hessian, penalty, DEFAULT_OPTIONS, board)
        Pivots(_N).solve(model, False, 1.0)
        starts = np.zeros(_P), np.zeros(_P)
        solve_each(model, SupportStep(_N, True), board[None].copy(), starts, None)


def _fits() -> None:
    y = _X.sum(axis=1)
    PSCALasso(0.1).fit(_X, np.tile(y, (3, 1)).T)
    PSCALasso(0.1, selection="random", random_state=0).fit(_X, y)
    PSCALogisticLasso().fit(_X, y > 0)
    PSCAMultiTaskLasso(0.1).fit(_X, _X[:, :2])
    for ratio in 0.0, 0.5:
        PSCAGroupLasso(0.1, groups=2, sparse_ratio=ratio).fit(_X, y)


# The longest come first, so that the processes end together.
JOBS: list[Callable[[], object]] = [
    _fits,
    partial(in_parallel, NOTHING),
    *(partial(_dense, *kind) for kind in product((*_FLOATS, np.int8, np.uint8), "CF")),
    _pivots,
    *(
        partial(_sparse, *kind)
        for kind in product(_FLOATS, ("csc", "csr"), (np.int32, np.int64))
    ),
]


def rehearse(index: int) -> None:
    notice.is_due = False
    JOBS[index]()
