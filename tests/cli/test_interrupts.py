"""Ctrl-C and a kill, and the same command going on from them."""

import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from conftest import SMALL, command, write_config
from support.cache import cached_cells, wait_for

import sgdip


def heed_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # background jobs ignore it


def interrupt(interruption, ready, *arguments):
    with subprocess.Popen(command(*arguments), preexec_fn=heed_ctrl_c, stderr=subprocess.PIPE, text=True) as process:
        wait_for(ready)
        process.send_signal(interruption)
        message = process.stderr.read()
    return process.returncode, message


def test_ctrl_c_promises_no_resuming_where_there_is_none():
    Path("slow.py").write_text("import pathlib, time\npathlib.Path('started').touch()\ntime.sleep(60)\n")
    code, message = interrupt(signal.SIGINT, Path("started").exists, "run", write_config(**SMALL, plugins="slow.py"))
    assert (code, message.splitlines()[-1]) == (130, "interrupted")


CTRL_C_IN_AN_EXTENSION = """
import signal, sys

def hook(frame, event, function):
    global loading
    if event in ("c_call", "c_return") and function.__name__ in ("create_dynamic", "exec_dynamic"):
        loading = event == "c_call" and "matplotlib.ft2font" in repr(frame.f_locals["args"])
    elif event == "call" and loading:
        sys.setprofile(None)
        signal.raise_signal(signal.SIGINT)

loading = False
sys.setprofile(hook)
"""
DISGUISED_CTRL_C = """
import signal
try:
    signal.raise_signal(signal.SIGINT)
except KeyboardInterrupt:
    raise ImportError("initialization failed")
"""


@pytest.mark.parametrize("plugin", [CTRL_C_IN_AN_EXTENSION, DISGUISED_CTRL_C], ids=["matplotlib", "plugin"])
def test_ctrl_c_that_a_library_turns_into_another_error(plugin):
    pytest.importorskip("matplotlib", "3.10")  # an earlier one runs no Python while its extension loads
    Path("press.py").write_text(plugin)
    words = command("run", write_config(methods="cgls", plugins="press.py"), "--jobs", 1)
    done = subprocess.run(words, preexec_fn=heed_ctrl_c, stderr=subprocess.PIPE, text=True, check=False)
    assert done.returncode == 130 and done.stderr.splitlines()[-1].startswith("interrupted")
    assert ("the same command goes on" in done.stderr) == (plugin == CTRL_C_IN_AN_EXTENSION)


ENDLESS_SECOND_CELL = """
import dataclasses, itertools, pathlib
from sgdip.execution import workers
from sgdip.stopping.fixed import Fixed

def delayed(problem, job, poll, launcher, post, compute=workers.compute, cells=itertools.count()):
    if next(cells) == 0:
        return compute(problem, job, poll, launcher, post)
    endless = dataclasses.replace(job, stop=Fixed(epochs=1e9), max_epochs=1e9)
    return compute(problem, endless, poll, launcher, lambda *steps: pathlib.Path("running").touch())

workers.compute = delayed
"""


def test_ctrl_c_a_kill_and_two_runs_at_once_give_the_same_bytes():
    Path("endless.py").write_text(ENDLESS_SECOND_CELL)
    config, running = write_config(nu=[0, 1], max_epochs=20), Path("running")
    for kept, interruption, status in ((1, signal.SIGINT, 130), (2, signal.SIGKILL, -9)):
        code, message = interrupt(interruption, running.exists, "run", config, "--set=plugins=endless.py", "--jobs=1")
        running.unlink()
        assert code == status and len(cached_cells()) == kept
        assert ("the same command goes on" in message) == (interruption == signal.SIGINT)
    with ThreadPoolExecutor(2) as pool:
        resumed = list(pool.map(lambda _: sgdip.run(config).table, range(2)))
    assert all(map(sgdip.run(config, force=True).table.equals, resumed))
