"""The report's HTML page."""

import html
import re
from pathlib import Path

import pytest
from conftest import SMALL
from support.in_process import invoke

import sgdip
from sgdip.common.text import scientific

pytestmark = pytest.mark.usefixtures("stock_figure")


def reported_page():
    invoke("report")
    return Path("results/report.html").read_text(encoding="utf-8")


def test_a_users_text_stays_text_on_the_page():
    awkward = r"<b>50% & more_ $x^{2 | [a](b) \end ~#é 日"
    sgdip.run(SMALL | {"title": awkward, "methods": [{"method": "landweber", "label": awkward}]}, out="results/a")
    page = reported_page()
    assert html.escape(awkward) in page and "<b>" not in page


def test_the_smallest_error_is_bold_on_the_page():
    table = sgdip.run(SMALL | {"table": {"bold": True}}, out="results/a").table
    assert re.findall("<b>(.*?)</b>", reported_page()) == table.groupby("eps")["error"].min().map(scientific).tolist()


@pytest.mark.filterwarnings("ignore::sgdip.common.errors.Note")
def test_the_notes_of_a_result_are_on_the_page():
    [note] = sgdip.run(SMALL | {"title": "$a<b$", "methods": "cgls"}, out="results/a").notes
    assert f"Note: {note.replace('<', '&lt;')}" in reported_page().replace("&#39;", "'")
