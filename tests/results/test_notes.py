"""A note is shown on every run, whether or not its cell is computed, and it is stored with the result."""

import json
import warnings
from pathlib import Path

import pytest
from conftest import DATA, SMALL, write_config
from support.cache import cached_cells
from support.in_process import invoke

import sgdip
from sgdip.common.errors import Note, note
from sgdip.execution import forks, sharing, workers

pytestmark = pytest.mark.usefixtures("stock_figure")

NOTING = """
import sgdip
from sgdip.common.errors import note

@sgdip.register_method("noting")
class Noting(sgdip.Method):
    draws_rows = True
    after: int = 0

    def iterate(self, A, y, rows):
        for step, _ in enumerate(rows, start=1):
            if step == self.after:
                note("A late step was taken.")
            yield 0 * A[0]
"""
BRIEF = {"rule": "fixed", "epochs": 2}
NOTING_ENTRY = {"method": "noting", "after": 60, "stop": BRIEF}


def shown(action):
    """Return the notes that a call shows under Python's usual filter, and what it returns."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        returned = action()
    return [str(warning.message) for warning in caught if warning.category is Note], returned


@pytest.fixture(autouse=True)
def plugin():
    Path("noting.py").write_text(NOTING)


@pytest.mark.parametrize("how", ["one core", "threads", "forks"])
def test_the_note_of_a_cell_comes_on_every_run(how, monkeypatch):
    if how == "threads":
        monkeypatch.setattr(forks, "can_fork", lambda: False)
    config = SMALL | {"plugins": "noting.py", "methods": [NOTING_ENTRY, "cgls"]}
    expected = ["noting: A late step was taken."]
    for _ in range(2):
        notes, result = shown(lambda: sgdip.run(config, out="out", jobs=1 if how == "one core" else 2))
        assert notes == result.notes == sgdip.Result.read("out").notes == expected
        assert json.loads(Path("out/run.json").read_text())["notes"] == expected
        assert len(cached_cells()) == 4
        monkeypatch.setattr(workers, "compute", None)  # the second run must not need it


def test_the_note_of_a_run_on_a_borrowed_core(monkeypatch):
    monkeypatch.setattr(sharing, "_WORTH_SECONDS", 0)
    config = SMALL | {"plugins": "noting.py", "eps": 0.01, "methods": NOTING_ENTRY}
    assert shown(lambda: sgdip.run(config, jobs=2))[0] == ["A late step was taken."]


@pytest.mark.parametrize(
    ("after", "place"),
    [
        ({0.01: 60, 0.02: 0, 0.05: 0}, "eps=1e-2, noting"),
        ({0.01: 60, 0.02: 60, 0.05: 0}, "in 2 of 3 cells"),
    ],
)
def test_a_note_says_which_cells_it_is_about(after, place):
    config = SMALL | {"plugins": "noting.py", "eps": list(after), "methods": NOTING_ENTRY | {"after": {"eps": after}}}
    [text], _ = shown(lambda: sgdip.run(config))
    assert text.endswith(f"{place}: A late step was taken.")


def test_the_notes_of_finished_cells_come_although_another_cell_fails(monkeypatch):
    compute = workers.compute

    def fail_on_cgls(problem, job, *callbacks):
        if job.runs == 1:
            raise sgdip.RunError("out of order")
        return compute(problem, job, *callbacks)

    def run():
        with pytest.raises(sgdip.RunError, match="out of order"):
            sgdip.run(SMALL | {"plugins": "noting.py", "methods": ["cgls", NOTING_ENTRY]}, jobs=1)

    monkeypatch.setattr(workers, "compute", fail_on_cgls)
    assert shown(run)[0] == ["noting: A late step was taken."]


def test_the_note_of_a_check_comes_although_the_check_is_skipped(monkeypatch):
    checks = []

    def check_cells(*arguments):
        checks.append(arguments)
        note("Found by a check.")

    monkeypatch.setattr("sgdip.config.expand.check_cells", check_cells)
    config = write_config(methods="cgls")
    for _ in range(2):
        assert shown(lambda: invoke("run", config))[0] == ["Found by a check."]
        assert sgdip.Result.read("results/small").notes == ["Found by a check."]
    assert len(checks) == 1


def test_a_note_of_both_the_check_and_the_cell_comes_once():
    config = write_config(methods={"method": "sart", "stop": BRIEF})
    for _ in range(2):
        [text], _ = shown(lambda: invoke("run", config))
        assert text.startswith("sart on single rows")
    assert sgdip.run(write_config(methods={"method": "sart", "batch": 8, "stop": BRIEF})).notes == []


def test_the_note_of_a_figure_comes_although_it_is_not_drawn_again(monkeypatch):
    from sgdip.show import figure

    stock = figure.figure_files
    monkeypatch.setattr(figure, "figure_files", lambda result: note("A font is missing.") or stock(result))
    config = write_config(methods="cgls")
    assert shown(lambda: invoke("run", config))[0] == ["A font is missing."]
    notes, output = shown(lambda: invoke("run", config))
    assert notes == ["A font is missing."] and "up to date" in output


@pytest.mark.parametrize("folder", ["format1", "format2"])
def test_a_result_that_was_stored_without_notes_has_none(folder):
    assert sgdip.Result.read(next(DATA.glob(f"{folder}/**/run.json")).parent).notes == []


def test_if_every_tuned_value_diverges_none_is_called_the_best():
    entry = {"method": "sgd", "tune": {"c0": ["300c", "1000c"]}, "stop": {"rule": "fixed", "epochs": 30}}
    [text], result = shown(lambda: sgdip.run(SMALL | {"methods": entry}))
    assert set(result.table["status"]) == {"diverged"}
    assert "every tuned value diverged in 2 of 2 cells" in text and "best" not in text


def test_if_the_tuned_values_make_no_difference_none_is_called_the_best():
    entry = {"method": "landweber", "tune": {"bounds": [[-50, 50], [-99, 99]]}, "stop": BRIEF}
    [text], _ = shown(lambda: sgdip.run(SMALL | {"methods": entry}))
    assert "every tuned value gave the same result in 2 of 2 cells" in text and "best" not in text
