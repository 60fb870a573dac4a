"""No value, however large or small, makes the comparison of two results pass what has really moved."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from conftest import write_config
from support.in_process import invoke

import sgdip
from sgdip.config.expand import expand
from sgdip.config.model import load
from sgdip.execution.runner import Runner
from sgdip.results.compare import differences

GRAVITY = {"problem": {"name": "gravity", "n": 16}, "eps": 0.05, "runs": 2}
CONSISTENT = {"problem": {"name": "gaussian", "rows": 30, "n": 5}, "eps": 0, "runs": 3}


def computed(config):
    """Return a result, and a function that gives what moved between an altered copy of it and itself."""
    experiment = expand(load(config))
    [result] = Runner(jobs=1).results([experiment])
    return result, lambda **parts: list(differences(replace(result, **parts), result, experiment.cells))


def scaled(frame, column, factor):
    """Return the frame with the column's last value multiplied."""
    return frame.assign(**{column: frame[column] * np.where(frame.index == len(frame) - 1, factor, 1)})


@pytest.mark.parametrize(
    ("error", "measure", "tolerance"),
    [("relative_squared", "relative", 1e-24), ("relative", "squared", 1e-12), ("mine", "bias", 1e-24)],
)
def test_an_error_that_is_tiny_beside_the_first_is_still_compared(error, measure, tolerance):
    sgdip.register_measure("mine")(lambda x, x_true: np.sum((x - x_true) ** 2))
    entry = {"method": "kaczmarz", "stop": {"rule": "tolerance", "error": tolerance}}
    result, moved = computed(CONSISTENT | {"error": error, "measures": measure, "methods": entry})
    assert result.table["status"][0] == "ok" and not moved()
    for part, column, factor in [("table", "error", 1.1), ("runs", "error", 3), ("table", measure, 5)]:
        frame = getattr(result, part)
        assert moved(**{part: scaled(frame, column, factor)}), (part, column)
        assert not moved(**{part: scaled(frame, column, 1.001)}), (part, column)  # as rounding moves it
    curves = result.curves
    assert moved(curves=curves.assign(error=curves["error"] * np.where(curves["error"] < 1e4 * tolerance, 2, 1)))


@pytest.mark.parametrize("start", [np.inf, 1e300])
@pytest.mark.parametrize("column", ["error", "mine"])
def test_a_huge_value_at_the_start_allows_nothing(start, column):
    sgdip.register_measure("mine")(lambda residual, k: residual if k else start)
    keys = {"error": "mine"} if column == "error" else {"measures": "mine"}
    result, moved = computed(GRAVITY | keys | {"methods": {"method": "landweber", "stop": "discrepancy"}})
    assert not moved()
    for part in ("table", "curves", "runs"):
        for factor in (2, np.inf, np.nan):
            assert moved(**{part: scaled(getattr(result, part), column, factor)}), (part, factor)


def test_a_measure_is_compared_even_where_the_runs_may_have_taken_other_paths():
    sgdip.register_measure("mine")(lambda x: x.max())
    entry = {"method": "sgd", "skip_tau": 1.4, "stop": {"rule": "fixed", "epochs": 150}}
    result, moved = computed(GRAVITY | {"measures": "mine", "methods": entry})
    assert not moved(table=scaled(result.table, "mine", 1.2)) and moved(table=scaled(result.table, "mine", 1000))


def test_a_solution_that_is_not_a_number_has_moved():
    result, moved = computed(GRAVITY | {"methods": "cgls", "figure": {"show": "solution"}})
    assert len(moved(solutions={key: np.nan * x for key, x in result.solutions.items()})) == 1


@pytest.mark.usefixtures("stock_figure")
def test_an_edited_error_that_starts_at_infinity_fails_the_check_and_is_written_anew():
    plugin = "import sgdip\nsgdip.register_measure('mine')(lambda residual, k: {} * residual if k else float('inf'))"
    config = write_config(**GRAVITY, plugins="p.py", error="mine", methods={"method": "cgls", "stop": "discrepancy"})
    Path("p.py").write_text(plugin.format(1))
    invoke("run", config)
    before = sgdip.Result.read("results/small").table["error"][0]
    Path("p.py").write_text(plugin.format(100))
    assert "error stored" in invoke("check", config, status=1)
    invoke("run", config)
    assert sgdip.Result.read("results/small").table["error"][0] == pytest.approx(100 * before)
