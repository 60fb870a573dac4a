"""The notes that name `record_every` and `minimum_norm`."""

import numpy as np
import pytest
from support.cells import cell, notes_of

import sgdip
from sgdip.stopping import stop

DISCREPANCY = {"rule": "discrepancy", "tau": 1.2}


@pytest.mark.parametrize("rule", [DISCREPANCY, "morozov", "gcv"], ids=str)
def test_a_stop_in_the_first_epochs_names_record_every(rule):
    sgdip.register_stop("morozov")(lambda residual, delta: residual <= 1.2 * delta)
    entry = {"method": "sgd", "c0": "c/2", "alpha": 0.3, "stop": rule}
    outcome, [note] = notes_of(entry, "phillips", 400, 5e-2, runs=3)
    assert outcome["k"] < 10 and "record_every" in note
    assert notes_of(entry | {"record_every": 1, "max_epochs": 10}, "phillips", 400, 5e-2, runs=3)[1] == []


@pytest.mark.parametrize(
    ("c0", "record_every", "is_coarse"), [("c/30", None, False), ("c/30", 2000, True), ("c", None, True)]
)
def test_the_note_comes_if_the_spacing_moves_k_by_a_tenth(c0, record_every, is_coarse):
    """With the step c, k is above 10 epochs, but the residual has dipped below τδ between earlier records."""
    entry = {"method": "sgd", "c0": c0, "stop": "discrepancy"}
    coarse, notes = notes_of(entry, "phillips", record_every=record_every)
    exact = cell(entry, "phillips", record_every=1)
    assert coarse["k"] > 10 and (exact["k"] < 0.9 * coarse["k"]) == is_coarse == bool(notes)


def test_a_deterministic_method_that_is_not_checked_at_every_step_says_so(monkeypatch):
    entry = {"method": "sgd", "c0": "c/30", "sampler": "cyclic", "stop": "discrepancy"}
    exact, no_notes = notes_of(entry, "phillips")
    monkeypatch.setattr(stop, "_SECONDS_FOR_EXACT_STEP", 1e-5)
    coarse, [note] = notes_of(entry, "phillips")
    assert not no_notes and coarse["k"] == np.ceil(exact["k"]) > exact["k"] and "record_every: 1" in note
    assert notes_of(entry | {"record_every": 1}, "phillips")[0]["k"] == exact["k"]


@pytest.mark.parametrize("subspace", [True, False])
@pytest.mark.parametrize("method", ["sgd", "kaczmarz", "landweber", "cgls"])
@pytest.mark.parametrize("rule", ["oracle", {"rule": "fixed", "epochs": 100}], ids=["oracle", "fixed"])
def test_an_error_that_stalls_on_a_null_space_names_minimum_norm(rule, method, subspace, rng):
    A, x = rng.standard_normal((10, 40)), rng.standard_normal(40)
    for solution, count in ((x, 1), (np.linalg.pinv(A) @ A @ x, 0)):
        sgdip.register_problem("wide")(lambda n, solution=solution: (A, solution))
        _, notes = notes_of({"method": method, "stop": rule}, "wide", eps=1e-4, runs=2, subspace=subspace)
        assert len(notes) == count and all("stalls" in note and "minimum_norm" in note for note in notes)
