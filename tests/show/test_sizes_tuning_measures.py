"""How sizes, tuned values and measures are shown."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import SMALL

import sgdip
from sgdip.common.text import scientific
from sgdip.show.table import as_latex, lay_out

QUICK = SMALL | {"eps": 5e-2, "runs": 4, "max_epochs": 500}


def test_the_error_against_the_size():
    problems = [{"name": "shaw", "n": [16, 32, 64]}, {"name": "gravity", "n": 16}]
    result = sgdip.run(QUICK | {"problem": problems, "methods": "landweber", "figure": {"x": "n"}})
    shaw, gravity = result.figure().axes
    assert (shaw.get_title(), gravity.get_title(), shaw.get_xlabel()) == ("shaw", "gravity", "n")
    assert np.array_equal(shaw.lines[-1].get_xydata(), result.table[["n", "error"]][:3])
    assert [label.get_text() for label in shaw.get_xticklabels()] == ["16", "32", "64"]
    table, errors = lay_out(result), result.table["error"].map(scientific)
    assert table.heads[:5] == ["problem", "ν", "ε", "n", "e"]
    first, second, _, last = (row[:5] for row in table.rows())
    assert (first, second) == (["shaw", "0", "5e-2", "16", errors[0]], ["", "", "", "32", errors[1]])
    assert last == ["gravity", "0", "5e-2", "16", errors[3]]
    with pytest.raises(sgdip.InputError, match=r"give problem\.n a list"):
        sgdip.run(QUICK).figure(x="n")


def test_a_lone_point_with_a_bar_lies_within_its_panel():
    config = QUICK | {"problem": {"name": "shaw", "n": [24]}, "methods": "sgd", "figure": {"x": "n"}}
    low, high = sgdip.run(config).figure().axes[0].get_xlim()
    assert low < 23 and high > 25


@pytest.mark.filterwarnings("ignore:.*end of its list")
def test_tuned_values_and_the_ends_of_their_lists():
    inside = {"method": "landweber", "tune": {"c0": ["s/1000", "s", "9s"]}}
    at_end = {"method": "sgd", "tune": {"alpha": [0, 0.9]}, "c0": "c/100", "max_epochs": 2}
    table = lay_out(sgdip.run(QUICK | {"methods": [inside, at_end], "table": {"math": True, "shared_c0": True}}))
    assert table.heads == ["ν", "ε", "c₀", "e", "k", "α", "e", "k"]
    assert table.rows()[0][2::3] == ["s", "0 (end)"] and "(end) the best value" in table.note
    assert r"& $0\mbox{ (end)}$ &" in as_latex(table)


def with_measure(result, of_error):
    """As a result is read without the plugin that measured it."""
    frames = {name: getattr(result, name) for name in ("table", "curves", "runs")}
    frames = {name: frame.assign(mine=of_error(frame)) for name, frame in frames.items()}
    return replace(result, **frames, info=result.info | {"layout": result.info["layout"] | {"measures": ["mine"]}})


def test_a_measure_is_a_column_unless_the_entry_chooses_its_own():
    result = sgdip.run(QUICK | {"methods": ["landweber", {"method": "cgls", "columns": "k"}]})
    table = lay_out(with_measure(result, lambda frame: -23.449))
    assert table.heads[2:] == ["e", "k", "mine", "k"] and table.rows()[0][4] == "-23.4"


def test_an_error_in_decibels_reads_plainly():
    sgdip.register_measure("db")(lambda x, x_true: 10 * np.log10(np.mean((x - x_true) ** 2)))
    result = sgdip.run(QUICK | {"error": "db", "methods": {"method": "sgd", "columns": ["error_pm", "minimum"]}})
    [[*_, error_pm, minimum]], [cell] = lay_out(result).rows(), result.table.itertuples()
    assert error_pm.rstrip("*") == f"{cell.error:.3f} ± {cell.stderr:#.2g}" and minimum == f"{cell.minimum:.1f}"


def test_a_bias_reads_like_the_error():
    [row] = lay_out(sgdip.run(QUICK | {"methods": "landweber", "measures": "bias", "max_epochs": 1})).rows()
    assert row[2] == row[4] + "*" and float(row[4]) > 1


@pytest.mark.parametrize(
    ("of_error", "scale"),
    [
        (lambda frame: frame["error"] ** 2, "log"),
        (lambda frame: 30 - np.log10(frame["error"]), "linear"),
        (lambda frame: -frame["error"], "linear"),
        (lambda frame: 0.0, "linear"),
        (lambda frame: frame["error"] ** 2 * (frame["id"] == "sgd"), "symlog"),
    ],
)
def test_a_measure_gets_an_axis_that_holds_its_values(of_error, scale):
    result = with_measure(sgdip.run(QUICK), of_error)
    figure = result.figure(show="mine")
    figure.draw_without_rendering()
    [axes], values = figure.axes, result.curves.query("k > 0")["mine"]
    low, high = axes.get_ylim()
    assert (axes.get_yscale(), axes.get_ylabel()) == (scale, "mine") and len(axes.get_yticks()) > 1
    assert low <= values.min() and values.max() <= high
    assert set(values) <= {y for line in axes.lines for y in line.get_ydata()}
    with pytest.raises(sgdip.InputError, match="unknown quantity 'mien'; did you mean 'mine'"):
        result.figure(show="mien")
