"""What a rule can ask for that stays the same all along: its fields, and what `once` and `per_block` compute."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import scipy

from sgdip.common.errors import InputError, unknown
from sgdip.common.signatures import arguments_of, definition_of, is_built_in
from sgdip.common.types import Matrix
from sgdip.problems.operator import Operator, read_only
from sgdip.rules.calling import Form, explained, forms_of, in_some_form
from sgdip.rules.linear_maps import fixed_map
from sgdip.rules.per_block import PerBlock
from sgdip.rules.rule import BLOCK_INDEX, FULL_MATRIX, Values
from sgdip.rules.sparse_matrix import unwrapped
from sgdip.rules.symbols import Symbol
from sgdip.rules.system import System

Decorated = TypeVar("Decorated", bound=Callable[..., Any])


def once(function: Decorated) -> Decorated:
    """Make a method's function a constant that its rule asks for by name. It gets all of A and y."""
    return _marked(function, "once")


def per_block(function: Decorated) -> Decorated:
    """Like `once`, but for each block Aᵢ, yᵢ. `update` sees the value of the step's block."""
    return _marked(function, "per_block")


def cost(function: Decorated) -> Decorated:
    """Mark the function that says how many passes over A a step costs on average. It is called like `once`."""
    return _marked(function, "cost")


def _marked(function: Any, role: str) -> Any:
    function.sgdip_role = role
    return function


def role_of(member: Any) -> str | None:
    return getattr(member, "sgdip_role", None) if callable(member) else None


class AllOfA:
    """A constant that is A itself, or its transpose. It counts in a step's cost, and follows A into a subspace."""

    def __init__(self, transposed: bool) -> None:
        self.transposed = transposed


class Constants:
    """`fields` and `functions` are the method's own. What is `offered` gives way to those, and to a default."""

    def __init__(
        self, fields: Values, functions: Values, offered: Values, operator: Operator, system: System, text: str
    ) -> None:
        self.fields, self.functions, self.offered = fields, functions, offered
        self.operator, self.system, self.text = operator, system, text
        self._known: Values = {}
        self._begun: set[str] = set()

    def __iter__(self) -> Iterator[str]:
        return iter([*self.fields, *self.functions, *self.offered])

    def __contains__(self, name: str) -> bool:
        return self.is_own(name) or name in self.offered

    def is_own(self, name: str) -> bool:
        return name in self.fields or name in self.functions

    def __getitem__(self, name: str) -> Any:
        if name in self.functions:
            if name not in self._known:
                self._known[name] = self._computed(name)
            return self._known[name]
        if name not in self.fields and self.offered[name] is None:
            raise InputError(f"the rule asks for {name}, which needs the noise level")
        return self.fields[name] if name in self.fields else self.offered[name]

    def is_like_A(self, name: str) -> bool:
        """Whether it has the signs of A or Aᵀ, as a scaled copy does. A product with it then costs a pass."""
        if not _is_array(value := self[name]) or value.ndim != 2 or self.system.stacked:
            return isinstance(value, AllOfA)
        A = self.system.A
        return any(form.shape == A.shape and _are_equal(_signs(form), _signs(A)) for form in (value, value.T))

    def as_argument(self, name: str, values: Values) -> Any:
        """For a function that is called with these values, which are arrays or symbols."""
        value, x = self[name], values["x"]
        if isinstance(value, AllOfA):
            return values[FULL_MATRIX].T if value.transposed else values[FULL_MATRIX]
        if isinstance(value, PerBlock):
            if BLOCK_INDEX not in values or getattr(values[BLOCK_INDEX], "shape", ()) not in ((), (1,)):
                cause = "it has a value for each block, so only update can ask for it"
                raise InputError(f"{definition_of(self.functions[name])}: {cause}")
            return value.stand_in(values[BLOCK_INDEX]) if isinstance(x, Symbol) else value[int(values[BLOCK_INDEX])]
        if not isinstance(x, Symbol) or name in self.fields or not _is_array(value) or value.ndim == 0:
            return value
        return fixed_map(x.recorder, value) if value.ndim == 2 else x.recorder.symbol(value)

    def _computed(self, name: str) -> Any:
        function = self.functions[name]
        if name in self._begun:
            raise InputError(f"{definition_of(function)}: it depends on itself")
        self._begun.add(name)
        asked = arguments_of(function).keys()
        if "A" in asked:
            self.operator.require_entries(f"{function.__name__} of this method")
        is_of_matrix = is_built_in(function) and asked <= {"A", "norm", "n"}  # then the cells of a problem share it
        slot = _slot(self.operator, function.__func__, self.text) if is_of_matrix else []
        if not slot:
            slot.append(self._for_blocks(function) if role_of(function) == "per_block" else self._for_all(function))
        return slot[0]

    def _for_all(self, function: Callable[..., Any]) -> Any:
        system = self.system
        value = self._called(
            function, system.whole, {"y": system.y.copy(), "norm": system.block_data["norm"].copy()}, None
        )
        for transposed in (False, True) if _is_array(value) and not system.stacked else ():
            if _are_equal(value.T if transposed else value, system.A):
                return AllOfA(transposed)
        return read_only(value) if isinstance(value, np.ndarray) else value

    def _for_blocks(self, function: Callable[..., Any]) -> Any:
        system, norms = self.system, self.system.block_data["norm"]
        if system.scattered:
            raise InputError(
                f"minibatch: {function.__name__} has a value for each block, so the blocks must stay; use batch"
            )

        def of_block(at: int) -> Any:
            rows = system.rows_of(at)
            return self._called(function, system.block(rows, at), {"y": system.y[rows].copy(), "norm": norms[at]}, at)

        return PerBlock(map(of_block, range(len(norms))), system)

    def _called(self, function: Callable[..., Any], A: Matrix, given: Values, block: int | None) -> Any:
        def argument(name: str, A: Matrix) -> Any:
            if name in ("A", "a") and (name == "A" or (block is not None and self.system.single)):
                return A if name == "A" else A[0]
            if name in given:
                return given[name]
            if name not in self:
                raise InputError(f"{definition_of(function)}: {unknown('argument', name, ['A', *given, *self])}")
            return self.as_argument(
                name, {"x": None, FULL_MATRIX: self.system.whole} | ({} if block is None else {BLOCK_INDEX: block})
            )

        names = [
            name
            for name, required in arguments_of(function).items()
            if required or name in ("A", *given) or self.is_own(name)
        ]

        def called(form: Form) -> Any:
            value = function(**{name: argument(name, form(A)) for name in names})
            if isinstance(value, np.ndarray) and value.dtype.hasobject and scipy.sparse.issparse(value.flat[0]):
                raise TypeError("NumPy has made an array of sparse matrices; write @ for np.dot")
            return unwrapped(value)

        with explained(), np.errstate(all="ignore"):
            return in_some_form(called, forms_of(A))


@lru_cache(maxsize=8)
def _slot(*key: Any) -> list[Any]:
    return []


def _is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray) or scipy.sparse.issparse(value)


def _signs(matrix: Matrix) -> Matrix:
    return np.sign(matrix * 1.0) if isinstance(matrix, np.ndarray) else scipy.sparse.csr_array(matrix * 1.0).sign()


def _are_equal(first: Matrix, second: Matrix) -> bool:
    if first.shape != second.shape:
        return False
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return np.array_equal(first, second)
    return bool((scipy.sparse.csr_array(first) != scipy.sparse.csr_array(second)).nnz == 0)
