"""A cell's key: a hash of its parameters, its data, and all the code that its numbers depend on."""

import ast
import hashlib
import os
import sys
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from sgdip.cell.job import Job
from sgdip.common.code_digest import SOURCE_DIGEST
from sgdip.common.spec import Spec
from sgdip.config.plugins import PLUGIN_PREFIX
from sgdip.methods import METHODS
from sgdip.methods.mirrors import MIRRORS

NOT_KEPT = "not-kept-"  # starts the key of a cell that may depend on anything
UNKNOWN = "unknown"  # the release of code that can change without notice
_ALWAYS_USED = ("sgdip", "numpy", "scipy", "llvmlite")
_NOT_USERS = {"sgdip", *sys.stdlib_module_names}


def hash_of(*parts: str | bytes) -> str:
    return hashlib.sha256(b"\0".join(part.encode() if isinstance(part, str) else part for part in parts)).hexdigest()


def key_of(problem_digest: str, job: Job) -> str:
    parts, releases = list(_parts_of(vars(job))), releases_for(job)
    if UNKNOWN in releases.values() or not all(isinstance(part, Spec | np.ndarray) for part in parts):
        return NOT_KEPT + os.urandom(16).hex()
    # A repr leaves out the middle of an array, and does not tell apart classes that have one name.
    arrays = [part.tobytes() for part in parts if isinstance(part, np.ndarray)]
    names = [name for name, cls in (METHODS | MIRRORS).items() if cls in map(type, parts)]
    return hash_of(problem_digest, repr(job), repr(releases), *arrays, *names, *sorted(users_modules(job)))


def releases_for(job: Job) -> dict[str, str]:
    """The version of every package that the cell's code comes from."""
    packages = set(_ALWAYS_USED).union(*map(_packages_of, users_modules(job)))
    return {name: release_of(name) for name in sorted(packages)}


@cache
def release_of(package: str) -> str:
    """As this process has imported it, which an upgrade on disk does not change."""
    if package == "sgdip":
        return f"source {SOURCE_DIGEST[:16]}"
    try:
        module = import_module(package)
    except Exception:  # it may be a user's
        return "none" if package in _ALWAYS_USED else UNKNOWN
    installed = {"site-packages", "dist-packages"} & set(Path(getattr(module, "__file__", None) or "").parts)
    return str(getattr(module, "__version__", UNKNOWN)) if installed or package in _ALWAYS_USED else UNKNOWN


def users_modules(job: Job) -> set[str]:
    """Those that define the cell's classes and functions, and are no part of sgdip."""
    modules = {module for part in _parts_of(vars(job)) if isinstance(part, Spec) for module in _modules_of(type(part))}
    modules |= {module for function in job.users_functions() for module in function.modules}
    return {name for name in modules if name.partition(".")[0] not in _NOT_USERS}


def _parts_of(value: Any) -> Iterator[Any]:
    """The specs, arrays and functions in a value, at any depth."""
    if isinstance(value, Spec | np.ndarray) or callable(value):
        yield value
    inner = vars(value) if isinstance(value, Spec) else value
    if isinstance(inner, dict | list | tuple):
        for item in inner.values() if isinstance(inner, dict) else inner:
            if item is not None and not isinstance(item, float | int | str):
                yield from _parts_of(item)


@cache
def _modules_of(cls: type) -> set[str]:
    return {base.__module__ for base in cls.__mro__ if base not in Spec.__mro__}


@cache
def _packages_of(module: str) -> set[str]:
    """A plugin's module is named by the hash of its source, so only what it imports is left to know."""
    used = _imports_of(module) if module.startswith(PLUGIN_PREFIX) else {module}
    return {name.partition(".")[0] for name in used} - set(sys.stdlib_module_names)


def _imports_of(plugin: str) -> set[str]:
    try:
        source = Path(sys.modules[plugin].__file__ or "").read_bytes()
    except (KeyError, OSError):
        source = b""
    if not plugin.endswith(hash_of(source)):  # the file is no longer what ran
        return {plugin}
    nodes = list(ast.walk(ast.parse(source)))
    names = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    return names | {node.module or plugin for node in nodes if isinstance(node, ast.ImportFrom)}
