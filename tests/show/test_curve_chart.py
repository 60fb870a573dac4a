"""What the panels of curves and points show."""

import numpy as np
import pytest
from support.showing import FEW_RUNS, SHORT, SWEPT, curves_of, has_line, lines_of, markers_of, stored

import sgdip
from sgdip.common.text import scientific
from sgdip.show.table import lay_out


def test_the_error_against_the_noise_level():
    config = SHORT | {"nu": 1, "eps": [1e-3, 1e-1, 1e-2], "methods": ["landweber"], "max_epochs": 1e6}
    result = sgdip.run(config | {"figure": {"x": "delta", "slopes": {"power": "2nu/(1+2nu)"}}})
    [axes], cells = result.figure().axes, result.table.sort_values("delta")
    assert has_line(axes, cells["delta"], cells["error"])
    x, y = np.log(cells["delta"]), np.log(cells["error"])
    slope = f"{np.cov(x, y)[0, 1] / np.var(x, ddof=1):.2f}"
    assert [text.get_text() for text in axes.get_legend().get_texts()] == [slope]
    assert lay_out(result).rows()[-1] == ["", "slope", slope, ""]
    run, rise = np.diff(np.log(lines_of(axes)[-1]), axis=0)[0]
    assert rise / run == pytest.approx(2 / 3)


def test_the_error_against_a_swept_key():
    result = sgdip.run(SWEPT | {"eps": 1e-2})
    cells = result.table.set_index("id")
    [axes], fixed = result.figure(x="c₀").axes, cells.loc[["fixed c0=c/16", "fixed c0=c/8"]]
    assert has_line(axes, fixed["c0_value"], fixed["error"])
    assert has_line(axes, [0, 1], [cells.loc["landweber", "error"]] * 2)  # a level line
    assert [label.get_text() for label in result.figure(x="sampler").axes[0].get_xticklabels()] == ["uniform"]
    assert [axes.get_title() for axes in result.figure(columns="alpha").axes] == ["α = 0", "α = 0.1"]
    with pytest.raises(sgdip.InputError, match="unknown axis 'alpah'; did you mean 'alpha'"):
        result.figure(x="alpah")


def test_the_error_against_the_size():
    problems = [{"name": "shaw", "n": [16, 32, 64]}, {"name": "gravity", "n": 16}]
    result = sgdip.run(FEW_RUNS | {"problem": problems, "methods": "landweber", "figure": {"x": "n"}})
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
        sgdip.run(FEW_RUNS).figure(x="n")


def test_the_residual_the_band_and_the_ratio():
    result = sgdip.run(SHORT | {"eps": 1e-2, "methods": [{"method": "sgd", "versus": "landweber"}, "landweber"]})
    curve, cell = result.curves.query("id == 'sgd' and k > 0"), result.table.iloc[0]
    [axes] = result.figure(show="residual").axes
    assert has_line(axes, curve["k"], curve["residual"]) and has_line(axes, [0, 1], [cell["delta"]] * 2)
    [axes] = result.figure(band=True).axes
    assert has_line(axes, curve["k"], curve["worst"])
    assert set(axes.collections[0].get_paths()[0].vertices[:, 1]) == {*curve["q10"], *curve["q90"]}
    assert has_line(result.figure(show="ratio").axes[0], [0], [cell["ratio"]])


def test_a_figure_says_that_it_is_exact():
    for engine in ("exact", "auto"):
        texts = [text.get_text() for text in sgdip.run(SHORT | {"engine": engine}).figure().texts]
        assert any("Exact expectations" in text for text in texts) == (engine == "exact")


@pytest.mark.parametrize(
    "figure",
    [{"x": "delta"}, {"x": "c0"}, {"x": "nu"}, {"curves": False}, {"band": True}, {"show": "residual"},
     {"show": "ratio"}, {"show": "solution"}, {"show": "k", "x": "eps"}],
    ids=str,
)  # fmt: skip
def test_a_figure_with_nothing_to_show(figure):
    entry = {"method": "landweber", "sweep": {"c0": ["9s"]}, "versus": "landweber"}
    drawn = sgdip.run(SHORT | {"eps": 0, "methods": [entry], "figure": figure}).figure()
    drawn.draw_without_rendering()
    assert any("diverged" in text.get_text() for text in [*drawn.texts, *drawn.legends[0].get_texts()])


@pytest.mark.parametrize(
    ("engine", "keys", "message"),
    [
        ("auto", {"show": "ratio"}, "no entry has versus"),
        ("exact", {"show": "solution"}, "no single runs"),
        ("exact", {"show": "residual"}, "no single runs"),
        ("exact", {"band": True}, "no single runs"),
    ],
)
def test_a_figure_that_cannot_be_drawn_says_why(engine, keys, message):
    with pytest.raises(sgdip.InputError, match=message):
        sgdip.run(SHORT | {"engine": engine}).figure(**keys)


@pytest.mark.parametrize("keys", [{}, {"curves": False}, {"x": "nu"}], ids=str)
def test_lines_differ_in_more_than_colour(keys):
    axes = stored("table1").figure(**keys, columns="problem" if "x" in keys else "nu").axes[0]
    lines = curves_of(axes) if "curves" not in keys else markers_of(axes)
    lines = [line for line in lines if line.get_marker() != "_"]  # the ends of error bars
    looks = {(str(line._unscaled_dash_pattern), line.get_marker(), line.get_fillstyle()) for line in lines}
    assert len(looks) == len(lines) == 12
