"""Cells on several cores: the same bytes, errors and warnings as on one, and no process left behind."""

import os
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from conftest import SMALL, command, write_config

import sgdip
from sgdip.common import memory
from sgdip.config.expand import expand
from sgdip.config.model import load
from sgdip.execution import forks, sharing, workers
from sgdip.execution.runner import Runner

needs_forks = pytest.mark.skipif(not forks.can_fork(), reason="cells run on threads here")
BRIEF = {"rule": "fixed", "epochs": 3}


def method_that(action):
    """Registers a method as a notebook would: its class cannot be imported, and holds a closure."""

    @sgdip.register_method("local")
    class Local(sgdip.Method):
        draws_rows = True

        def iterate(self, A, y, rows):
            action()
            x = np.zeros(A.shape[1])
            for i in rows:
                x = x - 0.1 * (A[i] @ x - y[i]) * A[i]
                yield x

    return {"method": "local", "stop": BRIEF}


def note_the_process():
    Path(f"{os.getpid()}.pid").touch()


def processes():
    return {int(path.stem) for path in Path().glob("*.pid")}


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def outcomes(config, jobs):
    experiment = expand(load(config))
    return Runner(jobs=jobs).outcomes(
        [(experiment.problems[cell.place.problem], cell.job) for cell in experiment.cells]
    )


@pytest.mark.parametrize("can_fork", {False, forks.can_fork()})
def test_several_cores_give_the_same_bits(can_fork, monkeypatch):
    monkeypatch.setattr(forks, "can_fork", lambda: can_fork)
    config = SMALL | {"methods": [*SMALL["methods"], method_that(note_the_process)]}
    on_two = outcomes(config, jobs=2)
    assert (os.getpid() in processes()) != can_fork
    assert not any(map(is_alive, processes() - {os.getpid()}))
    assert on_two == outcomes(config, jobs=1)


@pytest.mark.parametrize("engine", ["numba", "numpy"])
@pytest.mark.parametrize(
    "entry",
    [
        {"method": "sgd", "c0": "c/4"},
        {"method": "sgd", "c0": "50c", "stop": BRIEF},
        {"method": "sgd", "sampler": "shuffle", "batch": 3, "stop": "quasi_optimality"},
        {"method": "svrg", "c0": "c/4", "stop": BRIEF},
        {"method": "heavy_ball", "stop": "discrepancy"},
    ],
    ids=lambda entry: "-".join(map(str, entry.values()))[:30],
)
def test_the_runs_of_one_cell_are_shared_out_bit_for_bit(entry, engine, monkeypatch):
    monkeypatch.setattr(sharing, "_WORTH_SECONDS", 1e-9)  # so the parts leave after their first advance
    config = SMALL | {"eps": 0.05, "runs": 19, "max_epochs": 20, "engine": engine, "methods": entry}
    assert outcomes(config, jobs=3) == outcomes(config, jobs=1)


@needs_forks
def test_one_cell_of_a_plugin_takes_every_core(monkeypatch):
    monkeypatch.setattr(sharing, "_WORTH_SECONDS", 0)
    config = SMALL | {"eps": 0.05, "methods": method_that(note_the_process)}
    on_three = outcomes(config, jobs=3)
    assert len(processes()) == 3
    assert on_three == outcomes(config, jobs=1)


@needs_forks
def test_an_svd_is_computed_once(monkeypatch, rng):
    svd = np.linalg.svd

    def counted(*args, **options):
        with open("svds", "a") as log:
            log.write("x")
        return svd(*args, **options)

    monkeypatch.setattr(np.linalg, "svd", counted)
    np.save("A.npy", rng.standard_normal((6, 4)))
    np.save("x.npy", np.ones(4))
    methods = [{"id": key, "method": "sgd", key: 0.01, "stop": BRIEF} for key in ("c0", "mu0")]
    outcomes(SMALL | {"problem": {"matrix": "A.npy", "solution": "x.npy"}, "methods": methods}, jobs=4)
    assert Path("svds").read_text() == "xx"  # of A, and of A with its rows normalised


@needs_forks
@pytest.mark.parametrize(
    ("error", "kind", "words"),
    [
        (sgdip.InputError("as it was"), sgdip.InputError, "^as it was$"),
        (ZeroDivisionError("as it was"), ZeroDivisionError, "^as it was$"),
        (type("Unpicklable", (Exception,), {})("as it was"), RuntimeError, "^Unpicklable: as it was$"),
    ],
)
def test_an_error_crosses_over(error, kind, words):
    def fail():
        raise error

    with pytest.raises(kind, match=words) as caught:
        outcomes(SMALL | {"methods": method_that(fail)}, jobs=2)
    assert "in fail" in str(caught.value.__cause__)


def test_a_warning_crosses_over():
    method = method_that(lambda: warnings.warn("mind this", FutureWarning, stacklevel=1))
    with pytest.warns(FutureWarning, match="^mind this$") as heard:
        outcomes(SMALL | {"methods": method}, jobs=2)
    assert heard[0].filename == __file__


@needs_forks
@pytest.mark.parametrize(
    ("death", "words"),
    [(lambda: os.kill(os.getpid(), signal.SIGKILL), "killed.*memory"), (lambda: os._exit(3), "crashed.*exit code 3")],
)
def test_a_dead_worker_is_reported(death, words):
    here = os.getpid()
    with pytest.raises(sgdip.RunError, match=words):
        outcomes(SMALL | {"methods": method_that(lambda: os.getpid() == here or death())}, jobs=2)


def test_without_forks_to_be_had_the_work_is_still_done(monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", refuse, raising=False)
    assert outcomes(SMALL, jobs=2) == outcomes(SMALL, jobs=1)


SLEEPER = """
import os, pathlib, time, sgdip
@sgdip.register_method("sleeper")
class Sleeper(sgdip.Method):
    def iterate(self, A, y, rows):
        pathlib.Path(f"{os.getpid()}.pid").touch()
        yield time.sleep(600)
"""


@needs_forks
@pytest.mark.parametrize(("send", "interruption", "status"), [("killpg", "SIGINT", 130), ("kill", "SIGKILL", -9)])
def test_ctrl_c_and_a_kill_leave_no_process_behind(send, interruption, status):
    Path("sleeper.py").write_text(SLEEPER)
    words = command("run", write_config(plugins="sleeper.py", methods="sleeper"), "--jobs", 2)
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731  (background jobs ignore it)
    with subprocess.Popen(words, preexec_fn=restore, start_new_session=True, stderr=subprocess.PIPE) as process:
        while len(processes()) < 2:
            assert process.poll() is None
            time.sleep(0.02)
        getattr(os, send)(process.pid, getattr(signal, interruption))
        message = process.communicate(timeout=60)[1].decode()  # ends when the workers, too, have closed stderr
    assert process.returncode == status and "Traceback" not in message
    assert ("interrupted" in message) == (interruption == "SIGINT")


def test_a_script_needs_no_main_guard():
    script = "import sgdip\nprint('once')\n@sgdip.register_method('mine')\nclass Mine(sgdip.SGD): pass\n"
    Path("script.py").write_text(script + f"print(len(sgdip.run({SMALL | {'methods': 'mine'}}, jobs=2).table))")
    assert subprocess.check_output([sys.executable, "script.py"], text=True).split() == ["once", "2"]


def test_fewer_cells_run_at_once_where_memory_is_short(monkeypatch):
    monkeypatch.setattr(workers, "memory_for", lambda problem, job: 0.6 * memory.available_bytes())
    config = SMALL | {"runs": 1, "methods": method_that(note_the_process)}
    with pytest.warns(match="holds only 1 of these cells at once, not 2"):
        assert len(outcomes(config, jobs=2)) == 2
    assert len(processes()) == 1


def test_an_exit_in_a_method_does_not_end_the_caller():
    with pytest.raises(sgdip.RunError, match=r"called sys.exit\(0\)"):
        outcomes(SMALL | {"methods": method_that(lambda: sys.exit(0))}, jobs=1)
