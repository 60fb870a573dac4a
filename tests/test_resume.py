"""The store of finished cells, interruptions, and the cluster."""

import errno
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import distributed
import pytest
from conftest import SMALL, cli, command, write_config

import sgdip
from sgdip.execution import workers

SLOW = {
    "problem": {"name": "gravity", "n": 200},
    "nu": [0, 1, 2, 3],
    "runs": 100,
    "methods": [{"method": "sgd", "stop": {"rule": "fixed", "epochs": 4000}}, "landweber"],
}


@pytest.fixture
def computed(monkeypatch):
    """The names of the methods of the cells that were computed."""
    names, compute = [], workers.compute

    def spy(problem, job, poll):
        names.append(type(job.method).__name__)
        return compute(problem, job, poll)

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
    with pytest.warns(match="not being kept"), pytest.raises(sgdip.RunError, match="No space left"):
        sgdip.run(SMALL | {"seed": 1}, out="out")
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def interrupt(interruption, ready, *arguments):
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731  (background jobs ignore it)
    with subprocess.Popen(command(*arguments), preexec_fn=restore, stderr=subprocess.PIPE, text=True) as process:
        wait_for(ready)
        process.send_signal(interruption)
        message = process.stderr.read()
    return process.returncode, message


def test_ctrl_c_promises_no_resuming_where_there_is_none():
    Path("slow.py").write_text("import pathlib, time\npathlib.Path('started').touch()\ntime.sleep(60)\n")
    code, message = interrupt(signal.SIGINT, Path("started").exists, "run", write_config(**SMALL, plugins="slow.py"))
    assert (code, message.strip()) == (130, "interrupted")


def test_ctrl_c_a_kill_and_two_runs_at_once_give_the_same_bytes():
    config = write_config(**SLOW)
    for interruption, status in ((signal.SIGINT, 130), (signal.SIGKILL, -9)):
        before = len(finished())
        code, message = interrupt(interruption, lambda: len(finished()) > before, "run", config, "--jobs", 1)  # noqa: B023
        assert code == status and len(finished()) < 16
        assert ("the same command goes on" in message) == (interruption == signal.SIGINT)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda _: cli("run", config), range(2)))
    sgdip.run(config, out="whole", force=True)
    assert Path("results/small/table.csv").read_bytes() == Path("whole/table.csv").read_bytes()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def test_a_cluster_that_loses_a_worker_gives_the_same_bytes():
    Path("A.txt").write_text("1 2\n3 4\n5 7\n")
    Path("x.txt").write_text("1 2")
    Path("mine.py").write_text("import sgdip\n@sgdip.register_method('mine')\nclass Mine(sgdip.SGD):\n    pass\n")
    Path("elsewhere").mkdir()  # the workers see neither the data nor the plugin
    extra = {"problem": [SLOW["problem"], {"matrix": "A.txt", "solution": "x.txt"}], "plugins": "mine.py"}
    config = write_config(**SLOW | extra | {"methods": [*SLOW["methods"], {"method": "mine", "max_epochs": 9}]})
    address = f"tcp://127.0.0.1:{free_port()}"
    with ExitStack() as stack:

        def start(module, *words):
            words = [
                sys.executable,
                "-m",
                f"distributed.cli.{module}",
                *words,
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            ]
            process = stack.enter_context(subprocess.Popen(words, cwd="elsewhere", stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        start("dask_scheduler", "--host", address)
        victim, _ = (
            start("dask_worker", address, "--host", "127.0.0.1", "--no-nanny", "--nthreads", "1") for _ in range(2)
        )
        with distributed.Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        run = stack.enter_context(subprocess.Popen(command("run", config, "--scheduler", address)))
        stack.callback(run.kill)
        wait_for(finished)
        victim.kill()
        assert len(finished()) < 48
        assert run.wait(200) == 0
    sgdip.run(config, out="local", force=True)
    assert Path("results/small/table.csv").read_bytes() == Path("local/table.csv").read_bytes()


def test_an_unreachable_scheduler():
    done = cli("run", write_config(), "--scheduler", f"tcp://127.0.0.1:{free_port()}", status=1)
    assert "cannot reach a Dask scheduler" in done.stderr


def test_a_class_from_outside_a_plugin_is_never_taken_from_the_store():
    errors = []
    for factor in (0.1, 1):

        @sgdip.register_method("swept")
        class Swept(sgdip.SGD):
            def step_sizes(self, c0, k, n, factor=factor):
                return factor * c0

        errors.append(sgdip.run(SMALL | {"max_epochs": 5, "methods": "swept"}).table["error"][0])
    assert errors[1] < errors[0] and not finished()
