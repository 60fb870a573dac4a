"""A user's matrix, data and solution from files. `file.mat:NAME` picks a variable."""

from pathlib import Path
from typing import Any, Literal

from sgdip.common.errors import InputError, unknown
from sgdip.common.types import Array, Matrix
from sgdip.formats.arrays import as_matrix, as_values, as_vector
from sgdip.formats.formats import Variables, variables_in

_USUAL_NAMES = {
    "matrix": ("a",),
    "data": ("b", "y"),
    "solution": ("x", "x_true", "xtrue"),
    "start": ("x0",),
    "noise": ("noise", "xi", "e"),
}


def read_matrix(path: Path) -> Matrix:
    file, name = split_argument(path)
    return as_matrix(*_pick(file, name, variables_in(file, is_matrix=True), "matrix"))


def read_vector(path: Path | None, matrix: Path, A: Matrix, role: Literal["data", "solution"]) -> Array:
    """From its own file, or, without one, from beside the matrix."""
    file, name = split_argument(path) if path else (split_argument(matrix)[0], None)
    variables = variables_in(file, is_matrix=not path)
    if not path and len(variables) < 2:
        raise InputError(f"{file}: it holds only the matrix; name a file with the {role} too")
    return as_vector(*_pick(file, name, variables, role), A, axis=0 if role == "data" else 1)


def read_values(path: Path, role: Literal["start", "noise"], size: int | None = None) -> Array:
    """A vector with no matrix at hand. It may be zero."""
    file, name = split_argument(path)
    value, label = _pick(file, name, variables_in(file, is_matrix=False), role)
    vector = as_values(value, label)
    if size not in (None, len(vector)):
        raise InputError(f"{label}: it has {len(vector)} values, and the {role} needs {size}")
    return vector


def natural_order(path: Path) -> Literal["C", "F"]:
    """How the program that wrote the file lists an image: by columns (F) or by rows (C)."""
    return "F" if split_argument(path)[0].suffix == ".mat" else "C"


def split_argument(path: Path) -> tuple[Path, str | None]:
    file, colon, name = path.name.rpartition(":")
    return (path.with_name(file), name) if colon and file and not path.exists() else (path, None)


def _pick(file: Path, name: str | None, variables: Variables, role: str) -> tuple[Any, str]:
    """The variable's value, and how to call it in messages."""
    if name is None:
        usual = [key for key in variables if key.lower() in _USUAL_NAMES[role]]
        fitting = usual or [key for key in variables if len(variables) == 1 or _fits(variables[key](), key, role)]
        if len(fitting) != 1:
            held = ", ".join(fitting or variables) or "no variables"
            raise InputError(f"{file}: which variable is the {role}? It holds {held}; pick one as {file.name}:NAME")
        name = fitting[0]
    elif name not in variables:
        cause = "this format has no named variables" if "" in variables else unknown("variable", name, variables)
        raise InputError(f"{file}: {cause}")
    return variables[name](), f"{file}:{name}" if name else str(file)


def _fits(value: Any, name: str, role: str) -> bool:
    """Whether the shape suits the role, and the name does not belong to another one."""
    dimensions = sum(size > 1 for size in getattr(value, "shape", ()))
    taken = any(name.lower() in names for names in _USUAL_NAMES.values())
    return dimensions == (2 if role == "matrix" else 1) and not taken
