"""table.tex, compiled alone and within a paper."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest
from conftest import ROOT
from support.showing import QUICK, awkward, stored, with_layout
from support.typesetting import compile_latex, document, has_bitmap_fonts, text_on_the_pages

import sgdip
from sgdip.config.presentation import TableSpec
from sgdip.show.table import as_latex, lay_out
from sgdip.show.table.printed_table import Column, Item, PrintedTable

pytestmark = [pytest.mark.usefixtures("stock_figure"), pytest.mark.filterwarnings("ignore::UserWarning")]


def numbered_table(rows, groups, label="", block=4):
    """Return a table in which every item is another number."""
    columns = [Column("eps", "ε")]
    columns += [Column(name, name, group, label) for group in range(1, groups + 1) for name in "ek"]
    body = [[Item(f"{row}.{column:03}", is_number=True) for column in range(len(columns))] for row in range(rows)]
    blocks = [body[start : start + block] for start in range(0, rows, block)]
    return PrintedTable("A title " * 60, columns, blocks, "A note " * 60 + "ends here.", TableSpec(), False)


def input_file(table):
    Path("table.tex").write_text(as_latex(table))
    return r"\input{table}"


def assert_shows_every_item(table):
    log = compile_latex(as_latex(table))
    words = Counter(re.findall(r"[\d.]+(?:e-?\d+)?", text_on_the_pages()))
    numbers = Counter(item.value for block in table.blocks for row in block for item in row if item.is_number)
    assert numbers and numbers <= words
    assert "Overfull" not in log and "too large" not in log


@pytest.mark.parametrize("name", ["baselines", "schedules"])
def test_a_stored_table_shows_every_cell_when_compiled_alone(name):
    assert_shows_every_item(lay_out(with_layout(stored(name), table={"math": False})))


@pytest.mark.parametrize(
    "table",
    [
        numbered_table(60, 12, label="WWW MMM WWW MMM", block=1),
        numbered_table(1300, 1, block=1300),  # longer than any length in TeX
        numbered_table(2, 250),  # and wider
        replace(numbered_table(70, 12), spec=TableSpec(environment="none", math=True)),
    ],
    ids=["large", "very long", "very wide", "bare"],
)
def test_a_table_of_any_size_shows_every_cell_when_compiled_alone(table):
    assert_shows_every_item(table)
    assert "ends here" in " ".join(text_on_the_pages().split())


def test_awkward_text_compiles_as_input_without_bitmap_fonts():
    compile_latex(document(input_file(lay_out(awkward())) + "After the table."))
    text = text_on_the_pages()
    assert "<b>50% & more" in text and "$x" in text and "After the table." in text
    assert not has_bitmap_fonts()


def test_four_methods_fit_a_column_in_rows_and_a_page_side_by_side():
    sgd = {"method": "sgd", "label": "SGD (α = {alpha})", "c0": "c/4", "sweep": {"alpha": [0.1, 0.3, 0.5]}}
    methods = [sgd | {"columns": ["error", "stderr", "k"], "max_epochs": 20}, "landweber"]
    result = sgdip.run(QUICK | {"methods": methods, "table": {"math": True, "bold": True, "k_decimals": 3}})
    for keys, fits in (({}, False), ({"methods": "rows", "hide": ["nu"]}, True), ({"environment": "table*"}, True)):
        table = lay_out(with_layout(result, table=keys))
        log = compile_latex(document("Text." + input_file(table), options="twocolumn"))
        assert ("Overfull" not in log) == fits, keys


def test_a_bare_tabular_with_its_note_is_one_box():
    table = replace(numbered_table(2, 1), note="Mind this.", spec=TableSpec(environment="none"))
    assert r"\caption" not in as_latex(table) and r"\begin{table}" not in as_latex(table)
    figure = rf"\begin{{table}}\caption{{Mine}}\resizebox{{3cm}}{{!}}{{{input_file(table)}}}\end{{table}}"
    compile_latex(document(figure, packages="booktabs,graphicx"))
    assert text_on_the_pages().split()[-5:] == ["1.001", "1.002", "Mind", "this.", "1"]  # and the page's number


def test_formulas_are_set_and_their_packages_are_named():
    methods = [{"method": "landweber", "label": r"LM, $\eta = 1/\|A\|^2$", "c0": "s/2", "columns": ["c0", "error"]}]
    result = sgdip.run(QUICK | {"math": True, "methods": methods})
    source = as_latex(lay_out(result))
    assert r"{LM, $\eta = 1/\|A\|^2$}" in source and r"$5{\times}10^{-2}$ & $s/2$" in source
    assert source.splitlines()[0].endswith("loads booktabs.")

    source = as_latex(lay_out(with_layout(result, title=r"$\mathbb{E}\,e$ for \$5")))
    assert source.splitlines()[0].endswith("loads booktabs, amsmath, amssymb.")
    compile_latex(source)
    assert "for $5" in text_on_the_pages() and "η" in text_on_the_pages()


def test_a_command_in_a_stored_result_stays_text():
    result = with_layout(stored("rates"), math=True, title=r"$\input{other}$")
    assert r"\input{other}" not in as_latex(lay_out(result))
    assert result.figure().texts[0].get_text() == r"\$\input{other}\$"


def test_the_tutorials_page_has_two_columns_and_refers_to_its_table():
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8").partition("## Put it in a paper")[2]
    files = {name: text for text, name in re.findall(r"^```\w+\n([#%] (\S+)\n.*?)^```", page, re.DOTALL | re.MULTILINE)}
    for name, text in files.items():
        Path(name).write_text(text, encoding="utf-8")
    result = sgdip.run("paper.yaml", out="results/paper")
    result.figure().savefig("results/paper/figure.pdf")  # in place of the stock figure
    log = compile_latex(files["paper.tex"], passes=2)
    assert "[twocolumn]" in files["paper.tex"] and "(1 page" in log
    assert "Overfull" not in log and "undefined" not in log
    assert "Table 1 compares" in text_on_the_pages() and not has_bitmap_fonts()
