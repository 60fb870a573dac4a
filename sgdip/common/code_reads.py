"""What a function reads beside its arguments, as far as its bytecode shows."""

import builtins
import dis
import re
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

# The usual names of the functions that read a file or the environment, or that run code which is not in view.
_INPUT = re.compile(
    r"open(_\w+)?|load(s|txt|mat|_\w+)?|read(lines?|sav|_\w+)?|(im|mm|hb_)read|from_?file|genfromtxt|fromregex|memmap"
    r"|File|Dataset|ExcelFile|FortranFile|netcdf_file|environ|getenv|input|eval|exec|globals|__import__|import_module"
    r"|__globals__|__subclasses__"
)
_LOADS_A_GLOBAL = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
_LOADS_AN_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD")


def is_input(name: str) -> bool:
    """Say whether a function or an attribute of this name is likely to read something from outside the program."""
    return _INPUT.fullmatch(name) is not None


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """Yield the code of a function, and that of the functions, classes and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def imported_names(code: CodeType) -> Iterator[str]:
    """Yield the top-level name of each module that the code imports as it runs. It is empty for a relative import."""
    for inner in nested_code(code):
        instructions = _instructions(inner)
        for at, instruction in enumerate(instructions):
            if instruction.opname == "IMPORT_NAME":
                level = instructions[at - 2].argval  # the level and the names to import are loaded first
                yield "" if level else instruction.argval.partition(".")[0]


def globals_read(function: FunctionType) -> dict[str, Any]:
    """Return the current value of each global variable that the function reads, by its name.

    An attribute of a module is a variable of its own: `np.pi * helper.scale` reads two numbers, and no module.
    A name that is not defined, or that is one of Python's built-in functions, is left out.
    """
    values = {}
    for name, *attributes in _dotted_names(function.__code__):
        if name in function.__globals__:
            value = function.__globals__[name]
        elif name in vars(builtins) and getattr(vars(builtins)[name], "__module__", None) != "builtins":
            value = vars(builtins)[name]  # a program may have put it there
        else:
            continue
        for attribute in attributes:
            if not isinstance(value, ModuleType) or not hasattr(value, attribute):
                break
            value = getattr(value, attribute)
            name += f".{attribute}"
        values[name] = value
    return values


def _dotted_names(code: CodeType) -> list[list[str]]:
    """Return each use of a global name with the attributes that follow it, such as ["np", "linalg", "norm"]."""
    uses: list[list[str]] = []
    for inner in nested_code(code):
        is_in_a_use = False
        for instruction in _instructions(inner):
            if instruction.opname in _LOADS_A_GLOBAL:
                uses.append([instruction.argval])
                is_in_a_use = True
            elif instruction.opname in _LOADS_AN_ATTRIBUTE and is_in_a_use:
                uses[-1].append(instruction.argval)
            else:
                is_in_a_use = False
    return uses


@lru_cache(maxsize=1024)
def _instructions(code: CodeType) -> list[dis.Instruction]:
    return [instruction for instruction in dis.get_instructions(code) if instruction.opname != "EXTENDED_ARG"]
