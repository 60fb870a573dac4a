import csv
import html
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from conftest import DATA, ROOT, SMALL

import sgdip
from sgdip.common.text import level, scientific
from sgdip.folders.result_folder import read_result, text_files, write_result
from sgdip.show.figure import figure_files
from sgdip.show.table import as_text, lay_out

AWKWARD = r"<b>50% & more_ $x^{2 | [a](b) \end ~#é 日"

pytestmark = pytest.mark.usefixtures("stock_figure")


def tool(name):
    if not (path := shutil.which(name)) and not os.environ.get("CI"):
        pytest.skip(f"{name} is not installed")
    return path


@pytest.fixture
def awkward():
    methods = [
        {"method": "sgd", "id": "=1+1", "label": AWKWARD, "c0": "9c"},
        {"method": "landweber", "id": "NA", "label": "_ν α Ã c₀", "max_epochs": 2},
    ]
    return sgdip.run(SMALL | {"title": AWKWARD, "methods": methods}, out="results/awkward")


def test_number_styles():
    assert [scientific(value) for value in (0.01664, 2.234, 9.996e-5)] == ["1.66e-2", "2.23e0", "1.00e-4"]
    assert [level(value) for value in (1e-3, 0.025, 0, 10)] == ["1e-3", "2.5e-2", "0", "1e1"]


def test_the_table_has_the_papers_layout():
    lines = as_text(lay_out(read_result(ROOT / "results" / "table1"))).splitlines()
    assert re.split(r"\s{2,}", lines[2].strip()) == ["SGD (α = 0)", "SGD (α = 0.1)", "LM"]
    assert lines[3].split() == ["ν", "ε", "c₀", "e", "k", "c₀", "e", "k", "e", "k"]
    assert re.fullmatch(r"0 1e-3 4c/n \d\.\d\de-2 \d{4}\.\d\d c/30 .* 1.65e-2 5851", " ".join(lines[5].split()))
    assert lines[6].split()[0] == "5e-3"


def test_failures_are_marked_in_every_output(awkward):
    for name in ("table.csv", "curves.csv", "table.md", "table.tex", "run.json"):
        text = Path("results/awkward", name).read_text(encoding="utf-8").replace("\\_", "_")
        assert "diverged" in text and "max_epochs" in text
    assert {"diverged", "max_epochs", "_ν α Ã c₀"} <= {
        text.get_text() for text in awkward.figure().legends[0].get_texts()
    }


def test_text_stays_text(awkward):
    with open("results/awkward/table.csv") as file:
        assert [row["id"] for row in csv.DictReader(file)][:2] == ["'=1+1", "NA"]
    assert read_result(Path("results/awkward")).table["id"][:2].tolist() == ["=1+1", "NA"]
    assert r"&lt;b&gt;50% &amp; more\_ \$x^{2 \| \[a\](b)" in Path("results/awkward/table.md").read_text(
        encoding="utf-8"
    )
    assert figure_files(awkward)["figure.pdf"].startswith(b"%PDF")  # Matplotlib would refuse it as mathematics
    assert html.escape(AWKWARD) in awkward._repr_html_() and "<b>" not in awkward._repr_html_()


def test_latex_compiles_alone_and_as_input(awkward):
    shutil.copy("results/awkward/table.tex", "awkward.tex")
    shutil.copy(ROOT / "results/table4/table.tex", "table4.tex")
    Path("paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{awkward}\input{table4}\end{document}"
    )
    for name in ("awkward", "table4", "paper"):
        subprocess.run([tool("pdflatex"), "-halt-on-error", name], check=True, stdin=subprocess.DEVNULL)
        assert Path(f"{name}.pdf").stat().st_size > 1000


def test_a_damaged_or_newer_result_is_explained(awkward):
    path = Path("results/awkward/run.json")
    for content, message in (("{", "damaged"), (json.dumps({"format": 99}), "newer sgdip")):
        path.write_text(content)
        with pytest.raises(sgdip.InputError, match=message):
            read_result(path.parent)


QUICK = SMALL | {"max_epochs": 30}
SWEPT = QUICK | {
    "methods": [
        {"method": "sgd", "sweep": {"c0": ["c/2", "c/8"], "alpha": [0, 0.1], "sampler": ["uniform"]}},
        {"method": "sgd", "id": "fixed", "sweep": {"c0": ["c/8", "c/16"]}, "stop": {"rule": "fixed", "epochs": 3}},
        {"method": "landweber", "max_epochs": 1e5},
    ]
}


def files_in(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def lines_of(axes):
    return [line.get_xydata() for line in axes.lines]


def has_line(axes, x, y):
    wanted = np.column_stack([x, y])
    return any(line.shape == wanted.shape and np.allclose(line, wanted) for line in lines_of(axes))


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
    table = lay_out(sgdip.run(QUICK | {"eps": 1e-2, "methods": methods}))
    upper, lower = table.rows()
    assert table.groups[1:] == [("cgls", 2), ("landweber", 2)] and lower == ["b", *upper[1:5], "", ""]


def test_a_label_that_names_a_swept_key_puts_its_values_side_by_side():
    entry = {"method": "landweber", "label": "LM ({c0})", "sweep": {"c0": ["s", "s/2"]}}
    table = lay_out(sgdip.run(QUICK | {"methods": [entry], "table": {"note": "Mind this."}}))
    assert table.groups == [("", 2), ("LM (s)", 2), ("LM (s/2)", 2)] and table.note.startswith("Mind this.")


@pytest.mark.parametrize("figure", [{"show": "solution"}, {"show": "residual"}, {"band": True}, {"x": "delta"}])
def test_a_stored_result_reads_back_whole(figure):
    result = sgdip.run(SWEPT | {"figure": figure}, out="out")
    stored = sgdip.Result.read("out")
    pd.testing.assert_frame_equal(stored.table, result.table, check_exact=True)
    pd.testing.assert_frame_equal(stored.runs, result.runs, rtol=1e-5)
    assert text_files(stored) == text_files(result)
    for old, new in zip(stored.figure().axes, result.figure().axes, strict=True):
        assert np.allclose(np.vstack(lines_of(old)), np.vstack(lines_of(new)), rtol=1e-4, equal_nan=True)


def test_format_1_opens_whole():
    folder = DATA / "format1" / "sample"
    result = sgdip.Result.read(folder)
    for name in ("table.csv", "curves.csv", "table.md", "table.tex"):
        assert text_files(result)[name] == (folder / name).read_text(encoding="utf-8")
    assert result.runs.empty and result.figure().axes[0].lines and "<table" in result._repr_html_()
    with pytest.raises(sgdip.InputError, match="holds no residual"):
        result.figure(show="residual")


def test_a_folder_is_all_old_or_all_new_or_refused(monkeypatch):
    monkeypatch.setattr("sgdip.show.figure.figure_files", lambda result: {"figure.png": result.info["config"]["title"]})
    old, new = (sgdip.run(QUICK | {"title": title, "seed": seed}) for seed, title in enumerate("ab"))
    write_result(new, Path("new"))
    for function, owner in (("write_bytes", Path), ("replace", os)):
        for survivors in range(7):
            write_result(old, Path("out"))
            Path("out/solutions.csv").write_text("the user's")
            before, real, calls = files_in("out"), getattr(owner, function), iter(range(survivors))

            def failing(*args, real=real, calls=calls):
                if next(calls, None) is None:
                    raise OSError(28, "No space left on device")
                return real(*args)

            with monkeypatch.context() as patch, pytest.raises(sgdip.RunError, match="No space left"):
                patch.setattr(owner, function, failing)
                write_result(new, Path("out"))
            assert files_in("out") == before
    Path("out/run.json").unlink()  # as after a kill
    with pytest.raises(sgdip.InputError, match="unfinished"):
        read_result(Path("out"))
    write_result(old, Path("out"))
    shutil.copy("new/curves.csv", "out")
    with pytest.raises(sgdip.InputError, match=r"curves\.csv: it is not the file that was written"):
        read_result(Path("out"))


def test_an_earlier_results_solutions_do_not_stay():
    for figure, is_there in (({"show": "solution"}, True), ({}, False)):
        sgdip.run(QUICK | {"figure": figure}, out="out")
        assert Path("out/solutions.csv").exists() == is_there


def test_close_noise_levels_keep_their_own_solutions():
    levels = [0.01, 0.0100000001]
    sgdip.run(QUICK | {"eps": levels, "methods": "tsvd", "figure": {"show": "solution"}}, out="out")
    assert [key[2] for key in sgdip.Result.read("out").solutions if len(key) == 4] == levels


def test_a_users_matplotlib_style_stays_out():
    result = sgdip.run(QUICK)
    plain = figure_files(result)
    theirs = {"axes.facecolor": "black", "font.family": "serif", "savefig.bbox": "tight", "xtick.major.size": 20}
    with matplotlib.rc_context(theirs | {"figure.autolayout": True, "text.usetex": True}):
        assert figure_files(result) == plain
        assert result.figure()._repr_png_() == plain["figure.png"]
        assert matplotlib.rcParams["axes.facecolor"] == "black"


def test_a_run_needs_no_matplotlib_even_to_check_a_style():
    config = QUICK | {"methods": "landweber", "figure": {"style": "ggplot"}}
    code = f"import sgdip, sys; repr(sgdip.run({config})); assert 'matplotlib' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_error_against_the_noise_level():
    config = QUICK | {"nu": 1, "eps": [1e-3, 1e-1, 1e-2], "methods": ["landweber"], "max_epochs": 1e6}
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


def test_the_residual_the_band_and_the_ratio():
    result = sgdip.run(QUICK | {"eps": 1e-2, "methods": [{"method": "sgd", "versus": "landweber"}, "landweber"]})
    curve, cell = result.curves.query("id == 'sgd' and k > 0"), result.table.iloc[0]
    [axes] = result.figure(show="residual").axes
    assert has_line(axes, curve["k"], curve["residual"]) and has_line(axes, [0, 1], [cell["delta"]] * 2)
    [axes] = result.figure(band=True).axes
    assert has_line(axes, curve["k"], curve["worst"])
    assert set(axes.collections[0].get_paths()[0].vertices[:, 1]) == {*curve["q10"], *curve["q90"]}
    assert has_line(result.figure(show="ratio").axes[0], [0], [cell["ratio"]])


def test_reconstructions_beside_the_true_solution():
    result = sgdip.run(QUICK | {"eps": 1e-2})
    [axes], index = result.figure(show="solution").axes, np.arange(1, 33)
    assert has_line(axes, index, sgdip.problem(SMALL["problem"]).x) and has_line(axes, index, result.iterate("sgd"))
    problem = {"name": "tomography", "n": 8, "angles": 12}
    result = sgdip.run(QUICK | {"problem": problem, "eps": 1e-2, "methods": ["cgls"]})
    truth, found = (axes.images[0] for axes in result.figure(show="solution").axes)
    assert np.array_equal(truth.get_array().ravel(order="F"), sgdip.problem(problem).x)
    assert np.array_equal(found.get_array().ravel(order="F"), result.iterate()) and truth.get_clim() == found.get_clim()


def test_a_figure_says_that_it_is_exact():
    for engine in ("exact", "auto"):
        texts = [text.get_text() for text in sgdip.run(QUICK | {"engine": engine}).figure().texts]
        assert any("Exact expectations" in text for text in texts) == (engine == "exact")


@pytest.mark.parametrize(
    "figure",
    [{"x": "delta"}, {"x": "c0"}, {"x": "nu"}, {"curves": False}, {"band": True}, {"show": "residual"},
     {"show": "ratio"}, {"show": "solution"}, {"show": "k", "x": "eps"}],
    ids=str,
)  # fmt: skip
def test_a_figure_with_nothing_to_show(figure):
    entry = {"method": "landweber", "sweep": {"c0": ["9s"]}, "versus": "landweber"}
    drawn = sgdip.run(QUICK | {"eps": 0, "methods": [entry], "figure": figure}).figure()
    drawn.draw_without_rendering()
    assert any("diverged" in text.get_text() for text in [*drawn.texts, *drawn.legends[0].get_texts()])


def test_a_missed_target_and_a_direct_method():
    missed = {"method": "landweber", "stop": {"rule": "target", "factor": 0.1}, "max_epochs": 1e6}
    result = sgdip.run(QUICK | {"eps": 0.1, "noise": {"draws": 2}, "methods": [missed, "tsvd"]})
    table = lay_out(result)
    assert table.rows()[0][2].endswith("†") and "† never reached" in table.note
    assert table.heads[-1] == "parameter" and float(table.rows()[0][-1]) == result.table["parameter"].iloc[1]


def test_an_iterate_is_found_by_a_swept_number_and_its_absence_is_explained():
    result = sgdip.run(QUICK | {"eps": 1e-2, "methods": {"method": "sgd", "sweep": {"c0": [0.1, 0.01]}}}, out="out")
    assert (result.iterate(c0=0.01) == result.iterate(c0="1e-2")).all()
    assert (result.iterate(c0=0.01) != result.iterate(c0=0.1)).any()
    with pytest.raises(sgdip.InputError, match=r"sgdip\.run"):
        sgdip.Result.read("out").iterate(c0=0.1)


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
        sgdip.run(QUICK | {"engine": engine}).figure(**keys)


def test_exact_data_have_no_place_on_the_axis_of_the_noise():
    result = sgdip.run(QUICK | {"eps": [0, 1e-2, 1e-1], "methods": "tsvd"})
    assert result.figure(x="delta").axes[0].get_ylim()[0] > result.table["error"][1] / 10 > result.table["error"][0]
