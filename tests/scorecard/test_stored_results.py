"""The results that the repository holds, and their scorecard."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from conftest import ROOT
from support.in_process import invoke

from sgdip.config.model import bundled
from sgdip.folders.result_folder import drawn_by, holds
from sgdip.scorecard import claims
from sgdip.scorecard.card import Scorecard
from sgdip.scorecard.verdicts import tally

pytestmark = pytest.mark.usefixtures("stock_figure")


def reported_page():
    invoke("report")
    return Path("results/report.html").read_text(encoding="utf-8")


def copy_stored(*names):
    for name in names:
        shutil.copytree(ROOT / "results" / name, Path("results", name))


@pytest.fixture(scope="module")
def card():
    return Scorecard.of(ROOT / "results")


class TestTheStoredResults:
    def test_the_stored_scorecard_and_the_readmes_tally_follow_from_them(self, card):
        assert all(holds(ROOT / "results" / name, text) for name, text in card.files().items())
        readme = " ".join((ROOT / "README.md").read_text("utf-8").replace("*", "").split())
        assert set(re.findall(r"\d+ printed numbers: [\w ,]*?\d+ differ", readme)) == {tally(card.scores)}
        assert set(re.findall(r"\d+ claims in words: [\w ,]*?\d+ do not hold", readme)) <= {card.claims_tally()}

    def test_the_two_known_errors_differ_and_no_error_of_the_sgd_paper(self, card):
        scores, errors = card.scores, card.scores.query("verdict == 'differs' and quantity == 'error'")
        assert len(scores) == 784 and len(card.claims) == len(claims.CLAIMS)
        assert scores.loc[~scores["sampled"], "verdict"].tolist() == ["exact"] * 240
        assert {("svrg_table1", 0, 1e-3, "svrg"), ("svrg_table2", 0, 5e-2, "sgd")} <= set(
            errors[["table", "nu", "eps", "id"]].itertuples(index=False, name=None)
        )
        assert errors["table"].str.startswith("svrg").all()

    def test_they_are_small_and_make_reproduce_would_not_draw_them_again(self):
        folders = [ROOT / "results" / name for name in bundled()]
        assert sum(path.stat().st_size for folder in folders for path in folder.iterdir()) < 10e6
        assert {json.loads((folder / "run.json").read_bytes()).get("drawn_by") for folder in folders} == {drawn_by()}

    def test_the_page_in_a_browser_as_narrow_as_a_phone(self):
        if not (chromium := shutil.which("chromium")) and not os.environ.get("CI"):
            pytest.skip("chromium is not installed")
        copy_stored(*bundled())
        page = reported_page()
        assert not re.search(r'(src|href)="(?!data:|#)|url\(|@import', page)
        assert set(re.findall(r'href="#(\w+)"', page)) <= set(re.findall(r' id="(\w+)"', page))
        measure = """<script>onload = () => { const d = frames[0].document;
            document.body.textContent = [d.documentElement.scrollWidth <= 375, d.querySelectorAll('td[title]').length,
                [...d.images].filter(image => image.naturalWidth).length].join(' ') }</script>"""
        Path("phone.html").write_text(
            f'<meta charset="utf-8"><iframe width="375" srcdoc="{html.escape(page)}"></iframe>{measure}', "utf-8"
        )
        flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
        flags += " --disable-component-update --disable-sync --user-data-dir=profile --dump-dom"
        flags += " --no-sandbox" * (os.geteuid() == 0)
        address = Path("phone.html").resolve().as_uri()
        done = subprocess.run([chromium, *flags.split(), address], capture_output=True, text=True, timeout=120)
        assert f"<body>true 784 {len(bundled()) + 1}" in done.stdout
