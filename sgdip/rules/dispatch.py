"""What happens when a rule calls a function of NumPy's or SciPy's on a tracer.

1. If every operand is a constant, the call is folded (`folding.py`).
2. A function of a matrix gives another linear map, or emits a product (`matrix_functions.py`).
3. A function that rearranges entries gives an index map (`images.py`, `indexing.py`).
4. Any other function must be an operation, or be written in terms of operations (`numpy_functions.py`).

Otherwise a TraceError names the function, and the rule runs in eager mode.
"""

import inspect
import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sgdip.rules import images, indexing, matrix_functions, numpy_functions
from sgdip.rules.context import TraceContext
from sgdip.rules.folding import are_constant, constant_tracer, deferred, fold, tracers_in
from sgdip.rules.graph import TraceError
from sgdip.rules.linear_maps import LinearMap, as_linear_map, is_matrix
from sgdip.rules.matrix_functions import gives_a_linear_map, gives_a_product, gives_a_row_combination
from sgdip.rules.numpy_functions import ELEMENTWISE, QUERIES, UnknownForm, elementwise
from sgdip.rules.operations import OPERATIONS
from sgdip.rules.symbols import ArrayMethod, Symbol, Tracer, as_symbol

Function = Callable[..., Any]
Args = tuple[Any, ...]
Options = dict[str, Any]


def dispatch(context: TraceContext, function: Function, args: Args, options: Options) -> Any:
    """Return `function(*args, **options)`, where the arguments may be tracers."""
    name = function.__name__
    if isinstance(function, np.ufunc) and "out" in options:
        return _into_target(context, function, args, options)
    if function is operator.setitem:
        return _setitem(context, *args)
    if name in QUERIES and isinstance(args[0], Tracer):
        return QUERIES[name](*args, **options)
    if name == "dot" and len(args) == 2:
        return np.multiply(*args) if 0 in map(np.ndim, args) else np.matmul(*args)
    try:
        if are_constant(args, options):
            return _of_constants(context, function, args, options)
        return _symbolic(context, function, args, options)
    except UnknownForm:
        raise TraceError(f"{_spelling(function)} is not compiled with these arguments") from None


def _of_constants(context: TraceContext, function: Function, args: Args, options: Options) -> Any:
    """Fold the call, unless it is a linear operation on A that had better stay in the graph."""
    name = function.__name__
    constant = deferred(function, args, options)
    is_of_A = any(isinstance(arg, LinearMap) for arg in args)
    if is_of_A and gives_a_linear_map(name, args):  # such as Aᵀ, 2A or AᵀA, which then follow A into a subspace
        return replace(_symbolic(context, function, args, options), constant=constant)
    if is_of_A and gives_a_product(name, args) and context.is_initial:
        return _symbolic(context, function, args, options)
    if is_of_A and gives_a_product(name, args) and constant.is_per_block:  # a table would lose the block's support
        product = _symbolic(context, function, args, options)
        product.constant = constant
        return product
    if not constant.is_per_block and gives_a_row_combination(name, args, options):
        return constant_tracer(context, constant.value(0), is_row_combination=np.ndim(constant.value(0)) == 1)
    return fold(context, function, args, options)


def _symbolic(context: TraceContext, function: Function, args: Args, options: Options) -> Any:
    """Emit the call into the graph."""
    name = function.__name__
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

    first, *others = args
    first = _as_tracer(context, first)
    if is_matrix(first) and name in matrix_functions.OF_A_LINEAR_MAP and not _is_meant_as_an_image(first, name, others):
        implementation = matrix_functions.OF_A_LINEAR_MAP[name]
        first = first if name in ("getitem", "transpose") else as_linear_map(first)
    else:
        implementation = _of_an_array(function, first)
    try:
        inspect.signature(implementation).bind(first, *others, **options)
    except TypeError:
        raise UnknownForm from None
    return implementation(first, *others, **options)


def _is_meant_as_an_image(matrix: Tracer, name: str, others: list[Any]) -> bool:
    """Return whether a symbol that can serve as a matrix is used here for its entries."""
    if isinstance(matrix, LinearMap):
        return False
    return name in ("norm", "copy") or (name == "getitem" and not any(True for _ in tracers_in(others)))


def _of_an_array(function: Function, first: Tracer) -> Function:
    """Return the tracer's version of a function of a number, a vector or an image."""
    name = function.__name__
    if name == "solve":
        return matrix_functions.solve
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


def _into_target(context: TraceContext, ufunc: np.ufunc, args: Args, options: Options) -> Any:
    """Carry out `ufunc(*args, out=target)`. As in NumPy, `v += w` changes an array, but makes a new number."""
    options = dict(options)
    [target] = options.pop("out")
    where = options.pop("where", True)
    result = dispatch(context, ufunc, args, options)
    if where is not True:
        result = np.where(where, result, target)
    if not (isinstance(target, Symbol) and target.is_array):
        return result
    target[...] = result
    return target


def _setitem(context: TraceContext, target: Tracer, key: Any, value: Any) -> None:
    if not isinstance(target, Symbol):
        raise TraceError("it writes to A")
    if are_constant(target, key, value):
        target.become(fold(context, _copy_with, (target, key, value), {}))
    else:
        indexing.setitem(target, key, value)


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
    return TraceError(f"{_spelling(function)} of a matrix is compiled only if no operand changes from step to step")


def _is_numpys(function: Function) -> bool:
    """SciPy has functions with NumPy's names and other meanings. Only its `norm` and `solve` count as NumPy's."""
    if isinstance(function, np.ufunc):
        return getattr(np, function.__name__, None) is function
    module = getattr(function, "__module__", None) or ""
    if module.startswith("scipy.linalg"):
        return function.__name__ in ("norm", "solve")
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
    public_modules = [module for module in modules[:1] if not module.startswith("_") and module not in ("core", "lib")]
    return ".".join(["np" if package == "numpy" else package, *public_modules, name])
