"""How `np.random.default_rng(seed)` starts its generator, PCG64 (O'Neill, 2014), from a seed below 2⁶⁴.

`rng.choice` with a `size` draws from such a generator; see `generator.py`. Making one takes NumPy some ten
microseconds. So eager mode hashes the seeds of many steps at once, and a kernel does so in its own code. The
constants are those of NumPy's `SeedSequence`, which NumPy promises not to change.
"""

from typing import Any

MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645  # of PCG64's linear congruential generator, modulo 2¹²⁸

_MASK = 2**32 - 1
_POOL = 4  # words of 32 bits


class _Hash:
    """A hash of 32-bit words whose multiplier changes with each call."""

    def __init__(self, multiplier: int, growth: int, word: Any) -> None:
        self.multiplier = multiplier
        self.growth = growth
        self.word = word

    def __call__(self, value: Any) -> Any:
        value = value ^ self.word(self.multiplier)
        self.multiplier = self.multiplier * self.growth & _MASK
        return _xorshift(value * self.word(self.multiplier), self.word)


def _xorshift(value: Any, word: Any) -> Any:
    value = value & word(_MASK)
    return value ^ (value >> word(16))


def seed_words(seed: Any, word: Any) -> list[Any]:
    """Return `SeedSequence(seed).generate_state(4, np.uint64)`.

    The seed is an array of `np.uint64` or an integer of a kernel, and `word` makes a constant of the same type. The
    results are the high and low halves of PCG64's initial state, and then those of its stream's number.
    """
    hashed = _Hash(0x43B0D7E5, 0x931E8875, word)
    zero = seed & word(0)
    pool = [hashed(part) for part in (seed & word(_MASK), seed >> word(32), zero, zero)]
    for source in range(_POOL):
        for target in range(_POOL):
            if source != target:
                mixed = pool[target] * word(0xCA01F9DD) - hashed(pool[source]) * word(0x4973F715)
                pool[target] = _xorshift(mixed, word)
    hashed = _Hash(0x8B51F9DD, 0x58F38DED, word)
    halves = [hashed(part) for part in pool + pool]
    return [low | (high << word(32)) for low, high in zip(halves[::2], halves[1::2], strict=True)]


def initial_state(words: list[int]) -> dict[str, Any]:
    """Return the `state` of a new `np.random.PCG64` whose seed has these `seed_words`."""
    state_high, state_low, stream_high, stream_low = words
    increment = ((stream_high << 65) | (stream_low << 1) | 1) % 2**128
    state = ((increment + (state_high << 64 | state_low)) * MULTIPLIER + increment) % 2**128
    return {"bit_generator": "PCG64", "state": {"state": state, "inc": increment}, "has_uint32": 0, "uinteger": 0}
