"""Writing one function in LLVM's intermediate language, and compiling it for this processor."""

import ctypes
import operator
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from llvmlite import binding, ir

Real: TypeAlias = Any  # LLVM's value for a double, or for several lanes of them

DOUBLE, WORD, HALF_WORD = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
ADDRESS = ir.PointerType()  # an opaque pointer: each load and each offset states its own type
_ELEMENTS = {"float64": DOUBLE, "int64": WORD, "uint64": WORD, "int32": HALF_WORD, "uint32": HALF_WORD}
_COMPILING = threading.Lock()


def lanes_of(element: Any, lanes: int) -> Any:
    """LLVM lowers its generic vectors to whatever the processor has: AVX-512, AVX2, NEON or scalars."""
    return element if lanes == 1 else ir.VectorType(element, lanes)


def count_lanes(value: Real) -> int:
    return getattr(value.type, "count", 1)


class Int:
    """An integer of the compiled code."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder = builder
        self.value: Any = WORD(value) if isinstance(value, int) else getattr(value, "value", value)

    def _with(self, instruction: Any, other: "Int | int") -> "Int":
        return Int(self.builder, instruction(self.value, Int(self.builder, other).value))

    def __add__(self, other: "Int | int") -> "Int":
        return self._with(self.builder.add, other)

    def __sub__(self, other: "Int | int") -> "Int":
        return self._with(self.builder.sub, other)

    def __mul__(self, other: "Int | int") -> "Int":
        return self._with(self.builder.mul, other)

    def __mod__(self, other: "Int | int") -> "Int":
        return self._with(self.builder.urem, other)

    def __lt__(self, other: "Int | int") -> Any:
        return self.builder.icmp_signed("<", self.value, Int(self.builder, other).value)

    def at_most(self, other: "Int | int") -> "Int":
        return self._with(lambda own, bound: self.builder.select(self < other, own, bound), other)


class Pointer:
    """An array of the compiled code. Integers that are read from it become `Int`s."""

    def __init__(self, builder: Any, address: Any, element: Any) -> None:
        self.builder, self.address, self.element = builder, address, element

    def __add__(self, offset: Int | int) -> "Pointer":
        if isinstance(offset, int) and offset == 0:  # less code is compiled sooner
            return self
        address = self.builder.gep(self.address, [Int(self.builder, offset).value], source_etype=self.element)
        return Pointer(self.builder, address, self.element)

    def __getitem__(self, offset: Int | int) -> Any:
        value = self.load(offset, 1)
        return value if self.element == DOUBLE else Int(self.builder, self.builder.zext(value, WORD))

    def __setitem__(self, offset: Int | int, value: Any) -> None:
        value = self.builder.trunc(value.value, self.element) if isinstance(value, Int) else value
        self.builder.store(value, (self + offset).address, align=4)

    def load(self, offset: Int | int, lanes: int) -> Real:
        return self.builder.load((self + offset).address, align=4, typ=lanes_of(self.element, lanes))

    def prefetch(self) -> None:
        """Start to fetch this address into the cache. One beyond the end does no harm."""
        to_read, to_keep, data = HALF_WORD(0), HALF_WORD(3), HALF_WORD(1)
        call(self.builder, "llvm.prefetch.p0", ir.VoidType(), self.address, to_read, to_keep, data)


class _Declaration(ir.Function):
    """A function that is defined elsewhere. llvmlite's own class reads its signature from a typed pointer."""

    @property
    def function_type(self) -> Any:
        return self.ftype


def call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    """Call one of LLVM's own functions, or one of the C library's."""
    if name not in builder.module.globals:
        _Declaration(builder.module, ir.FunctionType(result, [arg.type for arg in args]), name)
    return builder.call(builder.module.globals[name], args)


class Code:
    """A function whose one argument lists the addresses of named arrays."""

    def __init__(self, dtypes: dict[str, str]) -> None:
        self.module = ir.Module()
        function = ir.Function(self.module, ir.FunctionType(ir.VoidType(), [ADDRESS]), "kernel")
        function.attributes.add("nounwind")
        function.attributes.alignstack = 64  # so that a register that is set aside lies within one cache line
        self._entry = ir.IRBuilder(function.append_basic_block())
        self.builder = builder = ir.IRBuilder(function.append_basic_block())
        self._entry.position_before(self._entry.branch(builder.block))
        addresses = Pointer(builder, function.args[0], ADDRESS)
        self.arrays = {
            name: Pointer(builder, addresses.load(at, 1), _ELEMENTS[dtype])
            for at, (name, dtype) in enumerate(dtypes.items())
        }

    def int(self, value: Any) -> Int:
        return Int(self.builder, value)

    def local(self, size: Any = 1, element: Any = DOUBLE) -> Pointer:
        """A short array. If it is only indexed by constants, LLVM keeps it in registers."""
        address = self._entry.alloca(ir.ArrayType(element, size))
        address.type = ADDRESS  # llvmlite still gives it a typed pointer by default
        return Pointer(self.builder, address, element)

    def forget_loads(self) -> None:
        """What was read from the arrays is read again from here on, so it need not be held in registers."""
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
        """for counter in range(start, stop, stride)"""
        counter = self.local(element=WORD)
        counter[0] = self.int(start)
        with self.while_loop(lambda: operator.lt(counter[0], stop)):
            yield (current := counter[0])
            counter[0] = current + stride

    def compile(self) -> Callable[[Any], None]:
        """The function, to be called with an array of addresses. It runs without the interpreter's lock."""
        self.builder.ret_void()
        with _COMPILING:
            machine = _target().create_target_machine(**processor(), opt=2, jit=True)
            module = binding.parse_assembly(str(self.module))
            module.triple, module.data_layout = machine.triple, str(machine.target_data)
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
def has_wide_registers() -> bool:
    """AVX-512 has 32 registers of eight doubles. AVX2 has 16 of four, and NEON as much room as that."""
    return "+avx512f" in processor()["features"]


def processor() -> dict[str, str]:
    return {"cpu": binding.get_host_cpu_name(), "features": binding.get_host_cpu_features().flatten()}
