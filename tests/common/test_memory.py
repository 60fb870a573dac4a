import ctypes
import struct
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from sgdip.common import memory


def test_windows_is_asked_for_its_memory(monkeypatch):
    def fill(pointer):
        assert pointer.contents.length == 64  # or Windows refuses
        ctypes.memmove(pointer, struct.pack("IIQ", 64, 50, 8_000_000), 16)

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    assert memory.available_bytes() == 8_000_000


@pytest.mark.parametrize(
    ("groups", "files", "limit"),
    [
        ("0::/", {"memory.max": "5000"}, 5000),
        ("0::/job/step", {"job/memory.max": "3000", "job/step/memory.max": "max", "other/memory.max": "1"}, 3000),
        ("4:memory:/job/step\n0::/", {"memory/job/memory.limit_in_bytes": "2000"}, 2000),
        ("4:memory:/docker/hidden", {"memory/memory.limit_in_bytes": "1000"}, 1000),
        ("3:cpu:/job", {"job/memory.max": "1"}, np.inf),
    ],
)
def test_the_limits_of_containers_and_batch_jobs_are_seen(groups, files, limit, tmp_path):
    for name, text in {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{name}": files[name] for name in files}}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"{text}\n")
    assert memory._cgroup_limit(tmp_path) == limit
