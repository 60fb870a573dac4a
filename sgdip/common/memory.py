"""Refusing work that cannot fit in memory, before it starts."""

import ctypes
import math
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from itertools import accumulate
from pathlib import Path

from sgdip.common.errors import InputError


class _MemoryStatus(ctypes.Structure):
    """Windows' MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("physical", ctypes.c_uint64),
        ("others", ctypes.c_uint64 * 6),
    )


def available_bytes() -> float:
    """Return the smallest of the machine's memory, the limits of a container or a batch job, and `ulimit -v`."""
    limits = [2.0**40, _cgroup_limit(Path("/"))]
    if sys.platform == "win32":
        status = _MemoryStatus(ctypes.sizeof(_MemoryStatus))
        ctypes.windll.kernel32.GlobalMemoryStatusEx(ctypes.pointer(status))
        limits += [status.physical]  # 0 if the call failed
    else:
        import resource

        limits += [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
        limits += [resource.getrlimit(resource.RLIMIT_AS)[0]]  # -1 when there is none
    return min(limit for limit in limits if limit > 0)


def require_memory(needed_bytes: float, what: str) -> None:
    """Raise an error whose message starts with `what`, unless so many bytes are available."""
    available = available_bytes()
    if needed_bytes > available:
        raise InputError(
            f"{what} needs about {needed_bytes / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB are available"
        )


def fitting_at_once(needs: Iterable[float], in_use: float) -> int:
    """Return how many tasks with these needs, in bytes, fit side by side whichever they are. It is at least one."""
    room = available_bytes() - in_use
    return max(1, sum(total <= room for total in accumulate(sorted(needs, reverse=True))))


@cache
def _cgroup_limit(root: Path) -> float:
    """Return the least limit of this process's control group and of every group around it, in cgroup v2 and v1."""
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return math.inf
    limits = [math.inf]
    for line in lines:
        _, controllers, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        file = "memory.limit_in_bytes" if controllers else "memory.max"
        for level in (group, *group.parents):
            with suppress(OSError, ValueError):  # no such group in view, another controller, or the word "max"
                limits.append(int((root / "sys/fs/cgroup" / controllers / level / file).read_text()))
    return min(limits)
