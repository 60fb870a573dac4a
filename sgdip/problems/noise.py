"""The noise vector ξ, from a file, from NumPy's generator, or from one that gives MATLAB's numbers."""

import math
from functools import cache, lru_cache
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator

from sgdip.common.errors import InputError
from sgdip.common.spec import KEYWORD, Spec, bad_key
from sgdip.common.types import Array
from sgdip.formats.read import read_values

_R, _AREA = 3.6541528853610088, 0.004928673233974658  # the 256-layer ziggurat's last edge and layer area
_ROUNDING = 1e-12  # by which an exact datum of zero may be negative, over the largest
_MOST_COUNTS = 1e13  # beyond this, rounding distorts NumPy's Poisson numbers


class Noise(Spec):
    kind: Annotated[Literal["gaussian", "uniform", "poisson"], KEYWORD] = "gaussian"
    generator: Annotated[Literal["matlab", "numpy"], KEYWORD] = "matlab"
    seed: int = Field(default=0, ge=0, lt=2**32)
    draws: int = Field(default=1, ge=1, le=10_000)
    scale: Annotated[Literal["max", "norm"], KEYWORD] = Field(
        default="max", description="The noise is ε‖y†‖∞ ξ (max), or ξ scaled to the norm ε‖y†‖ (norm)."
    )
    file: Path | None = Field(default=None, description="A file that holds ξ, relative to the config.")

    @model_validator(mode="after")
    def _one_source(self) -> "Noise":
        for key in ("kind", "generator", "seed", "draws"):
            if self.file and getattr(self, key) != Noise.model_fields[key].default:
                raise bad_key(key, "the noise comes from the file")
        return self

    def read(self, folder: Path, size: int) -> "Noise":
        """With the values of its file, if it has one."""
        if self.file is None:
            return self
        values = read_values(folder / self.file, "noise", size)
        if not values.any():
            raise InputError(f"{folder / self.file}: all its values are zero; for exact data, say eps: 0")
        return GivenNoise(scale=self.scale, values=tuple(values.tolist()))

    def added_to(self, y: Array, eps: float) -> tuple[Array, float]:
        """The noise for the exact data y, and the noise level of one datum."""
        if self.kind == "poisson":
            return self._of_counts(y, eps)
        xi = self.vector(len(y))
        level = eps * (np.abs(y).max() if self.scale == "max" else np.linalg.norm(y) / np.linalg.norm(xi))
        return level * xi, float(level)

    def _of_counts(self, y: Array, eps: float) -> tuple[Array, float]:
        """Poisson(s·y)/s − y, where s makes E‖noise‖² = ε²‖y‖²."""
        if y.min() < -_ROUNDING * np.abs(y).max():
            raise InputError(f"noise.kind: poisson needs exact data that are not negative, and one is {y.min():.3g}")
        if not eps:
            return np.zeros_like(y), 0.0
        s = y.sum() / (eps**2 * (y @ y))
        if s * y.max() > _MOST_COUNTS:
            raise InputError(f"noise.kind: poisson would need over {_MOST_COUNTS:.0e} counts for eps = {eps:g}")
        rng = np.random.default_rng(self.seed) if self.generator == "numpy" else _twister(self.seed)
        return rng.poisson(s * np.maximum(y, 0)) / s - y, float(eps * np.sqrt(np.mean(y**2)))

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


class GivenNoise(Noise):
    """It holds the values themselves, so a cell's key changes with them, and a worker needs no file."""

    values: tuple[float, ...]

    def vector(self, n: int) -> Array:
        xi = np.array(self.values)
        if self.scale == "max":
            return xi
        xi /= np.abs(xi).max()  # its own unit is arbitrary, and would enter the level of one datum
        return xi / np.sqrt(np.mean(xi**2))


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
