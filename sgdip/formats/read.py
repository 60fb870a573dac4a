"""Matrices and vectors from file arguments: `file`, `file.mat:Problem.A`, `file.csv:signal`, `file.xlsx:Sheet1:2`."""

import os
from math import prod
from pathlib import Path
from typing import Any, Literal

import scipy

from sgdip.common.errors import InputError, note, unknown
from sgdip.common.types import Array, Matrix
from sgdip.formats.arrays import as_matrix, as_values, as_vector, shape_text
from sgdip.formats.detect import order_of, variables_in
from sgdip.formats.text_table import Table
from sgdip.formats.variable import Numbers, Order, Other, Unreadable, Variable, Variables, reading

Role = Literal["matrix", "data", "solution", "start", "noise"]

_USUAL_NAMES: dict[Role, tuple[str, ...]] = {
    "matrix": ("a",),
    "data": ("b", "y"),
    "solution": ("x", "x_true", "xtrue"),
    "start": ("x0",),
    "noise": ("noise",),
}
_OF_THE_PROBLEM = _USUAL_NAMES["matrix"] + _USUAL_NAMES["data"] + _USUAL_NAMES["solution"]


def read_matrix(path: Path) -> Matrix:
    return as_matrix(*_read(path, "matrix"))


def read_vector(
    path: Path | None, matrix: Path, A: Matrix, role: Literal["data", "solution"], order: Order | None = None
) -> Array:
    """From its own file, or, without one, from beside the matrix. An image is taken in `order`, or in its format's."""
    axis = 0 if role == "data" else 1
    return as_vector(*_read(path or split_argument(matrix)[0], role, A.shape[axis], matrix, order), A, axis)


def read_values(
    path: Path, role: Literal["start", "noise"], size: int | None = None, order: Order | None = None
) -> Array:
    """A vector with no matrix at hand. It may be zero. With its `size` known, it may be an image."""
    value, label = _read(path, role, size, order=order)
    vector = as_values(value, label)
    if size not in (None, len(vector)):
        raise InputError(f"{label}: it has {len(vector)} values, and the {role} needs {size}")
    return vector


def natural_order(path: Path) -> Order:
    """How the program that wrote the file lists an image: by columns (F) for MATLAB and Octave, or by rows (C)."""
    file, _ = split_argument(path)
    with reading(file):
        return order_of(file)


def split_argument(path: Path) -> tuple[Path, str | None]:
    """The file, and what follows its colon. Either may hold colons of its own, as in C:\\a.csv:12:00."""
    text = str(path)
    if os.path.exists(text):
        return path, None
    for at in reversed(range(len(text))):
        if text[at] == ":" and os.path.isfile(text[:at]):
            return Path(text[:at]), text[at + 1 :] or None
    file, _, pick = path.name.partition(":")
    return (path.with_name(file), pick) if file and pick else (path, None)


def _read(
    path: Path, role: Role, size: int | None = None, matrix: Path | None = None, order: Order | None = None
) -> tuple[Any, str]:
    """The value, and how to call it in messages."""
    file, pick = split_argument(path)
    holds_matrix = matrix is not None and split_argument(matrix)[0] == file
    with reading(file):
        variables = variables_in(file, has_columns=role == "matrix" or pick is not None or holds_matrix)
        if pick is None:
            taken = _name_of_matrix(variables, matrix) if matrix and holds_matrix else None
            name, column = _choose(file, variables, role, size, taken), None
        else:
            name, column = _look_up(variables, pick)
    label = f"{file}:{name}" if name else str(file)
    variable = variables[name]
    with reading(label):
        if column is not None:
            value, label = _column(variable, column, label), f"{label}:{column}"
        else:
            value = variable.load() if role == "matrix" else _vector(variable, file, label, role, size, order)
    if isinstance(variable, Table) and size not in (None, value.size):  # show what was taken for the header
        label += f", lines {variable.rows[0].line} to {variable.rows[-1].line}"
    return value, label


def _name_of_matrix(variables: Variables, matrix: Path) -> str:
    pick = split_argument(matrix)[1]
    return _look_up(variables, pick)[0] if pick else _candidates(variables, "matrix")[0]


def _choose(file: Path, variables: Variables, role: Role, size: int | None, matrix: str | None) -> str:
    others = [name for name in variables if name != matrix]
    if not others:
        raise Unreadable(f"it holds only the matrix; name a file with the {role} too" if variables else "it is empty")
    names = _candidates(variables, role, size, matrix)
    if len(names) != 1:
        wanted = f", with {size} values" if size else ""
        held = ", ".join(_described(name, variables[name]) for name in names or others)
        raise Unreadable(f"which variable is the {role}{wanted}? It holds {held}; pick one as {file.name}:NAME")
    least = 2 if role == "matrix" else 1
    rest = [variables[name].shape for name in others if name != names[0]]
    has_rivals = any(shape is None or _dimensions(shape) >= least for shape in rest)
    if has_rivals and not _is_usual(names[0], role):
        note(f"{file}: taking {_described(names[0], variables[names[0]])} as the {role}")
    return names[0]


def _candidates(variables: Variables, role: Role, size: int | None = None, matrix: str | None = None) -> list[str]:
    """The best names for the role. Only one of them settles the choice.

    `size` is the number of values wanted, and `matrix` the name of the matrix if it came from this file.
    """
    axes = [name for name, variable in variables.items() if isinstance(variable, Numbers) and variable.is_axis]
    others = [name for name in variables if name != matrix and name not in axes]
    fitting = [name for name in others if _fits(name, variables[name].shape, role, size)]
    if not fitting:  # reading the likeliest one will tell the user what is wrong with it
        return others if len(others) == 1 else [name for name in others if _is_usual(name, role)]
    least = min(_distance(name, matrix) for name in fitting)
    nearest = [name for name in fitting if _distance(name, matrix) == least]
    if usual := [name for name in nearest if _is_usual(name, role)]:
        return usual
    vectors = [name for name in nearest if _dimensions(variables[name].shape) <= 1]
    return (vectors or nearest) + [name for name in fitting if _is_usual(name, role)]


def _is_usual(name: str, role: Role) -> bool:
    return _field(name).lower() in _USUAL_NAMES[role]


def _dimensions(shape: tuple[int, ...] | None) -> int:
    return sum(size > 1 for size in shape or ())


def _fits(name: str, shape: tuple[int, ...] | None, role: Role, size: int | None) -> bool:
    """Whether the shape suits the role, and the name does not belong to another one."""
    if shape is not None and 0 in shape:
        return False
    if role == "matrix" and _field(name) == "A":  # if this is no matrix, no other variable is a safe guess
        return True
    if shape is None or (_field(name).lower() in _OF_THE_PROBLEM and not _is_usual(name, role)):
        return False
    if role == "matrix":
        return len(shape) == _dimensions(shape) == 2
    return _dimensions(shape) == 1 if size is None else prod(shape) == size


def _distance(name: str, matrix: str | None) -> int:
    """Nearest are the matrix's neighbours in its struct, then the top level, then ever deeper fields."""
    if matrix is not None and name.rpartition(".")[0] == matrix.rpartition(".")[0]:
        return -1
    return name.count(".")


def _field(name: str) -> str:
    return name.rpartition(".")[2]


def _described(name: str, variable: Variable) -> str:
    if isinstance(variable, Other):
        return f"{name} ({variable.kind})"
    return f"{name} ({shape_text(variable.shape)})" if variable.shape else name


def _look_up(variables: Variables, pick: str) -> tuple[str, str | None]:
    """The variable's name and the column's, from NAME, NAME:COLUMN, or just COLUMN in a file of one table."""
    name, _, column = pick.partition(":")
    if pick in variables:
        return pick, None
    if name in variables:
        return name, column
    if fields := [field for field in variables if field.startswith(f"{pick}.") and variables[field].shape]:
        raise Unreadable(f"{pick} is a struct; pick one of {', '.join(fields)}")
    if len(variables) == 1:
        [(name, only)] = variables.items()
        if isinstance(only, Table) or pick.isdecimal():
            return name, pick
    if "" in variables:
        raise Unreadable("this format has no named variables")
    nested = [field for field in variables if field.endswith(f".{pick}")]
    raise Unreadable(unknown("variable", pick, nested or variables))


def _column(variable: Variable, key: str, label: str) -> Any:
    if isinstance(variable, Table):
        return variable.column(key)
    array = variable.load()
    count = array.shape[1] if array.ndim == 2 else 0
    if not key.isdecimal() or not 1 <= int(key) <= count:
        raise Unreadable(f"it has no column '{key}': its shape is {shape_text(array.shape)}, and columns count from 1")
    return (as_matrix(array, label) if scipy.sparse.issparse(array) else array)[:, [int(key) - 1]]


def _vector(variable: Variable, file: Path, label: str, role: Role, size: int | None, order: Order | None) -> Any:
    """A row or a column as it is, or an image of the right size."""
    shape = variable.shape
    if shape is None or _dimensions(shape) <= 1:
        return variable.load()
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
