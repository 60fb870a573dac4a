"""The command `sgdip run`, in a process of its own."""

import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import cli, command, write_config
from support.in_process import invoke

import sgdip
from sgdip.folders.result_folder import FILES


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_run_writes_the_same_bytes_with_any_number_of_jobs():
    config = write_config()
    invoke("run", config)
    done = cli("run", config, "--jobs", 2, "--force", "--out", "again", env={"NUMBA_DISABLE_JIT": "1"})
    assert set(contents("again")) == {*FILES, "runs.csv"} and contents("again") == contents("results/small")
    assert done.stderr == "wrote again\n"  # and no progress bar
    assert "1e-2" in done.stdout
    assert Path("again/table.csv").read_text().startswith("problem,nu,eps,id,error,stderr,k,limit,status,")
    assert Path("again/curves.csv").read_text().startswith("problem,nu,eps,id,k,error,stderr,")


@pytest.mark.usefixtures("stock_figure")
def test_a_variant_leaves_the_stored_table_alone():
    sgdip.run(config := write_config(), out="results/small")
    before = contents("results/small")
    invoke("run", config, "--set", "runs=3")
    invoke("run", config, "--engine", "exact")
    assert contents("results/small") == before and len(list(Path("results/variants").iterdir())) == 2


def test_bad_input_stops_everything_before_any_work():
    done = cli("run", write_config("good"), write_config("bad", runz=3), status=2)
    assert done.stderr.count("\n") == 1 and "bad.yaml, line" in done.stderr and not Path("results").exists()
    with pytest.raises(sgdip.InputError, match="did you mean 'table1'"):
        invoke("run", "tabel1")
    with pytest.raises(sgdip.InputError, match="not a writable folder"):
        invoke("run", "good.yaml", "--out", "good.yaml/x")


def test_help_and_config_errors_import_nothing_heavy():
    write_config(methods=[{"method": "sgd", "c0": "c/30n"}])
    for words, status in ((["--help"], 0), (["run", "small.yaml"], 2)):
        imported = cli(*words, status=status, env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr
        assert "click" in imported
        assert not any(
            name in imported for name in ("llvmlite", "pandas", "matplotlib", "scipy.linalg", "scipy.sparse")
        )


@pytest.mark.usefixtures("stock_figure")
def test_a_run_whose_cells_are_kept_draws_and_compiles_nothing():
    invoke("run", write_config())
    done = cli("run", "small.yaml", env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert "results/small is up to date" in done.stderr and "pandas" in done.stderr
    assert not any(name in done.stderr for name in ("llvmlite.binding", "matplotlib", "scipy.linalg"))


def test_a_closed_pipe_loses_no_file():
    words = command("run", write_config(methods="landweber", eps=0.1), "--out", "piped")
    with subprocess.Popen(words, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert process.returncode == 0 and set(contents("piped")) == {*FILES, "runs.csv"}


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_terminal_sees_progress_within_a_cell_and_no_guess_at_the_time(jobs):
    endless = {"method": "sgd", "stop": {"rule": "fixed", "epochs": 1e9}, "max_epochs": 1e9}
    words = command("run", write_config(methods=endless), "--jobs", jobs)
    reader, writer = pty.openpty()
    with subprocess.Popen(words, stderr=writer, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(writer)
        shown = b""
        try:
            while b"now at 0%" not in shown:
                shown += os.read(reader, 10_000)
                assert shown.count(b"elapsed") < 240  # frames
        finally:
            process.kill()
    assert b"0/2" in shown and b"left" not in shown


def test_without_llvmlite_the_numpy_engine_runs():
    script = "import sys; sys.modules['llvmlite'] = None; from sgdip.cli import main; main()"
    subprocess.run([sys.executable, "-c", script, "run", write_config(eps=0.1, max_epochs=3)], check=True)
    assert json.loads(Path("results/small/run.json").read_text())["engine"] == "numpy"
