import numpy as np

from sgdip.rules.pcg import initial_state, seed_words


def test_the_state_is_that_of_numpys_generator():
    seeds = [0, 1, 2**32 - 1, 2**32, 123456789012345, 2**53 - 1]
    words = np.stack(seed_words(np.array(seeds, np.uint64), np.uint64), axis=1).tolist()
    assert list(map(initial_state, words)) == [np.random.default_rng(seed).bit_generator.state for seed in seeds]
