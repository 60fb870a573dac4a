"""The random numbers of MATLAB's `rng(seed)`, with which the papers made their noise.

MATLAB and NumPy's `RandomState` share the Mersenne Twister, so `rand` is `random_sample`. MATLAB's `randn` is the
ziggurat method of Marsaglia and Tsang (2000), which covers the bell curve exp(−x²/2) with 256 layers of equal area.
"""

import math
from functools import cache, lru_cache

import numpy as np

from sgdip.common.types import Array

_LAYERS = 256
_TAIL = 3.6541528853610088  # where the last layer ends and the tail starts
_AREA = 0.004928673233974658  # of a layer


def twister(seed: int) -> "np.random.RandomState":
    """Return the Mersenne Twister as `rng(seed)` leaves it. MATLAB's seed 0 stands for the classic default."""
    return np.random.RandomState(seed or 5489)


@lru_cache(maxsize=64)
def matlab_randn(seed: int, n: int) -> Array:
    """Return MATLAB's `rng(seed); randn(n, 1)`, with the shape (n,)."""
    rng = twister(seed)
    values = np.array([_ziggurat(rng) for _ in range(n)])
    values.flags.writeable = False  # shared through the cache
    return values


def _ziggurat(rng: "np.random.RandomState") -> float:
    """Draw one standard normal number, by drawing points in a layer until one lies under the curve."""
    edges = _layer_edges()
    while True:
        first_word, second_word = np.frombuffer(rng.bytes(8), "<u4").tolist()
        layer = 1 + (second_word >> 24)
        mantissa = (first_word >> 3) << 24 | (second_word & 0xFFFFFF)  # 29 and 24 bits
        z = (mantissa * 2.0**-52 - 1) * edges[layer]
        if abs(z) <= edges[layer - 1]:  # here the whole height of the layer is under the curve
            return z
        if layer == _LAYERS:
            return math.copysign(_from_the_tail(rng), z)
        bottom = _bell(edges[layer])
        top = _bell(edges[layer - 1])
        if bottom + rng.random_sample() * (top - bottom) < _bell(z):
            return z


def _from_the_tail(rng: "np.random.RandomState") -> float:
    """Draw a normal number beyond the last layer, by Marsaglia's method."""
    while True:
        excess = -math.log(rng.random_sample()) / _TAIL
        if -2 * math.log(rng.random_sample()) > excess * excess:
            return _TAIL + excess


@cache
def _layer_edges() -> list[float]:
    """Return the half-widths of the layers from the top down, after a leading 0."""
    edges = [_AREA / _bell(_TAIL), _TAIL]
    for _ in range(_LAYERS - 2):
        edges.append(math.sqrt(-2 * math.log(_AREA / edges[-1] + _bell(edges[-1]))))
    return [0.0, *reversed(edges)]


def _bell(x: float) -> float:
    return math.exp(-x * x / 2)
