"""Looking at the cache that the fixture `sandbox` gives each test."""

import time
from pathlib import Path


def cached_cells():
    return list(Path("cache").glob("*.cell"))


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
