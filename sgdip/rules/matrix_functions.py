"""NumPy's functions of matrices, as far as they are not folded: products, scalings, sums and norms.

A matrix is a `LinearMap`, or a symbol that can be taken as one. Such a symbol may also be meant as an image, as a
constant array of weights is. What is made of it therefore keeps both meanings until one of them is used.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from sgdip.rules.contractions import contracted
from sgdip.rules.folding import is_row_combination
from sgdip.rules.graph import COLUMNS, TraceError
from sgdip.rules.indexing import is_everything
from sgdip.rules.linear_maps import Gathered, LinearMap, as_linear_map, constant_map, diagonal_map, is_matrix, row_map
from sgdip.rules.numpy_functions import UnknownForm, elementwise, inner
from sgdip.rules.symbols import Symbol, Tracer, as_symbol

Args = tuple[Any, ...]

_INTEGER = (int, np.integer)


# Products


def matmul(left: Any, right: Any) -> Any:
    if left.ndim < 2 and right.ndim < 2:
        return inner(left, right)
    if right.ndim < 2:
        return as_linear_map(left).times(right) if is_matrix(left) else (left * right).sum(axis=-1)
    if left.ndim < 2:
        return matmul(right.T if isinstance(right, Symbol) else right.transposed(), left)
    if is_matrix(left) and is_matrix(right):
        return as_linear_map(left).after(as_linear_map(right))
    if not (is_matrix(left) or is_matrix(right)):
        raise TraceError("it multiplies two matrices whose entries change from step to step")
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


def outer(u: Symbol, v: Any) -> Symbol:
    u = u.ravel().copy()
    v = as_symbol(u.context, v).ravel().copy()

    def as_map() -> LinearMap:
        return row_map(u).transposed().after(row_map(v))

    return _map_or_image(u, as_map, lambda: elementwise(u.context, "multiply", u[:, None], v))


def diagonal_matrix(entries: Symbol) -> Symbol:
    entries = entries.copy()
    return _map_or_image(entries, lambda: diagonal_map(entries), lambda: np.eye(len(entries)) * entries[:, None])


def einsum(*args: Any, optimize: Any = False) -> Any:
    result = contracted(*args)
    if result is None:
        raise UnknownForm
    return result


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
    of_gathered_rows = _of_gathered_rows(ufunc, args)
    if of_gathered_rows is None and ufunc in (np.add, np.subtract) and all(map(is_matrix, operands)):
        return _sum_of_matrices(ufunc, *operands)
    return of_gathered_rows


def _sum_of_matrices(ufunc: np.ufunc, left: Any, right: Any) -> Any:
    left, right = (matrix.copy() if isinstance(matrix, Symbol) else matrix for matrix in (left, right))

    def as_map() -> LinearMap:
        second = as_linear_map(right)
        return as_linear_map(left).plus(second if ufunc is np.add else second.with_scaled_rows(-1))

    if isinstance(left, LinearMap) or isinstance(right, LinearMap):
        return as_map()
    return _map_or_image(left, as_map, lambda: elementwise(left.context, ufunc.__name__, left, right))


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
    layouts: dict[tuple[int, bool], Gathered] = {}
    for arg in args:
        if isinstance(arg, LinearMap) and arg.gathered_from:
            whole_args.append(arg.gathered_from.whole)
            layouts[arg.gathered_from.positions.node_id, arg.gathered_from.is_transposed] = arg.gathered_from
        elif isinstance(arg, Tracer) or np.ndim(arg):
            return None
        else:
            whole_args.append(arg)
    if len(layouts) != 1:
        return None
    [layout] = layouts.values()
    return layout._replace(whole=ufunc(*whole_args)).linear_map()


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
    rows, columns = key if isinstance(key, tuple) else (key, slice(None))
    takes_columns = is_everything(rows)
    positions = columns if takes_columns else rows
    is_computed = isinstance(positions, Symbol) and positions.is_vector and not positions.constant
    if not (is_computed and (takes_columns or is_everything(columns))):
        return result
    if matrix.constant:
        whole = matrix.T if takes_columns else matrix
        return replace(result, gathered_from=Gathered(whole, positions.copy(), takes_columns))
    earlier = linear_map.gathered_from
    if earlier and earlier.is_transposed == takes_columns:
        return replace(result, gathered_from=earlier._replace(positions=earlier.positions[positions]))
    return result


def _take(matrix: Any, indices: Any, axis: int | None = None) -> Any:
    if axis is None:
        raise UnknownForm
    return matrix[indices] if axis in (0, -2) else matrix[:, indices]


def _diagonal(matrix: LinearMap) -> Any:
    """Return the diagonal of a product such as B @ B.T, which holds the sums along the rows of B * B."""
    if matrix.factors is None:
        raise UnknownForm
    left, right = matrix.factors
    products = _of_gathered_rows(np.multiply, (left, right.transposed()))
    if products is None:
        raise UnknownForm
    return _sum(products, axis=1)


def _sum(matrix: LinearMap, axis: int | None = None, *, keepdims: bool = False) -> Any:
    gathered = matrix.gathered_from
    is_down_columns = axis in (0, -2)
    if gathered and (axis is None or is_down_columns == gathered.is_transposed):
        sums = gathered.whole.sum(axis=1)[gathered.positions]
    elif is_down_columns:
        sums = matrix.transposed().row_sums()
    else:
        sums = matrix.row_sums()
    if axis is None:
        return sums.sum()
    return np.expand_dims(sums, axis) if keepdims else sums


def _mean(matrix: LinearMap, axis: int | None = None, *, keepdims: bool = False) -> Any:
    return _sum(matrix, axis, keepdims=keepdims) / np.size(matrix, axis)


def _norm(matrix: LinearMap, ord: Any = None, axis: int | None = None, keepdims: bool = False) -> Any:
    is_sum_of_squares = ord in (None, "fro") or (ord == 2 and axis is not None)
    if not is_sum_of_squares:
        raise TraceError("of a matrix that changes from step to step, only Frobenius and row norms are compiled")
    if not matrix.gathered_from:
        raise UnknownForm
    return np.sqrt(_sum(matrix**2, axis, keepdims=keepdims))


OF_A_LINEAR_MAP: dict[str, Callable[..., Any]] = {
    "transpose": _transposed,
    "getitem": _getitem,
    "sum": _sum,
    "mean": _mean,
    "norm": _norm,
    "take": _take,
    "diag": _diagonal,
    "diagonal": _diagonal,
    "trace": lambda matrix: _diagonal(matrix).sum(),
    "count_nonzero": lambda matrix, axis=None: (matrix != 0).sum(axis),
    "inner": lambda matrix, other: matrix @ np.transpose(other),
    "copy": lambda matrix: matrix,  # a rule cannot write to it
    **dict.fromkeys(["toarray", "conj", "atleast_2d"], lambda matrix: matrix),
}


# What kind of result a function of constants has, where one of them is a LinearMap. `dispatch.py` asks before it folds.


def gives_a_linear_map(name: str, args: Args) -> bool:
    """Return whether the result is a transpose, a multiple, a product, a sum or some rows or columns of the matrix."""
    if name == "getitem":
        matrix, key = args
        indices = key if isinstance(key, tuple) else (key,)
        are_several = [isinstance(index, slice) or np.ndim(index) == 1 for index in indices]
        picks_entries = len(indices) == 2 and not any(isinstance(index, slice) for index in indices)
        return matrix.rows is not None and all(are_several) and not picks_entries
    dimensions = sorted(map(np.ndim, args))
    if name == "matmul":
        return dimensions == [2, 2]
    if name in ("add", "subtract"):  # as in AᵀA + αI, which costs what AᵀA does
        return any(map(_is_known_product, args)) and _are_known_and_alike(args)
    if name == "multiply" or (name == "divide" and isinstance(args[0], LinearMap)):
        return dimensions == [0, 2] or _scales_the_block(*args) or _scales_the_block(*args[::-1])
    return name in ("transpose", "negative")


def _scales_the_block(matrix: Any, factors: Any) -> bool:
    if not isinstance(matrix, LinearMap) or matrix.is_known or isinstance(factors, LinearMap):
        return False
    return np.ndim(factors) == 1 or (np.ndim(factors) == 2 and np.shape(factors)[1] == 1)


def _are_known_and_alike(args: Args) -> bool:
    return not any(isinstance(arg, Tracer) and not arg.is_known for arg in args) and len(set(map(np.shape, args))) == 1


def _is_known_product(value: Any) -> bool:
    return isinstance(value, LinearMap) and value.rows is None and value.is_known


def gives_a_product(name: str, args: Args) -> bool:
    """Return whether the result is the matrix times a vector, as a row and a sum along an axis are too."""
    if name == "getitem":
        key = args[1]
        return any(isinstance(index, _INTEGER) for index in (key if isinstance(key, tuple) else (key,)))
    return name in ("matmul", "sum", "mean")


def combines_rows_of_the_block(name: str, args: Args) -> bool:
    """Return whether the result is a product with the step's block, or a linear combination of such products."""
    if any(isinstance(arg, LinearMap) for arg in args):
        return gives_a_product(name, args)

    def is_product(value: Any) -> bool:
        is_emitted_vector = isinstance(value, Symbol) and value.ndim == 1 and value.has_node
        return is_emitted_vector and not value.is_known and value.shape_class == COLUMNS

    return _is_linear_combination(name, args, is_product)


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
    return _is_linear_combination(name, args, is_row_combination)


def _is_linear_combination(name: str, args: Args, is_term: Callable[[Any], bool]) -> bool:
    """Return whether a function only adds up vectors that are terms, or multiplies one by a number."""

    def are_terms(values: Args) -> bool:
        return any(map(is_term, values)) and all(is_term(value) or _is_zero(value) for value in values)

    if name in ("add", "subtract", "negative", "positive", "copy", "ravel", "flatten"):
        return are_terms(args)
    if name == "where":
        return len(args) == 3 and np.ndim(args[0]) == 0 and are_terms(args[1:])
    if name not in ("multiply", "divide"):
        return False
    left, right = args
    if np.ndim(right) == 0:
        return is_term(left)
    return name == "multiply" and np.ndim(left) == 0 and is_term(right)


def _is_zero(value: Any) -> bool:
    is_known = not isinstance(value, Tracer) or value.is_known
    return is_known and np.ndim(value) < 2 and not np.asarray(value).any()
