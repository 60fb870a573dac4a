"""Where each cell stands in a table."""

import re

import pytest
from support.showing import FEW_RUNS, SHORT, SWEPT, stored, with_layout, with_measure

import sgdip
from sgdip.common.text import scientific
from sgdip.show.table import as_latex, as_text, lay_out


def test_the_table_has_the_papers_layout():
    lines = as_text(lay_out(stored("table1"))).splitlines()
    assert re.split(r"\s{2,}", lines[2].strip()) == ["SGD (α = 0)", "SGD (α = 0.1)", "LM"]
    assert lines[3].split() == ["ν", "ε", "c₀", "e", "k", "c₀", "e", "k", "e", "k"]
    assert re.fullmatch(r"0 1e-3 4c/n \d\.\d\de-2 \d{4}\.\d\d c/30 .* 1.65e-2 5851", " ".join(lines[5].split()))
    assert lines[6].split()[0] == "5e-3"


def test_swept_values_are_rows_of_the_table():
    result = sgdip.run(SWEPT | {"eps": 1e-2})
    table, errors = lay_out(result), result.table.set_index("id")["error"].map(scientific)
    assert table.heads == ["ν", "ε", "c₀", "α", "sampler", *["e", "k"] * 3]
    rows = [[text.rstrip("*") for text in row] for row in table.rows()]
    assert [row[2:4] for row in rows[:4]] == [["c/2", "0"], ["c/2", "0.1"], ["c/8", "0"], ["c/8", "0.1"]]
    assert rows[3][5::2] == [errors["sgd c0=c/8 alpha=0.1 sampler=uniform"], "", ""]
    assert rows[4][2:6] + rows[4][7::2] == ["c/8", "", "", "", errors["fixed c0=c/8"], ""]
    assert rows[-1][2:6] + rows[-1][7::2] == ["", "", "", "", "", errors["landweber"]]


def test_a_panel_with_fewer_entries_goes_below_the_others():
    entries = [("a", "cgls"), ("a", "landweber"), ("b", "cgls")]
    methods = [{"id": panel + name, "label": name, "panel": panel, "method": name} for panel, name in entries]
    table = lay_out(sgdip.run(SHORT | {"eps": 1e-2, "methods": methods}))
    upper, lower = table.rows()
    assert table.groups[1:] == [("cgls", 2), ("landweber", 2)] and lower == ["b", *upper[1:5], "", ""]


def test_a_label_that_names_a_swept_key_puts_its_values_side_by_side():
    entry = {"method": "landweber", "label": "LM ({c0})", "sweep": {"c0": ["s", "s/2"]}}
    table = lay_out(sgdip.run(SHORT | {"methods": [entry], "table": {"note": "Mind this."}}))
    assert table.groups == [("", 2), ("LM (s)", 2), ("LM (s/2)", 2)] and table.note.startswith("Mind this.")


def test_a_measure_is_a_column_unless_the_entry_chooses_its_own():
    result = sgdip.run(FEW_RUNS | {"methods": ["landweber", {"method": "cgls", "columns": "k"}]})
    table = lay_out(with_measure(result, lambda frame: -23.449))
    assert table.heads[2:] == ["e", "k", "mine", "k"] and table.rows()[0][4] == "-23.4"


@pytest.mark.filterwarnings("ignore:.*end of its list")
def test_tuned_values_and_the_ends_of_their_lists():
    inside = {"method": "landweber", "tune": {"c0": ["s/1000", "s", "9s"]}}
    at_end = {"method": "sgd", "tune": {"alpha": [0, 0.9]}, "c0": "c/100", "max_epochs": 2}
    table = lay_out(sgdip.run(FEW_RUNS | {"methods": [inside, at_end], "table": {"math": True, "shared_c0": True}}))
    assert table.heads == ["ν", "ε", "c₀", "e", "k", "α", "e", "k"]
    assert table.rows()[0][2::3] == ["s", "0 (end)"] and "(end) the best value" in table.note
    assert r"& $0\mbox{ (end)}$ &" in as_latex(table)


def results_in(table):
    """Return each result that the table shows, by its cell and quantity."""
    items = [item for block in table.blocks for row in block for item in row]
    return {item.source: (item.text, item.is_bold) for item in items if item.source}


@pytest.mark.parametrize("name", ["table1", "svrg_table1", "rates", "stopping", "tomography", "schedules"])
def test_methods_in_rows_show_the_same_results(name):
    in_columns, in_rows = (lay_out(with_layout(stored(name), table={"methods": way})) for way in ("columns", "rows"))
    assert results_in(in_rows) == results_in(in_columns)
    for row in (row for block in in_rows.blocks for row in block):
        results = [(column, item) for column, item in zip(in_rows.columns, row, strict=True) if item.source]
        assert all(column.name.removesuffix("_pm") == item.source[-1] for column, item in results)
        assert len({item.source[:-1] for _, item in results}) <= 1


def test_methods_in_rows_share_their_columns():
    methods = [
        {"method": "landweber", "label": "LM", "c0": "s", "columns": ["c0", "error", "k"]},
        {"method": "sgd", "label": "SGD", "sweep": {"c0": ["c/4", "c/8"]}, "columns": ["error_pm", "stderr", "k"]},
    ]
    table = {"methods": "rows", "hide": "ν", "bold": True}
    result = sgdip.run(SHORT | {"methods": methods, "table": table})
    table = lay_out(result)
    assert table.heads == ["ε", "method", "c₀", "e ± s.e.", "s.e.", "k"]
    keys = [["1e-2", "LM", "s"], ["", "SGD", "c/4"], ["", "", "c/8"], ["5e-2", "LM", "s"]]
    assert [row[:3] for row in table.rows()[:4]] == keys
    bold = [text.split()[0].rstrip("*") for text, is_bold in results_in(table).values() if is_bold]
    assert bold == result.table.groupby("eps")["error"].min().map(scientific).tolist()


def test_methods_in_rows_have_a_block_of_slopes():
    in_columns, in_rows = (lay_out(with_layout(stored("rates"), table={"methods": way})) for way in ("columns", "rows"))
    slopes = [text for text in in_columns.rows()[-1][2:] if text]
    assert [row[in_rows.heads.index("e")] for row in in_rows.rows()[-len(slopes) :]] == slopes


def test_hidden_columns_are_left_out():
    whole = lay_out(stored("table1"))
    table = lay_out(with_layout(stored("table1"), table={"hide": ["nu", "c0", "k"]}))
    assert table.heads == ["ε", "e", "e", "e"] and [span for _, span in table.groups] == [1, 1, 1, 1]
    assert table.rows() == [[row[1], row[3], row[6], row[8]] for row in whole.rows()]
