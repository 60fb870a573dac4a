"""NumPy's elementwise functions and reductions, on one double or on several lanes. True is 1.0 and false 0.0."""

import math
from functools import reduce
from typing import Any

from llvmlite import ir

from sgdip.engines.llvm.code import DOUBLE, HALF_WORD, WORD, Code, Int, Real, call, count_lanes, lanes_of
from sgdip.rules import generator
from sgdip.rules.operations import NEUTRAL, OPERATIONS

_EXP_RANGE = 800.0  # beyond it exp is zero or infinite
_LN2_PARTS = (0.693145751953125, 1.4286068203094173e-06)  # the first has so few digits that its multiples are exact
_TAYLOR = [1 / math.factorial(power) for power in range(14)]
_ROUNDER = 2.0**52 + 2 * 1023  # adding it rounds to a whole k, and leaves k plus two exponent biases in the lowest bits


def constant(value: float | range, lanes: int) -> Real:
    values = list(value) if isinstance(value, range) else [value] * lanes
    return lanes_of(DOUBLE, lanes)(values[0] if lanes == 1 else values)


def spread(builder: Any, value: Any, lanes: int) -> Any:
    """One value in every lane."""
    if lanes == 1:
        return value
    first = builder.insert_element(ir.VectorType(value.type, lanes)(None), value, HALF_WORD(0))
    return picked(builder, first, [0] * lanes)


def picked(builder: Any, vector: Any, lanes: Any, further: Any = None) -> Any:
    """These lanes of a vector. Those of a `further` one are numbered on from its last."""
    return builder.shuffle_vector(vector, further or vector, ir.VectorType(HALF_WORD, len(lanes))(list(lanes)))


def _intrinsic(builder: Any, name: str, *args: Real) -> Real:
    lanes = count_lanes(args[0])
    return call(builder, f"llvm.{name}.{f'v{lanes}' if lanes > 1 else ''}f64", args[0].type, *args)


def multiply_add(builder: Any, u: Real, v: Real, w: Real) -> Real:
    """One instruction, if the processor has it. LLVM fuses nothing else, so every kernel rounds alike."""
    return _intrinsic(builder, "fmuladd", u, v, w)


def apply(builder: Any, op: str, *args: Real) -> Real:
    first, lanes, code = args[0], count_lanes(args[0]), OPERATIONS[op].llvm
    if code.startswith("llvm."):
        return _intrinsic(builder, code.removeprefix("llvm."), *args)
    if code and hasattr(builder, code):
        return getattr(builder, code)(*args)
    if OPERATIONS[op].is_comparison:
        compare = builder.fcmp_unordered if op == "not_equal" else builder.fcmp_ordered
        return builder.select(compare(code, *args), constant(1, lanes), constant(0, lanes))
    if op in ("at_least", "at_most"):  # a NaN in `first` stays, so that a bound cannot hide divergence
        return builder.select(builder.fcmp_ordered("<" if op == "at_least" else ">", *args), args[1], first)
    if op == "where":
        return builder.select(builder.fcmp_unordered("!=", first, constant(0, lanes)), *args[1:])
    if op == "exp" and lanes > 1:
        return _exp(builder, first)
    return _lane_by_lane(builder, code, args)


def _lane_by_lane(builder: Any, name: str, args: tuple[Real, ...]) -> Real:
    if (lanes := count_lanes(args[0])) == 1:
        return call(builder, name, DOUBLE, *args)
    result = constant(0, lanes)
    for lane in map(HALF_WORD, range(lanes)):
        value = call(builder, name, DOUBLE, *(builder.extract_element(arg, lane) for arg in args))
        result = builder.insert_element(result, value, lane)
    return result


def _exp(builder: Any, x: Real) -> Real:
    """2ᵏ·exp(r) with |r| ≤ ln(2)/2, by a Taylor polynomial. Unlike the C library's, it works on all lanes at once."""
    lanes = count_lanes(x)

    def number(value: float) -> Real:
        return constant(value, lanes)

    def shifted(instruction: Any, bits: Any, by: int) -> Any:
        return instruction(bits, bits.type([by] * lanes))

    r = apply(builder, "at_most", apply(builder, "at_least", x, number(-_EXP_RANGE)), number(_EXP_RANGE))
    biased = multiply_add(builder, r, number(1 / math.log(2)), number(_ROUNDER))
    k = builder.fsub(biased, number(_ROUNDER))
    for part in _LN2_PARTS:
        r = multiply_add(builder, k, number(-part), r)
    tail = _polynomial(builder, [number(term) for term in _TAYLOR[2:]], r)
    result = builder.fadd(multiply_add(builder, builder.fmul(r, r), tail, r), number(1))
    # In two factors, 2ᵏ can over- and underflow.
    exponents = builder.bitcast(biased, lanes_of(WORD, lanes))
    half = shifted(builder.lshr, exponents, 1)
    for exponent in (half, builder.sub(exponents, half)):
        result = builder.fmul(result, builder.bitcast(shifted(builder.shl, exponent, 52), x.type))
    return result


def _polynomial(builder: Any, terms: list[Real], x: Real) -> Real:
    """Σ termⱼ·xʲ by Estrin's scheme. Its products need not wait for each other, as Horner's do."""
    if len(terms) == 1:
        return terms[0]
    pairs = [multiply_add(builder, odd, x, even) for even, odd in zip(terms[::2], terms[1::2], strict=False)]
    return _polynomial(builder, pairs + terms[2 * len(pairs) :], builder.fmul(x, x))


def words_of(builder: Any, key: Int, lanes: int) -> Any:
    """Words 0, 1, … of a key, one in each lane, as `rules/generator.py` has them."""

    def all_lanes(value: int) -> Any:
        return spread(builder, WORD(value), lanes)

    z = spread(builder, key.value, lanes)
    if lanes > 1:
        z = builder.add(z, z.type([lane * int(generator.GAMMA) % 2**64 for lane in range(lanes)]))
    for shift, factor in generator.ROUNDS:
        z = builder.mul(builder.xor(z, builder.lshr(z, all_lanes(shift))), all_lanes(factor))
    return z


def uniform(code: Code, key: Int, k: Int, draw: int, entry: Int | int, lanes: int) -> Real:
    builder, gamma = code.builder, int(generator.GAMMA)
    of_step = code.int(words_of(builder, key + k * gamma, 1))
    words = words_of(builder, of_step + (code.int(entry) + (draw << generator.ENTRY_BITS)) * gamma, lanes)
    bits = builder.lshr(words, spread(builder, WORD(11), lanes))
    return builder.fmul(builder.sitofp(bits, lanes_of(DOUBLE, lanes)), constant(2.0**-53, lanes))


class Total:
    """A running sum, maximum or minimum. Terms go to several partial ones in turn, so that fewer have to wait.

    If the terms have a `width` of more than `lanes`, each group of `lanes` has its own total, which fills the group.
    """

    def __init__(self, code: Code, op: str, lanes: int, partials: int, width: int | None = None) -> None:
        self.builder, self.op, self.lanes, self.width = code.builder, op, lanes, width or lanes
        self.partials = [code.local(self.width) for _ in range(partials)]
        for partial in self.partials:
            partial[0] = constant(-0.0 if op == "sum" else NEUTRAL[op], self.width)  # adding −0 takes no instruction
        # A comparison drops a NaN. So a maximum or minimum notes one apart, where no later term has to wait for it.
        self.nan = None if op == "sum" else code.local(self.width)
        if self.nan:
            self.nan[0] = constant(0, self.width)

    def start_from_minus(self, number: Real) -> None:
        """Before the first term of a sum. The sign comes last, so that it merges with that term's multiply-add."""
        start = number if self.lanes == 1 else constant(0, self.width)
        for lane in map(HALF_WORD, range(0, self.width, self.lanes)) if self.lanes > 1 else ():
            own = number if count_lanes(number) == 1 else self.builder.extract_element(number, lane)
            start = self.builder.insert_element(start, own, lane)
        self.partials[0][0] = self.builder.fneg(start)

    def take(self, *factors: Real, valid: int | None = None) -> None:
        """Take in a term, or a product of two. Lanes from `valid` on are padding."""
        if valid is not None:
            mask = lanes_of(ir.IntType(1), self.width)([int(lane % self.lanes < valid) for lane in range(self.width)])
            factors = tuple(self.builder.select(mask, f, constant(NEUTRAL[self.op], self.width)) for f in factors)
        if self.nan:
            self.nan[0] = self._nan_or(factors[0], self.nan.load(0, self.width))
        first, *others = (partial.load(0, self.width) for partial in self.partials)
        first = multiply_add(self.builder, *factors, first) if len(factors) == 2 else self._combined(factors[0], first)
        for partial, value in zip(self.partials, [*others, first], strict=True):
            partial[0] = value

    def value(self) -> Real:
        total = reduce(self._combined, (partial.load(0, self.width) for partial in self.partials))
        if not self.nan:
            return self._across_lanes(total, self._combined)
        nan = self._across_lanes(self.nan.load(0, self.width), self.builder.fadd)
        return self._nan_or(nan, self._across_lanes(total, self._combined))

    def _nan_or(self, u: Real, v: Real) -> Real:
        return self.builder.select(self.builder.fcmp_unordered("uno", u, u), u, v)

    def _across_lanes(self, total: Real, combined: Any) -> Real:
        if self.width > self.lanes:
            for distance in (2**power for power in reversed(range(self.lanes.bit_length() - 1))):
                total = combined(total, picked(self.builder, total, [at ^ distance for at in range(self.width)]))
            return total
        while (half := count_lanes(total) // 2) > 1:
            total = combined(*(picked(self.builder, total, range(at, at + half)) for at in (0, half)))
        if half == 1:
            total = combined(*(self.builder.extract_element(total, HALF_WORD(lane)) for lane in (0, 1)))
        return total

    def _combined(self, u: Real, v: Real) -> Real:
        return apply(self.builder, OPERATIONS[self.op].llvm, u, v)
