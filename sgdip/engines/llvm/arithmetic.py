"""NumPy's elementwise functions and reductions, on one double or on several lanes. True is 1.0 and false is 0.0."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

from llvmlite import ir

from sgdip.engines.llvm.code import DOUBLE, HALF_WORD, WORD, Code, Int, Real, call, count_lanes, lanes_of
from sgdip.rules import generator
from sgdip.rules.operations import OPERATIONS

_EXP_RANGE = 800.0  # beyond it, exp is zero or infinite
_LN2_PARTS = (0.693145751953125, 1.4286068203094173e-06)  # the first has so few digits that its multiples are exact
_TAYLOR = [1 / math.factorial(power) for power in range(14)]
_ROUNDER = 2.0**52 + 2 * 1023  # adding it rounds to a whole k, and leaves k plus two exponent biases in the lowest bits


def constant(value: float | range, lanes: int) -> Real:
    """Return a number in every lane, or the numbers of a range in one lane each."""
    values = list(value) if isinstance(value, range) else [value] * lanes
    return lanes_of(DOUBLE, lanes)(values[0] if lanes == 1 else values)


def splat(builder: Any, value: Any, lanes: int) -> Any:
    """Return one value in every lane."""
    if lanes == 1:
        return value
    first = builder.insert_element(ir.VectorType(value.type, lanes)(None), value, HALF_WORD(0))
    return shuffle(builder, first, [0] * lanes)


def shuffle(builder: Any, vector: Any, lanes: Sequence[int], second: Any = None) -> Any:
    """Return these lanes of a vector. The lanes of a `second` vector are numbered on from those of the first."""
    return builder.shuffle_vector(vector, second or vector, ir.VectorType(HALF_WORD, len(lanes))(list(lanes)))


def is_true(builder: Any, value: Real) -> Any:
    """Return the IR boolean of a double. A NaN is true, as in Python."""
    return builder.fcmp_unordered("!=", value, constant(0, count_lanes(value)))


def _intrinsic(builder: Any, name: str, *args: Real) -> Real:
    lanes = count_lanes(args[0])
    suffix = f"v{lanes}f64" if lanes > 1 else "f64"
    return call(builder, f"llvm.{name}.{suffix}", args[0].type, *args)


def multiply_add(builder: Any, u: Real, v: Real, w: Real) -> Real:
    """Return uv + w, in one instruction if there is one. LLVM fuses nothing else, so every kernel rounds alike."""
    return _intrinsic(builder, "fmuladd", u, v, w)


def apply(builder: Any, op: str, *args: Real) -> Real:
    """Return the result of an elementwise operation."""
    first = args[0]
    lanes = count_lanes(first)
    name = OPERATIONS[op].llvm
    if name.startswith("llvm."):
        return _intrinsic(builder, name.removeprefix("llvm."), *args)
    if name and hasattr(builder, name):
        return getattr(builder, name)(*args)
    if OPERATIONS[op].is_comparison:
        compare = builder.fcmp_unordered if op == "not_equal" else builder.fcmp_ordered
        return builder.select(compare(name, *args), constant(1, lanes), constant(0, lanes))
    if op in ("at_least", "at_most"):  # a NaN in `first` stays, so that a bound cannot hide divergence
        is_beyond = builder.fcmp_ordered("<" if op == "at_least" else ">", *args)
        return builder.select(is_beyond, args[1], first)
    if op == "where":
        return builder.select(is_true(builder, first), *args[1:])
    if op == "exp" and lanes > 1:
        return _exp(builder, first)
    return _lane_by_lane(builder, name, args)


def _lane_by_lane(builder: Any, name: str, args: tuple[Real, ...]) -> Real:
    """Call a function of the C library on each lane."""
    lanes = count_lanes(args[0])
    if lanes == 1:
        return call(builder, name, DOUBLE, *args)
    result = constant(0, lanes)
    for lane in map(HALF_WORD, range(lanes)):
        value = call(builder, name, DOUBLE, *(builder.extract_element(arg, lane) for arg in args))
        result = builder.insert_element(result, value, lane)
    return result


def _exp(builder: Any, x: Real) -> Real:
    """Return exp(x) = 2ᵏ·exp(r), with |r| ≤ ln(2)/2, by a Taylor polynomial in all lanes at once."""
    lanes = count_lanes(x)

    def number(value: float) -> Real:
        return constant(value, lanes)

    def shifted(instruction: Any, bits: Any, by: int) -> Any:
        return instruction(bits, bits.type([by] * lanes))

    r = apply(builder, "at_least", x, number(-_EXP_RANGE))
    r = apply(builder, "at_most", r, number(_EXP_RANGE))
    biased = multiply_add(builder, r, number(1 / math.log(2)), number(_ROUNDER))
    k = builder.fsub(biased, number(_ROUNDER))
    for part in _LN2_PARTS:
        r = multiply_add(builder, k, number(-part), r)
    tail = _polynomial(builder, [number(term) for term in _TAYLOR[2:]], r)
    result = builder.fadd(multiply_add(builder, builder.fmul(r, r), tail, r), number(1))

    # 2ᵏ is applied in two factors, so that the result can overflow and underflow as it should.
    exponents = builder.bitcast(biased, lanes_of(WORD, lanes))
    half = shifted(builder.lshr, exponents, 1)
    for exponent in (half, builder.sub(exponents, half)):
        result = builder.fmul(result, builder.bitcast(shifted(builder.shl, exponent, 52), x.type))
    return result


def _polynomial(builder: Any, terms: list[Real], x: Real) -> Real:
    """Return Σ termⱼ·xʲ by Estrin's scheme, whose products need not wait for each other as Horner's do."""
    if len(terms) == 1:
        return terms[0]
    pairs = [multiply_add(builder, odd, x, even) for even, odd in zip(terms[::2], terms[1::2], strict=False)]
    return _polynomial(builder, pairs + terms[2 * len(pairs) :], builder.fmul(x, x))


def words_of(builder: Any, key: Int, lanes: int) -> Any:
    """Return the words 0, 1, … of a key, one in each lane, as `rules/generator.py` defines them."""
    z = splat(builder, key.value, lanes)
    if lanes > 1:
        z = builder.add(z, z.type([lane * int(generator.GAMMA) % 2**64 for lane in range(lanes)]))
    return mix(builder, z)


def mix(builder: Any, z: Any) -> Any:
    """Return `generator.mix` of each lane."""
    lanes = count_lanes(z)
    for shift, factor in generator.ROUNDS:
        shifted = builder.lshr(z, splat(builder, WORD(shift), lanes))
        z = builder.mul(builder.xor(z, shifted), splat(builder, WORD(factor), lanes))
    return z


def uniform(code: Code, key: Int, k: Int, draw: int, entry: Int | int, lanes: int) -> Real:
    """Return the numbers of `generator.uniform`, from this entry on."""
    builder = code.builder
    gamma = int(generator.GAMMA)
    key_of_step = code.int(words_of(builder, key + k * gamma, 1))
    counter = code.int(entry) + (draw << generator.ENTRY_BITS)
    words = words_of(builder, key_of_step + counter * gamma, lanes)
    bits = builder.lshr(words, splat(builder, WORD(11), lanes))
    return builder.fmul(builder.sitofp(bits, lanes_of(DOUBLE, lanes)), constant(2.0**-53, lanes))


class Accumulator:
    """A running sum, maximum or minimum.

    The terms go to several `partials` in turn, so that one need not wait for the one before. If the terms have a
    `width` of more than `lanes`, each group of `lanes` belongs to another run, and its result fills that group.
    """

    def __init__(self, code: Code, op: str, lanes: int, partials: int, width: int | None = None) -> None:
        self.builder = code.builder
        self.operation = OPERATIONS[op]
        self.lanes = lanes
        self.width = width or lanes
        self.partials = [code.local(self.width) for _ in range(partials)]
        for partial in self.partials:
            partial[0] = constant(self.operation.identity or -0.0, self.width)  # adding −0 takes no instruction
        # A comparison drops a NaN. So a maximum or minimum keeps one apart, where no later term has to wait for it.
        self.nan = None if self.operation.llvm == "add" else code.local(self.width)
        if self.nan:
            self.nan[0] = constant(0, self.width)

    def start_from_minus(self, number: Real) -> None:
        """Start a sum from −number. The sign comes last, so that it merges with the first term's multiply-add."""
        start = number
        if self.lanes > 1:
            start = constant(0, self.width)
            for lane in map(HALF_WORD, range(0, self.width, self.lanes)):
                own = number if count_lanes(number) == 1 else self.builder.extract_element(number, lane)
                start = self.builder.insert_element(start, own, lane)
        self.partials[0][0] = self.builder.fneg(start)

    def include(self, *factors: Real, valid_lanes: int | None = None) -> None:
        """Take in a term, or the product of two factors. The lanes from `valid_lanes` on are padding."""
        builder = self.builder
        if valid_lanes is not None:
            is_valid = [int(lane % self.lanes < valid_lanes) for lane in range(self.width)]
            mask = lanes_of(ir.IntType(1), self.width)(is_valid)
            identity = constant(self.operation.identity, self.width)
            factors = tuple(builder.select(mask, factor, identity) for factor in factors)
        if self.nan:
            self.nan[0] = self._nan_or(factors[0], self.nan.load(0, self.width))
        first, *others = (partial.load(0, self.width) for partial in self.partials)
        first = multiply_add(builder, *factors, first) if len(factors) == 2 else self._combined(factors[0], first)
        for partial, value in zip(self.partials, [*others, first], strict=True):  # the partials rotate
            partial[0] = value

    def result(self) -> Real:
        by_lanes = reduce(self._combined, (partial.load(0, self.width) for partial in self.partials))
        result = self._across_lanes(by_lanes, self._combined)
        if not self.nan:
            return result
        return self._nan_or(self._across_lanes(self.nan.load(0, self.width), self.builder.fadd), result)

    def _across_lanes(self, value: Real, combined: Callable[[Real, Real], Real]) -> Real:
        """Combine the lanes pairwise, in a tree."""
        builder = self.builder
        if self.width > self.lanes:
            distance = self.lanes // 2
            while distance:
                value = combined(value, shuffle(builder, value, [lane ^ distance for lane in range(self.width)]))
                distance //= 2
            return value
        while count_lanes(value) > 2:
            half = count_lanes(value) // 2
            value = combined(shuffle(builder, value, range(half)), shuffle(builder, value, range(half, 2 * half)))
        if count_lanes(value) == 2:
            value = combined(*(builder.extract_element(value, HALF_WORD(lane)) for lane in (0, 1)))
        return value

    def _combined(self, u: Real, v: Real) -> Real:
        return apply(self.builder, self.operation.llvm, u, v)

    def _nan_or(self, u: Real, v: Real) -> Real:
        return self.builder.select(self.builder.fcmp_unordered("uno", u, u), u, v)
