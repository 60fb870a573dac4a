import ctypes
import struct
from types import SimpleNamespace

from sgdip.common import memory


def test_windows_is_asked_for_its_memory(monkeypatch):
    def fill(pointer):
        assert pointer.contents.length == 64  # or Windows refuses
        ctypes.memmove(pointer, struct.pack("IIQ", 64, 50, 8_000_000), 16)

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    assert memory.available_bytes() == 8_000_000
