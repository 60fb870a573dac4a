"""Figures and tables that go into a paper."""

import io
import re
from itertools import combinations
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from conftest import ROOT, SMALL, write_config
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import sgdip
from sgdip.common.errors import Note
from sgdip.common.text import scientific
from sgdip.show.table import as_latex, as_markdown, lay_out

QUICK = SMALL | {"eps": 5e-2, "max_epochs": 2000}


def stored(name):
    return sgdip.Result.read(ROOT / "results" / name)


def texts_of(figure):
    """All that are drawn."""
    texts = [*figure.texts, *(text for legend in figure.legends for text in legend.get_texts())]
    for axes in figure.axes:
        texts += [axes.title, axes.xaxis.label, axes.yaxis.label, *axes.texts]
        texts += [*axes.get_xticklabels(), *axes.get_yticklabels()]
        if legend := axes.get_legend():
            texts += [legend.get_title(), *legend.get_texts()]
    return [text for text in texts if text.get_visible() and text.get_text()]


def faults_of(figure):
    FigureCanvasAgg(figure).draw()
    with matplotlib.rc_context(figure.settings):
        boxes = [(text.get_text(), text.get_window_extent()) for text in texts_of(figure)]
        boxes_to_hold = boxes + [("legend", legend.get_window_extent()) for legend in figure.legends]
    page = figure.bbox.padded(0.5)
    cut_off = [text for text, box in boxes_to_hold if not (page.contains(*box.min) and page.contains(*box.max))]
    return cut_off + [(a, b) for (a, first), (b, second) in combinations(boxes, 2) if first.overlaps(second)]


def curves_of(axes):
    return [line for line in axes.lines if len(line.get_xdata()) > 2]


def markers_of(axes):
    return [line for line in axes.lines if len(line.get_xdata()) == 1]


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


def test_a_style_file_wins_and_stays_with_the_result():
    Path("paper").mkdir()
    style = 'font.family: serif  # a remark\nfont.size: 7\naxes.edgecolor: "#ff0000"\n'
    style += "pdf.fonttype: 3\nsavefig.bbox: tight"
    Path("paper/mine.mplstyle").write_text(style)
    config = write_config("paper/study", **QUICK, figure={"width": 3.4, "title": False, "style": "mine.mplstyle"})
    sgdip.run(config, out="out")
    Path("paper/mine.mplstyle").unlink()
    figure, saved = sgdip.Result.read("out").figure(x="steps"), io.BytesIO()
    assert {(text.get_fontfamily()[0], text.get_fontsize()) for text in texts_of(figure)} == {("serif", 7)}
    assert figure.axes[0].spines["left"].get_edgecolor() == (1, 0, 0, 1) and not figure.texts
    with matplotlib.rc_context({"savefig.bbox": "tight"}):
        figure.savefig(saved, format="pdf")
    for pdf in (Path("out/figure.pdf").read_bytes(), saved.getvalue()):
        assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) == pytest.approx(3.4 * 72)
        assert b"/Type3" not in pdf and b"DejaVuSerif" in pdf


def test_the_looks_alone_leave_what_is_shown():
    result = stored("rates")
    assert result.figure(width=5).axes[-1].get_xlabel() == "δ"
    assert result.figure(width=5, x="epochs").axes[-1].get_xlabel() == "epochs"


@pytest.mark.parametrize(
    ("style", "text", "message"),
    [
        ("gplot", None, "unknown style 'gplot'; did you mean 'ggplot'"),
        ("gone.mplstyle", None, r"gone\.mplstyle: no such file"),
        (3, None, "expected the name"),
        ("bad", "\nfont.size: huge", "bad, line 2: .*huge"),
        ("bad", "font.sise: 8", "line 1: unknown key 'font.sise'; did you mean 'font.size'"),
        ("bad", "serif", "line 1: expected `key: value`"),
        ("bad", "axes.prop_cycle: cycler(color='rgb'.split())", "line 1: expected cycler"),
    ],
)
def test_a_bad_style_is_explained(style, text, message):
    if text:
        Path(style).write_text(text)
    with pytest.raises(sgdip.InputError, match=message):
        stored("schedules").figure(style=style)


@pytest.mark.parametrize("keys", [{}, {"curves": False}, {"x": "nu"}], ids=str)
def test_lines_differ_in_more_than_colour(keys):
    axes = stored("table1").figure(**keys, columns="problem" if "x" in keys else "nu").axes[0]
    lines = curves_of(axes) if "curves" not in keys else markers_of(axes)
    lines = [line for line in lines if line.get_marker() != "_"]  # the ends of error bars
    looks = {(str(line._unscaled_dash_pattern), line.get_marker(), line.get_fillstyle()) for line in lines}
    assert len(looks) == len(lines) == 12


@pytest.mark.parametrize("draws", [1, 3])
@pytest.mark.usefixtures("stock_figure")
def test_the_oracles_marker_lies_on_its_curve(draws):
    sgdip.run(QUICK | {"noise": {"draws": draws}}, out="out")
    result = sgdip.Result.read("out")
    [axes] = result.figure().axes
    for curve, marker, cell in zip(curves_of(axes), markers_of(axes), result.table.itertuples(), strict=True):
        (x, y), [(k, error)] = np.log(curve.get_data()), marker.get_xydata()
        assert np.interp(np.log(k), x, y) == pytest.approx(np.log(error)) and x[0] <= np.log(k) <= x[-1]
        if draws == 1:
            assert (k, error) == pytest.approx((cell.k, cell.error))
        else:  # each draw has its own best k, so the table's error lies below the mean curve
            ends = [tuple(line.get_xydata()[-1]) for line in axes.lines if len(line.get_xdata()) == 2]
            assert cell.error < error and (cell.k, cell.error) in ends


def bars_of(axes):
    return [bar[:, 1] for container in axes.containers for bar in container.lines[2][0].get_segments()]


def test_means_get_error_bars():
    result = sgdip.run(QUICK | {"eps": [5e-2, 1e-1]})
    sgd = result.table.query("id == 'sgd'")  # Landweber's error is no mean
    expected = np.column_stack([sgd["error"] - sgd["stderr"], sgd["error"] + sgd["stderr"]])
    np.testing.assert_allclose(bars_of(result.figure(x="eps").axes[0]), expected)
    result = sgdip.run(QUICK | {"noise": {"draws": 3}, "methods": "landweber"})
    [(low, high)] = bars_of(result.figure(show="k").axes[0])
    assert (high - low) / 2 == pytest.approx(result.runs["k"].std() / np.sqrt(3))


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


def test_a_narrow_axis_has_two_ticks():
    methods = {"method": "sgd", "sweep": {"c0": [0.04, 0.1, 0.25]}, "max_epochs": 2}
    result = sgdip.run(QUICK | {"eps": [0.01, 0.03, 0.1], "methods": methods})
    figure = result.figure(x="c0", columns="eps", width=3.4)
    assert not faults_of(figure) and all(len(axes.get_xticks()) >= 2 for axes in figure.axes)


def test_a_missing_font_is_named_once(caplog):
    Path("own.mplstyle").write_text("font.family: No Such Font")
    with pytest.warns(Note, match="No Such Font is not installed"):
        assert not faults_of(stored("tomography").figure(style="own.mplstyle"))
    assert "findfont" not in caplog.text
