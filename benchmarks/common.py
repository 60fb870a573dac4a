"""What the benchmarks share: timing, running the command, and printing."""

import os
import re
import subprocess
import sys
import time

import numpy as np
from sklearn.linear_model import SGDRegressor
from tabulate import tabulate

# A child's own peak memory is only in /proc: its resource usage starts from that of its parent.
_WITH_PEAK = """
import atexit, pathlib
status = pathlib.Path("/proc/self/status")
atexit.register(lambda: status.exists() and print(status.read_text()))
from sgdip.cli import main
main()
"""


def nanoseconds(work, steps):
    """For a step: the median of five, after one to warm up."""
    times = []
    for _ in range(6):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return np.median(times[1:]) / steps * 1e9


def command(folder, *words):
    """Run sgdip in a folder, with its cache there too. Gives seconds, peak bytes (on Linux), and its output."""
    start, environment = time.perf_counter(), os.environ | {"SGDIP_CACHE": str(folder)}
    out = subprocess.check_output(
        [sys.executable, "-c", _WITH_PEAK, *words], cwd=folder, env=environment, text=True, stderr=subprocess.STDOUT
    )
    peak = re.search(r"VmHWM:\s*(\d+)", out)
    return time.perf_counter() - start, 1024 * int(peak[1]) if peak else np.nan, out


def plain_regressor(eta, epochs):
    """scikit-learn's SGD with nothing added: the same steps as ours."""
    return SGDRegressor(
        penalty=None, fit_intercept=False, learning_rate="constant", eta0=eta, max_iter=epochs, tol=None
    )


def show(rows, *heads):
    print(tabulate(rows, heads, "github", floatfmt=".4g"), end="\n\n", flush=True)
