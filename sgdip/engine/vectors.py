"""Short vectors as Numba values, so that iterates can stay in the processor's registers.

They are LLVM's generic vectors, which it lowers to whatever the CPU has: AVX-512, AVX2, NEON or
scalars. A width is given as a tuple of that length, because Numba specialises on tuple lengths.
"""

from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

_FUSED = ("contract",)  # lets a multiplication and an addition become one instruction
_INT = ir.IntType(32)


class Vector(types.Type):
    """`width` doubles, held as parts of 8 lanes; or of 4 when it is short, since fewer lanes add up sooner."""

    def __init__(self, width: int) -> None:
        self.lanes = 4 if width % 8 or width <= 16 else 8
        self.parts = width // self.lanes
        self.part = ir.VectorType(ir.DoubleType(), self.lanes)
        super().__init__(name=f"Vector{width}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.ArrayType(vector.part, vector.parts))


def _pointers(context: Any, builder: Any, signature: Any, args: Any, vector: Vector) -> list[Any]:
    """Where the parts of a vector lie that starts at array[row, column], the first three arguments."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    first = cgutils.get_item_pointer(context, builder, signature.args[0], array, args[1:3])
    first = builder.bitcast(first, vector.part.as_pointer())
    return [builder.gep(first, [_INT(part)]) for part in range(vector.parts)]


def _shuffle(builder: Any, part: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(part, part, ir.VectorType(_INT, len(lanes))(list(lanes)))


@intrinsic
def load(_: Any, array: Any, row: Any, column: Any, width: Any) -> Any:
    """array[row, column : column + len(width)]"""
    vector = Vector(len(width))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = _pointers(context, builder, signature, args, vector)
        return cgutils.pack_array(builder, [builder.load(pointer, align=8) for pointer in pointers])

    return vector(array, types.intp, types.intp, width), generate


@intrinsic
def store(_: Any, array: Any, row: Any, column: Any, vector: Any) -> Any:
    """array[row, column : column + width] = vector"""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointers = _pointers(context, builder, signature, args, vector)
        for part, pointer in zip(cgutils.unpack_tuple(builder, args[3]), pointers, strict=True):
            builder.store(part, pointer, align=8)

    return types.void(array, types.intp, types.intp, vector), generate


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, lane by lane"""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = zip(*(cgutils.unpack_tuple(builder, arg) for arg in args), strict=True)
        sums = [builder.fadd(builder.fmul(u, v, flags=_FUSED), w, flags=_FUSED) for u, v, w in terms]
        return cgutils.pack_array(builder, sums)

    return a(a, b, c), generate


@intrinsic
def filled(_: Any, value: Any, width: Any) -> Any:
    """A vector with `value` in every lane."""
    vector = Vector(len(width))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first_lane = builder.insert_element(vector.part(None), args[0], _INT(0))
        return cgutils.pack_array(builder, [_shuffle(builder, first_lane, [0] * vector.lanes)] * vector.parts)

    return vector(types.float64, width), generate


@intrinsic
def inner(_: Any, a: Any, b: Any) -> Any:
    """The inner product of two vectors."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(*(cgutils.unpack_tuple(builder, arg) for arg in args), strict=True)
        products = (builder.fmul(u, v, flags=_FUSED) for u, v in pairs)
        total = reduce(lambda u, v: builder.fadd(u, v, flags=_FUSED), products)
        while (half := total.type.count // 2) > 0:
            halves = _shuffle(builder, total, range(half)), _shuffle(builder, total, range(half, 2 * half))
            total = builder.fadd(*halves)
        return builder.extract_element(total, _INT(0))

    return types.float64(a, b), generate


@intrinsic
def prefetch(_: Any, array: Any, position: Any) -> Any:
    """Start to fetch array[position] into the cache. A position beyond the end does no harm."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, _INT(0), _INT(3), _INT(1)])  # to read, to keep, data

    return types.void(array, types.intp), generate
