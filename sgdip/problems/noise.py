"""The noise vector ξ, from NumPy's generator or from one that gives MATLAB's numbers."""

import math
from functools import cache, lru_cache
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from sgdip.common.spec import KEYWORD, Spec
from sgdip.common.types import Array

_R, _AREA = 3.6541528853610088, 0.004928673233974658  # the 256-layer ziggurat's last edge and layer area


class Noise(Spec):
    kind: Annotated[Literal["gaussian", "uniform"], KEYWORD] = "gaussian"
    generator: Annotated[Literal["matlab", "numpy"], KEYWORD] = "matlab"
    seed: int = Field(default=0, ge=0, lt=2**32)
    draws: int = Field(default=1, ge=1, le=10_000)

    def draw(self, number: int) -> "Noise":
        """The single draw with this number; draws take consecutive seeds."""
        return self.model_copy(update={"seed": (self.seed + number) % 2**32, "draws": 1})

    def vector(self, n: int) -> Array:
        if self.generator == "numpy":
            rng = np.random.default_rng(self.seed)
            return rng.standard_normal(n) if self.kind == "gaussian" else 2 * rng.random(n) - 1
        if self.kind == "gaussian":
            return matlab_randn(self.seed, n)
        return 2 * _twister(self.seed).random_sample(n) - 1


def _twister(seed: int) -> "np.random.RandomState":
    """The Mersenne Twister as MATLAB's `rng(seed)` leaves it."""
    return np.random.RandomState(seed or 5489)


def _bell(x: float) -> float:
    return math.exp(-x * x / 2)


@cache
def _layer_edges() -> list[float]:
    edges = [_AREA / _bell(_R), _R]
    for _ in range(254):
        edges.append(math.sqrt(-2 * math.log(_AREA / edges[-1] + _bell(edges[-1]))))
    return [0.0, *reversed(edges)]


def _ziggurat(rng: "np.random.RandomState") -> float:
    x = _layer_edges()
    while True:
        a, b = np.frombuffer(rng.bytes(8), "<u4").tolist()
        i = 1 + (b >> 24)
        z = (((a >> 3) << 24 | b & 0xFFFFFF) * 2.0**-52 - 1) * x[i]
        if abs(z) <= x[i - 1]:
            return z
        if i == 256:  # Marsaglia's method for the tail
            while True:
                t = -math.log(rng.random_sample()) / _R
                if -2 * math.log(rng.random_sample()) > t * t:
                    return math.copysign(_R + t, z)
        if _bell(x[i]) + rng.random_sample() * (_bell(x[i - 1]) - _bell(x[i])) < _bell(z):
            return z


@lru_cache(maxsize=64)
def matlab_randn(seed: int, n: int) -> Array:
    """MATLAB's `rng(seed); randn(n, 1)`."""
    rng = _twister(seed)
    values = np.array([_ziggurat(rng) for _ in range(n)])
    values.flags.writeable = False  # shared through the cache
    return values
