"""Results as earlier releases wrote them, and text in the CSV files."""

import csv
import shutil
from pathlib import Path

import pandas as pd
import pytest
from conftest import DATA, SMALL, write_config
from hypothesis import given
from hypothesis import strategies as st
from support.in_process import invoke

import sgdip
from sgdip.common.text import for_spreadsheet, from_spreadsheet
from sgdip.folders.result_folder import text_files

pytestmark = pytest.mark.usefixtures("stock_figure")

FORMAT_2 = DATA / "format2"


@pytest.mark.parametrize("name", ["sweeps", "solution", "exact"])
def test_format_2_opens_whole_and_passes_the_check(name):
    result = sgdip.Result.read(FORMAT_2 / name)
    for file, text in text_files(result).items():
        if file.endswith(".csv"):  # the printed tables may be set otherwise now
            assert text == (FORMAT_2 / name / file).read_text(encoding="utf-8")
    assert result.figure().axes[0].lines and "<table" in result._repr_html_()
    assert "1 passed, 0 failed" in invoke("check", FORMAT_2 / f"{name}.yaml", "--results", FORMAT_2)


def test_a_changed_number_of_format_2_fails():
    shutil.copytree(FORMAT_2, "old")
    table = pd.read_csv("old/solution/table.csv")
    table.assign(parameter=1.1 * table["parameter"]).to_csv("old/solution/table.csv", index=False)
    assert "tikhonov: parameter stored" in invoke("check", "old/solution.yaml", "--results", "old", status=1)


@pytest.mark.parametrize(("release", "tau", "status"), [("0.3.0", 0.1, 0), ("0.3.0", 3, 1), ("0.4.0", 0.1, 1)])
def test_a_deterministic_rule_that_had_fewer_records_fails_only_if_its_stop_has_moved(
    release, tau, status, monkeypatch
):
    cyclic = {"method": "kaczmarz", "stop": {"rule": "discrepancy", "tau": tau}}  # τ = 0.1 is never met
    config = write_config(methods=[cyclic, "cgls"], max_epochs=20)
    with monkeypatch.context() as as_released:
        as_released.setattr("sgdip.stopping.stop.Stop.is_exact_for", lambda stop, method: False)
        as_released.setattr("sgdip.results.result.__version__", release)
        invoke("run", config, "--jobs", "1")
    output = invoke("check", config, status=status)
    assert ("upgrading.md" in output) == (tau == 3)


@given(st.lists(st.sampled_from([*"a'=+-@\t\r\n\0\x85\u2028<>", "<U+000A>", "U+003C>"])).map("".join))
def test_any_text_is_one_inert_line_and_comes_back(text):
    written = for_spreadsheet(text)
    assert written.isprintable() and not written.startswith(tuple("=+-@")) and from_spreadsheet(written) == text


def test_line_breaks_in_names_break_no_csv_file():
    awkward = "a\r=2+2\r\n@b\u2028\0c"
    changes = {"problem": SMALL["problem"] | {"label": awkward}, "eps": 0.1, "figure": {"show": "solution"}}
    invoke("run", write_config(methods=[{"method": "landweber", "id": awkward}], **changes))
    for path in Path("results/small").glob("*.csv"):
        lines = path.read_bytes().decode().splitlines()
        assert len({len(row) for row in csv.reader(lines)}) == 1 and not any(line[0] in "=@" for line in lines)
    result = sgdip.Result.read("results/small")
    assert set(result.table["id"]) == set(result.runs["problem"]) == {awkward} and len(result.iterate(awkward)) == 32
    invoke("check", "small.yaml")
