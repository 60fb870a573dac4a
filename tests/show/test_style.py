"""Styles and fonts."""

import io
import re
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import matplotlib
import matplotlib.style
import pytest
from conftest import write_config
from support.showing import QUICK, SHORT, faults_of, stored, texts_of, with_layout

import sgdip
from sgdip.common.errors import Note, collecting_notes
from sgdip.show.figure import figure_files


def test_a_users_matplotlib_style_stays_out():
    result = sgdip.run(SHORT)
    plain = figure_files(result)
    theirs = {"axes.facecolor": "black", "font.family": "serif", "savefig.bbox": "tight", "xtick.major.size": 20}
    with matplotlib.rc_context(theirs | {"figure.autolayout": True, "text.usetex": True}):
        assert figure_files(result) == plain
        assert result.figure()._repr_png_() == plain["figure.png"]
        assert matplotlib.rcParams["axes.facecolor"] == "black"


def test_a_run_needs_no_matplotlib_even_to_check_a_style():
    config = SHORT | {"methods": "landweber", "figure": {"style": "ggplot"}}
    code = f"import sgdip, sys; repr(sgdip.run({config})); assert 'matplotlib' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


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


def test_a_missing_font_is_named_once(caplog):
    Path("own.mplstyle").write_text("font.family: No Such Font")
    with pytest.warns(Note, match="No Such Font is not installed"):
        assert not faults_of(stored("tomography").figure(style="own.mplstyle"))
    assert "findfont" not in caplog.text


def test_a_later_style_overrides_an_earlier_one():
    Path("own.mplstyle").write_text("axes.facecolor: red")
    config = write_config(**QUICK | {"methods": "tsvd", "figure": {"style": ["ggplot", "own.mplstyle"]}})
    sgdip.run(config, out="out")
    Path("own.mplstyle").unlink()
    settings = sgdip.Result.read("out").figure().settings
    assert (settings["axes.facecolor"], settings["axes.edgecolor"]) == ("red", "white")


def test_the_names_of_an_installed_scienceplots(monkeypatch):
    """Like the real package, this one adds its styles to Matplotlib's library when it is imported."""
    styles = {"science": {"text.usetex": True, "font.family": ["serif"], "xtick.top": True}}
    styles["ieee"] = {"font.serif": ["No Such Times"]}
    Path("scienceplots.py").write_text(f"import matplotlib.style\nmatplotlib.style.library.update({styles})")
    monkeypatch.syspath_prepend(Path.cwd())
    with patch.dict(matplotlib.style.library), pytest.warns(Note, match="No Such Times is not installed"):
        figure = stored("rates").figure(style=["science", "ieee"])
    del sys.modules["scienceplots"]
    assert figure.axes[0].spines["top"].get_visible() and not faults_of(figure)
    assert (figure.settings["font.serif"], figure.settings["mathtext.fontset"]) == (["STIXGeneral"], "stix")

    monkeypatch.setitem(sys.modules, "scienceplots", None)
    with pytest.raises(sgdip.InputError, match=r"needs `pip install .*SciencePlots`"):
        stored("rates").figure(style="science")


@pytest.mark.parametrize(
    ("title", "keys", "missing"),
    [("共轭", {}, "共 轭"), ("共 $x$", {}, "共"), ("共轭", {"title": False}, None), ("Метод 2° 10⁻³", {}, None)],
)
def test_a_letter_that_the_font_lacks_gets_a_note(title, keys, missing, caplog):
    with collecting_notes(silently=True) as notes:
        with_layout(stored("rates"), math=True, title=title).figure(panel=0, **keys).draw_without_rendering()
    assert [f"no glyph for {missing}," in note and "font.family" in note for note in notes] == [True] * bool(missing)
    assert not caplog.text


def test_computer_modern_is_embedded_without_complaints(caplog):
    style = {"name": "cm", "text": "mathtext.fontset: cm"}
    figure_files(with_layout(stored("tomography"), title="$x^2$", math=True, figure={"style": style}))
    assert not caplog.messages
