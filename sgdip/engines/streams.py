"""Row indices as a pure function of the seed, the run's number and the step.

The indices are made from the words of the generator in `rules/generator.py`. Each run's key is itself hashed, since
keys in arithmetic progression would give shifted copies of one stream.
"""

import itertools
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from sgdip.common.types import Array
from sgdip.rules.generator import GAMMA, mix

Sampler = Literal["uniform", "row_norm", "shuffle", "cyclic"]


def below(word: Any, count: Any) -> Any:
    """Return a random word as a uniform integer in range(count). The probabilities are off by at most 2⁻³²."""
    return ((word >> np.uint64(32)) * count) >> np.uint64(32)


class Streams:
    """The block indices of several runs. `norms` has the shape (blocks,), and only `row_norm` reads its values."""

    def __init__(self, sampler: Sampler, seed: int, runs: int, norms: Array, first_run: int = 0) -> None:
        self.sampler = sampler
        self.seed = seed
        self.runs = runs
        self.norms = norms
        self.count = len(norms)
        self.first_run = first_run
        numbers = np.arange(first_run, first_run + runs, dtype=np.uint64)
        self.keys = mix(mix(np.array([seed], np.uint64) + GAMMA) + GAMMA * numbers)  # of the indices
        self.rng_keys = mix(~self.keys)  # of the argument `rng`
        self._cumulative = np.cumsum(norms**2)
        self._shuffled: tuple[range, Array] = (range(0), np.empty((runs, 0)))

    def of_run(self, run: int) -> Iterator[int]:
        """Yield one run's index, step after step."""
        alone = self.only(run)
        for start in itertools.count(0, 1024):
            yield from alone.draw(start, start + 1024)[0].tolist()

    def only(self, run: int) -> "Streams":
        return Streams(self.sampler, self.seed, 1, self.norms, self.first_run + run)

    def for_runs(self, runs: int) -> "Streams":
        return Streams(self.sampler, self.seed, runs, self.norms, self.first_run)

    def draw(self, start: int, stop: int) -> Array:
        """Return the indices number start, …, stop − 1 of each run, in the shape (runs, stop − start)."""
        if self.sampler == "uniform":
            indices = below(self._words(start, stop), np.uint64(self.count))
        elif self.sampler == "row_norm":
            uniform = (self._words(start, stop) >> np.uint64(11)) * 2.0**-53
            indices = np.searchsorted(self._cumulative / self._cumulative[-1], uniform, side="right")
        elif self.sampler == "shuffle":
            epochs = range(start // self.count, (stop - 1) // self.count + 1)
            offset = epochs.start * self.count
            indices = self._permutations(epochs)[:, start - offset : stop - offset]
        else:
            indices = np.tile(np.arange(start, stop, dtype=np.int64) % self.count, (self.runs, 1))
        return np.ascontiguousarray(indices, np.uint32)

    def _words(self, start: int, stop: int) -> Array:
        return mix(self.keys[:, None] + GAMMA * np.arange(start, stop, dtype=np.uint64))

    def _permutations(self, epochs: range) -> Array:
        """Return each run's permutations for these epochs, one after another, in the shape (runs, indices)."""
        if epochs != self._shuffled[0]:  # a long epoch is drawn from many times
            words = self._words(epochs.start * self.count, epochs.stop * self.count)
            order = np.argsort(words.reshape(self.runs, -1, self.count))
            self._shuffled = epochs, order.reshape(self.runs, -1)
        return self._shuffled[1]


class GeneratorWithRows(np.random.Generator):
    """The `rng` of an `iterate`. It also yields the run's row indices, which older programs may call by that name."""

    def __init__(self, streams: Streams, run: int) -> None:
        super().__init__(np.random.PCG64(int(streams.rng_keys[run])))
        self._rows = streams.of_run(run)

    def __iter__(self) -> Iterator[int]:
        return self._rows

    def __next__(self) -> int:
        return next(self._rows)
