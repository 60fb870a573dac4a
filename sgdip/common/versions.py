"""The versions of the libraries that a number depends on."""

from contextlib import suppress
from functools import cache
from importlib import metadata


@cache
def versions() -> dict[str, str]:
    found = {}
    for name in ("numpy", "scipy", "llvmlite"):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found
