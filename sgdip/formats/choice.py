"""Which of a file's variables is meant, when the user names none."""

from math import prod
from typing import Literal

from sgdip.formats.variable import Variables

Role = Literal["matrix", "data", "solution", "start", "noise"]

_USUAL_NAMES: dict[Role, tuple[str, ...]] = {
    "matrix": ("a",),
    "data": ("b", "y"),
    "solution": ("x", "x_true", "xtrue"),
    "start": ("x0",),
    "noise": ("noise",),
}
_OF_THE_PROBLEM = _USUAL_NAMES["matrix"] + _USUAL_NAMES["data"] + _USUAL_NAMES["solution"]


def candidates(variables: Variables, role: Role, size: int | None = None, matrix: str | None = None) -> list[str]:
    """The best names for the role. Only one of them settles the choice.

    `size` is the number of values wanted, and `matrix` the name of the matrix if it came from this file.
    """
    others = [name for name in variables if name != matrix]
    fitting = [name for name in others if _fits(name, variables[name].shape, role, size)]
    if not fitting:  # reading the likeliest one will tell the user what is wrong with it
        return others if len(others) == 1 else [name for name in others if is_usual(name, role)]
    least = min(_distance(name, matrix) for name in fitting)
    nearest = [name for name in fitting if _distance(name, matrix) == least]
    if usual := [name for name in nearest if is_usual(name, role)]:
        return usual
    vectors = [name for name in nearest if dimensions(variables[name].shape) <= 1]
    return (vectors or nearest) + [name for name in fitting if is_usual(name, role)]


def is_usual(name: str, role: Role) -> bool:
    return _field(name).lower() in _USUAL_NAMES[role]


def dimensions(shape: tuple[int, ...] | None) -> int:
    return sum(size > 1 for size in shape or ())


def _fits(name: str, shape: tuple[int, ...] | None, role: Role, size: int | None) -> bool:
    """Whether the shape suits the role, and the name does not belong to another one."""
    if shape is not None and 0 in shape:
        return False
    if role == "matrix" and _field(name) == "A":  # if this is no matrix, no other variable is a safe guess
        return True
    if shape is None or (_field(name).lower() in _OF_THE_PROBLEM and not is_usual(name, role)):
        return False
    if role == "matrix":
        return len(shape) == dimensions(shape) == 2
    return dimensions(shape) == 1 if size is None else prod(shape) == size


def _distance(name: str, matrix: str | None) -> int:
    """Nearest are the matrix's neighbours in its struct, then the top level, then ever deeper fields."""
    if matrix is not None and name.rpartition(".")[0] == matrix.rpartition(".")[0]:
        return -1
    return name.count(".")


def _field(name: str) -> str:
    return name.rpartition(".")[2]
