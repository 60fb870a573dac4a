import json
import os
import pty
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from conftest import DATA, ROOT, cli, command, write_config

import sgdip
from sgdip.report.files import FILES, read_result


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_run_writes_the_same_bytes_with_any_number_of_jobs():
    config = write_config()
    done = cli("run", config, "--jobs", 1)
    cli("run", config, "--jobs", 2, "--force", "--out", "again")
    assert set(contents("again")) == set(FILES) and contents("again") == contents("results/small")
    assert done.stderr == "wrote results/small\n"  # and no progress bar
    assert "1e-2" in done.stdout
    assert list(pd.read_csv("again/table.csv"))[:9] == [
        "problem",
        "nu",
        "eps",
        "id",
        "error",
        "stderr",
        "k",
        "limit",
        "status",
    ]
    assert list(pd.read_csv("again/curves.csv"))[:7] == ["problem", "nu", "eps", "id", "k", "error", "stderr"]


def test_a_variant_leaves_the_stored_table_alone():
    sgdip.run(config := write_config(), out="results/small")
    before = contents("results/small")
    cli("run", config, "--set", "runs=3")
    cli("run", config, "--engine", "exact")
    assert contents("results/small") == before and len(list(Path("results/variants").iterdir())) == 2


def test_bad_input_stops_everything_before_any_work():
    done = cli("run", write_config("good"), write_config("bad", runz=3), status=2)
    assert done.stderr.count("\n") == 1 and "bad.yaml, line" in done.stderr and not Path("results").exists()
    assert "did you mean 'table1'" in cli("run", "tabel1", status=2).stderr
    assert "not a writable folder" in cli("run", "good.yaml", "--out", "good.yaml/x", status=2).stderr


def test_help_and_config_errors_import_nothing_heavy():
    write_config(methods=[{"method": "sgd", "c0": "c/30n"}])
    for words, status in ((["--help"], 0), (["run", "small.yaml"], 2)):
        imported = cli(*words, status=status, env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr
        assert "click" in imported
        assert not any(name in imported for name in ("numba", "pandas", "matplotlib", "scipy.linalg", "scipy.sparse"))


def test_an_ascii_console_and_a_closed_pipe():
    assert "nu" in cli("run", write_config(), env={"PYTHONIOENCODING": "ascii"}).stdout
    with subprocess.Popen(command("run", "small.yaml", "--out", "piped"), stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert process.returncode == 0 and set(contents("piped")) == set(FILES)


def test_a_terminal_gets_a_progress_bar():
    reader, writer = pty.openpty()
    subprocess.run(command("run", write_config()), stderr=writer, check=True, env=os.environ | {"TERM": "xterm"})
    assert b"left" in os.read(reader, 10_000)


def test_without_numba_the_numpy_engine_runs():
    script = "import sys; sys.modules['numba'] = None; from sgdip.cli import main; main()"
    subprocess.run([sys.executable, "-c", script, "run", write_config(eps=0.1)], check=True)
    assert json.loads(Path("results/small/run.json").read_text())["engine"] == "numpy"


def test_kernels_for_a_generic_cpu_with_nowhere_to_cache_them():
    """Files in place of the cache folders stand for a read-only installation, even for root."""
    shutil.copytree(ROOT / "sgdip", "sgdip", ignore=shutil.ignore_patterns("__pycache__"))
    Path("sgdip/engine/__pycache__").touch()
    Path("home").touch()
    config = write_config(eps=0.1, methods=["sgd", "svrg", "heavy_ball"])
    cli("run", config, env={"NUMBA_CPU_NAME": "generic", "HOME": "home", "XDG_CACHE_HOME": "home"})
    assert not list(Path().rglob("*.nbi"))
    expected = sgdip.run(config, force=True).table["error"]
    pd.testing.assert_series_equal(read_result(Path("results/small")).table["error"], expected, rtol=1e-9)


def test_list():
    assert all(name in cli("list").stdout for name in ("svrg_table1", "phillips"))


class TestCheck:
    @pytest.fixture(autouse=True)
    def stored(self, sandbox):
        sgdip.run(write_config(), out="results/small")

    def test_passes_and_changes_nothing(self):
        before = contents("results/small")
        assert "4 cells agree" in cli("check", "small.yaml").stdout
        assert contents("results/small") == before

    def test_names_each_value_that_moved_by_two_percent(self):
        table = pd.read_csv(path := "results/small/table.csv")
        fresh = table["error"][0]
        for row, column in enumerate(["error", "k", "k"]):
            table.loc[row, column] *= 1.02
        table.drop(3).to_csv(path, index=False)
        out = cli("check", "small.yaml", status=1).stdout
        assert f"shaw, nu=0, eps=1e-2, sgd: error stored {1.02 * fresh:.7g}, now {fresh:.7g}" in out
        assert "eps=1e-2, landweber: k stored" in out and "eps=5e-2, sgd: k stored" in out
        assert "eps=5e-2, landweber: missing" in out

    def test_fails_on_a_changed_step_size(self):
        write_config(methods=[{"method": "sgd", "c0": "c/4.1"}, "landweber"])
        out = cli("check", "small.yaml", "--quick", status=1).stdout
        assert out.count("sgd: error stored") == 2 and "landweber" not in out

    @pytest.mark.parametrize(
        ("skip_tau", "epoch", "factor", "status"),
        [(1.4, 150, 1.02, 0), (1.4, 150, 1.5, 1), (1.4, 50, 1.02, 1), (None, 150, 1.02, 1)],
    )
    def test_only_the_late_part_of_a_skipping_run_may_stray(self, skip_tau, epoch, factor, status):
        method = {"method": "heavy_ball", "mu0": 0.6, "skip_tau": skip_tau, "stop": {"rule": "fixed", "epochs": 200}}
        sgdip.run(write_config(methods=[method], runs=1), out="results/small")
        curves = pd.read_csv(path := "results/small/curves.csv")
        curves.loc[(curves["k"] > epoch).idxmax(), "error"] *= factor
        curves.to_csv(path, index=False)
        cli("check", "small.yaml", status=status)

    def test_fails_on_a_changed_curve_and_a_missing_file(self):
        curves = pd.read_csv(path := "results/small/curves.csv")
        curves.loc[5, "error"] *= 1.02
        curves.to_csv(path, index=False)
        assert "curve at k=" in cli("check", "small.yaml", status=1).stdout
        Path("results/small/table.tex").unlink()
        assert "missing table.tex" in cli("check", "small.yaml", status=1).stdout


def test_format_1_still_opens_and_holds():
    shutil.copytree(DATA / "format1", "old")
    cli("check", "old/sample.yaml", "--results", "old")
    cli("report", "--results", "old")
    assert "Every key of format 1" in Path("old/report.html").read_text(encoding="utf-8")
