import csv
import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from conftest import ROOT, SMALL

import sgdip
from sgdip.report import scorecard
from sgdip.report.figure import draw
from sgdip.report.files import read_result
from sgdip.report.page import write_report
from sgdip.report.table import as_text, lay_out
from sgdip.report.text import level, scientific

AWKWARD = r"<b>50% & more_ $x^{2 | [a](b) \end ~#é 日"


def tool(name):
    if not (path := shutil.which(name)) and not os.environ.get("CI"):
        pytest.skip(f"{name} is not installed")
    return path


@pytest.fixture
def awkward():
    methods = [
        {"method": "sgd", "id": "=1+1", "label": AWKWARD, "c0": "9c"},
        {"method": "landweber", "id": "NA", "label": "_ν α Ã c₀", "max_epochs": 2},
    ]
    return sgdip.run(SMALL | {"title": AWKWARD, "methods": methods}, out="results/awkward")


def test_number_styles():
    assert [scientific(value) for value in (0.01664, 2.234, 9.996e-5)] == ["1.66e-2", "2.23e0", "1.00e-4"]
    assert [level(value) for value in (1e-3, 0.025, 0, 10)] == ["1e-3", "2.5e-2", "0", "1e1"]


def test_the_table_has_the_papers_layout():
    lines = as_text(lay_out(read_result(ROOT / "results" / "table1"))).splitlines()
    assert re.split(r"\s{2,}", lines[2].strip()) == ["SGD (α = 0)", "SGD (α = 0.1)", "LM"]
    assert lines[3].split() == ["ν", "ε", "c₀", "e", "k", "c₀", "e", "k", "e", "k"]
    assert re.fullmatch(r"0 1e-3 4c/n \d\.\d\de-2 \d{4}\.\d\d c/30 .* 1.65e-2 5851", " ".join(lines[5].split()))
    assert lines[6].split()[0] == "5e-3"


def test_failures_are_marked_in_every_output(awkward):
    for name in ("table.csv", "curves.csv", "table.md", "table.tex", "run.json"):
        text = Path("results/awkward", name).read_text(encoding="utf-8").replace("\\_", "_")
        assert "diverged" in text and "max_epochs" in text
    assert {"diverged", "max_epochs", "_ν α Ã c₀"} <= {text.get_text() for text in draw(awkward).legends[0].get_texts()}


def test_text_stays_text(awkward):
    with open("results/awkward/table.csv") as file:
        assert [row["id"] for row in csv.DictReader(file)][:2] == ["'=1+1", "NA"]
    assert read_result(Path("results/awkward")).table["id"][:2].tolist() == ["=1+1", "NA"]
    assert r"&lt;b&gt;50% &amp; more\_ \$x^{2 \| \[a\](b)" in Path("results/awkward/table.md").read_text(
        encoding="utf-8"
    )
    page = write_report(Path("results"))[1].read_text(encoding="utf-8")
    assert html.escape(AWKWARD) in page and "<b>" not in page


def test_latex_compiles_alone_and_as_input(awkward):
    shutil.copy("results/awkward/table.tex", "awkward.tex")
    shutil.copy(ROOT / "results/table4/table.tex", "table4.tex")
    Path("paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{awkward}\input{table4}\end{document}"
    )
    for name in ("awkward", "table4", "paper"):
        subprocess.run([tool("pdflatex"), "-halt-on-error", name], check=True, stdin=subprocess.DEVNULL)
        assert Path(f"{name}.pdf").stat().st_size > 1000


@pytest.mark.parametrize(
    ("printed", "ours", "spread", "runs", "verdict"),
    [
        ("1.66e-2", 0.016649, 0, 1, "exact"),
        ("1.66e-2", 0.016651, 0, 1, "differs"),
        ("5851", 5852, 0, 1, "differs"),
        ("1.66e-2", 0.0173, 0.01, 100, "consistent"),
        ("1.66e-2", 0.0176, 0.01, 100, "differs"),
        ("1.66e-2", 0.0176, 0.01, 10, "consistent"),
        ("1.66e-2", float("nan"), float("nan"), 100, "differs"),
    ],
)
def test_verdicts(printed, ours, spread, runs, verdict):
    assert scorecard.judge(printed, ours, spread, runs)[0] == verdict


def test_a_damaged_or_newer_result_is_explained(awkward):
    path = Path("results/awkward/run.json")
    for content, message in (("{", "damaged"), (json.dumps({"format": 99}), "newer sgdip")):
        path.write_text(content)
        with pytest.raises(sgdip.InputError, match=message):
            write_report(Path("results"))


def test_the_stored_scorecard_is_current_and_the_results_are_small():
    shutil.copytree(ROOT / "results", "results", ignore=shutil.ignore_patterns("variants", "solve", "report.html"))
    assert sum(path.stat().st_size for path in Path("results").rglob("*.*")) < 10e6
    write_report(Path("results"))
    assert Path("results/scorecard.md").read_bytes() == (ROOT / "results/scorecard.md").read_bytes()


def test_the_page_in_a_browser_as_narrow_as_a_phone():
    shutil.copytree(ROOT / "results", "results")
    page = write_report(Path("results"))[1].read_text(encoding="utf-8")
    assert not re.search(r'(src|href)="(?!data:|#)|url\(|@import', page)
    measure = """<script>onload = () => { const d = frames[0].document;
        document.body.textContent = [d.documentElement.scrollWidth <= 375, d.querySelectorAll('td[title]').length,
            [...d.images].filter(image => image.naturalWidth).length].join(' ') }</script>"""
    Path("phone.html").write_text(
        f'<meta charset="utf-8"><iframe width="375" srcdoc="{html.escape(page)}"></iframe>{measure}', "utf-8"
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --user-data-dir=profile --dump-dom" + " --no-sandbox" * (
        os.geteuid() == 0
    )
    done = subprocess.run(
        [tool("chromium"), *flags.split(), Path("phone.html").resolve().as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert f"<body>true 784 {page.count('<section')}" in done.stdout
