"""A helper with a generator of its own, as a user's module may have."""

import numpy as np

_generator = np.random.default_rng(0)


def bernoulli(p):
    return _generator.random() < p
