"""Judging a paper with `sgdip run` and `sgdip report`."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, SMALL, write_config
from support.in_process import invoke

import sgdip
from sgdip.common.text import scientific
from sgdip.folders.result_folder import read_result
from sgdip.scorecard.ranges import read_ranges

pytestmark = pytest.mark.usefixtures("stock_figure")


def copy_stored(*names):
    for name in names:
        shutil.copytree(ROOT / "results" / name, Path("results", name))


def test_a_referee_scores_another_paper():
    """The paper took other row indices, and misprinted two numbers."""
    theirs = sgdip.run(SMALL | {"seed": 7}).table
    theirs = theirs.assign(error=(theirs["error"] * [1, 1, 100, 1]).map(scientific), k=theirs["k"] + [0, 0, 0, 5])
    theirs[["eps", "id", "error", "k"]].assign(note=["", "", "", "<b>off by five"]).to_csv("paper.csv", index=False)
    assert "8 printed numbers: 3 exact" in invoke("run", write_config(published="paper.csv"))
    Path("paper.csv").rename("gone.csv")  # the report needs only the result's folder
    assert "2 differ" in invoke("report")
    scores = pd.read_csv("results/scorecard.csv")
    differing = scores[scores["verdict"] == "differs"]
    assert differing[["id", "quantity"]].to_numpy().tolist() == [["sgd", "error"], ["landweber", "k"]]
    assert differing["cause"].tolist() == ["a misprinted exponent: the digits fit", "<b>off by five"]
    sampled = scores[scores["sampled"] & (scores["low"] > 0)]
    np.testing.assert_allclose(sampled["allowed"], np.log(sampled["high"] / sampled["low"]) / 2, atol=1e-4)
    assert "&lt;b&gt;off by five" in Path("results/report.html").read_text(encoding="utf-8")
    Path("gone.csv").rename("paper.csv")
    assert "scorecard: agrees" in invoke("check", "small.yaml")
    assert "Against the paper" not in invoke("run", "small.yaml", "--set", "problem.n=16")


def test_a_paper_with_no_sampled_number():
    Path("paper.csv").write_text("id,k\nlandweber,12\n")
    write_config(eps=5e-2, methods="landweber", published="paper.csv")
    for command in ("run", "run", "check"):
        invoke(command, "small.yaml")
    assert "1 printed numbers" in invoke("report")


def test_the_report_repeats_a_bundled_table_that_lacks_its_ranges(monkeypatch):
    copy_stored("table1")
    stored = read_ranges(Path("results/table1"), read_result(Path("results/table1")))
    monkeypatch.setattr("sgdip.scorecard.study.ranges_of", lambda wanted, runner: [stored] * len(wanted))
    judged = invoke("report")
    Path("results/table1/ranges.csv").unlink()
    assert invoke("report") == "repeating table1, to judge its sampled numbers\n" + judged
