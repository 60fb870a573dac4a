"""What the last digits depend on: the libraries' versions, and the threads of BLAS."""

from contextlib import suppress
from functools import cache
from importlib import metadata
from typing import Any

from threadpoolctl import threadpool_limits


@cache
def versions() -> dict[str, str]:
    found = {}
    for name in ("numpy", "scipy", "llvmlite"):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def single_blas_thread() -> Any:
    """The cores are busy already, and sums then have a fixed order. As a context manager, it is undone at the end."""
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be limited)

    return threadpool_limits(1)
