"""The arrangement of panels, titles and legends on a sheet."""

import pytest
from conftest import SMALL
from support.showing import QUICK, curves_of, faults_of, stored, texts_of, with_layout

import sgdip


@pytest.mark.parametrize(
    ("name", "looks"),
    [
        ("rates", {"width": 3.4}),
        ("stopping", {"width": 3.4}),
        ("tomography", {"width": 3.4}),
        ("shb_figure1", {"width": 3.4}),
        ("table1", {"width": 7}),
        ("schedules", {"width": 3.4, "style": "ggplot"}),
        ("schedules", {}),
    ],
    ids=str,
)
def test_no_label_is_cut_off_or_overlaps_another(name, looks):
    figure = stored(name).figure(**looks)
    assert faults_of(figure) == [] and figure.get_figheight() < 9
    assert min(text.get_fontsize() for text in texts_of(figure)) >= 8


def test_long_names_and_many_of_them():
    entry = {"method": "landweber", "label": "a long $name$ " * 6, "sweep": {"c0": [f"s/{d}" for d in range(1, 13)]}}
    result = sgdip.run(QUICK | {"title": "word " * 40 + "x" * 80, "max_epochs": 9, "methods": [entry, "cgls"]})
    assert faults_of(result.figure(width=3.4)) == faults_of(result.figure(width=3.4, show="k")) == []
    with pytest.raises(sgdip.InputError, match=r"figure\.width: 1 inches cannot hold"):
        result.figure(width=1, style="seaborn-v0_8-poster")


def test_a_formula_is_not_broken_across_lines():
    formula = r"$\frac{\|A x - y\|^2}{(a, b)} + \sum_{i=1}^{n} x_i$"
    result = with_layout(stored("rates"), math=True, title=f"It costs \\$5, and has {formula} " * 4)
    figure = result.figure(width=3.4)
    title = figure.texts[0].get_text()
    assert title.count(formula) == 4 and "\n" in title and not faults_of(figure)


@pytest.mark.parametrize("keys", [{"rows": "panel"}, {"columns": "panel", "rows": "eps", "width": 3.4}], ids=str)
def test_groups_of_panels_with_many_curves_have_their_own_legends(keys):
    groups = {"first": "abcde", "second": "efghi"}
    entry = {"method": "landweber", "stop": {"rule": "fixed", "epochs": 5}}
    methods = [
        entry | {"id": panel + name, "label": name, "panel": panel} for panel in groups for name in groups[panel]
    ]
    figure = sgdip.run(SMALL | {"eps": 0.1, "methods": methods}).figure(**keys)
    assert not faults_of(figure)
    colours = []
    for axes, legend, names in zip(figure.axes, figure.legends, groups.values(), strict=True):
        assert "".join(text.get_text() for text in legend.get_texts()) == names
        assert legend.get_window_extent().y1 < axes.bbox.y0
        colours.append([line.get_color() for line in legend.get_lines()])
        assert colours[-1] == [line.get_color() for line in curves_of(axes)] and len(set(colours[-1])) == 5
    assert colours[0][-1] == colours[1][0]  # the entry that is in both
