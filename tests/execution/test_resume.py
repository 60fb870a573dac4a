"""The store of finished cells, interruptions, and the cluster."""

import errno
import json
import logging
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import distributed
import numpy as np
import pytest
from conftest import ROOT, SMALL, command, write_config

import sgdip
from sgdip.config.expand import expand
from sgdip.config.model import load
from sgdip.execution import workers
from sgdip.execution.cache_key import NOT_KEPT, key_of, releases_for
from sgdip.execution.runner import Runner


@pytest.fixture
def computed(monkeypatch):
    """The names of the methods of the cells that were computed."""
    names, compute = [], workers.compute

    def spy(problem, job, *rest):
        names.append(type(job.method).__name__)
        return compute(problem, job, *rest)

    monkeypatch.setattr(workers, "usable_cores", lambda: 1)  # so that the cells stay in this process
    monkeypatch.setattr(workers, "compute", spy)
    return names


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def finished():
    return list(Path("cache").glob("*.cell"))


def test_only_what_changed_is_recomputed(computed):
    sgdip.run(SMALL)
    computed.clear()
    sgd, landweber = SMALL["methods"]
    sgdip.run(SMALL | {"eps": SMALL["eps"][::-1], "methods": [landweber, sgd | {"label": "new"}], "title": "new"})
    assert computed == []
    sgdip.run(SMALL | {"methods": [sgd | {"c0": "c/5"}, landweber]})
    assert computed == ["SGD"] * 2
    sgdip.run(SMALL, force=True)
    assert len(computed) == 6


def test_changed_data_and_changed_code_are_recomputed(computed):
    plugin = "import sgdip\n@sgdip.register_method('mine')\nclass Mine(sgdip.SGD):\n    pass  # {}\n"
    config = {"problem": {"matrix": "A.txt", "solution": "x.txt"}, "eps": 0.1, "runs": 2, "max_epochs": 5}
    Path("x.txt").write_text("1 2")
    for entry, comment in ((1, "a"), (1, "a"), (2, "a"), (2, "b")):
        Path("A.txt").write_text(f"{entry} 2\n3 4\n")
        Path("mine.py").write_text(plugin.format(comment))
        sgdip.run(config | {"plugins": "mine.py", "methods": ["mine", "cgls"]}, jobs=1)
    assert computed == ["Mine", "CGLS", "Mine", "CGLS", "Mine"]


def test_classes_with_one_name_and_arrays_with_one_repr_have_their_own_keys():
    Path("mine.py").write_text(
        "import sgdip, typing\n"
        "for name in 'ab':\n"
        "    @sgdip.register_method(name)\n"
        "    class Mine(sgdip.SGD):\n"
        "        weights: typing.Any = None\n"
    )
    a, b = (cell.job for cell in expand(load(SMALL | {"plugins": "mine.py", "eps": 0.1, "methods": ["a", "b"]})).cells)

    def key(weights):
        return key_of("", replace(a, method=a.method.model_copy(update={"weights": weights})))

    assert key_of("", a) != key_of("", b)
    assert key(np.zeros(5000)) == key(np.zeros(5000)) != key(np.eye(1, 5000, 2500)[0])
    assert key(np.sqrt).startswith(NOT_KEPT)


@pytest.mark.parametrize(("imported", "kept"), [("math, scipy.linalg, yaml", True), ("my_helper", False)])
def test_a_plugin_that_imports_a_users_module_is_not_kept(imported, kept, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    Path("my_helper.py").touch()
    Path("mine.py").write_text(f"import sgdip, {imported}\n@sgdip.register_method('mine')\nclass M(sgdip.SGD): pass")
    sgdip.run(SMALL | {"plugins": "mine.py", "methods": "mine", "max_epochs": 2}, jobs=1)
    assert bool(finished()) == kept


UPGRADE = """
import pathlib, sys, sgdip
def upgrade():
    file = pathlib.Path(sgdip.__file__).parent / "rules" / "chance.py"
    old = file.read_text(encoding="utf-8")
    file.write_text(old.replace("0x9E3779B97F4A7C15", "0xD1B54A32D192ED03") + "# new", encoding="utf-8")
def errors(**options):
    return sgdip.run({config}, **options).table["error"].tolist()
"""


def test_an_upgrade_gives_new_numbers_and_leaves_no_stale_cell():
    shutil.copytree(ROOT / "sgdip", "site/sgdip")
    config = SMALL | {"eps": 0.01, "methods": {"method": "sgd", "stop": {"rule": "fixed", "epochs": 3}}}

    def python(*lines):
        script = UPGRADE.format(config=config) + "\n".join(lines)
        environment = os.environ | {"PYTHONPATH": str(Path("site").absolute())}
        return subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)

    before = python("print(errors())", "upgrade()", "errors(engine='numpy')")
    assert "files have changed since it was imported" in before.stderr and len(finished()) == 1
    after = python("print(errors())", "print(errors(engine='numpy'))")
    compiled, by_numpy = map(json.loads, after.stdout.splitlines())
    assert compiled == pytest.approx(by_numpy, rel=1e-9)
    assert compiled != pytest.approx(json.loads(before.stdout), rel=1e-4)


def test_a_damaged_entry_is_recomputed(computed):
    first = sgdip.run(SMALL)
    torn, altered, *_ = finished()
    torn.write_bytes(torn.read_bytes()[:100])
    altered.write_bytes(altered.read_bytes().replace(b'"error": ', b'"error": 1'))
    assert sgdip.run(SMALL).table.equals(first.table) and len(computed) == 6


def test_a_full_disk_loses_nothing(monkeypatch):
    sgdip.run(SMALL, out="out")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}

    def full(path, content):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.warns(match="not being kept.*No space"), pytest.raises(sgdip.RunError, match="No space left"):
        sgdip.run(SMALL | {"seed": 1}, out="out")
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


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

def delayed(problem, job, poll, spread, post, compute=workers.compute, cells=itertools.count()):
    if next(cells) == 0:
        return compute(problem, job, poll, spread, post)
    endless = dataclasses.replace(job, stop=Fixed(epochs=1e9), max_epochs=1e9)
    return compute(problem, endless, poll, spread, lambda *steps: pathlib.Path("running").touch())

workers.compute = delayed
"""


def test_ctrl_c_a_kill_and_two_runs_at_once_give_the_same_bytes():
    Path("endless.py").write_text(ENDLESS_SECOND_CELL)
    config, running = write_config(nu=[0, 1], max_epochs=20), Path("running")
    for kept, interruption, status in ((1, signal.SIGINT, 130), (2, signal.SIGKILL, -9)):
        code, message = interrupt(interruption, running.exists, "run", config, "--set=plugins=endless.py", "--jobs=1")
        running.unlink()
        assert code == status and len(finished()) == kept
        assert ("the same command goes on" in message) == (interruption == signal.SIGINT)
    with ThreadPoolExecutor(2) as pool:
        resumed = list(pool.map(lambda _: sgdip.run(config).table, range(2)))
    assert all(map(sgdip.run(config, force=True).table.equals, resumed))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def local_cluster(workers):
    """A scheduler and its workers, on threads of this process."""
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    return distributed.LocalCluster(n_workers=workers, processes=False, silence_logs=logging.CRITICAL, **options)


@pytest.fixture
def cluster():
    with local_cluster(1) as local:
        yield local


KILLS_ONE_WORKER = """
import contextlib, os, sgdip

@sgdip.register_method("mine")
class Mine(sgdip.SGD):
    pass

sgdip.register_measure("peak")(lambda x: x.max())

@sgdip.register_stop("soon")
def soon(k):
    with contextlib.suppress(FileNotFoundError):
        os.remove("doomed")
        os._exit(9)
    return k >= 5
"""


def test_a_cluster_that_loses_a_worker_gives_the_same_bytes():
    Path("A.txt").write_text("1 2\n3 4\n5 7\n")
    Path("x.txt").write_text("1 2")
    Path("mine.py").write_text(KILLS_ONE_WORKER)
    Path("elsewhere").mkdir()  # the workers see neither the data nor the plugin
    Path("elsewhere/doomed").touch()
    brief = SMALL | {"plugins": "mine.py", "eps": 0.01, "max_epochs": 9}
    problems = [SMALL["problem"], {"matrix": "A.txt", "solution": "x.txt"}]
    configs = [
        brief | {"problem": problems, "nu": 1, "methods": ["landweber", "mine", {"method": "sgd", "stop": "soon"}]},
        brief | {"measures": "peak", "methods": "sgd"},
    ]
    with local_cluster(0) as cluster, ExitStack() as stack:
        words = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--host", "127.0.0.1"]
        words += ["--no-nanny", "--nthreads", "1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        pair = [stack.enter_context(subprocess.Popen(words, cwd="elsewhere", stderr=subprocess.DEVNULL)) for _ in "ab"]
        for process in pair:
            stack.callback(process.kill)
        wait_for(lambda: len(cluster.scheduler.workers) == 2)
        remote = [sgdip.run(config, scheduler=cluster.scheduler_address).table for config in configs]
        wait_for(lambda: {process.poll() for process in pair} == {9, None})
    for config, table in zip(configs, remote, strict=True):
        assert table.equals(sgdip.run(config, force=True).table)


@pytest.mark.parametrize("package", ["sgdip", "numpy", "scipy", "llvmlite"])
def test_a_worker_with_other_code_is_refused(package, cluster, monkeypatch):
    def on_the_client(job):
        assert package in releases_for(job)
        return releases_for(job) | {package: "0.0"}

    monkeypatch.setattr("sgdip.execution.cluster.releases_for", on_the_client)
    with pytest.raises(sgdip.RunError, match=f"has another version of {package}"):
        sgdip.run(SMALL, scheduler=cluster.scheduler_address)
    assert not finished()


def test_a_plugin_that_exits_leaves_the_worker_alive(cluster):
    Path("leaver.py").write_text(
        "import sys, sgdip\n@sgdip.register_method('leaver')\nclass Leaver(sgdip.Method):\n"
        "    def iterate(self, A, y, rows):\n        yield sys.exit(0)\n"
    )
    with pytest.raises(sgdip.RunError, match=r"line 5: iterate called sys.exit\(0\)"):
        sgdip.run(write_config(plugins="leaver.py", methods="leaver"), scheduler=cluster.scheduler_address)
    assert len(sgdip.run(SMALL, scheduler=cluster.scheduler_address).table) == 4


def test_ctrl_c_stops_the_cells_on_a_cluster(cluster):
    endless = {"method": "sgd", "stop": {"rule": "fixed", "epochs": 1e9}, "max_epochs": 1e9}
    experiment = expand(load(SMALL | {"eps": 0.1, "methods": endless}))
    [worker] = cluster.workers.values()

    def running():
        return any("on_worker" in key for key in list(worker.active_keys))

    def press_ctrl_c():
        wait_for(running)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        next(Runner(scheduler=cluster.scheduler_address).results([experiment], meanwhile=press_ctrl_c))
    wait_for(lambda: not running())


def test_an_unreachable_scheduler(monkeypatch):
    monkeypatch.setattr("sgdip.execution.cluster.CONNECT_SECONDS", 0.2)
    with pytest.raises(sgdip.RunError, match="cannot reach a Dask scheduler"):
        sgdip.run(SMALL, scheduler=f"tcp://127.0.0.1:{free_port()}")


def test_a_class_from_outside_a_plugin_is_never_taken_from_the_store():
    errors = []
    for factor in (0.1, 1):

        @sgdip.register_method("swept")
        class Swept(sgdip.SGD):
            def step_sizes(self, c0, k, n, factor=factor):
                return factor * c0

        errors.append(sgdip.run(SMALL | {"max_epochs": 5, "methods": "swept"}).table["error"][0])
    assert errors[1] < errors[0] and not finished()
