"""The program ends with a word and the right exit code, whatever ends it."""

import errno
import io
import re
import sys
from pathlib import Path

import pytest
from conftest import cli, write_config

from sgdip.cli.console import show

LEAVER = """import sys, sgdip
@sgdip.register_problem("leaving")
def leaving(n):
    sys.exit(0)
@sgdip.register_method("leaver")
class Leaver(sgdip.Method):
    def iterate(self, A, y, rows):
        yield exit(0)
"""


@pytest.mark.parametrize(
    ("changes", "jobs", "line"),
    [({"problem": {"name": "leaving", "n": 8}}, 1, 4), ({"methods": "leaver"}, 1, 8), ({"methods": "leaver"}, 2, 8)],
    ids=["problem", "thread", "fork"],
)
def test_a_plugin_that_exits_is_an_error(changes, jobs, line):
    Path("leaver.py").write_text(LEAVER)
    done = cli("run", write_config(plugins="leaver.py", **changes), "--jobs", jobs, status=1)
    assert re.search(rf"error: .*leaver.py, line {line}: \w+ called sys.exit\(0\) .*\n", done.stderr)


def test_a_plugin_that_exits_in_solve_is_an_error():
    Path("leaver.py").write_text(LEAVER)
    Path("A.txt").write_text("1 2\n3 4\n5 7\n")
    Path("b.txt").write_text("1 2 4")
    done = cli("solve", "A.txt", "b.txt", "--plugin", "leaver.py", "--method", "leaver", status=1)
    assert "leaver.py, line 8: iterate called sys.exit(0)" in done.stderr


@pytest.mark.parametrize("module", ["click", "pydantic"])
def test_ctrl_c_during_start_up(module):
    Path(f"{module}.py").write_text("raise KeyboardInterrupt")  # python -m looks in this folder first
    assert cli("run", write_config(), status=130).stderr.strip() == "interrupted"


def test_a_pipe_that_was_closed_on_windows(monkeypatch):
    class Pipe(io.TextIOWrapper):
        def write(self, text):
            raise OSError(code, "")

    with Pipe(Path("pipe").open("wb")) as pipe:
        monkeypatch.setattr(sys, "stdout", pipe)
        code = errno.EINVAL
        show("unheard")
        code = errno.ENOSPC
        with pytest.raises(OSError):
            show("lost")
