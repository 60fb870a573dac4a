"""Rules that cannot be compiled, or that would silently mean something else if they were."""

import math
from pathlib import Path

import numpy as np
import pytest
from conftest import cli, write_config
from support.called import DENSE, FIXED, assert_as_called, gradient, method_of, rng
from support.running import start

import sgdip
from sgdip.common.errors import Note
from sgdip.engines.trajectory import Trials


def shrinking(x, A, y, eta):
    g = gradient(x, A, y)
    while g @ g > 1:
        g = g / 2
    return {"x": x - eta * g}


def guarded(x, A, y, eta):
    assert x @ x < 1e9
    return {"x": x - eta * gradient(x, A, y)}


@pytest.mark.parametrize(
    ("update", "cause"),
    [
        (lambda x, A, y, eta: np.sort(x - eta * gradient(x, A, y)), r"np.sort is not known"),
        (shrinking, r"\(while g @ g > 1:\).*decisions"),
        (lambda x, A, y, k: {"x": x - gradient(x, A, y) / 9 / math.sqrt(k)}, "plain value"),
        (lambda x, A, y: {"x": x - gradient(x, A, y) / (1 + np.linalg.norm(A) ** 2)}, "ask for `norm`"),
        (guarded, "may raise an error"),
    ],
)
@pytest.mark.parametrize("batch", [1, 4])
def test_a_rule_that_cannot_be_compiled_runs_as_written(update, cause, batch):
    with pytest.raises(sgdip.InputError, match=rf"test_rule_faults.py, line \d+.*{cause}.*engine: auto"):
        assert_as_called(update, lambda: {}, DENSE, batch, compiled=True)
    with pytest.warns(Note, match="slower"):
        assert_as_called(update, lambda: {}, DENSE, batch, compiled=False)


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


@pytest.mark.parametrize("compiled", [True, False])
def test_an_argument_with_a_default_gets_its_value_if_there_is_one(compiled):
    class Shift(sgdip.RowAction):
        beta: float = 0.5

        def update(self, x, beta=0.5, k=1, own=10):
            return x + beta * k * own

        def output(self):
            return {}

    assert (start(Shift(beta=2), DENSE, None, Trials(1, 0, compiled)).advance(np.array([2])) == 60).all()


def test_a_field_cannot_be_taken_for_a_given_argument():
    class Own(sgdip.RowAction):
        eta: float = 0.3

        def update(self, x, eta):
            return x + eta

    class Schedule(sgdip.SGD):
        eta: str = "unused"

    with pytest.raises(sgdip.InputError, match="'eta' is a field, and also"):
        start(Own(), DENSE, None, Trials(1, 0, False))
    own, plain = (
        start(kind(), DENSE, None, Trials(1, 0, False)).advance(np.array([9])) for kind in (Schedule, sgdip.SGD)
    )
    assert (own == plain).all()


def test_a_rule_that_divides_by_a_faint_row_stays_out_of_the_subspace():
    @sgdip.register_method("projections")
    class Projections(sgdip.RowAction):
        def update(self, x, a, y):
            return x - (a @ x - y) / (a @ a) * a

    study = {"problem": {"name": "heat", "n": 100}, "eps": 0, "runs": 5, "methods": {"method": "projections"} | FIXED}
    errors = [sgdip.run(study | {"subspace": subspace}).table["error"][0] for subspace in (True, False)]
    assert errors[0] == pytest.approx(errors[1], rel=1e-3)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    ("update", "keys", "message"),
    [
        (lambda x, etta: x, {}, "unknown argument 'etta'; did you mean 'eta'"),
        (lambda x: {"z": x}, {}, "'z', which is not part of its state"),
        (lambda x: (x, x), {}, "return the new x, or a dict"),
        (lambda x, a: x, {"batch": 2}, "a needs single rows"),
        (lambda x, A: A @ x, {"batch": 2}, "another shape"),
        (lambda x: x * undefined, {}, r"line \d+.*NameError"),  # noqa: F821
    ],
)
def test_slips_are_explained(update, keys, message, compiled):
    with pytest.raises(sgdip.InputError, match=message):
        start(method_of(update, **keys), DENSE, None, Trials(1, 0, compiled)).advance(np.array([1]))


def test_the_command_names_the_line_before_any_work():
    Path("mine.py").write_text(
        "import numpy, sgdip\n@sgdip.register_method('mine')\nclass Mine(sgdip.RowAction):\n"
        "    def update(self, x, A, y, eta):\n        return numpy.sort(x - eta * A.T @ (A @ x - y))\n"
    )
    config = write_config(plugins="mine.py", runs=2, methods=[{"method": "mine"} | FIXED])
    assert "mine.py, line 5 (return numpy.sort" in cli("run", config, "--engine", "numba", status=2).stderr
    assert cli("run", config).stderr.count("mine.py, line 5") == 1
