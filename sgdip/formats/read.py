"""Matrices and vectors from file arguments: `file`, `file.mat:Problem.A`, `file.csv:signal`, `file.xlsx:Sheet1:2`."""

import os
from math import prod
from pathlib import Path
from typing import Any, Literal, NamedTuple

import scipy

from sgdip.common.errors import InputError, note
from sgdip.common.types import Array, Matrix
from sgdip.formats.arrays import as_matrix, as_values, as_vector, images_as_rows, shape_text
from sgdip.formats.choice import Role, candidates, choose, dimensions, look_up
from sgdip.formats.detect import may_hold_images, order_of, variables_in
from sgdip.formats.text_table import Table
from sgdip.formats.variable import Order, Unreadable, Variable, Variables, reading

# Data are read for `sgdip solve`, and a solution for a config.
_TO_TRANSPOSE = {"data": "add or remove --transpose", "solution": "set or remove `transpose: true`"}


class _Found(NamedTuple):
    """The variable that a file argument stands for. It is not yet loaded."""

    file: Path
    variable: Variable
    column: str | None  # if one was picked
    label: str  # what messages call the variable


def read_matrix(path: Path, transpose: bool = False, order: Order | None = None) -> Matrix:
    """Read A, from a file that holds Aᵀ if `transpose`.

    An array (m, ny, nx) is m rows of images, and so is an array (ny, nx, m) with `transpose`. A row lists its image
    in `order`, or else as the file's format does.
    """
    found = _find(path, "matrix")
    with reading(found.label):
        values, label = _load(found)
    if values.ndim == 3:
        images = values.transpose(2, 0, 1) if transpose else values
        return as_matrix(images_as_rows(images, order or natural_order(path)), label)
    A = as_matrix(values, label)  # before transposing, so that messages name the file's own rows and columns
    return as_matrix(A.T, label) if transpose else A


def shape_of_rows(path: Path, transpose: bool = False) -> tuple[int, int] | None:
    """Return (ny, nx) if the file holds the rows of the matrix as images. This does not load them."""
    file, _ = split_argument(path)
    with reading(file):
        if not may_hold_images(file):
            return None
    shape = _find(path, "matrix").variable.shape
    if shape is None or len(shape) != 3 or 0 in shape:
        return None
    height, width = shape[:2] if transpose else shape[1:]
    return height, width


def read_vector(
    path: Path | None, matrix: Path | None, A: Matrix, role: Literal["data", "solution"], order: Order | None = None
) -> Array:
    """Read a vector that suits A, from its own file or else from the file `matrix` that A came from.

    An image is taken in `order`, or else as its format lists it.
    """
    if path is None:
        assert matrix is not None
        path, _ = split_argument(matrix)
    axis = 0 if role == "data" else 1
    size = A.shape[axis]
    found = _find(path, role, size, matrix)
    to_transpose = _TO_TRANSPOSE[role] if matrix else None
    if to_transpose and _is_image_of(found, A.shape[1 - axis]) and not _is_image_of(found, size):
        cause = f"its shape is {shape_text(found.variable.shape or ())}, and the {role} needs {size} values"
        raise InputError(f"{found.label}: {cause}; is the matrix transposed? Then {to_transpose}")
    values, label = _load_vector(found, role, size, order)
    return as_vector(values, label, A, axis, to_transpose)


def read_values(
    path: Path, role: Literal["start", "noise"], size: int | None = None, order: Order | None = None
) -> Array:
    """Read a vector with no matrix at hand. It may be zero. If its `size` is known, it may be an image."""
    values, label = _load_vector(_find(path, role, size), role, size, order)
    vector = as_values(values, label)
    if size not in (None, len(vector)):
        raise InputError(f"{label}: it has {len(vector)} values, and the {role} needs {size}")
    return vector


def natural_order(path: Path) -> Order:
    """Tell how the file's program lists an image: by columns (F) for MATLAB and Octave, and otherwise by rows (C)."""
    file, _ = split_argument(path)
    with reading(file):
        return order_of(file)


def split_argument(path: Path) -> tuple[Path, str | None]:
    """Return the file, and what follows its colon. Either may hold colons of its own, as in C:\\a.csv:12:00."""
    text = str(path)
    if os.path.exists(text):
        return path, None
    for position in reversed(range(len(text))):
        if text[position] == ":" and os.path.isfile(text[:position]):
            return Path(text[:position]), text[position + 1 :] or None
    file, _, pick = path.name.partition(":")  # no such file exists, and this is the name to report
    if file and pick:
        return path.with_name(file), pick
    return path, None


def _find(path: Path, role: Role, size: int | None = None, matrix: Path | None = None) -> _Found:
    """Find the variable for this role. `size` is the number of values wanted, and `matrix` the argument for A."""
    file, pick = split_argument(path)
    holds_matrix = matrix is not None and split_argument(matrix)[0] == file
    with reading(file):
        variables = variables_in(file, has_columns=role == "matrix" or pick is not None or holds_matrix)
        if pick is not None:
            name, column = look_up(variables, pick)
        else:
            matrix_name = _name_of_matrix(variables, matrix) if matrix and holds_matrix else None
            name = choose(file, variables, role, size, matrix_name)
            column = None
    return _Found(file, variables[name], column, f"{file}:{name}" if name else str(file))


def _name_of_matrix(variables: Variables, matrix: Path) -> str:
    _, pick = split_argument(matrix)
    if pick:
        return look_up(variables, pick)[0]
    return candidates(variables, "matrix")[0]


def _is_image_of(found: _Found, size: int) -> bool:
    shape = found.variable.shape
    return shape is not None and found.column is None and dimensions(shape) > 1 and prod(shape) == size


def _load(found: _Found) -> tuple[Any, str]:
    """Return the whole variable or its picked column, and what messages call that."""
    if found.column is None:
        return found.variable.load(), found.label
    return _column(found.variable, found.column, found.label), f"{found.label}:{found.column}"


def _column(variable: Variable, key: str, label: str) -> Any:
    if isinstance(variable, Table):
        return variable.column(key)
    array = variable.load()
    count = array.shape[1] if array.ndim == 2 else 0
    if not key.isdecimal() or not 1 <= int(key) <= count:
        raise Unreadable(f"it has no column '{key}': its shape is {shape_text(array.shape)}, and columns count from 1")
    if scipy.sparse.issparse(array):
        array = as_matrix(array, label)  # not every sparse format can be indexed
    return array[:, [int(key) - 1]]


def _load_vector(found: _Found, role: Role, size: int | None, order: Order | None) -> tuple[Any, str]:
    """Return a row or a column as it is, or an image of the right size as a vector, and what messages call it."""
    variable = found.variable
    with reading(found.label):
        if found.column is not None or dimensions(variable.shape) <= 1:
            values, label = _load(found)
        else:
            values = _image_as_vector(found, role, size, order)
            label = found.label
    if isinstance(variable, Table) and size not in (None, values.size):  # show what was taken for the header
        label += f", lines {variable.rows[0].line} to {variable.rows[-1].line}"
    return values, label


def _image_as_vector(found: _Found, role: Role, size: int | None, order: Order | None) -> Array:
    file, variable, _, label = found
    shape = variable.shape
    assert shape is not None
    if prod(shape) == size:
        order = order or order_of(file)
        values = as_values(variable.load(), label, order)
        way = "by columns, as MATLAB does" if order == "F" else "by rows, as NumPy does"
        taking = f"taking the {shape_text(shape)} array {way}, for the {size} values of the {role}"
        note(f"{label}: {taking}; if that is wrong, save its transpose")
        return values
    if isinstance(variable, Table) and (size is None or abs(shape[0] - size) <= 1):  # a header may count as a row
        example = f"{Path(label).name}:{variable.numeric[-1] + 1}"
        raise Unreadable(f"which column is the {role}? It has {variable.choices()}; pick one, as in {example}")
    wanted = f"{size} values" if size else "one row or one column"
    hint = f"; pick a column, as in {Path(label).name}:1" if len(shape) == 2 and shape[0] == size else ""
    raise Unreadable(f"its shape is {shape_text(shape)}, and the {role} needs {wanted}{hint}")
