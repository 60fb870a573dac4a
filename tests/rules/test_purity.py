import os
import random
from pathlib import Path

import numpy as np
import pytest
from support.called import DENSE, FIXED, STUDY, gradient, method_of, rng, solved
from support.own_generator import bernoulli
from support.running import start

import sgdip
from sgdip.common.errors import Note
from sgdip.engines.trajectory import Trials
from sgdip.execution import forks


@pytest.mark.parametrize(
    "draw",
    [
        lambda: bernoulli(1e-9),
        lambda: np.random.rand() < 1e-9,
        lambda: random.random() < 1e-9,
        lambda: np.random.default_rng().random() < 1e-9,
        lambda: os.urandom(8) == bytes(8),
    ],
)
def test_a_hidden_generator_makes_a_rule_random(draw):
    sgdip.register_method("mine")(type(method_of(lambda x, k: x + 1 if k > 30 and draw() else x)))
    before = np.random.get_state()[1].copy()
    with pytest.warns(Note, match=r"test_purity.py, line \d+.*random numbers"):
        table = sgdip.run(
            STUDY | {"methods": {"method": "mine", "sampler": "cyclic", "stop": {"rule": "fixed", "epochs": 1}}}
        ).table
    assert table["runs"][0] == 3 and (np.random.get_state()[1] == before).all()


@pytest.mark.parametrize("draw", [lambda: np.random.rand(), lambda: bernoulli(0.5)])
def test_forks_do_not_repeat_each_others_random_numbers(draw):
    @sgdip.register_method("walk")
    class Walk(sgdip.Method):
        draws_rows = True

        def iterate(self, A, y, rows):
            x = np.zeros(A.shape[1])
            for i in rows:
                x[i] += draw()
                yield x

    entry = {"method": "walk", "stop": {"rule": "fixed", "epochs": 1000}}
    runs = sgdip.run(STUDY | {"eps": [0.1, 0.2], "runs": 4, "methods": entry}, jobs=4).runs
    assert runs["error"].nunique() == 8


def test_another_threads_random_numbers_do_not_count(monkeypatch):
    @sgdip.register_method("noisy")
    class Noisy(sgdip.Method):
        def iterate(self, A, y, rows):
            while True:
                yield np.random.rand(A.shape[1])

    monkeypatch.setattr(forks, "can_fork", lambda: False)
    sgdip.register_method("mine")(type(method_of(lambda x, A, y, eta: x - eta * gradient(x, A, y))))
    methods = [
        {"method": "noisy", "stop": {"rule": "fixed", "epochs": 3e4}},
        {"method": "mine", "sweep": {"c0": ["c/2", "c/3", "c/4"]}} | FIXED,
    ]
    assert (sgdip.run(STUDY | {"methods": methods}, jobs=2, engine="numba").table["status"] == "ok").all()


def test_an_import_that_reads_the_clock_is_not_random(monkeypatch):
    Path("clocked.py").write_text("import time\nLOADED = time.time()\nSHARE = 0.5")
    monkeypatch.syspath_prepend(Path.cwd())

    def update(x, A, y, eta):
        import clocked

        return x - clocked.SHARE * eta * gradient(x, A, y)

    assert not solved(update, DENSE)[1]


def test_a_memory_outside_the_state_is_refused():
    memory = {"m": 0}

    def update(x, A, y, eta):
        memory["m"] = memory["m"] / 2 + gradient(x, A, y)
        return x - eta * memory["m"]

    with pytest.raises(sgdip.InputError, match="two calls with the same arguments differ"):
        solved(update, DENSE)


def test_random_numbers_are_not_frozen_into_a_kernel():
    method = method_of(lambda x: x + rng.standard_normal(10))
    with pytest.raises(sgdip.InputError, match="random numbers"):
        start(method, DENSE, None, Trials(1, 0, True))
    moves = np.diff(start(method, DENSE, None, Trials(1, 0, False)).advance(np.arange(3))[:, 0], axis=0)
    assert not np.allclose(*moves)


def test_a_counter_outside_the_state_is_refused():
    class Counting(sgdip.RowAction):
        _steps: int = 0

        def update(self, x):
            self._steps += 1
            return x + 1 if self._steps < 50 else x

    with pytest.raises(sgdip.InputError, match=r"changes 'self\._steps'.*keep it in the state"):
        start(Counting(), DENSE, None, Trials(1, 0, False))
