"""Entries with a sweep."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import SMALL

import sgdip
from sgdip.common.columns import TABLE, always_in
from sgdip.config.expand import expand
from sgdip.config.model import load

QUICK = SMALL | {"eps": 1e-2, "engine": "numpy", "max_epochs": 20}
PLUGIN = """\
import sgdip

@sgdip.register_method("scaled")
class Scaled(sgdip.Method):
    sweep: float = 1
    c0: int = 1

    def iterate(self, A, y, rows):
        yield self.sweep * A.T @ y

@sgdip.register_method("shrunk")
class Shrunk(sgdip.Method):
    k: float = 1

    def iterate(self, A, y, rows):
        yield A.T @ y / self.k
"""


def cells(*methods, overrides=(), **changes):
    return expand(load(QUICK | {"methods": list(methods)} | changes, overrides)).cells


def test_a_sweep_is_its_entries_written_out():
    swept = sgdip.run(QUICK | {"methods": [{"method": "sgd", "sweep": {"c₀": ["c", "c/10"], "alpha": [0, 0.1]}}]}).table
    pairs = [(c0, alpha) for c0 in ("c", "c/10") for alpha in (0, 0.1)]
    entries = [{"method": "sgd", "id": f"sgd c0={c0} alpha={alpha}", "c0": c0, "alpha": alpha} for c0, alpha in pairs]
    pd.testing.assert_frame_equal(swept.drop(columns="alpha"), sgdip.run(QUICK | {"methods": entries}).table)
    assert list(zip(swept["c0"], swept["alpha"], strict=True)) == pairs
    assert list(swept.columns[:20]) == always_in(TABLE, 1)
    data = sgdip.problem(SMALL["problem"], eps=1e-2)
    assert swept["c0_value"].tolist() == pytest.approx(np.array([1, 1, 0.1, 0.1]) / np.sum(data.A**2, axis=1).max())
    assert set(swept["delta"]) == {data.delta}


def test_what_can_be_swept():
    found = cells({"sweep": {"method": ["sgd", "svrg"], "stop.tau": [1.5], "runs": 3}, "stop": "discrepancy"})
    assert [cell.place.id for cell in found] == ["sgd stop.tau=1.5 runs=3", "svrg stop.tau=1.5 runs=3"]
    assert [(type(c.job.method).__name__, c.job.stop.tau, c.job.runs) for c in found] == [
        ("SGD", 1.5, 3),
        ("SVRG", 1.5, 3),
    ]
    [cell] = cells({"method": "svrg", "id": "at {m} {other}", "sweep": {"M": [{"shaw": "3n"}]}})
    assert (cell.place.id, cell.job.method.M, cell.swept) == ("at {shaw: 3n} {other}", "3n", {"M": "3n"})
    entry = {"method": "sgd", "sweep": {"alpha": [0, 0.1]}, "c0": {"alpha": {0: "c", 0.1: {"shaw": "2c"}}}}
    assert [cell.job.method.c0 for cell in cells(entry)] == ["c", "2c"]
    [cell] = cells({"method": "sgd", "stop": "discrepancy"}, overrides=["methods.sgd.sweep.stop.tau=[2]"])
    assert cell.job.stop.tau == 2
    ids = {cell.place.id for cell in cells({"method": "sgd", "sweep": {"x0": np.eye(32)[-2:]}})}
    assert len(ids) == 2 and max(map(len, ids)) < 30


def test_versus_finds_the_same_swept_values():
    sweep = {"c0": ["c/2", "c/4"]}
    found = cells({"method": "sgd", "sweep": sweep}, {"method": "svrg", "sweep": sweep, "versus": "sgd"})
    assert [cell.versus for cell in found] == [None, None, "sgd c0=c/2", "sgd c0=c/4"]
    with pytest.raises(sgdip.InputError, match="name one of its ids, such as 'sgd c0=c/2'"):
        cells({"method": "sgd", "sweep": sweep}, {"method": "svrg", "versus": "sgd"})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sweep": {"alpah": [0]}}, "methods.0.sweep.alpah: unknown key 'alpah'; did you mean 'alpha'"),
        ({"sweep": {"c0": []}}, "methods.0.sweep.c0: the list is empty"),
        ({"sweep": ["c0"]}, "methods.0.sweep: "),
        ({"sweep": {"c0": ["c", "c"]}}, "list each value once"),
        ({"sweep": {"c0": ["c"]}, "c0": "c/2"}, "both set and swept"),
        ({"sweep": {"eps": [1]}}, "a key of the whole experiment"),
        ({"sweep": {"label": ["a"]}}, "cannot be swept"),
        ({"sweep": {"alpha": [0, 1]}}, "alpha: should be less than 1"),
        ({"sweep": {key: range(999) for key in ("alpha", "c0", "batch", "runs")}}, "may have 50,000 cells"),
    ],
)
def test_a_mistake_in_a_sweep_is_named(keys, message):
    with pytest.raises(sgdip.InputError, match=message):
        cells({"method": "sgd"} | keys)


def test_a_plugins_parameters_keep_their_meaning(capsys, monkeypatch):
    monkeypatch.setattr("sgdip.show.figure.figure_files", lambda result: {})
    Path("mine.py").write_text(PLUGIN)
    methods = [{"method": "scaled", "sweep": 3}, {"method": "shrunk", "sweep": {"k": [2, 4]}}]
    methods = [method | {"stop": {"rule": "fixed", "epochs": 1}} for method in methods]
    result, data = (
        sgdip.run(QUICK | {"plugins": "mine.py", "methods": methods}, out="out"),
        sgdip.problem(SMALL["problem"], eps=1e-2),
    )
    assert "running the plugin 'mine.py'" in capsys.readouterr().err
    assert result.iterate("scaled") == pytest.approx(3 * data.A.T @ data.y)
    assert result.iterate(swept_k=4) == pytest.approx(data.A.T @ data.y / 4)
    assert result.table["k"].tolist() == [1, 1, 1]
