"""Which variable of a file is meant: the one that the user has picked, or the only one that suits its role."""

from math import prod
from pathlib import Path
from typing import Literal

from sgdip.common.errors import note, unknown
from sgdip.formats.arrays import shape_text
from sgdip.formats.text_table import Table
from sgdip.formats.variable import Numbers, Other, Unreadable, Variable, Variables

Role = Literal["matrix", "data", "solution", "start", "noise"]

_USUAL_NAMES: dict[Role, tuple[str, ...]] = {
    "matrix": ("a",),
    "data": ("b", "y"),
    "solution": ("x", "x_true", "xtrue"),
    "start": ("x0",),
    "noise": ("noise",),
}
_NAMES_OF_THE_SYSTEM = _USUAL_NAMES["matrix"] + _USUAL_NAMES["data"] + _USUAL_NAMES["solution"]


def look_up(variables: Variables, pick: str) -> tuple[str, str | None]:
    """Return the names of a variable and its column, from NAME, NAME:COLUMN, or just COLUMN in a file of one table."""
    if pick in variables:
        return pick, None
    name, _, column = pick.partition(":")
    if name in variables:
        return name, column
    fields = [field for field in variables if field.startswith(f"{pick}.") and variables[field].shape]
    if fields:
        raise Unreadable(f"{pick} is a struct; pick one of {', '.join(fields)}")
    if len(variables) == 1:
        [(name, only)] = variables.items()
        if isinstance(only, Table) or pick.isdecimal():
            return name, pick
    if "" in variables:
        raise Unreadable("this format has no named variables")
    nested = [field for field in variables if field.endswith(f".{pick}")]
    raise Unreadable(unknown("variable", pick, nested or variables))


def choose(file: Path, variables: Variables, role: Role, size: int | None, matrix: str | None) -> str:
    """Return the name of the one best candidate, with a note if that was a guess. The arguments are `candidates`'."""
    if not variables:
        raise Unreadable("it is empty")
    others = [name for name in variables if name != matrix]
    if not others:
        raise Unreadable(f"it holds only the matrix; name a file with the {role} too")
    names = candidates(variables, role, size, matrix)
    if len(names) != 1:
        wanted = f", with {size} values" if size else ""
        held = ", ".join(_described(name, variables[name]) for name in names or others)
        raise Unreadable(f"which variable is the {role}{wanted}? It holds {held}; pick one as {file.name}:NAME")
    [chosen] = names
    fewest_dimensions = 2 if role == "matrix" else 1
    other_shapes = [variables[name].shape for name in others if name != chosen]
    has_rivals = any(shape is None or dimensions(shape) >= fewest_dimensions for shape in other_shapes)
    if has_rivals and not _is_usual(chosen, role):
        note(f"{file}: taking {_described(chosen, variables[chosen])} as the {role}")
    return chosen


def candidates(variables: Variables, role: Role, size: int | None = None, matrix: str | None = None) -> list[str]:
    """Return the best names for the role. The choice is settled only if there is exactly one.

    `size` is the number of values wanted, and `matrix` the name of the matrix if it came from this file.
    """
    axes = [name for name, variable in variables.items() if isinstance(variable, Numbers) and variable.is_axis]
    others = [name for name in variables if name != matrix and name not in axes]
    fitting = [name for name in others if _fits(name, variables[name].shape, role, size)]
    if not fitting and role == "matrix":  # images, one for each row, count only where the file has no plain matrix
        fitting = [name for name in others if len(variables[name].shape or ()) == 3]
    if not fitting:  # reading the likeliest one will tell the user what is wrong with it
        return others if len(others) == 1 else [name for name in others if _is_usual(name, role)]
    least_distance = min(_distance(name, matrix) for name in fitting)
    nearest = [name for name in fitting if _distance(name, matrix) == least_distance]
    usual = [name for name in fitting if _is_usual(name, role)]
    usual_and_nearest = [name for name in nearest if name in usual]
    if usual_and_nearest:
        return usual_and_nearest
    vectors = [name for name in nearest if dimensions(variables[name].shape) <= 1]
    return (vectors or nearest) + usual


def dimensions(shape: tuple[int, ...] | None) -> int:
    """Count the axes that are longer than 1, so that MATLAB's n×1 is a vector."""
    return sum(size > 1 for size in shape or ())


def _fits(name: str, shape: tuple[int, ...] | None, role: Role, size: int | None) -> bool:
    """Tell whether the shape suits the role, and the name does not belong to another role."""
    if shape is not None and 0 in shape:
        return False
    if role == "matrix" and _field(name) == "A":  # if this is no matrix, no other variable is a safe guess
        return True
    if shape is None:
        return False
    if _field(name).lower() in _NAMES_OF_THE_SYSTEM and not _is_usual(name, role):
        return False
    if role == "matrix":
        return len(shape) == dimensions(shape) == 2
    if size is None:
        return dimensions(shape) == 1
    return prod(shape) == size


def _is_usual(name: str, role: Role) -> bool:
    return _field(name).lower() in _USUAL_NAMES[role]


def _distance(name: str, matrix: str | None) -> int:
    """Rank a variable: first come the matrix's neighbours in its struct, then the top level, then deeper fields."""
    if matrix is not None and name.rpartition(".")[0] == matrix.rpartition(".")[0]:
        return -1
    return name.count(".")


def _field(name: str) -> str:
    """Return a variable's name without those of the structs around it."""
    return name.rpartition(".")[2]


def _described(name: str, variable: Variable) -> str:
    if isinstance(variable, Other):
        return f"{name} ({variable.kind})"
    return f"{name} ({shape_text(variable.shape)})" if variable.shape else name
