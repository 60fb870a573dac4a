"""The columns of table.csv that `steps`, `steps_pm` and `k_pm` print."""

import numpy as np
import pandas as pd
import pytest
from conftest import write_config
from support.in_process import invoke

import sgdip
from sgdip.results.result import COLUMNS

pytestmark = pytest.mark.usefixtures("stock_figure")

CONFIG = {"problem": {"name": "gaussian", "rows": 30, "n": 5}, "eps": 0, "runs": 6}
ENTRY = {"method": "sgd", "mu0": 1, "stop": {"rule": "tolerance", "error": 1e-10}}


@pytest.mark.parametrize(
    ("printed", "added"),
    [("k", []), ("steps", ["steps"]), ("steps_pm", ["steps", "steps_stderr"]), ("k_pm", ["k_stderr"])],
)
def test_a_table_has_them_only_if_it_prints_them(printed, added):
    assert list(sgdip.run(CONFIG | {"methods": ENTRY | {"columns": printed}}).table) == [*COLUMNS, *added]


@pytest.mark.parametrize("draws", [1, 4])
def test_they_are_the_mean_and_its_standard_error_over_the_runs_or_the_draws(draws):
    result = sgdip.run(CONFIG | {"noise": {"draws": draws}, "methods": ENTRY | {"columns": ["steps_pm", "k_pm"]}})
    k = result.runs["k"] if draws == 1 else result.runs.groupby("draw")["k"].mean()
    found = result.table.loc[0, ["steps", "steps_stderr", "k_stderr"]].tolist()
    assert k.sem() > 0 and found == pytest.approx([30 * k.mean(), 30 * k.sem(), k.sem()])


def test_a_fixed_stop_has_no_scatter_and_a_diverged_cell_no_steps():
    entry = {"method": "sgd", "stop": {"rule": "fixed", "steps": 700}, "columns": ["steps_pm", "k_pm"]}
    table = sgdip.run(CONFIG | {"noise": {"draws": 3}, "methods": entry | {"sweep": {"c0": ["c", "90c"]}}}).table
    np.testing.assert_array_equal(table[["steps", "steps_stderr", "k_stderr"]], [[700, 0, 0], [np.nan] * 3])


def test_a_users_measure_or_swept_key_keeps_the_name():
    @sgdip.register_method("mine")
    class Mine(sgdip.SGD):
        steps: int = 1

    entry = {"method": "mine", "stop": {"rule": "fixed", "steps": 50}, "sweep": {"steps": [2, 3]}}
    assert list(sgdip.run(CONFIG | {"methods": entry}).table) == [*COLUMNS, "steps"]
    table = sgdip.run(CONFIG | {"methods": entry | {"columns": "steps"}}).table
    assert (table["steps"].tolist(), table["mean_steps"].tolist()) == ([2, 3], [50, 50])

    sgdip.register_measure("steps")(lambda: 7)
    table = sgdip.run(CONFIG | {"measures": "steps", "methods": ENTRY | {"columns": "steps"}}).table
    assert list(table) == [*COLUMNS, "steps"] and table["steps"][0] == 7


def test_they_are_stored_and_checked():
    config = write_config(**CONFIG, methods=ENTRY | {"columns": ["steps_pm", "k_pm"]})
    invoke("run", config)
    invoke("check", config)
    table = pd.read_csv("results/small/table.csv")
    changed = {"steps": 1.02 * table["steps"], "steps_stderr": 2 * table["steps_stderr"], "k_stderr": 0}
    table.assign(**changed).to_csv("results/small/table.csv", index=False)
    complaints = invoke("check", config, status=1)
    assert all(f" {name} stored" in complaints for name in changed)
