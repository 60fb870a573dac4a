"""Where a piece of code comes from: sgdip, the standard library, an installed package, or a file of the user's.

The place of its file decides, and never its name, since a user's module may be called `statistics`. The files of an
editable install lie outside site-packages, so they count as the user's.
"""

import hashlib
import os
import sys
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from sgdip.common.code_digest import IMPORT_TIME, SOURCE_DIGEST

STANDARD_LIBRARY = "<standard library>"
NUMERICAL_PACKAGES = ("sgdip", "numpy", "scipy", "llvmlite")  # every cell depends on these
_KNOWN_BY_VERSION = (*NUMERICAL_PACKAGES, "pydantic", "pydantic_core")
_INSTALL_FOLDERS = ("site-packages", "dist-packages")


def package_of_module(module: ModuleType) -> str | None:
    """Return the library that a module belongs to, or None if the module is the user's."""
    file = vars(module).get("__file__")
    return package_of_import(module.__name__, file if isinstance(file, str) else None)


def package_of_import(name: str, file: str | None) -> str | None:
    """Return the library of the module with this name and file, or None if the module is the user's."""
    is_source = file is not None and file.endswith(".py")
    if not is_source and name.partition(".")[0] in sys.stdlib_module_names:
        return STANDARD_LIBRARY  # a part of the interpreter, or one of its extension modules
    return None if file is None else package_of_file(file)


def package_of_file(file: str) -> str | None:
    """Return the library that a file belongs to, or None if the file is the user's."""
    if file.startswith("<frozen "):
        return STANDARD_LIBRARY
    return None if file.startswith("<") else _package_at(os.path.abspath(file))


@cache
def _package_at(file: str) -> str | None:
    path = Path(file)
    for package in _KNOWN_BY_VERSION:
        if any(map(path.is_relative_to, _locations(package))):
            return package
    for inner in (path, *path.parents):
        if inner.parent.name in _INSTALL_FOLDERS:
            return inner.name.partition(".")[0]
    return STANDARD_LIBRARY if path.is_relative_to(Path(os.__file__).parent) else None


@cache
def _locations(package: str) -> list[Path]:
    """Return the folders of a package, or the file of a single module, without importing it."""
    try:
        spec = find_spec(package)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    if spec.submodule_search_locations:
        return [Path(os.path.abspath(folder)) for folder in spec.submodule_search_locations]
    return [Path(os.path.abspath(spec.origin))] if spec.origin else []


@cache
def version_of(package: str) -> str:
    """Return a package's version as this process has imported it, which an upgrade on disk does not change."""
    if package == "sgdip":
        return f"source {SOURCE_DIGEST[:16]}"
    try:
        return str(getattr(import_module(package), "__version__", "none"))
    except Exception:  # llvmlite is optional, and any other package may be broken
        return "none"


@cache
def installation_of(package: str) -> str | None:
    """Return a text that changes whenever an installed package does, or None if there can be no such text.

    A package under development is often installed again under the same version, so the sizes and times of its files
    count too. If one is newer than this process, then the code in memory may not be the code on disk.
    """
    if package in _KNOWN_BY_VERSION:
        return version_of(package)
    stamps = []
    try:
        for location in _locations(package):
            for file in [location] if location.is_file() else sorted(location.rglob("*")):
                if "__pycache__" not in file.parts and file.is_file():
                    status = file.stat()
                    stamps.append((str(file), status.st_size, status.st_mtime_ns))
    except OSError:
        return None
    if not stamps or any(modified > IMPORT_TIME for _, _, modified in stamps):
        return None
    return f"{version_of(package)} {hashlib.sha256(repr(stamps).encode()).hexdigest()}"
