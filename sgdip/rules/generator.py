"""The argument `rng` of a rule: a counter-based generator, which gives the same numbers on every engine and core.

A random number is a pure function of the run's key, the step k, the number of the draw within that step, and the
entry. Word j of a key is mix(key + j·γ), the SplitMix64 generator of Steele, Lea and Flood (2014).

All distributions are made of these uniform numbers, by formulas that work on arrays and on symbols alike. The
exceptions are `choice` with a `size`, and the rest of NumPy's Generator: one uniform number seeds that generator.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sgdip.common.types import Array
from sgdip.rules import pcg
from sgdip.rules.graph import BLOCK, SCALAR, TraceError, of_length
from sgdip.rules.symbols import Symbol, Tracer, as_symbol, cast, emit

GAMMA = np.uint64(0x9E3779B97F4A7C15)
ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))  # of `mix`: a shift and a factor
FIRST_DRAW = {"update": 0, "full_pass": 2**30, "initial": 2**31}  # so that no two functions share a draw
ENTRY_BITS = 32  # a draw's number is shifted by so many bits, and its entries count on from there
SEEDS = 2**53  # a uniform number times this is a whole number, which seeds NumPy's generator

_NUMBERS_AT_ONCE, _STEPS_AT_ONCE = 2**13, 2**10  # the limits of a batch of draws
_LARGEST_POPULATION = 2**24  # of a compiled `choice` with a size
_INTEGER = (int, np.integer)


def mix(z: Any) -> Any:
    for shift, factor in ROUNDS:
        z = (z ^ (z >> np.uint64(shift))) * np.uint64(factor)
    return z


def uniform(keys: Array, k: Any, draw: int, entries: int) -> Array:
    """Return numbers in [0, 1), with `entries` columns, and a row for each key or step in the column `keys` or `k`."""
    key_of_step = mix(keys + GAMMA * np.array(k, np.uint64, ndmin=1))
    words = mix(key_of_step + GAMMA * (np.uint64(draw << ENTRY_BITS) + np.arange(entries, dtype=np.uint64)))
    return (words >> np.uint64(11)) * 2.0**-53


def _box_muller(first: Any, second: Any) -> Any:
    return np.sqrt(-2 * np.log(1 - first)) * np.cos(2 * np.pi * second)


def _broadcast_size(size: Any, *parameters: Any) -> Any:
    """As in NumPy, each entry of a parameter has a draw of its own."""
    if size is not None or all(isinstance(parameter, (float, *_INTEGER)) for parameter in parameters):
        return size
    return np.broadcast_shapes(*map(np.shape, parameters)) or None


class _Distributions:
    """The methods of NumPy's Generator that can be compiled. A subclass supplies the uniform numbers."""

    def random(self, size: Any = None) -> Any:
        raise NotImplementedError

    def standard_normal(self, size: Any = None) -> Any:
        return _box_muller(self.random(size), self.random(size))

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        width = self._checked(high - low, high < low, "uniform: high - low < 0")
        return low + width * self.random(_broadcast_size(size, low, high))

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        size = _broadcast_size(size, loc, scale)
        return loc + self._checked(scale, scale < 0, "normal: scale < 0") * self.standard_normal(size)

    def integers(self, low: Any, high: Any = None, size: Any = None, endpoint: bool = False, dtype: Any = int) -> Any:
        """The result has NumPy's default type of integer, whichever `dtype` is asked for."""
        if high is None:
            low, high = 0, low
        stop = high + endpoint
        count = self._checked(stop - low, stop <= low, "integers: low >= high")
        return self._whole_numbers(self.random(_broadcast_size(size, low, high)) * count, low, stop)

    def choice(self, a: Any, size: Any = None, replace: bool = True, p: Any = None, **options: Any) -> Any:
        if size is not None or options:
            return self._choice_of_several(a, size, replace, p, **options)
        if not isinstance(a, _INTEGER):
            return self._indexable(a)[self.choice(len(a), p=p)]
        if p is None:
            return self.integers(a)
        if len(p) != a:
            raise ValueError(f"choice: p has {len(p)} entries, and there are {a} to choose from")
        return self._weighted_index(p, self.random())

    def _checked(self, parameter: Any, is_invalid: Any, message: str) -> Any:
        """Return the parameter, or raise a ValueError where NumPy's Generator would."""
        if is_invalid if isinstance(is_invalid, bool | np.bool_) else np.any(is_invalid):
            raise ValueError(message)
        return parameter

    def _whole_numbers(self, offsets: Any, low: Any, stop: Any) -> Any:
        raise NotImplementedError

    def _choice_of_several(self, a: Any, size: Any, replace: bool, p: Any, **options: Any) -> Any:
        raise NotImplementedError

    def _indexable(self, values: Any) -> Any:
        raise NotImplementedError

    def _weighted_index(self, p: Any, u: Any) -> Any:
        raise NotImplementedError


class CounterGenerator(_Distributions):
    """The `rng` of one run in eager mode. `key` is an array that holds the run's key.

    Hashing one number at a time would cost far more than a step. So each draw is computed for a batch of steps, whose
    length doubles for as long as the rule keeps asking for the same thing.
    """

    def __init__(self, key: Array, k: int, first_draw: int) -> None:
        self._key = key
        self._batches: dict[int, tuple[Any, int, Any]] = {}  # by draw: what was asked, the first step, the values
        self._numpy_generators: dict[int, np.random.Generator] = {}
        self.start_step(k, first_draw)

    def start_step(self, k: int, first_draw: int) -> None:
        self._k = int(k)
        self._draw = first_draw

    def random(self, size: Any = None) -> Any:
        return self._next(self._uniform_numbers, size)

    def standard_normal(self, size: Any = None) -> Any:
        values = self._next(self._normal_numbers, size)
        self._draw += 1  # the method of Box and Muller takes two draws
        return np.float64(values) if size is None else values

    def __getattr__(self, name: str) -> Any:
        """Return any other method of NumPy's Generator."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._numpy_generator(), name)

    def _next(self, compute: Callable[[Array, int], Array], size: Any) -> Any:
        """Return the next draw of this step, from a batch that `compute(steps, entries)` gives."""
        self._draw += 1
        request = (compute, size if size is None or isinstance(size, _INTEGER) else tuple(size))
        known_request, first_step, batch = self._batches.get(self._draw, (None, 0, ()))
        if request != known_request or not 0 <= self._k - first_step < len(batch):
            first_step = self._k
            batch = self._new_batch(compute, size, 2 * len(batch) if request == known_request else 1)
            self._batches[self._draw] = request, first_step, batch
        values = batch[self._k - first_step]
        return values if size is None else values.copy()

    def _new_batch(self, compute: Callable[[Array, int], Array], size: Any, steps: int) -> Any:
        shape = () if size is None else np.empty(size).shape
        entries = math.prod(shape)
        steps = max(1, min(steps, _STEPS_AT_ONCE, _NUMBERS_AT_ONCE // max(1, entries)))
        values = compute(np.arange(self._k, self._k + steps)[:, None], entries)
        return values.squeeze(1).tolist() if size is None else values.reshape(steps, *shape)

    def _uniform_numbers(self, steps: Array, entries: int) -> Array:
        return uniform(self._key, steps, self._draw, entries)

    def _normal_numbers(self, steps: Array, entries: int) -> Array:
        return _box_muller(self._uniform_numbers(steps, entries), uniform(self._key, steps, self._draw + 1, entries))

    def _seed_words(self, steps: Array, entries: int) -> Array:
        seeds = (self._uniform_numbers(steps, 1) * SEEDS).astype(np.uint64)
        return np.stack(pcg.seed_words(seeds, np.uint64), axis=-1)

    def _numpy_generator(self) -> np.random.Generator:
        """Return `np.random.default_rng(int(self.random() * SEEDS))`, without making a new object."""
        words = self._next(self._seed_words, None)
        if self._draw not in self._numpy_generators:
            self._numpy_generators[self._draw] = np.random.Generator(np.random.PCG64(0))
        generator = self._numpy_generators[self._draw]
        generator.bit_generator.state = pcg.initial_state(words)
        return generator

    def _whole_numbers(self, offsets: Any, low: Any, stop: Any) -> Any:
        if type(offsets) is float and type(low) is int:
            return np.int64(low + int(offsets))
        return (low + np.floor(offsets)).astype(np.int64)

    def _choice_of_several(self, a: Any, size: Any, replace: bool, p: Any, **options: Any) -> Any:
        return self._numpy_generator().choice(a, size, replace, p, **options)

    def _indexable(self, values: Any) -> Any:
        return np.asarray(values)

    def _weighted_index(self, p: Any, u: Any) -> Any:
        cumulative = np.cumsum(p)
        total = cumulative[-1]
        if np.min(p) < 0 or (np.isfinite(total) and abs(total - 1) > 1e-6):  # a NaN means that the run has diverged
            raise ValueError("choice: p must be probabilities that add up to 1")
        return int(np.count_nonzero(cumulative[:-1] <= u * total))


class TracedGenerator(_Distributions):
    """The `rng` of a function that is being traced. `k` is the symbol of the step."""

    def __init__(self, k: Symbol, first_draw: int) -> None:
        self._k = k
        self._draw = first_draw
        self._context = k.context

    def random(self, size: Any = None) -> Any:
        self._draw += 1
        return self._drawn("random", size, self._k, label=self._draw)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name == "permutation":
            raise TraceError("rng.permutation is not compiled; rng.choice(m, b, replace=False) draws b of m indices")
        raise TraceError(f"rng.{name} is not compiled; random, uniform, integers, normal and choice are")

    def _drawn(self, op: str, size: Any, *args: Any, label: Any = None) -> Symbol:
        """Emit a random array of this size."""
        shape = () if size is None else np.empty(size).shape
        length = math.prod(shape)
        if not length:
            raise TraceError("it makes an empty array")
        if length == 1 and op == "random":
            drawn = emit(self._context, op, *args, shape_class=SCALAR, label=label)
        else:
            drawn = emit(self._context, op, *args, shape_class=of_length(length), label=label)
        if length == 1:
            drawn = drawn.sum()
        return Symbol(self._context, drawn.node_id, shape)

    def _checked(self, parameter: Any, is_invalid: Any, message: str) -> Any:
        """Compiled code cannot raise. A NaN takes the error's place, as for an index out of range."""
        if isinstance(is_invalid, Tracer) and not (is_invalid.is_known):
            return np.where(is_invalid, np.nan, parameter)
        return super()._checked(parameter, is_invalid, message)

    def _whole_numbers(self, offsets: Any, low: Any, stop: Any) -> Any:
        numbers = low + np.floor(offsets)
        has_known_range = isinstance(low, _INTEGER) and isinstance(stop, _INTEGER) and low >= 0
        return numbers.below(stop) if has_known_range else numbers

    def _choice_of_several(self, a: Any, size: Any, replace: bool, p: Any, **options: Any) -> Any:
        if options:
            raise TraceError(f"rng.choice with {' or '.join(options)} is not compiled")
        if not isinstance(a, _INTEGER):
            return self._indexable(a)[self._choice_of_several(len(a), size, replace, p)]
        population = int(a)
        if p is not None and not replace:
            raise TraceError("rng.choice with both p and replace=False is not compiled")
        if not 1 <= population <= _LARGEST_POPULATION or (not replace and np.prod(size) > population):
            raise TraceError(f"rng.choice is not compiled for a population of {population:,}")
        seed = self.random()
        if p is not None:
            return self._weighted_index(p, self._drawn("pcg_uniform", size, seed))
        if replace:
            return self._drawn("pcg_integers", size, seed, label=population).below(population)
        members = emit(self._context, "fill", 0, shape_class=of_length(population))
        return self._drawn("pcg_sample", size, seed, members).below(population)

    def _indexable(self, values: Any) -> Any:
        return values if isinstance(values, Tracer) else as_symbol(self._context, values)

    def _weighted_index(self, p: Any, u: Any) -> Any:
        cumulative = as_symbol(self._context, np.cumsum(p))
        if not cumulative.is_vector:
            return u.filled_with(0)
        if cumulative.shape_class == BLOCK:
            cumulative = cast(cumulative, of_length(len(p)))
        thresholds = u * cumulative[-1]
        found = emit(self._context, "search", cumulative, thresholds, shape_class=thresholds.shape_class)
        return u.filled_with(found).below(len(p))
