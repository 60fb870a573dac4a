"""The table in the terminal, in Markdown and in HTML, and all outputs together."""

import html
from collections import Counter
from pathlib import Path

import pytest
from support.showing import (
    AWKWARD,
    awkward,
    stored,
    with_layout,
)

from sgdip.show.figure import figure_files
from sgdip.show.table import as_text, lay_out, terminal_width

pytestmark = [pytest.mark.usefixtures("stock_figure"), pytest.mark.filterwarnings("ignore::UserWarning")]


def test_failures_are_marked_in_every_output():
    result = awkward()
    for name in ("table.csv", "curves.csv", "table.md", "table.tex", "run.json"):
        text = Path("results/awkward", name).read_text(encoding="utf-8").replace("\\_", "_")
        assert "diverged" in text and "max_epochs" in text
    assert {"diverged", "max_epochs", "_ν α Ã c₀"} <= {
        text.get_text() for text in result.figure().legends[0].get_texts()
    }


def test_text_stays_text():
    result = awkward()
    assert r"&lt;b&gt;50% &amp; more\_ \$x^{2 \| \[a\](b)" in Path("results/awkward/table.md").read_text(
        encoding="utf-8"
    )
    assert figure_files(result)["figure.pdf"].startswith(b"%PDF")  # Matplotlib would refuse it as mathematics
    assert html.escape(AWKWARD) in result._repr_html_() and "<b>" not in result._repr_html_()


@pytest.mark.parametrize("width", [50, 80])
@pytest.mark.parametrize("methods", ["columns", "rows"])
def test_a_wide_table_comes_in_parts_that_fit_the_terminal(methods, width):
    table = lay_out(with_layout(stored("stopping"), table={"methods": methods, "hide": ["panel"]}))
    whole, parts = as_text(table), as_text(table, width)
    assert max(map(len, parts.splitlines())) <= width
    assert Counter(whole.replace("─", "").split()) <= Counter(parts.split())
    assert parts.count("problem") == parts.count("\n\n") + 1  # each part says which cells its rows are


def test_a_table_stays_whole_if_it_fits_or_if_no_part_would():
    table = lay_out(stored("table1"))
    assert as_text(table, 200) == as_text(table)
    assert "\n\n" not in as_text(table, 5)


def test_output_to_a_pipe_has_no_width_unless_columns_is_set(monkeypatch, capsys):
    monkeypatch.delenv("COLUMNS", raising=False)
    assert terminal_width() is None
    monkeypatch.setenv("COLUMNS", "61")
    assert terminal_width() == 61


def test_wide_letters_keep_the_columns_aligned():
    result = stored("table1")
    methods = [method | {"label": "共轭梯度" * 3} for method in result.info["layout"]["methods"]]
    _, rule, labels, *_ = as_text(lay_out(with_layout(result, methods=methods))).splitlines()
    assert len(labels) + 3 * 12 == len(rule)
