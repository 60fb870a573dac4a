"""Which of its arguments and of its object's fields a function can read.

The answers come from the bytecode, so they cover branches that a trial would not take, and code without a source
file. Where the bytecode leaves a doubt, a name counts as read.
"""

import dis
import inspect
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise
from types import CodeType
from typing import Any

from pydantic import BaseModel

from sgdip.common.signatures import arguments_of, is_built_in
from sgdip.methods.method import Method


def arguments_read(function: Callable[..., Any]) -> set[str]:
    """Return the arguments that the function's body mentions."""
    arguments = set(arguments_of(function))
    code = _code_of(function)
    if code is None or "locals" in code.co_names:
        return arguments
    return arguments & {name for instruction in dis.get_instructions(code) for name in _variables_loaded(instruction)}


def attributes_read(method: Method, ignoring: str | None = None) -> set[str]:
    """Return each `name` that the method's functions read as `self.name`, except the function named `ignoring`."""
    names: set[str] = set()
    for name, code in _functions_of(type(method)):
        if name == ignoring or not code.co_argcount:
            continue
        attributes = set(_attributes_of(code.co_varnames[0], code))
        if None in attributes or attributes & set(dir(BaseModel)):  # as in helper(self), or self.model_dump()
            return set(type(method).model_fields)
        names |= {attribute for attribute in attributes if attribute}
    return names


def _functions_of(cls: type[Method]) -> Iterator[tuple[str, CodeType]]:
    """Yield the name and code of the class's functions. An overridden one counts if its override mentions it."""
    overridden: set[str] = set()
    for base in cls.__mro__:
        if base in Method.__mro__:
            continue
        for name, member in vars(base).items():
            code = _code_of(member)
            if code is None or isinstance(member, staticmethod) or name in overridden:
                continue
            is_added_by_pydantic = str(getattr(member, "__module__", "")).startswith("pydantic.")
            is_built_in_validator = name.startswith("_") and is_built_in(base)
            if is_added_by_pydantic or is_built_in_validator:
                continue
            yield name, code
            if name not in code.co_names:  # otherwise it may call super().name
                overridden.add(name)


def _code_of(member: Any) -> CodeType | None:
    if isinstance(member, property):
        member = member.fget
    elif isinstance(member, cached_property):
        member = member.func
    if not inspect.isroutine(member):
        return None
    return getattr(inspect.unwrap(member), "__code__", None)


def _attributes_of(variable: str, code: CodeType) -> Iterator[str | None]:
    """Yield the name of each attribute that is read from the variable, and None for each other use of it."""
    instructions = [instruction for instruction in dis.get_instructions(code) if instruction.opname != "EXTENDED_ARG"]
    for instruction, following in pairwise(instructions):
        loaded = _variables_loaded(instruction)
        if variable not in loaded or following.opname == "LOAD_SUPER_ATTR":
            continue
        is_attribute = variable not in loaded[:-1] and following.opname in ("LOAD_ATTR", "LOAD_METHOD")
        yield following.argval if is_attribute else None


def _variables_loaded(instruction: dis.Instruction) -> tuple[str, ...]:
    """Return the local variables that an instruction loads. From Python 3.13 on, it may load two."""
    if "LOAD_FAST" not in instruction.opname and instruction.opname not in ("LOAD_DEREF", "LOAD_CLOSURE"):
        return ()
    return instruction.argval if isinstance(instruction.argval, tuple) else (instruction.argval,)
