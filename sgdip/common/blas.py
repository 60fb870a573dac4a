"""BLAS gets one thread: the cores are busy already, and its sums then have a fixed order."""

from typing import Any

from threadpoolctl import threadpool_limits


def single_blas_thread() -> Any:
    """Takes effect at once; as a context manager it restores the old setting."""
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be limited)

    return threadpool_limits(1)
