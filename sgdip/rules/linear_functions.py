"""Library functions that are linear in one argument, such as a convolution, or a solve with a constant matrix.

None of them is written out here. The library applies the function to some test vectors at trace time, which gives
its matrix, and the graph holds a product with that matrix.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from sgdip.common.types import Array, Matrix
from sgdip.rules.context import TraceContext
from sgdip.rules.folding import are_constant, deferred, fold
from sgdip.rules.graph import TraceError
from sgdip.rules.linear_maps import constant_map
from sgdip.rules.numpy_functions import UnknownForm
from sgdip.rules.symbols import Symbol

Args = tuple[Any, ...]

SOLVERS = {"solve", "lstsq", "cho_solve", "lu_solve", "solve_triangular"}
FILTERS = {
    *("convolve", "correlate", "convolve1d", "correlate1d", "convolve2d", "correlate2d", "laplace", "sobel"),
    *("gaussian_filter", "gaussian_filter1d", "uniform_filter", "uniform_filter1d"),
    *("kron", "trace", "diag", "tril", "triu", "ediff1d", "dct", "idct", "dctn", "idctn"),
}

_LONGEST_RIGHT_SIDE = 4096  # of a solver, which is applied to the identity matrix
# A product with a matrix that has more entries than both of these would take longer than the library's own call.
_MOST_ENTRIES = 2**17
_MOST_ENTRIES_A_PIXEL = 25
_MOST_TEST_VECTORS = 2048


def solved(context: TraceContext, solver: Callable[..., Any], args: Args, options: dict[str, Any]) -> Any:
    """Return `solver(matrix, right_side, ...)` for a constant matrix. Its inverse is folded, and so is a factor's."""
    matrix, right_side, *others = args
    if not are_constant(matrix, others, options):
        raise TraceError(f"{solver.__name__} is compiled only for a matrix that depends on neither x, k, eta nor rng")
    if len(right_side) > _LONGEST_RIGHT_SIDE:
        raise TraceError(f"{solver.__name__} is compiled only for up to {_LONGEST_RIGHT_SIDE:,} equations")
    of_identity = fold(context, solver, (matrix, np.eye(len(right_side)), *others), options)
    if solver.__name__ != "lstsq":
        return of_identity @ right_side

    def residuals() -> int:
        raise TraceError("the residuals that lstsq returns are not compiled")

    inverse, _, rank, singular_values = of_identity
    return inverse @ right_side, Symbol(context, residuals, is_array=True), rank, singular_values


def filtered(context: TraceContext, function: Callable[..., Any], args: Args, options: dict[str, Any]) -> Symbol:
    """Return `function(*args, **options)`, where one argument is an array that changes, and the others are fixed."""
    changing = [position for position, arg in enumerate(args) if not are_constant(arg)]
    if len(changing) != 1 or not are_constant(options) or not isinstance(args[changing[0]], Symbol):
        raise UnknownForm
    [position] = changing
    image = args[position]

    def applied(array: Array) -> Array:
        constant = deferred(function, (*args[:position], array, *args[position + 1 :]), options)
        if constant.is_per_block:
            raise UnknownForm
        return np.asarray(constant.value(0))

    of_zero = applied(np.zeros(image.shape))
    if of_zero.any() or of_zero.dtype != float:
        raise UnknownForm
    matrix = _matrix_of(applied, image.shape)
    if matrix is None:
        raise TraceError(f"{function.__name__} combines too many entries to be any faster if it were compiled")
    product = constant_map(context, matrix).times(image.ravel())
    return Symbol(context, product.node_id, of_zero.shape)


def _matrix_of(function: Callable[[Array], Array], shape: tuple[int, ...]) -> Matrix | None:
    """Return the sparse matrix of a linear function of arrays of this shape, or None if it has too many entries."""
    trial = np.random.default_rng(0).standard_normal(shape)
    expected = function(trial).ravel()
    most_entries = max(_MOST_ENTRIES, _MOST_ENTRIES_A_PIXEL * trial.size)
    for spacing in (3, 5, 8, 11, 16, 32, max(shape)):
        matrix = _matrix_by_combs(function, shape, spacing, most_entries)
        if matrix is None:
            return None
        if np.abs(matrix @ trial.ravel() - expected).max() <= 1e-12 * np.abs(expected).max():
            return matrix
    return None


def _matrix_by_combs(
    function: Callable[[Array], Array], shape: tuple[int, ...], spacing: int, most_entries: int
) -> Matrix | None:
    """Find many columns at once, as Curtis, Powell and Reid do for a Jacobian.

    A test vector is a comb of ones with this spacing along each axis. If no entry of the result is reached by two
    teeth, a second comb, whose teeth hold their own positions, tells which tooth it was.
    """
    offsets = list(itertools.product(*(range(min(spacing, length)) for length in shape)))
    if len(offsets) > _MOST_TEST_VECTORS:
        return None
    positions = np.arange(np.prod(shape)).reshape(shape)
    rows, columns, entries = [], [], []
    for offset in offsets:
        comb = np.zeros(shape)
        comb[tuple(slice(first, None, spacing) for first in offset)] = 1
        response = function(comb).ravel()
        reached = np.flatnonzero(response)
        teeth = function(comb * positions).ravel()[reached] / response[reached]
        rows.append(reached)
        columns.append(np.rint(teeth).clip(0, positions.size - 1).astype(int))
        entries.append(response[reached])
        most_entries -= len(reached)
        if most_entries < 0:
            return None
    pattern = (np.concatenate(rows), np.concatenate(columns))
    return scipy.sparse.csr_array((np.concatenate(entries), pattern), shape=(len(response), positions.size))
