"""What the last digits depend on: the libraries' versions, and the threads of BLAS."""

from contextlib import suppress
from functools import cache
from importlib import metadata
from typing import Any

from threadpoolctl import threadpool_limits


@cache
def versions() -> dict[str, str]:
    """Return the version of each numerical library that is installed."""
    found = {}
    for name in ("numpy", "scipy", "llvmlite"):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def single_blas_thread() -> Any:
    """Limit BLAS to one thread, since the cores are busy already, and its sums then have a fixed order.

    Used as a context manager, the limit ends with the block.
    """
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be limited)

    return threadpool_limits(1)
