"""A digest of a Python value and of all that its behaviour depends on, as the key of a cache needs it.

A name or a repr is not enough: two classes can share a name, and a repr leaves out the middle of an array. So the
value is traversed much as `pickle` would, and every part of it is hashed:

    data                     by value, with the attributes of an object whatever its repr shows
    a user's function        its bytecode, its file, its defaults, its closure, and the globals that it reads
    a user's class, module   all its members
    a library's code         its name. The caller adds the library's version

A value is *traceable* if the digest is known to cover everything. It is not if it holds code that comes from no file,
as a notebook's does; code that reads files, the environment or the clock as it runs; or an object that cannot be
taken apart. Nothing that depends on such a value may be cached.

`code_origin.py` tells a user's code from a library's, and `code_reads.py` finds what a function reads.
"""

import hashlib
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from types import (
    CodeType,
    FunctionType,
    GetSetDescriptorType,
    MappingProxyType,
    MemberDescriptorType,
    ModuleType,
)
from typing import Any

import numpy as np

from sgdip.common.code_origin import (
    NUMERICAL_PACKAGES,
    STANDARD_LIBRARY,
    package_of_file,
    package_of_import,
    package_of_module,
)
from sgdip.common.code_reads import globals_read, imported_names, is_input, nested_code
from sgdip.common.signatures import annotations_of
from sgdip.common.spec import Spec

_ATOMS = {type(None), bool, int, float, complex, str, bytes, range, type(...)}  # their repr is their whole value
_HEAP_TYPE = 1 << 9  # the flag of a class that was made at run time, and not in C

# The parts of the standard library whose results depend on their arguments alone. Others, such as `os` and `time`,
# may give another answer tomorrow. The state of a random generator is hashed like any other data.
_PURE_MODULES = {
    "abc", "array", "bisect", "builtins", "cmath", "collections", "collections_abc", "contextlib", "copy", "copyreg",
    "dataclasses", "decimal", "enum", "fractions", "functools", "heapq", "inspect", "itertools", "logging", "math",
    "numbers", "operator", "random", "re", "reprlib", "statistics", "string", "types", "typing", "warnings",
}  # fmt: skip


@dataclass
class Traced:
    """The digest of a value, and where its code comes from."""

    digest: str = ""
    packages: set[str] = field(default_factory=set)  # the installed libraries, whose versions the digest lacks
    modules: set[str] = field(default_factory=set)  # the names of the modules that the user's code claims to be from
    is_traceable: bool = True


class ValueDigests:
    """Digests values, and remembers the classes and functions in them. Use a new one after user's code has run."""

    def __init__(self) -> None:
        self._definitions: dict[int, tuple[Any, Traced]] = {}  # by id, with the object so that no other gets its id

    def of(self, value: Any) -> Traced:
        """Return the digest of a value."""
        return _Traversal(self).run(value)

    def of_definition(self, definition: Any) -> Traced:
        """Return the digest of a class or a function. It has a traversal of its own, since it may refer to itself."""
        if id(definition) not in self._definitions:
            self._definitions[id(definition)] = definition, _Traversal(None).run(definition)
        return self._definitions[id(definition)][1]


class _Traversal:
    """One pass over a value and all that it refers to. Classes and functions are left to `digests`, if it is given."""

    def __init__(self, digests: ValueDigests | None) -> None:
        self.digests = digests
        self.hash = hashlib.sha256()
        self.traced = Traced()
        self.visited: dict[int, tuple[int, Any]] = {}  # by id: the number of the visit, and the object

    def run(self, value: Any) -> Traced:
        self.add(value)
        self.traced.digest = self.hash.hexdigest()
        return self.traced

    def write(self, *atoms: Any) -> None:
        self.hash.update(repr(atoms).encode(errors="backslashreplace"))

    def add(self, value: Any) -> None:
        """Add any value to the hash."""
        kind = type(value)
        if kind in _ATOMS or (kind in (tuple, list) and set(map(type, value)) <= _ATOMS):
            self.write(value)
        elif kind is tuple:
            self.add_all("tuple", *value)
        elif self.digests and isinstance(value, type | FunctionType):
            self._include(self.digests.of_definition(value))
        elif id(value) in self.visited:
            self.write("visited", self.visited[id(value)][0])
        else:
            self.visited[id(value)] = len(self.visited), value
            try:
                self._add_parts(value)
            except Exception:  # an open file, a lock, a pointer, or anything else that cannot be taken apart
                self._add_opaque(value)

    def add_all(self, label: str, *values: Any) -> None:
        self.write(label, len(values))
        for value in values:
            self.add(value)

    def _include(self, other: Traced) -> None:
        self.write("digest", other.digest)
        self.traced.packages |= other.packages
        self.traced.modules |= other.modules
        self.traced.is_traceable &= other.is_traceable

    def _add_opaque(self, value: Any) -> None:
        """Add an object whose parts are not in view. Within this process, its identity tells it from others."""
        self.write("opaque", id(value))
        self.traced.is_traceable = False

    def _add_parts(self, value: Any) -> None:
        kind = type(value)
        if kind is list:
            self.add_all("list", *value)
        elif kind in (dict, MappingProxyType):
            self.add_all("dict", *value.items())
        elif kind in (set, frozenset):  # their order differs from one process to the next
            for item in sorted((_Traversal(self.digests).run(item) for item in value), key=lambda item: item.digest):
                self._include(item)
            self.write(kind.__name__, len(value))
        elif kind is np.ndarray and not value.dtype.hasobject:
            self.write("array", str(value.dtype), value.shape)
            self.hash.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
        elif isinstance(value, Spec):
            self.add_all("spec", kind, *vars(value).items(), value.__pydantic_private__, value.__pydantic_extra__)
        elif isinstance(value, ModuleType):
            self._add_module(value)
        elif isinstance(value, type):
            self._add_class(value)
        elif isinstance(value, FunctionType):
            self._add_function(value)
        elif isinstance(value, CodeType):
            self._add_code(value)
        elif isinstance(value, staticmethod | classmethod):
            self.add_all(kind.__name__, value.__func__)
        elif isinstance(value, property):
            self.add_all("property", value.fget, value.fset)
        elif isinstance(value, cached_property):
            self.add_all("cached property", value.func)
        elif isinstance(value, MemberDescriptorType | GetSetDescriptorType):
            self.write("slot", value.__name__)
        elif value is sys.stdout or value is sys.stderr:  # printing moves no number
            self.write("output")
        else:
            self._add_object(value)

    def _add_object(self, value: Any) -> None:
        owner = getattr(value, "__self__", None) if callable(value) else None
        if owner is not None and not isinstance(owner, ModuleType):  # a bound method, such as np.random.normal
            self.add_all("method", owner, value.__name__, getattr(value, "__func__", None))
        elif isinstance(value, np.ufunc):
            self._add_ufunc(value)
        elif callable(value) and (module := _library_that_defines(value)):
            self._add_name(package_of_module(module), module.__name__, value.__qualname__)
        elif isinstance(recipe := value.__reduce_ex__(4), str):  # pickle would store only its name
            self._add_singleton(value, recipe)
        else:
            # The recipe is a constructor, its arguments, a state, and iterators over the items of a list or a dict.
            self.add_all("object", type(value), *recipe[:3], *(list(items or ()) for items in recipe[3:5]))
            if not _library_that_defines(type(value)):  # a user's __getstate__ may leave attributes out
                self.add(getattr(value, "__dict__", None))

    def _add_singleton(self, value: Any, name: str) -> None:
        if hasattr(value, "__wrapped__"):  # as under functools.cache
            self.add_all("wrapper", type(value), value.__wrapped__)
        elif not callable(value) and _library_that_defines(type(value)):
            self.add_all("constant", type(value), name)
        else:  # the user's compiled extension, whose code is not in view
            self._add_opaque(value)

    def _add_ufunc(self, ufunc: np.ufunc) -> None:
        """Add a ufunc of NumPy or SciPy. Any other may hide a function, since np.frompyfunc makes ufuncs."""
        homes = (sys.modules.get(name) for name in ("numpy", "scipy.special"))
        if any(getattr(home, ufunc.__name__, None) is ufunc for home in homes):
            self.write("ufunc", ufunc.__name__)
        else:
            self._add_opaque(ufunc)

    def _add_name(self, package: str | None, module: str, name: str = "") -> None:
        """Add a part of a library. Its name stands for its code."""
        self.write("name", module, name)
        if package == STANDARD_LIBRARY:
            self.traced.is_traceable &= module.partition(".")[0].lstrip("_") in _PURE_MODULES
        elif package is None:
            self.traced.is_traceable = False
        else:
            self.traced.packages.add(package)
        if package != "sgdip" and is_input(name.rpartition(".")[2]):
            self.traced.is_traceable = False

    def _add_module(self, module: ModuleType) -> None:
        """Add a module that is used as a whole, so that any of its members may be read."""
        if package := package_of_module(module):
            self._add_name(package, module.__name__)
            return
        self.traced.modules.add(module.__name__)
        self.add_all("module", *_members(module))

    def _add_class(self, cls: type) -> None:
        """Add a class. A spec's members count even if a library defines it, since a program may assign to them."""
        module = _library_that_defines(cls)
        if module:
            self._add_name(package_of_module(module), module.__name__, cls.__qualname__)
        elif not cls.__flags__ & _HEAP_TYPE:  # from the user's compiled extension
            self._add_opaque(cls)
        else:
            self.traced.modules.add(cls.__module__)
            self._add_file(getattr(sys.modules.get(cls.__module__), "__file__", None) or "")
        if not module or issubclass(cls, Spec):
            self.add_all("class", cls.__qualname__, type(cls), cls.__bases__, list(annotations_of(cls)), *_members(cls))

    def _add_function(self, function: FunctionType) -> None:
        code = function.__code__
        module = str(function.__globals__.get("__name__"))
        package = package_of_file(code.co_filename)
        if package is None:
            self._add_users_function(function, module)
        else:
            self._add_name(package, module, function.__qualname__)
            self.write(code.co_name, code.co_firstlineno)
        if package not in (None, STANDARD_LIBRARY, *NUMERICAL_PACKAGES):  # a program may assign to a library's settings
            read = globals_read(function).items()
            self.add([(name, value) for name, value in read if type(value) in (*_ATOMS, np.ndarray)])
        if package is None or not _library_that_defines(function):
            # A library's decorator holds the user's function in its closure, and sgdip's marks it with an attribute.
            self.add_all("function", _closure(function), function.__defaults__, function.__kwdefaults__, vars(function))

    def _add_users_function(self, function: FunctionType, module: str) -> None:
        code = function.__code__
        self.add_all("user's function", function.__name__, code, *globals_read(function).items())
        self.traced.modules.add(module)
        if any(is_input(name) for inner in nested_code(code) for name in inner.co_names):
            self.traced.is_traceable = False
        for name in imported_names(code):
            spec = find_spec(name) if name else None
            file = spec.origin if spec and spec.has_location else None
            self._add_name(package_of_import(name, file), name)
        is_generated = function.__name__.startswith("__")  # as the methods of a dataclass are, which have no file
        if not self._add_file(code.co_filename) and not is_generated:
            self.traced.is_traceable = False

    def _add_file(self, file: str) -> bool:
        """Add a source file, and say whether there is one. Its name counts too, since a stored note may give it."""
        try:
            source = Path(file).read_bytes()
        except OSError:
            return False
        self.write(file, hashlib.sha256(source).hexdigest())
        return True

    def _add_code(self, code: CodeType) -> None:
        """Add the code that really runs. Its file may have been edited since it was imported."""
        arguments = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags
        names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
        self.write("code", code.co_code, getattr(code, "co_exceptiontable", b""), arguments, names)
        self.add(code.co_consts)


def _closure(function: FunctionType) -> list[tuple[str, Any]]:
    """Return the names and values of the variables that a function shares with the functions around it."""
    variables = []
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # the variable has not been assigned
            variables.append((name, cell.cell_contents))
    return variables


def _members(owner: type | ModuleType) -> list[tuple[str, Any]]:
    """Return the members of a class or a module, without the bookkeeping of Python and pydantic."""
    members = []
    for name, member in vars(owner).items():
        is_special = name.startswith(("__pydantic", "_abc_")) or (name.startswith("__") and name.endswith("__"))
        is_method = isinstance(member, FunctionType | staticmethod | classmethod) and "annotate" not in name
        if is_method or not is_special:
            members.append((name, member))
    return members


def _library_that_defines(value: Any) -> ModuleType | None:
    """Return the module of a library from which a class or a function can be imported under its own name."""
    module = sys.modules.get(getattr(value, "__module__", None) or "")
    name = getattr(value, "__qualname__", None)
    if module is None or not isinstance(name, str) or package_of_module(module) is None:
        return None
    if isinstance(value, type) and not value.__flags__ & _HEAP_TYPE:  # some of these have no name, as NoneType has not
        return module
    found: Any = module
    for part in name.split("."):
        found = getattr(found, part, None)
    return module if found is value else None
