import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from midpath.bounds.rule import Sums
from midpath.engine.sampler import Batch
from midpath.engine.schedule import PairwiseSum, pairwise_sum


def random_sums(rng, scores=12):
    index = np.flatnonzero(rng.random(scores) < rng.random())
    return Sums.of(scores, 1, 1, index, rng.random((len(index), 2)) * 10.0 ** rng.integers(-8, 8))


def tree_sum(arrays):
    if len(arrays) == 1:
        return arrays[0]
    half = 1 << ((len(arrays) - 1).bit_length() - 1)
    return tree_sum(arrays[:half]) + tree_sum(arrays[half:])


@given(st.integers(1, 70), st.integers(0, 1000))
def test_any_aligned_waves_give_the_bits_of_one_tree(batches, seed):
    rng = np.random.default_rng(seed)
    parts = [random_sums(rng) for _ in range(batches)]
    tree = PairwiseSum()
    while (done := tree.batches) < batches:
        wave = min(1 << int(rng.integers(7)), done & -done or 128)
        tree.push(wave, pairwise_sum(parts[done : done + wave]))
    assert tree.total().count == batches
    assert np.array_equal(tree.total().dense(), tree_sum([part.dense() for part in parts]))


def test_a_sample_has_the_same_words_in_any_batch():
    whole = Batch(1, "pilot", 0, 100).words()
    assert np.array_equal(Batch(1, "pilot", 37, 60).words(), whole[37:60])
    for other in Batch(2, "pilot", 0, 100), Batch(1, "sampling", 0, 100):
        assert not np.isin(other.words(), whole).any()
