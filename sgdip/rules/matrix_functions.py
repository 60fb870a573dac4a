"""NumPy's functions of matrices, as far as they are not folded: products, scalings, sums and norms.

A matrix is a `LinearMap`, or a symbol that can be taken as one. Such a symbol may also be meant as an image, as a
constant array of weights is. What is made of it therefore keeps both meanings until one of them is used.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from sgdip.rules.folding import are_constant, is_row_combination
from sgdip.rules.graph import COLUMNS, TraceError
from sgdip.rules.indexing import is_everything
from sgdip.rules.linear_maps import LinearMap, as_linear_map, constant_map, is_matrix
from sgdip.rules.numpy_functions import UnknownForm, elementwise, inner
from sgdip.rules.symbols import Symbol, Tracer

Args = tuple[Any, ...]

_INTEGER = (int, np.integer)


# Products


def matmul(left: Any, right: Any) -> Any:
    if left.ndim < 2 and right.ndim < 2:
        return inner(left, right)
    if right.ndim < 2:
        return as_linear_map(left).times(right)
    if left.ndim < 2:
        return as_linear_map(right).transposed().times(left)
    if is_matrix(left) and is_matrix(right):
        return as_linear_map(left).after(as_linear_map(right))
    if is_matrix(right):
        return _times_image(right.T, left.T).T
    return _times_image(left, right)


def _times_image(matrix: Tracer, image: Symbol) -> Any:
    """Return matrix @ image, which for several columns is a Kronecker product with the flat image."""
    if image.ndim != 2:
        raise UnknownForm
    columns = image.shape[1]
    if columns == 1:
        return as_linear_map(matrix).times(image.ravel()).reshape(-1, 1)
    if isinstance(matrix, LinearMap):
        raise TraceError("it multiplies A by several vectors at once")
    entries = scipy.sparse.csr_array(matrix.known_value("multiplies an image by"))
    kronecker = scipy.sparse.kron(entries, scipy.sparse.eye_array(columns), format="csr")
    return constant_map(image.context, kronecker).times(image.ravel()).reshape(-1, columns)


def solve(matrix: Any, right_side: Any) -> Any:
    """Return the solution for a constant matrix, whose inverse is folded. No kernel holds a factorisation."""
    if not are_constant(matrix):
        raise TraceError("np.linalg.solve is compiled only for a matrix that does not change from step to step")
    return np.linalg.inv(matrix) @ right_side


# Functions of the entries


def entrywise(ufunc: Callable[..., Any], args: Args, operands: list[Any]) -> Any:
    """Return a ufunc of a matrix as a matrix, or None if that is not possible. `operands` are the args as tracers."""
    if ufunc is np.negative:
        return operands[0] * -1
    if ufunc is np.divide and _is_scaling(*operands):
        return operands[0] * (1 / args[1])
    if ufunc is np.multiply:
        for matrix, factors in (operands, operands[::-1]):
            if _is_scaling(matrix, factors):
                return _scaled(matrix, factors)
    return _of_gathered_rows(ufunc, args)


def _is_scaling(matrix: Any, factors: Any) -> bool:
    """Return whether `matrix * factors` multiplies the matrix by a number, or each of its rows or columns by one."""
    if not is_matrix(matrix) or isinstance(factors, LinearMap):
        return False
    return factors.ndim < 2 or (factors.ndim == 2 and 1 in factors.shape)


def _scaled(matrix: Any, factors: Symbol) -> Any:
    factors = factors.copy()  # the rule may overwrite either operand before the result is used
    if isinstance(matrix, Symbol):
        matrix = matrix.copy()

    def as_map() -> LinearMap:
        linear_map = as_linear_map(matrix)
        flat = Symbol(factors.context, factors.node_id)
        if not flat.is_vector or (factors.ndim == 2 and factors.shape[1] == 1):
            return linear_map.with_scaled_rows(flat)
        return linear_map.transposed().with_scaled_rows(flat).transposed()

    if isinstance(matrix, LinearMap):
        return as_map()
    return _map_or_image(matrix, as_map, lambda: elementwise(matrix.context, "multiply", matrix, factors))


def _map_or_image(like: Symbol, as_map: Callable[[], LinearMap], as_image: Callable[[], Symbol]) -> Symbol:
    return Symbol(like.context, lambda: as_image().node_id, lambda: as_image().shape, as_map=as_map)


def _of_gathered_rows(ufunc: Callable[..., Any], args: Args) -> LinearMap | None:
    """Return f(B[S]) as f(B)[S], if each argument of the ufunc f is a fixed number, or the rows S of a constant."""
    whole_args = []
    positions: dict[int, Symbol] = {}
    for arg in args:
        if isinstance(arg, LinearMap) and arg.gathered_from:
            whole, own_positions = arg.gathered_from
            whole_args.append(whole)
            positions[own_positions.node_id] = own_positions
        elif isinstance(arg, Tracer) or np.ndim(arg):
            return None
        else:
            whole_args.append(arg)
    if len(positions) != 1:
        return None
    [rows] = positions.values()
    folded = ufunc(*whole_args)
    return replace(as_linear_map(folded).picked(rows), gathered_from=(folded, rows))


# Other functions of one matrix


def _transposed(matrix: Any) -> Any:
    if isinstance(matrix, LinearMap):
        return matrix.transposed()
    matrix = matrix.copy()
    return _map_or_image(matrix, lambda: matrix.as_map().transposed(), lambda: matrix.gathered(matrix.positions().T))


def _getitem(matrix: Any, key: Any) -> Any:
    linear_map = as_linear_map(matrix)
    if matrix.is_known and linear_map.rows is None:  # a product such as A @ A.T is now formed
        linear_map = constant_map(matrix.context, matrix.constant.value(0))
    result = linear_map.indexed(key)
    rows = key[0] if isinstance(key, tuple) and is_everything(key[-1]) else key
    if matrix.constant and isinstance(rows, Symbol) and rows.is_vector and not rows.constant:
        return replace(result, gathered_from=(matrix, rows.copy()))
    return result


def _sum(matrix: LinearMap, axis: int | None = None, *, keepdims: bool = False) -> Any:
    if axis in (0, -2):
        sums = matrix.transposed().row_sums()
    elif matrix.gathered_from:
        whole, positions = matrix.gathered_from
        sums = whole.sum(axis=1)[positions]
    else:
        sums = matrix.row_sums()
    if axis is None:
        return sums.sum()
    return np.expand_dims(sums, axis) if keepdims else sums


def _mean(matrix: LinearMap, axis: int | None = None, *, keepdims: bool = False) -> Any:
    return _sum(matrix, axis, keepdims=keepdims) / np.size(matrix, axis)


def _norm(matrix: LinearMap, ord: Any = None, axis: int | None = None, keepdims: bool = False) -> Any:
    is_sum_of_squares = ord in (None, "fro") or (ord == 2 and axis is not None)
    if not (matrix.gathered_from and is_sum_of_squares):
        raise UnknownForm
    return np.sqrt(_sum(matrix**2, axis, keepdims=keepdims))


OF_A_LINEAR_MAP: dict[str, Callable[..., Any]] = {
    "transpose": _transposed,
    "getitem": _getitem,
    "sum": _sum,
    "mean": _mean,
    "norm": _norm,
    "copy": lambda matrix: matrix,  # a rule cannot write to it
    "toarray": lambda matrix: matrix,
}


# What kind of result a function of constants has, where one of them is a LinearMap. `dispatch.py` asks before it folds.


def gives_a_linear_map(name: str, args: Args) -> bool:
    """Return whether the result is a transpose, a multiple, a product or some rows or columns of the matrix."""
    if name == "getitem":
        matrix, key = args
        indices = key if isinstance(key, tuple) else (key,)
        are_several = [isinstance(index, slice) or np.ndim(index) == 1 for index in indices]
        picks_entries = len(indices) == 2 and not any(isinstance(index, slice) for index in indices)
        return matrix.rows is not None and all(are_several) and not picks_entries
    dimensions = sorted(map(np.ndim, args))
    if name == "matmul":
        return dimensions == [2, 2]
    if name == "multiply" or (name == "divide" and isinstance(args[0], LinearMap)):
        return dimensions == [0, 2]
    return name in ("transpose", "negative")


def gives_a_product(name: str, args: Args) -> bool:
    """Return whether the result is the matrix times a vector, as a row and a sum along an axis are too."""
    if name == "getitem":
        key = args[1]
        return any(isinstance(index, _INTEGER) for index in (key if isinstance(key, tuple) else (key,)))
    return name in ("matmul", "sum", "mean")


def gives_a_row_combination(name: str, args: Args, options: dict[str, Any]) -> bool:
    """Return whether the result, if it is a vector, has the form Aᵀv. No argument need be a LinearMap here."""
    if not args:
        return False
    first, last = args[0], args[-1]
    if name == "matmul":
        is_on_the_left = isinstance(first, LinearMap) and first.height == COLUMNS
        return is_on_the_left or (isinstance(last, LinearMap) and last.width == COLUMNS)
    if isinstance(first, LinearMap):
        axis = options.get("axis", last)
        is_sum_of_rows = name in ("sum", "mean") and isinstance(axis, int) and axis == 0
        return first.width == COLUMNS and (is_sum_of_rows or (name == "getitem" and isinstance(last, _INTEGER)))
    if name in ("add", "subtract", "negative"):
        return all(map(is_row_combination, args))
    if name in ("multiply", "divide") and np.ndim(last) == 0:
        return is_row_combination(first)
    return name == "multiply" and np.ndim(first) == 0 and is_row_combination(last)
