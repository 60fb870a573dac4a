"""`sgdip check`, and what `sgdip run` does to a stored result."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import DATA, ROOT, write_config
from PIL import Image
from support.in_process import invoke

from sgdip.common.text import scientific
from sgdip.folders.result_folder import as_csv, digest, read_result
from sgdip.scorecard.card import Scorecard
from sgdip.scorecard.ranges import keep_ranges, read_ranges

FOLDER = Path("results/small")
FIXED = {"rule": "fixed", "epochs": 200}


def contents(folder="results"):
    return {path: path.read_bytes() for path in Path(folder).rglob("*.*") if path.suffix != ".html"}


def edit(path, change):
    change(pd.read_csv(path)).to_csv(path, index=False)


def scaled(column, row=0, factor=1.02):
    def change(frame):
        return frame.assign(**{column: frame[column] * np.where(frame.index == row, factor, 1)})

    return change


def edit_info(change, folder=FOLDER):
    info = json.loads((folder / "run.json").read_bytes())
    change(info)
    (folder / "run.json").write_text(json.dumps(info))


def reseal():
    """As if the files had been written as they are, by code that has changed since."""
    edit_info(lambda info: info["sha256"].update({n: digest(n, (FOLDER / n).read_bytes()) for n in info["sha256"]}))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A result with printed numbers, its ranges and its scorecard."""
    folder = tmp_path_factory.mktemp("original")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("SGDIP_CACHE", "cache")
        Path("paper.csv").write_text("eps,id,error\n5e-2,sgd,1.0\n")
        invoke("run", write_config(published="paper.csv"))
        invoke("report")
    return folder


@pytest.fixture
def stored(original, sandbox):
    shutil.copytree(original, ".", dirs_exist_ok=True)


def complaints(*words):
    return invoke("check", "small.yaml", *words, status=1)


@pytest.mark.usefixtures("stored")
class TestCheck:
    def test_passes_and_changes_nothing(self):
        before = contents()
        assert "4 cells agree\nscorecard: agrees" in invoke("check", "small.yaml")
        assert contents() == before

    def test_passes_with_the_line_ends_of_windows(self):
        for path, content in contents().items():
            if path.stem != "figure":
                path.write_bytes(content.replace(b"\n", b"\r\n"))
        invoke("check", "small.yaml")

    def test_names_each_value_that_moved(self):
        def change(table):
            for row, column in enumerate(["error", "k", "k"]):
                table = scaled(column, row)(table)
            return table.drop(3)

        fresh = read_result(FOLDER).table["error"][0]
        edit(FOLDER / "table.csv", change)
        out = complaints()
        assert f"shaw, nu=0, eps=1e-2, sgd: error stored {1.02 * fresh:.7g}, now {fresh:.7g}" in out
        assert "eps=1e-2, landweber: k stored" in out and "eps=5e-2, sgd: k stored" in out
        assert "eps=5e-2, landweber: missing" in out

    def test_holds_every_column_against_a_fresh_run(self):
        table = read_result(FOLDER).table
        numbers = table.columns[4:].drop(["status", "c0"])
        changes = {name: 3 + 2 * table[name].fillna(1) for name in numbers} | {"status": "max_epochs", "c0": "c/5"}
        table.assign(**changes).to_csv(FOLDER / "table.csv", index=False)
        line = next(line for line in complaints().splitlines() if "eps=1e-2, sgd" in line)
        assert all(f" {name} stored" in line for name in changes)

    @pytest.mark.parametrize(
        ("name", "change", "message"),
        [
            ("curves.csv", scaled("error", 5), "curve at k="),
            ("curves.csv", scaled("stderr", 5), "stderr stored"),
            ("curves.csv", lambda curves: curves.drop(range(5, 40)), "its stored curve has"),
            ("runs.csv", scaled("error", 3), "runs.csv at run=3: error stored"),
            ("runs.csv", lambda runs: runs.drop(3), "runs.csv has other runs"),
            ("runs.csv", lambda runs: runs[:0], "runs.csv has other runs"),
            ("curves.csv", lambda curves: curves[:0], "its stored curve has 0"),
            ("table.csv", lambda table: table[:0], "missing from the stored table"),
        ],
    )
    def test_holds_curves_and_runs_against_a_fresh_run(self, name, change, message):
        edit(FOLDER / name, change)
        reseal()
        assert message in complaints()

    @pytest.mark.usefixtures("stock_figure")
    def test_holds_solutions_against_a_fresh_run(self):
        invoke("run", write_config(figure={"show": "solution"}, methods=["landweber"]))
        invoke("check", "small.yaml", status=1)  # its scorecard is now outdated
        edit(FOLDER / "solutions.csv", lambda frame: scaled(frame.columns[1], 9)(frame))
        assert "its solution in solutions.csv has moved" in complaints()

    @pytest.mark.parametrize("name", ["table.md", "table.tex", "figure.png", "figure.pdf"])
    def test_fails_on_a_replaced_or_missing_file(self, name):
        (FOLDER / name).write_text("")
        reseal()
        assert f"  {name} " in complaints()
        (FOLDER / name).unlink()
        assert f"missing {name}" in complaints()

    def test_fails_on_another_results_figure(self):
        shutil.copy(ROOT / "results/table1/figure.png", FOLDER)
        assert "figure.png is not the file that was written" in complaints()

    @pytest.mark.parametrize(
        "change",
        [
            lambda info: info["config"].update(runs=100),
            lambda info: info["layout"]["figure"].update(x_min=3),
            lambda info: info.update(engine="exact"),
            lambda info: info.update(printed="eps,id,error\n5e-2,sgd,2.0\n"),
            lambda info: info["rank"].update(sgd=[1, 1]),
            lambda info: info.pop("not_ok"),
            lambda info: info.update(config=None),
        ],
    )
    def test_fails_on_a_changed_run_json(self, change):
        edit_info(change)
        assert "run.json" in complaints()

    def test_a_key_that_the_stored_version_lacked_is_no_difference(self):
        def forget(info):
            for keys in (info["config"], info["config"]["figure"], info["config"]["noise"], info["layout"]["figure"]):
                for key in keys.keys() & {"subspace", "band", "scale"}:
                    del keys[key]

        edit_info(forget)
        invoke("check", "small.yaml")

    def test_fails_on_a_changed_step_size(self):
        write_config(methods=[{"method": "sgd", "c0": "c/4.1"}, "landweber"])
        out = complaints("--quick")
        assert out.count("sgd: error stored") == 2 and "landweber:" not in out

    def test_fails_on_changed_ranges(self):
        result = read_result(FOLDER)
        ranges = read_ranges(FOLDER, result)
        keep_ranges(ranges.assign(high=1.1 * ranges["high"]), result, FOLDER)
        assert "range at quantity=error: high stored" in complaints()
        (path := FOLDER / "ranges.csv").write_text(path.read_text().replace("sgd,k", "sgd,limit"))
        assert "ranges.csv is damaged" in complaints()

    @pytest.mark.parametrize("name", ["scorecard.csv", "scorecard.md"])
    def test_fails_on_a_changed_scorecard(self, name):
        (path := Path("results", name)).write_text(path.read_text("utf-8").replace("1.0", "1.1"), "utf-8")
        path.write_text(path.read_text("utf-8").replace("0 exact", "1 exact"), "utf-8")
        assert f"{name} does not follow" in complaints()


@pytest.mark.parametrize(
    ("skip_tau", "epoch", "factor", "status"),
    [(1.4, 150, 1.02, 0), (1.4, 150, 1.5, 1), (1.4, 50, 1.02, 1), (None, 150, 1.02, 1)],
)
@pytest.mark.usefixtures("stock_figure")
def test_only_the_late_part_of_a_skipping_run_may_take_another_path(skip_tau, epoch, factor, status):
    method = {"method": "heavy_ball", "mu0": 0.6, "skip_tau": skip_tau, "stop": FIXED}
    invoke("run", write_config(methods=[method], runs=1, eps=0.05))
    edit(FOLDER / "curves.csv", lambda curves: scaled("error", (curves["k"] > epoch).idxmax(), factor)(curves))
    reseal()
    invoke("check", "small.yaml", status=status)


@pytest.mark.usefixtures("stored")
class TestRunningAgain:
    @pytest.fixture
    def from_another_cpu(self):
        result = read_result(FOLDER)
        other = replace(result, table=result.table.assign(error=result.table["error"] * (1 + 1e-9)))
        (FOLDER / "table.csv").write_text(as_csv(other.table))
        reseal()
        for name, text in Scorecard.of(Path("results")).files().items():
            Path("results", name).write_text(text, "utf-8")
        return contents()

    def test_other_last_digits_change_no_file(self, from_another_cpu):
        assert "is up to date" in invoke("run", "small.yaml", "--force")
        Path("results/scorecard.md").write_text("")
        invoke("report")
        assert contents() == from_another_cpu

    @pytest.mark.parametrize("name", ["table.md", "figure.png", "ranges.csv"])
    def test_a_damaged_file_is_repaired_and_the_stored_digits_stay(self, from_another_cpu, name):
        (FOLDER / name).write_text("")
        invoke("run", "small.yaml")
        changed = {path.name for path, content in contents().items() if content != from_another_cpu[path]}
        assert changed <= ({"figure.png", "figure.pdf", "run.json"} if name == "figure.png" else set())
        invoke("check", "small.yaml")

    @pytest.mark.parametrize("name", ["table.csv", "run.json", "figure.pdf"])
    def test_a_damaged_result_comes_back_as_it_was(self, name):
        before = contents()
        (FOLDER / name).write_text("{")
        assert "wrote" in invoke("run", "small.yaml")
        assert contents() == before

    @pytest.mark.usefixtures("stock_figure")
    def test_new_drawing_code_draws_again(self, monkeypatch):
        monkeypatch.setattr("sgdip.scorecard.study.drawn_by", lambda: "other")
        assert "wrote" in invoke("run", "small.yaml")

    @pytest.mark.usefixtures("stock_figure")
    def test_a_new_title_is_written_and_ranges_that_may_be_outdated_go(self):
        invoke("run", write_config(title="New"))
        assert "# New" in (FOLDER / "table.md").read_text("utf-8") and not (FOLDER / "ranges.csv").exists()


class TestFormat1:
    OLD = Path("old/one_draw")

    @pytest.fixture(autouse=True)
    def old(self, sandbox):
        shutil.copytree(DATA / "format1", "old")

    def check(self, status):
        return invoke("check", "old/one_draw.yaml", "--results", "old", status=status)

    def test_still_opens_and_holds(self):
        self.check(0)
        invoke("report", "--results", "old")
        assert "Every key of format 1" in Path("old/report.html").read_text(encoding="utf-8")

    @pytest.mark.parametrize("column", ["rank", "runs", "epochs_run", "error_spread", "k_spread"])
    def test_a_changed_column_fails(self, column):
        edit(self.OLD / "table.csv", scaled(column, factor=2))
        assert column in self.check(1)

    def test_a_table_in_the_layout_of_its_time_holds(self):
        assert "3 cells agree" in invoke("check", "old/panels.yaml", "--results", "old")

    @pytest.mark.parametrize("name", ["table.md", "table.tex"])
    def test_a_changed_number_in_a_table_fails(self, name):
        error, text = scientific(read_result(self.OLD).table["error"][0]), (self.OLD / name).read_text("utf-8")
        (self.OLD / name).write_text(text.replace(error, "1.00e-9", 1), "utf-8")
        assert f"{name} does not show table.csv" in self.check(1)

    def test_a_blank_figure_fails(self):
        Image.new("RGB", (900, 600), "white").save(self.OLD / "figure.png")
        assert "figure.png is blank" in self.check(1)
