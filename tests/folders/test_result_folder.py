"""Writing a result's folder, and reading it back."""

import csv
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import DATA, SMALL

import sgdip
from sgdip.folders.result_folder import read_result, text_files, write_result

pytestmark = pytest.mark.usefixtures("stock_figure")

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


def test_a_damaged_or_newer_result_is_explained():
    sgdip.run(QUICK, out="out")
    for content, message in (("{", "damaged"), (json.dumps({"format": 99}), "newer sgdip")):
        Path("out/run.json").write_text(content)
        with pytest.raises(sgdip.InputError, match=message):
            read_result(Path("out"))


def test_an_id_stays_text_in_a_spreadsheet_and_on_the_way_back():
    sgdip.run(QUICK | {"eps": 0.1, "methods": [{"method": "cgls", "id": name} for name in ("=1+1", "NA")]}, out="out")
    with open("out/table.csv") as file:
        assert [row["id"] for row in csv.DictReader(file)] == ["'=1+1", "NA"]
    assert read_result(Path("out")).table["id"].tolist() == ["=1+1", "NA"]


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
    for name in ("table.csv", "curves.csv"):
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


def test_an_iterate_is_found_by_a_swept_number_and_its_absence_is_explained():
    result = sgdip.run(QUICK | {"eps": 1e-2, "methods": {"method": "sgd", "sweep": {"c0": [0.1, 0.01]}}}, out="out")
    assert (result.iterate(c0=0.01) == result.iterate(c0="1e-2")).all()
    assert (result.iterate(c0=0.01) != result.iterate(c0=0.1)).any()
    with pytest.raises(sgdip.InputError, match=r"sgdip\.run"):
        sgdip.Result.read("out").iterate(c0=0.1)
