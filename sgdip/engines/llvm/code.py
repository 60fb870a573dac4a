"""Writing one function in LLVM's intermediate representation (IR), and compiling it for this processor.

`Int` and `Pointer` overload Python's operators, so that `array[i + 1] = value` emits the instructions that do so.
"""

import ctypes
import operator
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from llvmlite import binding, ir

Real: TypeAlias = Any  # an IR value that is a double, or several lanes of them

DOUBLE = ir.DoubleType()
WORD = ir.IntType(64)
HALF_WORD = ir.IntType(32)
BYTE = ir.IntType(8)
ADDRESS = ir.PointerType()  # an opaque pointer: each load and each offset states its own type
_ELEMENTS = {"float64": DOUBLE, "int64": WORD, "uint64": WORD, "int32": HALF_WORD, "uint32": HALF_WORD, "bool": BYTE}
_COMPILING = threading.Lock()


def lanes_of(element: Any, lanes: int) -> Any:
    """Return the type of so many lanes. LLVM lowers it to what the processor has: AVX-512, AVX2, NEON or scalars."""
    return element if lanes == 1 else ir.VectorType(element, lanes)


def count_lanes(value: Real) -> int:
    return getattr(value.type, "count", 1)


def _binary(instruction: str) -> Callable[["Int", "Int | int"], "Int"]:
    def emit(left: "Int", right: "Int | int") -> "Int":
        builder = left.builder
        return Int(builder, getattr(builder, instruction)(left.value, Int(builder, right).value))

    return emit


class Int:
    """An integer of 64 bits in the compiled code. Its arithmetic wraps around."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder = builder
        self.value: Any = WORD(value) if isinstance(value, int) else getattr(value, "value", value)

    __add__ = _binary("add")
    __sub__ = _binary("sub")
    __mul__ = _binary("mul")
    __mod__ = _binary("urem")
    __and__ = _binary("and_")
    __or__ = _binary("or_")
    __xor__ = _binary("xor")
    __lshift__ = _binary("shl")
    __rshift__ = _binary("lshr")

    def __lt__(self, other: "Int | int") -> Any:
        return self.builder.icmp_signed("<", self.value, Int(self.builder, other).value)

    def at_most(self, other: "Int | int") -> "Int":
        return Int(self.builder, self.builder.select(self < other, self.value, Int(self.builder, other).value))

    def as_double(self) -> Real:
        return self.builder.sitofp(self.value, DOUBLE)


class Pointer:
    """An array of the compiled code. An integer that is read from it becomes an `Int`."""

    def __init__(self, builder: Any, address: Any, element: Any) -> None:
        self.builder = builder
        self.address = address
        self.element = element

    def __add__(self, offset: Int | int) -> "Pointer":
        if isinstance(offset, int) and offset == 0:  # less code is compiled sooner
            return self
        address = self.builder.gep(self.address, [Int(self.builder, offset).value], source_etype=self.element)
        return Pointer(self.builder, address, self.element)

    def __getitem__(self, offset: Int | int) -> Any:
        value = self.load(offset, 1)
        return value if self.element == DOUBLE else Int(self.builder, self.builder.zext(value, WORD))

    def __setitem__(self, offset: Int | int, value: Any) -> None:
        """Store one element, or as many as the value has lanes."""
        if isinstance(value, Int):
            value = self.builder.trunc(value.value, self.element)
        self.builder.store(value, (self + offset).address, align=4)

    def load(self, offset: Int | int, lanes: int) -> Real:
        alignment = 1 if self.element == BYTE else 4
        return self.builder.load((self + offset).address, align=alignment, typ=lanes_of(self.element, lanes))

    def prefetch(self) -> None:
        """Start to fetch this address into the cache. An address beyond the array does no harm."""
        for_reading, high_locality, data_cache = map(HALF_WORD, (0, 3, 1))
        call(self.builder, "llvm.prefetch.p0", ir.VoidType(), self.address, for_reading, high_locality, data_cache)


class _Declaration(ir.Function):
    """A function that is defined elsewhere. llvmlite's own class reads its signature from a typed pointer."""

    @property
    def function_type(self) -> Any:
        return self.ftype


def call(builder: Any, name: str, result_type: Any, *args: Any) -> Any:
    """Call one of LLVM's intrinsics, or a function of the C library."""
    if name not in builder.module.globals:
        _Declaration(builder.module, ir.FunctionType(result_type, [arg.type for arg in args]), name)
    return builder.call(builder.module.globals[name], args)


class Code:
    """A function whose one argument lists the addresses of named arrays. `dtypes` gives their names and types."""

    def __init__(self, dtypes: dict[str, str]) -> None:
        self.module = ir.Module()
        function = ir.Function(self.module, ir.FunctionType(ir.VoidType(), [ADDRESS]), "kernel")
        function.attributes.add("nounwind")
        function.attributes.alignstack = 64  # so that a spilled register lies within one cache line
        self._entry = ir.IRBuilder(function.append_basic_block())  # LLVM expects all local arrays in the first block
        self.builder = ir.IRBuilder(function.append_basic_block())
        self._entry.position_before(self._entry.branch(self.builder.block))
        addresses = Pointer(self.builder, function.args[0], ADDRESS)
        self.arrays = {
            name: Pointer(self.builder, addresses.load(position, 1), _ELEMENTS[dtype])
            for position, (name, dtype) in enumerate(dtypes.items())
        }

    def int(self, value: Any) -> Int:
        return Int(self.builder, value)

    def truncated(self, value: Real) -> Int:
        """Return a double that is a whole number as an integer."""
        return self.int(self.builder.fptosi(value, WORD))

    def local(self, size: Any = 1, element: Any = DOUBLE) -> Pointer:
        """Return a short local array. If it is only indexed by constants, LLVM keeps it in registers."""
        address = self._entry.alloca(ir.ArrayType(element, size))
        address.type = ADDRESS  # llvmlite still gives it a typed pointer by default
        return Pointer(self.builder, address, element)

    def static_word(self) -> Pointer:
        """Return a local integer that is zero when the kernel is called, wherever in its loops it is declared."""
        word = self.local(1, WORD)
        self._entry.store(WORD(0), word.address)
        return word

    def memory_barrier(self) -> None:
        """Make LLVM read the arrays again from here on, so that it need not hold what it has read in registers."""
        self.builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], side_effect=True)

    @contextmanager
    def while_loop(self, condition: Callable[[], Any]) -> Iterator[None]:
        builder = self.builder
        test, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        builder.cbranch(condition(), body, after)
        builder.position_at_end(body)
        yield
        builder.branch(test)
        builder.position_at_end(after)

    @contextmanager
    def loop(self, start: Any, stop: Any, stride: Any = 1) -> Iterator[Int]:
        """Emit `for counter in range(start, stop, stride)` around the code of the `with` block."""
        counter = self.local(element=WORD)
        counter[0] = self.int(start)
        with self.while_loop(lambda: operator.lt(counter[0], stop)):
            current = counter[0]
            yield current
            counter[0] = current + stride

    def compile(self) -> Callable[[Any], None]:
        """Return the function, which takes an array of addresses. It runs without the interpreter's lock."""
        self.builder.ret_void()
        with _COMPILING:
            machine = _target().create_target_machine(**processor(), opt=2, jit=True)
            module = binding.parse_assembly(str(self.module))
            module.triple = machine.triple
            module.data_layout = str(machine.target_data)
            tuning = binding.create_pipeline_tuning_options(speed_level=1)
            tuning.loop_vectorization = tuning.slp_vectorization = False  # the lanes are chosen by hand
            passes = binding.create_pass_builder(machine, tuning)
            passes.getModulePassManager().run(module, passes)
            engine = binding.create_mcjit_compiler(module, machine)
            engine.finalize_object()
            function = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(engine.get_function_address("kernel"))

        def run(addresses: np.ndarray, owner: Any = engine) -> None:  # the engine owns the machine code
            function(addresses.ctypes.data)

        return run


@cache
def _target() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding.Target.from_triple(binding.get_process_triple())


@cache
def has_avx512() -> bool:
    """AVX-512 has 32 registers of eight doubles. AVX2 has 16 of four, and NEON has as much room as AVX2."""
    return "+avx512f" in processor()["features"]


def processor() -> dict[str, str]:
    return {"cpu": binding.get_host_cpu_name(), "features": binding.get_host_cpu_features().flatten()}
