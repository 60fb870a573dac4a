"""Operators that are known only by their products: a LinearOperator, or a list of them as the blocks Aᵢ."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy

from sgdip.common.errors import InputError, note
from sgdip.common.types import Array, Matrix
from sgdip.formats.arrays import as_matrix

_ADJOINT_TOLERANCE = 1e-3  # relative; single precision stays far below it


def as_matrix_or_operator(A: Any, name: str) -> Matrix:
    """Return a checked matrix. One operator, or a list of operators or matrices, is returned `stacked`."""
    if _is_operator(A):
        return stacked([_checked(A, name)])
    is_list_of_blocks = isinstance(A, list | tuple) and any(len(getattr(block, "shape", ())) == 2 for block in A)
    if not is_list_of_blocks:
        return as_matrix(A, name)
    blocks = [_checked(block, f"{name}[{index}]") for index, block in enumerate(A)]
    columns = blocks[0].shape[1]
    for index, block in enumerate(blocks):
        if block.shape[1] != columns:
            raise InputError(f"{name}[{index}]: it has {block.shape[1]} columns, and {name}[0] has {columns}")
    return stacked(blocks)


def _is_operator(A: Any) -> bool:
    return hasattr(A, "matvec") and hasattr(A, "shape")


def stacked(blocks: list[Matrix]) -> Matrix:
    """Stack operators from top to bottom into one LinearOperator.

    It has two further attributes: `blocks`, and `starts`, which holds the first row of each block and then m.
    """
    starts = np.cumsum([0, *(block.shape[0] for block in blocks)])

    def forward(x: Array) -> Array:  # in a product with a matrix, SciPy hands over columns
        return np.concatenate([block.matvec(x.ravel()) for block in blocks])

    def adjoint(y: Array) -> Array:
        total = np.zeros(blocks[0].shape[1])
        for block, part in zip(blocks, np.split(y.ravel(), starts[1:-1]), strict=True):
            total += block.rmatvec(part)
        return total

    stack = scipy.sparse.linalg.LinearOperator((starts[-1], blocks[0].shape[1]), forward, adjoint, dtype=float)
    stack.blocks = blocks
    stack.starts = starts
    return stack


def _checked(given: Any, name: str) -> Matrix:
    """Return an operator or a matrix as a real LinearOperator, after trying its two products."""
    source = given if _is_operator(given) else scipy.sparse.linalg.aslinearoperator(as_matrix(given, name))
    if len(source.shape) != 2 or 0 in source.shape:
        raise InputError(f"{name}: expected an operator with rows and columns, and its shape is {source.shape}")
    matvec = partial(_product, source.matvec, f"{name}.matvec")
    rmatvec = partial(_product, getattr(source, "rmatvec", _missing), f"{name}.rmatvec")
    block = scipy.sparse.linalg.LinearOperator(source.shape, matvec, rmatvec, dtype=float)
    x = np.random.RandomState(0).standard_normal(block.shape[1])
    try:
        Ax = block.matvec(x)
        AtAx = block.rmatvec(Ax)
    except InputError:
        raise
    except NotImplementedError:
        raise InputError(f"{name}: it has no rmatvec, and every method needs the product with the transpose") from None
    except Exception as error:  # a user's function
        raise InputError(f"{name}: a product with it failed: {type(error).__name__}: {error}") from error
    if not (np.isfinite(Ax).all() and np.isfinite(AtAx).all()):
        raise InputError(f"{name}: a product with it holds values that are not finite")
    if abs(AtAx @ x - Ax @ Ax) > _ADJOINT_TOLERANCE * (Ax @ Ax):
        ratio = (AtAx @ x) / (Ax @ Ax)
        note(f"{name}: rmatvec is not the transpose of matvec: xᵀAᵀAx/‖Ax‖² is {ratio:.4g}")
    return block


def _product(function: Callable[[Array], Any], name: str, vector: Array) -> Array:
    """Call a user's product. It gets a flat vector of its own, and may reuse the array that it returns."""
    result = function(np.array(vector).ravel())
    if np.iscomplexobj(result) and np.any(np.imag(result)):
        raise InputError(f"{name}: its result is complex, and sgdip works with real numbers")
    return np.array(np.real(result), dtype=float).ravel()


def _missing(vector: Array) -> Array:
    raise NotImplementedError
