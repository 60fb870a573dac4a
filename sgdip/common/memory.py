"""Refusing work that cannot fit in memory, before it starts."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from sgdip.common.errors import InputError


def available_bytes() -> float:
    """The smallest of the machine's memory, the container's limit and `ulimit -v`."""
    limits = [2.0**40]
    if sys.platform != "win32":
        import resource

        limits += [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
        limits += [resource.getrlimit(resource.RLIMIT_AS)[0]]  # -1 when there is none
    with suppress(OSError, ValueError):
        limits += [int(Path("/sys/fs/cgroup/memory.max").read_text())]
    return min(limit for limit in limits if limit > 0)


def require_memory(needed_bytes: float, what: str) -> None:
    if needed_bytes > (available := available_bytes()):
        raise InputError(
            f"{what} needs about {needed_bytes / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB are available"
        )
