"""Each storage gives the products of the explicit centred and scaled matrix."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_psca import PSCAGroupLasso, PSCALasso
from sklearn_psca._design.column_cache import ColumnCache
from sklearn_psca._design.sparse import local_design
from sklearn_psca._kernels.lanes import Lanes
from tests.oracles import STORAGES, alpha_max, regression


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("shape", [(7, 5), (1501, 203)])
@pytest.mark.parametrize("centred", [False, True])
def test_operations_equal_numpys(storage, shape, centred):
    X, v = regression(*shape, density=0.7)
    rng = np.random.default_rng(0)
    weights = rng.dirichlet(np.ones(len(v)))
    design, correlations = local_design(STORAGES[storage](X)).prepared(
        weights, v, centred=centred, standardize=True
    )
    mean = weights @ X
    Z = (X - centred * mean) / np.sqrt(weights @ (X - mean) ** 2)
    features = rng.permutation(shape[1])[: shape[1] // 2]
    part, coef = Z[:, features], rng.standard_normal(len(features))
    assert_allclose(correlations, Z.T @ v, atol=1e-9)
    assert_allclose(design.sq_norms, weights @ Z**2)
    gram, sums = design.products(weights, v[None])
    assert_allclose(gram, Z.T @ (weights[:, None] * Z), atol=1e-12)
    assert_allclose(sums[0], (weights * v) @ Z, atol=1e-12)
    rows = np.arange(0, len(v), 3)
    for count in (1, 2, 3, 9, 45):  # each has its own kernel, or its own padding
        vectors = rng.standard_normal((count, len(v)))
        coefs = rng.standard_normal((count, len(features)))
        assert_allclose(design.rmatvec(vectors), vectors @ Z, atol=1e-9)
        assert_allclose(
            design.matvec(features, coefs, rows), coefs @ part[rows].T, atol=1e-10
        )

    for may_copy in False, True:
        cache = ColumnCache(design, 1, 0, Lanes(count=1), may_copy)
        cache.load(features[:1], np.zeros(1, int))
        columns, every = cache.load(features, 0 * features), np.arange(len(features))
        columns.matvec(every, coef, scores := np.zeros((1, len(v))))
        assert_allclose(scores[0], part @ coef, atol=1e-11)
        columns.rmatvec(every, v[None], products := np.empty(len(features)))
        assert_allclose(products, v @ part, atol=1e-9)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("estimator", [PSCALasso(), PSCAGroupLasso(groups=2)], ids=repr)
def test_a_fit_reads_the_data_where_it_lies(storage, dtype, estimator):
    X, y = regression(1500, 3000, density=0.5)
    model = estimator.set_params(alpha=0.3 * alpha_max(X, y), standardize=True)
    X = STORAGES[storage](X.astype(dtype))
    arrays = [X] if isinstance(X, np.ndarray) else [X.data, X.indices]
    for array in arrays:
        array.flags.writeable = False
    model.fit(X, y)  # compiling allocates too
    tracemalloc.start()
    model.fit(X, y)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    # Less than the values alone, so they were neither copied nor converted.
    assert peak < arrays[0].nbytes


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, bool])
@pytest.mark.parametrize("order", ["C", "F", "mapped"])
def test_bytes_are_read_where_they_lie(dtype, order, tmp_path):
    rng = np.random.default_rng(0)
    X = np.asarray(
        rng.integers(3, size=(2000, 16_000), dtype=np.int8), dtype, "CF"[order == "F"]
    )
    y = X[:, :40] @ rng.standard_normal(40) + rng.standard_normal(2000)
    model = PSCALasso(0.1, standardize=True, tol=1e-8)
    expected = model.fit(X.astype(float), y).predict(X.astype(float))
    if order == "mapped":
        np.save(tmp_path / "X.npy", X)
        X = np.load(tmp_path / "X.npy", mmap_mode="r")
    model.fit(X, y)  # compiling allocates too
    tracemalloc.start()
    predicted = model.fit(X, y).predict(X)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert_allclose(predicted, expected, atol=1e-6)
    assert model.coef_.dtype == np.float64
    assert peak < X.nbytes / 2


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("last", [2.0, 0.5, 128.0, np.nan])
def test_many_fits_share_a_copy_in_bytes_only_if_it_is_exact(order, last):
    X = np.random.default_rng(0).integers(-1, 3, (900, 2500)).astype(float, order=order)
    X[-1, -1] = last
    design = local_design(X).for_many_fits()
    assert design.in_place.dtype == (np.int8 if last == 2.0 else float)
    assert design.dtype == float and np.array_equal(design.in_place, X, equal_nan=True)
