import numpy as np
import pytest

from sklearn_psca._general.batches import largest, select_sweep


@pytest.mark.parametrize(("n_blocks", "size"), [(10, 3), (10, 1), (4, 9), (9, 4)])
def test_a_cyclic_sweep_visits_each_block_once(n_blocks, size):
    batches = next(select_sweep("cyclic", n_blocks, size, None, None)).split()
    assert sorted(np.concatenate(batches)) == list(range(n_blocks))
    assert max(map(len, batches)) <= size


def test_random_batches_are_uniform_and_have_no_repeats():
    rng, counts = np.random.default_rng(0), np.zeros(10)
    for _ in range(1000):
        for batch in next(select_sweep("random", 10, 4, rng, None)).split():
            assert len(set(batch)) == 4
            counts[batch] += 1
    # Each count is binomial(3000, 0.4), whose standard deviation is 27.
    assert abs(counts - 1200).max() < 4 * 27


def test_ties_go_to_the_lowest_index():
    assert largest(np.array([1.0, 2.0, 1.0, 1.0, 3.0]), 3).tolist() == [0, 1, 4]
