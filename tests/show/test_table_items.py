"""The text of a table's values, their marks, and which are bold."""

import re

import numpy as np
import pytest
from support.showing import FEW_RUNS, QUICK, SHORT, to_tolerance

import sgdip
from sgdip.common.text import scientific
from sgdip.show.table import as_latex, as_markdown, lay_out


def test_a_missed_target_and_a_direct_method():
    missed = {"method": "landweber", "stop": {"rule": "target", "factor": 0.1}, "max_epochs": 1e6}
    result = sgdip.run(SHORT | {"eps": 0.1, "noise": {"draws": 2}, "methods": [missed, "tsvd"]})
    table = lay_out(result)
    assert table.rows()[0][2].endswith("†") and "† never reached" in table.note
    assert table.heads[-1] == "parameter" and float(table.rows()[0][-1]) == result.table["parameter"].iloc[1]


def test_an_error_in_decibels_reads_plainly():
    sgdip.register_measure("db")(lambda x, x_true: 10 * np.log10(np.mean((x - x_true) ** 2)))
    result = sgdip.run(FEW_RUNS | {"error": "db", "methods": {"method": "sgd", "columns": ["error_pm", "minimum"]}})
    [[*_, error_pm, minimum]], [cell] = lay_out(result).rows(), result.table.itertuples()
    assert error_pm.rstrip("*") == f"{cell.error:.3f} ± {cell.stderr:#.2g}" and minimum == f"{cell.minimum:.1f}"


def test_a_bias_reads_like_the_error():
    [row] = lay_out(sgdip.run(FEW_RUNS | {"methods": "landweber", "measures": "bias", "max_epochs": 1})).rows()
    assert row[2] == row[4] + "*" and float(row[4]) > 1


def test_the_smallest_error_in_bold_with_its_standard_error():
    methods = [{"method": "sgd", "c0": "c/4", "columns": ["c0", "error_pm"]}, {"method": "landweber", "label": "1e-3"}]
    methods += [{"method": "sgd", "id": "wild", "c0": "9c", "columns": "error_pm"}]
    config = QUICK | {"eps": [5e-2, 1e-1], "methods": methods}
    result = sgdip.run(config | {"table": {"bold": True}})
    table, errors = lay_out(result), result.table.groupby("eps")["error"].min().map(scientific)
    sgd = result.table.iloc[0]
    assert table.rows()[0][3] == f"{scientific(sgd['error'])} ± {scientific(sgd['stderr'], 2)}"
    for pattern, text in (
        (r"\*\*(\S+e-?\d+)", as_markdown(table)),
        (r"\\textbf\{([^ }]+)", as_latex(table)),
        (r"<b>([^ <]+)", result._repr_html_()),
    ):
        assert re.findall(pattern, text) == errors.tolist()
    text = as_latex(lay_out(sgdip.run(config | {"table": {"math": True}})))
    mantissa, exponent = scientific(sgd["stderr"], 2).split("e")
    assert rf"\pm {mantissa}{{\times}}10^{{{exponent}}}$" in text and "bold" not in text
    assert r"$5{\times}10^{-2}$ & $c/4$ & $" in text and "$10^{-1}$" in text
    assert "{c}{1e-3}" in text and "& diverged" in text  # text stays text


@pytest.mark.parametrize(
    ("other", "count"), [("landweber", 1), ({"method": "saga", "sweep": {"c0": ["c/4", "c/9"]}}, 2)]
)
def test_bold_in_a_sweep_marks_the_best(other, count):
    methods = [{"method": "sgd", "sweep": {"c0": ["c/4", "c/9"]}}, other]
    result = sgdip.run(QUICK | {"methods": methods, "table": {"bold": True}})
    bold = re.findall(r"\*\*(\S+e-?\d+)", as_markdown(lay_out(result)))
    assert len(bold) == count and scientific(result.table["error"].min()) in bold


def test_steps_and_epochs_with_their_standard_errors():
    result = to_tolerance(["steps_pm", "k_pm"], table={"methods": "rows", "hide": ["nu", "eps"], "bold": True})
    table = lay_out(result)
    kaczmarz, cgls, sgd = table.rows()
    k = result.runs.query("id == 'kaczmarz'")["k"]
    assert table.heads == ["method", "steps ± s.e.", "k ± s.e."]
    assert kaczmarz[1:] == [f"{60 * k.mean():.0f} ± {60 * k.sem():.0f}", f"{k.mean():.2f} ± {k.sem():.2f}"]
    assert cgls[1] == cgls[2] == f"{result.table['k'][1]:.0f}"

    # SGD has the fewest epochs only because it did not get there.
    assert sgd[1:] == ["120*", "2.00*"] and "* reached max_epochs" in table.note
    assert re.findall(r"\*\*(.+?)\*\*", as_markdown(table)) == [kaczmarz[2], cgls[1]]


def test_a_diverged_cell_says_so_without_a_column_for_the_error():
    result = sgdip.run(QUICK | {"methods": {"method": "landweber", "c0": "9s", "columns": ["c0", "steps"]}})
    assert lay_out(result).rows() == [["0", "5e-2", "9s", "diverged"]]


def test_a_users_measure_called_steps_keeps_its_meaning():
    sgdip.register_measure("steps")(lambda x: 12.5)
    methods = {"method": "cgls", "columns": ["steps", "steps_pm", "k"]}
    [[*_, measure, steps, k]] = lay_out(sgdip.run(QUICK | {"measures": "steps", "methods": methods})).rows()
    assert measure == "12.5" and steps == k


def test_a_mean_of_whole_iterations_keeps_its_decimals_beside_a_standard_error():
    methods = {"method": "landweber", "columns": ["steps_pm", "k"]}
    result = sgdip.run(QUICK | {"noise": {"draws": 7}, "methods": methods})
    k = result.table["k"][0]
    assert k % 1 and lay_out(result).rows()[0][-1].rstrip("*") == f"{k:.2f}"
