"""What happens when a rule calls a function of NumPy's or SciPy's on a tracer.

1. Entries that are picked by a computed mask stay in their places (`masks.py`).
2. If every operand is a constant, the call is folded (`folding.py`).
3. A function of a matrix gives another linear map, or emits a product (`matrix_functions.py`).
4. A function that rearranges entries gives an index map (`images.py`, `indexing.py`).
5. A filter, or a solver with a constant matrix, becomes a product with a matrix (`linear_functions.py`).
6. Any other function must be an operation, or be written in terms of operations (`numpy_functions.py`).

Otherwise a TraceError names the function, and the rule runs in eager mode. A function that overwrites an array is
carried out by `assignment.py`.
"""

import inspect
import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from itertools import takewhile
from typing import Any

import numpy as np
import scipy

from sgdip.rules import assignment, images, indexing, linear_functions, masks, matrix_functions, numpy_functions
from sgdip.rules.context import TraceContext
from sgdip.rules.folding import are_constant, constant_tracer, deferred, fold, tracers_in
from sgdip.rules.graph import TraceError
from sgdip.rules.linear_maps import LinearMap, as_linear_map, is_matrix
from sgdip.rules.matrix_functions import (
    combines_rows_of_the_block,
    gives_a_linear_map,
    gives_a_product,
    gives_a_row_combination,
)
from sgdip.rules.numpy_functions import ELEMENTWISE, QUERIES, UnknownForm, elementwise
from sgdip.rules.operations import OPERATIONS
from sgdip.rules.symbols import ArrayMethod, Symbol, Tracer, as_symbol

Function = Callable[..., Any]
Args = tuple[Any, ...]
Options = dict[str, Any]

_OF_THE_PATTERN = {"count_nonzero", "nonzero", "equal", "not_equal", "greater", "less", "sign", "any", "astype"}
_OF_OTHER_ARGUMENTS: dict[str, Function] = {  # the functions whose first argument need be no tracer
    "arange": indexing.positions_between,
    "einsum": matrix_functions.einsum,
    "ix_": lambda rows, columns: (np.reshape(rows, (-1, 1)), np.reshape(columns, (1, -1))),
    "select": numpy_functions.select,
}


def dispatch(context: TraceContext, function: Function, args: Args, options: Options) -> Any:
    """Return `function(*args, **options)`, where the arguments may be tracers."""
    try:
        if options.get("out") is not None:
            options = dict(options)
            out = options.pop("out")
            where = options.pop("where", True)
            return assignment.into_target(dispatch(context, function, args, options), out, where)
        if function is operator.setitem:
            return assignment.setitem(*args)
        if _spelling(function) in assignment.OVERWRITING and isinstance(args[0], Symbol):
            return _called(assignment.OVERWRITING[_spelling(function)], args, options)
        return _value_of(context, function, args, options)
    except UnknownForm:
        raise TraceError(f"{_spelling(function)} is not compiled with these arguments") from None


def _value_of(context: TraceContext, function: Function, args: Args, options: Options) -> Any:
    """Return the result of a function that overwrites nothing."""
    name = function.__name__
    if name in QUERIES and isinstance(args[0], Tracer):
        return QUERIES[name](*args, **options)
    if name == "issparse":
        return _is_sparse(context, *args)

    # Other spellings of `@` are replaced before anything is folded, so that they keep A a linear map too.
    if name == "dot" and len(args) == 2:
        return np.multiply(*args) if 0 in map(np.ndim, args) else np.matmul(*args)
    if name == "multi_dot" and len(args) == 1:
        return reduce(np.matmul, *args)
    if name == "tensordot" and (*args[2:], *options.values()) == (1,):
        return np.matmul(*args[:2])

    if masks.involves_a_mask(function, args):
        return masks.masked_call(context, function, args, options)
    if are_constant(args, options):
        return _of_constants(context, function, args, options)
    return _symbolic(context, function, args, options)


def _of_constants(context: TraceContext, function: Function, args: Args, options: Options) -> Any:
    """Fold the call, unless it is a linear operation on A that had better stay in the graph."""
    name = function.__name__
    constant = deferred(function, args, options)
    is_of_A = any(isinstance(arg, LinearMap) for arg in args)
    if is_of_A and gives_a_linear_map(name, args):  # such as Aᵀ, 2A or AᵀA, which then follow A into a subspace
        return replace(_symbolic(context, function, args, options), constant=constant)
    if is_of_A and gives_a_product(name, args) and context.is_initial:
        return _symbolic(context, function, args, options)
    if constant.is_per_block and combines_rows_of_the_block(name, args):  # a table would lose subspace and sparsity
        combination = _symbolic(context, function, args, options).copy()
        combination.constant = constant
        return combination
    if is_of_A and name in _OF_THE_PATTERN:
        context.graph.reads_pattern = True
    if is_of_A and name == "getitem" and not constant.is_per_block:
        _record_fixed_rows(context, *args)
    if not constant.is_per_block and gives_a_row_combination(name, args, options):
        return constant_tracer(context, constant.value(0), is_row_combination=np.ndim(constant.value(0)) == 1)
    return fold(context, function, args, options)


def _record_fixed_rows(context: TraceContext, matrix: LinearMap, key: Any) -> None:
    for length, index in zip(matrix.shape, key if isinstance(key, tuple) else (key,), strict=False):
        if isinstance(index, int | np.integer):
            context.fixed_rows.add((length, int(index) % length))


def _symbolic(context: TraceContext, function: Function, args: Args, options: Options) -> Any:
    """Emit the call into the graph."""
    name = function.__name__
    if name in linear_functions.SOLVERS and len(args) > 1:
        return linear_functions.solved(context, function, args, options)
    if name == "diag" and len(args) == 1 and np.ndim(args[0]) == 1 and not options:
        return matrix_functions.diagonal_matrix(args[0])
    is_along_an_image = name == "cumsum" and np.ndim(args[0]) > 1
    if (name in linear_functions.FILTERS or is_along_an_image) and not any(isinstance(arg, LinearMap) for arg in args):
        return linear_functions.filtered(context, function, args, options)
    if not _is_numpys(function):
        raise TraceError(f"{_spelling(function)} is not compiled")
    if isinstance(function, np.ufunc) or name == "where":
        if options or (name == "where" and len(args) != 3):
            raise UnknownForm
        return _ufunc(context, function, args)
    if not args:
        raise UnknownForm
    if name in images.JOINING:
        return images.joined(context, function, *args, **options)
    if name in _OF_OTHER_ARGUMENTS:
        return _called(_OF_OTHER_ARGUMENTS[name], args, options)

    first, *others = args
    first = _as_tracer(context, first)
    if is_matrix(first) and name in matrix_functions.OF_A_LINEAR_MAP and not _is_meant_as_an_image(first, name, others):
        implementation = matrix_functions.OF_A_LINEAR_MAP[name]
        if name not in ("getitem", "take", "transpose"):  # these make use of a constant's value
            first = as_linear_map(first)
    else:
        implementation = _of_an_array(function, first)
    return _called(implementation, (first, *others), options)


def _called(implementation: Function, args: Args, options: Options) -> Any:
    """Call the tracer's version of a function, which may take fewer arguments than NumPy's."""
    try:
        inspect.signature(implementation).bind(*args, **options)
    except TypeError:
        raise UnknownForm from None
    return implementation(*args, **options)


def _is_meant_as_an_image(matrix: Tracer, name: str, others: list[Any]) -> bool:
    """Return whether a symbol that can serve as a matrix is used here for its entries."""
    if isinstance(matrix, LinearMap):
        return False
    if name == "getitem":
        return not any(True for _ in tracers_in(others))
    return name not in ("transpose", "sum", "mean", "take", "inner")


def _of_an_array(function: Function, first: Tracer) -> Function:
    """Return the tracer's version of a function of a number, a vector or an image."""
    name = function.__name__
    if name == "outer":
        return matrix_functions.outer
    if isinstance(first, LinearMap):
        raise _needs_a_constant_matrix(function)
    if name == "getitem":
        return indexing.getitem
    if name in images.REARRANGING:
        return partial(images.rearranged, function)
    implementation = numpy_functions.FUNCTIONS.get(name) or images.FUNCTIONS.get(name)
    if implementation is None:
        raise TraceError(f"{_spelling(function)} is not compiled")
    return implementation


def _ufunc(context: TraceContext, ufunc: Function, args: Args) -> Any:
    name = ufunc.__name__
    operands = [_as_tracer(context, arg) for arg in args]
    if name == "matmul":
        return matrix_functions.matmul(*operands)
    if any(map(is_matrix, operands)):
        result = matrix_functions.entrywise(ufunc, args, operands)
        if result is not None:
            return result
    if any(isinstance(operand, LinearMap) for operand in operands):
        raise _needs_a_constant_matrix(ufunc)
    if name not in ELEMENTWISE and (name not in OPERATIONS or OPERATIONS[name].form != "elementwise"):
        raise TraceError(f"{_spelling(ufunc)} is not compiled")
    return elementwise(context, name, *operands)


def _is_sparse(context: TraceContext, value: Any) -> bool:
    if not isinstance(value, Tracer):
        return bool(scipy.sparse.issparse(value))
    if value.constant:
        return bool(scipy.sparse.issparse(value.constant.value(0)))
    return isinstance(value, LinearMap) and scipy.sparse.issparse(context.system.A)


def _copy_with(array: Any, key: Any, value: Any) -> Any:
    changed = array.copy()
    changed[key] = value
    return changed


def _as_tracer(context: TraceContext, value: Any) -> Any:
    if isinstance(value, LinearMap):
        return value
    if getattr(value, "ndim", 0) == 2:  # a matrix is not copied, and may be sparse
        value = constant_tracer(context, value)
    return as_symbol(context, value)


def _needs_a_constant_matrix(function: Function) -> TraceError:
    condition = "only if it is all of A, a block of `batch` or a constant, and no other operand changes"
    return TraceError(f"{_spelling(function)} of a matrix is compiled {condition}")


def _is_numpys(function: Function) -> bool:
    """SciPy has functions with NumPy's names and other meanings. Only its `norm` counts as NumPy's."""
    if isinstance(function, np.ufunc):
        return getattr(np, function.__name__, None) is function
    module = getattr(function, "__module__", None) or ""
    if module.startswith("scipy.linalg"):
        return function.__name__ == "norm"
    return isinstance(function, ArrayMethod) or function is operator.getitem or module.startswith("numpy")


def _spelling(function: Any) -> str:
    """Return the function's name as a user writes it."""
    name = function.__name__
    if isinstance(function, ArrayMethod):
        return f".{name}()"
    if isinstance(getattr(function, "__self__", None), np.ufunc):
        return f"np.{function.__self__.__name__}.{name}"
    if isinstance(function, np.ufunc):
        return f"np.{name}" if _is_numpys(function) else name
    package, *modules = (getattr(function, "__module__", None) or "numpy").split(".")
    public_modules = takewhile(lambda module: not module.startswith("_") and module != "core", modules)
    return ".".join(["np" if package == "numpy" else package, *public_modules, name])
