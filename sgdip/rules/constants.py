"""What a rule can ask for that stays the same in every step: its fields, and what `once` and `per_block` compute."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy

from sgdip.common.errors import InputError
from sgdip.common.signatures import arguments_of, definition_of, is_built_in, names_to_bind
from sgdip.common.types import Matrix
from sgdip.problems.operator import Operator, read_only
from sgdip.rules.calling import Form, explained, forms_of, in_some_form
from sgdip.rules.decorators import role_of
from sgdip.rules.folding import constant_tracer, per_block_tracer
from sgdip.rules.graph import are_equal
from sgdip.rules.per_block import PerBlock
from sgdip.rules.rule import CONTEXT, COUNTED, FULL_MATRIX, Values
from sgdip.rules.scaled_copies import is_scaled_copy
from sgdip.rules.sparse_matrix import SparseMatrix, unwrapped
from sgdip.rules.symbols import Constant
from sgdip.rules.system import BLOCK_INDEX, System

Provider = Callable[[Values], Any]  # gives a constant to a function that is called with these values


class FullMatrix(NamedTuple):
    """A constant that is A itself, or its transpose. It follows A into a subspace."""

    is_transposed: bool


class Constants:
    """The constants of one method on one case. Each is computed when it is first asked for.

    Parameters
    ----------
    fields, functions
        The method's own values, and its functions that are marked with a decorator.
    offered
        sgdip's values, such as `delta`. A field, a function or a default of the same name wins over these.
    operator, system
        The matrix that the functions see, and the system in blocks.
    settings
        The built-in keys as text. Cells with the same operator and settings share their built-in constants.
    """

    def __init__(
        self, fields: Values, functions: Values, offered: Values, operator: Operator, system: System, settings: str
    ) -> None:
        self.fields = fields
        self.functions = functions
        self.offered = offered
        self.operator = operator
        self.system = system
        self.settings = settings
        self._values: Values = {}
        self._begun: set[str] = set()
        self._is_like_A: dict[str, bool] = {}

    def __iter__(self) -> Iterator[str]:
        return iter([*self.fields, *self.functions, *self.offered])

    def __contains__(self, name: str) -> bool:
        return self.is_own(name) or name in self.offered

    def is_own(self, name: str) -> bool:
        return name in self.fields or name in self.functions

    def __getitem__(self, name: str) -> Any:
        if name in self.functions:
            if name not in self._values:
                self._values[name] = self._computed(name)
            return self._values[name]
        if name in self.fields:
            return self.fields[name]
        if self.offered[name] is None:
            raise InputError(f"the rule asks for {name}, which needs the noise level")
        return self.offered[name]

    def is_like_A(self, name: str) -> bool:
        """Return whether a constant is A or Aᵀ with scaled rows or columns, so that its use counts in an epoch."""
        if name not in self._is_like_A:
            value = self[name]
            if isinstance(value, PerBlock) and self.system.has_one_block:
                value = value[0]
            is_matrix = _is_array(value) and value.ndim == 2 and not self.system.is_matrix_free
            is_scaled = is_matrix and is_scaled_copy(unwrapped(value), self.system.A)
            self._is_like_A[name] = is_scaled or isinstance(value, FullMatrix)
        return self._is_like_A[name]

    def provider(self, name: str) -> Provider:
        """Return the function that gives this constant as an argument: as it is, or as a tracer."""
        value = self[name]
        if isinstance(value, FullMatrix):
            return lambda values: values[FULL_MATRIX].T if value.is_transposed else values[FULL_MATRIX]
        if name in self.fields or not (_is_array(value) or isinstance(value, PerBlock)):
            return lambda values: value

        def provide(values: Values) -> Any:
            if isinstance(value, PerBlock):
                argument = self._of_the_block(name, value, values)
            elif CONTEXT in values:
                argument = constant_tracer(values[CONTEXT], value)
            else:
                argument = SparseMatrix(unwrapped(value)) if type(value) is SparseMatrix else value
            if COUNTED in values and self.is_like_A(name):
                return values[COUNTED](argument)
            return argument

        return provide

    def _of_the_block(self, name: str, table: PerBlock, values: Values) -> Any:
        block = values.get(BLOCK_INDEX)
        if block is None or getattr(block, "is_vector", False) or isinstance(block, np.ndarray):
            cause = "it has a value for each block, so only update can ask for it"
            raise InputError(f"{definition_of(self.functions[name])}: {cause}")
        if CONTEXT not in values:
            return table[int(block)]
        if is_built_in(self.functions[name]):  # a built-in rule leaves nothing to fold
            return table.traced(values[CONTEXT])
        return per_block_tracer(values[CONTEXT], Constant(table.__getitem__, is_per_block=True), table)

    def _computed(self, name: str) -> Any:
        function = self.functions[name]
        if name in self._begun:
            raise InputError(f"{definition_of(function)}: it depends on itself")
        self._begun.add(name)
        asked = arguments_of(function).keys()
        if "A" in asked:
            self.operator.require_entries(f"{function.__name__} of this method")

        depends_only_on_A = is_built_in(function) and asked <= {"A", "norm", "n"}
        shared = _shared_between_cells(self.operator, function.__func__, self.settings) if depends_only_on_A else {}
        if name not in shared:
            compute = self._for_each_block if role_of(function) == "per_block" else self._for_whole_system
            shared[name] = compute(function)
        return shared[name]

    def _for_whole_system(self, function: Callable[..., Any]) -> Any:
        system = self.system
        data = {"y": system.y.copy()}
        if "norm" in system.block_data:
            data["norm"] = system.block_data["norm"].copy()
        value = self._called(function, system.whole, data, block=None)
        if _is_array(value) and value.ndim == 2 and not system.is_matrix_free:
            for is_transposed in (False, True):
                if _has_same_entries(unwrapped(value.T if is_transposed else value), system.A):
                    return FullMatrix(is_transposed)
        return read_only(value) if isinstance(value, np.ndarray) else value

    def _for_each_block(self, function: Callable[..., Any]) -> PerBlock:
        system = self.system
        if system.is_minibatch:
            cause = f"{function.__name__} has a value for each block, so the blocks must stay; use batch"
            raise InputError(f"minibatch: {cause}")

        def of_block(block: int) -> Any:
            data = {"y": system.y[system.rows_of(block)].copy()}
            if "norm" in system.block_data:
                data["norm"] = system.block_data["norm"][block]
            A = system.block(block)
            return self._called(function, A if system.is_matrix_free else A.copy(), data, block)

        return PerBlock(map(of_block, range(system.blocks)), system)

    def _called(self, function: Callable[..., Any], A: Matrix, data: Values, block: int | None) -> Any:
        """Call a decorated function with A and the `data`, which belong to one block or to the whole system."""
        has_a_row = block is not None and self.system.has_single_rows
        own = [name for name in self if self.is_own(name)]
        optional = [*self.offered, "a"] if has_a_row else [*self.offered]
        names = names_to_bind(function, definition_of(function), always=["A", *data, *own], if_required=optional)

        def argument(name: str, form: Form) -> Any:
            if name == "A":
                return form(A)
            if name == "a" and has_a_row:
                return SparseMatrix(A)[0] if scipy.sparse.issparse(A) else A[0]
            if name in data:
                return data[name]
            return self.provider(name)({FULL_MATRIX: form(self.system.whole), BLOCK_INDEX: block})

        def called(form: Form) -> Any:
            value = function(**{name: argument(name, form) for name in names})
            if isinstance(value, np.ndarray) and value.dtype.hasobject and any(map(scipy.sparse.issparse, value.flat)):
                raise TypeError("NumPy has made an array of sparse matrices; write @ for np.dot")
            return value

        with explained(), np.errstate(all="ignore"):
            return in_some_form(called, forms_of(A))


@lru_cache(maxsize=8)
def _shared_between_cells(operator: Operator, function: Callable[..., Any], settings: str) -> Values:
    """Return the dict in which the cells with these arguments keep the function's value."""
    return {}


def _is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray) or scipy.sparse.issparse(value)


def _has_same_entries(matrix: Matrix, A: Matrix) -> bool:
    if matrix.shape != A.shape:
        return False
    if isinstance(matrix, np.ndarray) and isinstance(A, np.ndarray):
        return are_equal(matrix, A)
    return are_equal(scipy.sparse.csr_array(matrix), scipy.sparse.csr_array(A))
