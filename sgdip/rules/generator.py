"""Random numbers as a pure function of the run's key and the step, so that they are the same wherever it runs.

Word k of a key is mix(key + k·γ), the SplitMix64 generator of Steele, Lea and Flood (2014).
"""

from typing import Any

import numpy as np

from sgdip.common.types import Array
from sgdip.rules.graph import BLOCK, SCALAR, TraceError, of_length

GAMMA = np.uint64(0x9E3779B97F4A7C15)
ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))
FIRST_DRAW = {"update": 0, "full_pass": 2**30, "initial": 2**31}  # so that no two functions share a draw
ENTRY_BITS = 32  # a draw's number is shifted by these, and its entries count on from there


def mix(z: Any) -> Any:
    for shift, factor in ROUNDS:
        z = (z ^ (z >> np.uint64(shift))) * np.uint64(factor)
    return z


def uniform(keys: Array, k: Any, draw: int, entries: int) -> Array:
    """In [0, 1), with a row for each key or step."""
    of_step = mix(keys + GAMMA * np.array(k, np.uint64, ndmin=1))
    words = mix(of_step + GAMMA * (np.uint64(draw << ENTRY_BITS) + np.arange(entries, dtype=np.uint64)))
    return (words >> np.uint64(11)) * 2.0**-53


def _size(size: Any, *parameters: Any) -> Any:
    """As in NumPy, each entry of a parameter has a draw of its own."""
    return size if size is not None else np.broadcast_shapes(*map(np.shape, parameters)) or None


class CounterGenerator:
    """The argument `rng` of one call. All draws are made of uniform ones, the same way for arrays and symbols."""

    def __init__(self, key: Array, k: Any, first_draw: int) -> None:
        self._key, self._k, self._draw = key, k, first_draw

    def random(self, size: Any = None) -> Any:
        self._draw += 1
        return self._uniform(size)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        return low + (high - low) * self.random(_size(size, low, high))

    def standard_normal(self, size: Any = None) -> Any:
        """By the method of Box and Muller."""
        return np.sqrt(-2 * np.log(1 - self.random(size))) * np.cos(2 * np.pi * self.random(size))

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return loc + scale * self.standard_normal(_size(size, loc, scale))

    def integers(self, low: Any, high: Any = None, size: Any = None, endpoint: bool = False) -> Any:
        low, high = (0, low) if high is None else (low, high)
        drawn = np.floor(self.random(_size(size, low, high)) * (high + endpoint - low))
        return self._whole(low + drawn, low, high + endpoint)

    def choice(self, a: Any, size: Any = None, replace: bool = True, p: Any = None) -> Any:
        if size is not None:
            return self._generator().choice(a, size, replace, p)
        if not isinstance(a, int | np.integer):
            return self._indexable(a)[self.choice(len(a), p=p)]
        if p is None:
            return self.integers(a)
        if len(p) != a:
            raise ValueError(f"choice: p has {len(p)} entries, and there are {a} to choose from")
        return self._weighted(p, self.random())

    def __getattr__(self, name: str) -> Any:
        """Any other function of NumPy's Generator. It cannot be compiled."""
        return getattr(self._generator(), name)

    def _generator(self) -> np.random.Generator:
        return np.random.default_rng(int(self.random() * 2**53))

    def _uniform(self, size: Any) -> Any:
        values = uniform(self._key, self._k, self._draw, 1 if size is None else int(np.prod(size)))
        return values.item() if size is None else values.reshape(size)

    def _indexable(self, values: Any) -> Any:
        return np.asarray(values)

    def _whole(self, value: Any, low: Any, high: Any) -> Any:
        return value.astype(np.int64)

    def _weighted(self, p: Any, u: Any) -> Any:
        rising = np.cumsum(p)
        if np.min(p) < 0 or (np.isfinite(rising[-1]) and abs(rising[-1] - 1) > 1e-6):  # a NaN means divergence
            raise ValueError("choice: p must be probabilities that add up to 1")
        return int(np.sum(rising[:-1] <= u * rising[-1]))


class TracedGenerator(CounterGenerator):
    def __init__(self, k: Any, first_draw: int) -> None:
        self._k, self._draw, self._recorder = k, first_draw, k.recorder

    def _generator(self) -> np.random.Generator:
        raise TraceError("rng is known with random, uniform, integers, normal, standard_normal and choice(n, p=…)")

    def _uniform(self, size: Any) -> Any:
        [length] = np.ravel(1 if size is None else size).tolist()
        return self._recorder.record(
            "random", self._k, kind=of_length(length) if length > 1 else SCALAR, label=self._draw
        )

    def _indexable(self, values: Any) -> Any:
        return self._recorder.symbol(values)

    def _whole(self, value: Any, low: Any, high: Any) -> Any:
        is_known = all(isinstance(end, int | np.integer) for end in (low, high)) and 0 <= low < high
        return value.below(high) if is_known else value

    def _weighted(self, p: Any, u: Any) -> Any:
        rising = self._recorder.symbol(np.cumsum(p))
        if not rising.kind.is_vector:
            return 0
        if rising.kind == BLOCK:
            rising = self._recorder.cast(rising, of_length(len(p)))
        total = rising.value()[-1] if rising.node.op == "array" else rising[-1]
        return self._recorder.record("search", rising, u * total, kind=SCALAR).below(len(p))
