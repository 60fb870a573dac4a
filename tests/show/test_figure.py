"""`Result.figure`: other keys, single panels, and the user's axes."""

import re

import matplotlib
import pytest
from matplotlib.figure import Figure
from support.showing import QUICK, curves_of, stored, texts_of, with_layout

import sgdip


def test_the_looks_alone_leave_what_is_shown():
    result = stored("rates")
    assert result.figure(width=5).axes[-1].get_xlabel() == "δ"
    assert result.figure(width=5, x="epochs").axes[-1].get_xlabel() == "epochs"


def test_two_results_in_the_users_axes():
    first, second = (sgdip.run(QUICK | {"methods": [name]}) for name in ("landweber", "cgls"))
    with matplotlib.rc_context({"font.family": "serif", "font.size": 13, "lines.linewidth": 2.5}):
        figure = Figure(figsize=(5, 3))
        axes = figure.subplots()
        assert first.figure(ax=axes) is second.figure(ax=axes) is figure
    assert figure.axes == [axes] and figure.get_figwidth() == 5 and not figure.texts
    assert {(text.get_fontfamily()[0], text.get_fontsize()) for text in texts_of(figure)} == {("serif", 13)}
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["landweber", "cgls"]
    one, other = curves_of(axes)
    assert one.get_linewidth() == 2.5 and one.get_linestyle() != other.get_linestyle()
    low, high = axes.get_ylim()
    assert all(low <= min(line.get_ydata()) and max(line.get_ydata()) <= high for line in (one, other))


def test_one_panel_of_several_in_the_users_axes():
    result, (left, *others) = stored("rates"), Figure().subplots(1, 4)
    result.figure(ax=left, panel=1)
    result.figure(ax=others)
    assert [axes.get_title() for axes in (left, *others)] == ["ν = 1", "ν = 0.5", "ν = 1", "ν = 2"]
    assert re.fullmatch(r"SGD \(c₀ = c/2\), slope 0\.\d\d", left.get_legend().get_texts()[0].get_text())
    for keys, message in (
        ({"ax": left}, r"panels 0 \(ν = 0.5\), 1 .*choose one with `panel`"),
        ({"panel": 3}, "no panel 3"),
        ({"ax": left, "panel": 0, "width": 3}, "width: your own axes keep their size"),
        ({"ax": "left"}, "expected Matplotlib axes"),
    ):
        with pytest.raises(sgdip.InputError, match=message):
            result.figure(**keys)


def test_shared_axes_keep_what_each_result_needs():
    def at(sizes, error):
        problem = {"name": "shaw", "n": sizes}
        return sgdip.run(QUICK | {"problem": problem, "error": error, "methods": "landweber", "max_epochs": 2})

    axes = Figure().subplots()
    for result in (at([16, 32], "squared"), at([64, 128], "relative")):
        result.figure(x="n", ax=axes)
    assert list(axes.get_xticks()) == [16, 32, 64, 128] and axes.get_ylabel() == "squared error; relative error"
    assert axes.get_legend_handles_labels()[1].count("max_epochs") == 1


def test_shared_axes_refuse_other_categories():
    def over(*samplers):
        return sgdip.run(QUICK | {"methods": {"method": "sgd", "sweep": {"sampler": samplers}, "max_epochs": 2}})

    axes = Figure().subplots()
    for _ in range(2):
        over("uniform", "cyclic").figure(x="sampler", ax=axes)
    with pytest.raises(sgdip.InputError, match="its x axis has uniform; cyclic, and this result cyclic; uniform"):
        over("cyclic", "uniform").figure(x="sampler", ax=axes)


def test_a_panel_keeps_its_letter():
    titles = ["(a) ν = 0.5", "(b) ν = 1", "(c) ν = 2"]
    result = with_layout(stored("rates"), figure={"letters": True})
    assert [axes.get_title() for axes in result.figure().axes] == titles
    assert result.figure(panel=1).axes[0].get_title() == titles[1]


@pytest.mark.parametrize(
    ("math", "label", "title"),
    [(False, r"LM, \$\eta\$", "ε = 5e-2"), (True, r"LM, $\eta$", r"$ε$ = $5{\times}10^{-2}$")],
)
def test_formulas_and_numbers_are_mathematics_on_request(math, label, title):
    methods = {"method": "landweber", "label": r"LM, $\eta$"}
    figure = sgdip.run(QUICK | {"math": math, "eps": [1e-1, 5e-2], "methods": methods}).figure()
    assert figure.legends[0].get_texts()[0].get_text() == label and figure.axes[1].get_title() == title
