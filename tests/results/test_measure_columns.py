"""Measures on their way from a config to the stored files, and through the check."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import SMALL, write_config
from support.in_process import invoke

import sgdip
from sgdip.stopping.measures import MEASURES

pytestmark = pytest.mark.usefixtures("stock_figure")

PLUGIN = """
import numpy as np
import sgdip

@sgdip.register_measure("log_error")
def log_error(x, x_true):
    return np.log(np.sum((x - x_true) ** 2)) - 100
"""
FIXED = {"rule": "fixed", "epochs": 5}
STUDY = {
    "eps": 5e-2,
    "plugins": "mine.py",
    "measures": ["log_error", "bias", "variance"],
    "methods": [
        {"method": "sgd", "id": "wild", "c0": "30c", "stop": FIXED},
        {"method": "sgd", "c0": "c/4", "stop": FIXED},
        "landweber",
    ],
}


@pytest.fixture(autouse=True)
def plugin(sandbox):
    Path("mine.py").write_text(f"# {Path.cwd()}{PLUGIN}")  # a plugin's code runs once a process


def test_the_runs_the_curves_and_the_table_agree_over_draws():
    result = sgdip.run(
        SMALL
        | STUDY
        | {"noise": {"draws": 3}, "error": "relative", "measures": [*STUDY["measures"], "squared", "relative"]}
    )
    table, runs = result.table.set_index("id"), result.runs.query("id != 'wild'")
    assert table.loc["wild", STUDY["measures"]].isna().all()
    finite = table.drop("wild")
    np.testing.assert_allclose(runs["log_error"], np.log(runs["squared"]) - 100)
    np.testing.assert_allclose(runs.groupby("id", sort=False)[STUDY["measures"]].mean(), finite[STUDY["measures"]])
    np.testing.assert_allclose(finite["bias"] + finite["variance"], finite["squared"])
    np.testing.assert_allclose(finite["relative"], finite["error"])
    end = result.curves.query("id == 'sgd'").iloc[-1]
    for name in (*STUDY["measures"], "relative"):
        assert end[name] == pytest.approx(table.loc["sgd", name])


def test_negative_errors_have_no_ratio():
    methods = ["cgls", {"method": "landweber", "versus": "cgls"}]
    assert sgdip.run(SMALL | STUDY | {"error": "log_error", "methods": methods}).table["ratio"].isna().all()


def test_a_stored_result_opens_without_the_plugin():
    result = sgdip.run(SMALL | STUDY | {"error": "log_error", "measures": ["log_error", "bias"]}, out="out")
    del MEASURES["log_error"]
    stored = sgdip.Result.read("out")
    pd.testing.assert_frame_equal(stored.table, result.table)
    pd.testing.assert_frame_equal(stored.runs, result.runs, rtol=1e-5)
    assert repr(stored) == repr(result) and stored.figure(show="bias").axes[0].lines


def test_the_check_holds_each_file_to_its_measures():
    invoke("run", write_config(**STUDY))
    invoke("check", "small.yaml")
    for file, name in (("table", "variance"), ("table", "log_error"), ("curves", "bias"), ("runs", "log_error")):
        original = (path := Path(f"results/small/{file}.csv")).read_bytes()
        frame = pd.read_csv(path)
        frame.assign(**{name: 1.001 * frame[name]}).to_csv(path, index=False)
        assert f"{name} stored" in invoke("check", "small.yaml", status=1)
        path.write_bytes(original)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"measures": "bais"}, "measures: unknown measure 'bais'; did you mean 'bias'"),
        ({"error": "log_eror"}, "error: unknown measure 'log_eror'; did you mean 'log_error'"),
        ({"measures": [], "figure": {"show": "bias"}}, "figure.show: bias is not measured; list it under measures"),
        ({"measures": ["bias", "Bias"]}, "measures: a value is repeated"),
        ({"methods": {"method": "biased", "sweep": {"bias": [0, 1]}}}, "its key bias and the measure bias need"),
    ],
)
def test_a_wrong_name_is_explained(keys, message):
    @sgdip.register_method("biased")
    class Biased(sgdip.SGD):
        bias: float = 0

    with pytest.raises(sgdip.InputError, match=message):
        sgdip.run(SMALL | STUDY | keys)
