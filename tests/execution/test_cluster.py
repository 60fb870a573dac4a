"""Cells on a Dask cluster that the tests start on this machine."""

import logging
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import distributed
import pytest
from conftest import SMALL, write_config
from support.cache import cached_cells, wait_for

import sgdip
from sgdip.config.expand import expand
from sgdip.config.model import load
from sgdip.execution.cluster import versions_for
from sgdip.execution.runner import Runner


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
import contextlib, os, sys, sgdip

sys.path.insert(0, os.getcwd())
import helper_of_mine

@sgdip.register_method("mine")
class Mine(sgdip.SGD):
    pass

sgdip.register_measure("peak")(lambda x: helper_of_mine.peak(x))

@sgdip.register_stop("soon")
def soon(k):
    with contextlib.suppress(FileNotFoundError):
        os.remove("doomed")
        os._exit(9)
    return k >= 5
"""


def test_a_cluster_that_loses_a_worker_gives_the_same_bytes(monkeypatch):
    Path("A.txt").write_text("1 2\n3 4\n5 7\n")
    Path("x.txt").write_text("1 2")
    Path("mine.py").write_text(KILLS_ONE_WORKER)
    Path("helper_of_mine.py").write_text("def peak(x):\n    return x.max()\n")
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("elsewhere").mkdir()  # the workers see neither the data nor the user's code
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
    def on_the_client(traced):
        assert package in versions_for(traced)
        return versions_for(traced) | {package: "0.0"}

    monkeypatch.setattr("sgdip.execution.cluster.versions_for", on_the_client)
    with pytest.raises(sgdip.RunError, match=f"has another version of {package}"):
        sgdip.run(SMALL, scheduler=cluster.scheduler_address)
    assert not cached_cells()


def test_the_notes_of_a_cell_come_back_from_the_cluster(cluster):
    Path("noting.py").write_text(
        "import sgdip\nfrom sgdip.common.errors import note\n@sgdip.register_measure('noted')\n"
        "def noted(k):\n    if k > 1:\n        note('Seen late.')\n    return k\n"
    )
    config = SMALL | {"plugins": "noting.py", "measures": "noted", "methods": "landweber", "max_epochs": 5}
    for scheduler in (cluster.scheduler_address, None):
        with pytest.warns(UserWarning, match="Seen late"):
            assert sgdip.run(config, scheduler=scheduler).notes == ["Seen late."]
        assert len(cached_cells()) == 2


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
