"""A setting that a user's rule never uses gets a note, and one that it may use gets none."""

import warnings

import numpy as np
import pytest

import sgdip
from sgdip.common.errors import Note
from sgdip.methods import METHODS, prepare
from sgdip.problems.noise import Noise
from sgdip.problems.problem import Problem

CASE = Problem.of(np.random.default_rng(0).random((12, 5)), np.ones(5)).case(0, 0.1, Noise())


def notes_on(method):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        prepare(method, CASE).validate(must_compile=False)
    return [str(warning.message) for warning in caught if "no effect" in str(warning.message)]


class Gradient(sgdip.RowAction):
    def update(self, x, A, y, eta):
        return x - eta * A.T @ (A @ x - y)


class Projection(sgdip.SGD):
    def update(self, x, a, y):
        return x + (y - a @ x) / (a @ a) * a


class AsksAndIgnores(sgdip.SGD):
    _private: float = 1.0

    def update(self, x, a, y, eta):
        return x + (y - a @ x) / (a @ a) * a


class Overwrites(sgdip.SGD):
    def update(self, x, a, y, eta):
        eta = 1 / (a @ a)
        return x + eta * (y - a @ x) * a


class NotCompiled(sgdip.SGD):
    def update(self, x, A, y, eta):
        return x + np.linalg.lstsq(A, y - A @ x, rcond=None)[0]


class Generator(sgdip.SGD):
    def iterate(self, A, y, rows):
        yield np.zeros(A.shape[1])


class OwnSchedule(sgdip.SGD):
    def step_sizes(self, c0, k, n):
        return 0.1 / k


class ScaledSchedule(sgdip.SGD):
    def step_sizes(self, c0, k, n):
        return super().step_sizes(c0, k, n) / 2


class ReadsTheKey(sgdip.RowAction):
    def update(self, x, a, y):
        return x + float(self.c0) * (y - a @ x) * a


class AsksForTheKey(sgdip.RowAction):
    def update(self, x, a, y, c0):
        return x + c0 * (y - a @ x) * a


class OnlyInFullPass(sgdip.RowAction):
    def full_pass(self, x, A, y, eta):
        return x - eta * A.T @ (A @ x - y)

    def update(self, x):
        return x


class LateAndEager(sgdip.RowAction):
    def update(self, x, A, y, eta, k):
        return np.sort(x) if k < 1000 else x - eta * A.T @ (A @ x - y)


@pytest.mark.parametrize("keys", [{"c0": "c"}, {"step": "c/k"}, {"mu0": 0.5}, {"alpha": 0.3}, {"skip_tau": 2}], ids=str)
@pytest.mark.parametrize("cls", [Projection, AsksAndIgnores, Overwrites, NotCompiled, Generator])
def test_a_step_size_that_is_never_used(cls, keys):
    [note] = notes_on(cls(**keys))
    assert f"The value of {next(iter(keys))} has no effect" in note and cls.__name__ in note
    assert not notes_on(cls())


@pytest.mark.parametrize("key", ["c0", "alpha"])
def test_a_key_that_a_schedule_ignores(key):
    [note] = notes_on(OwnSchedule(**{key: 0.1}))
    assert key in note


@pytest.mark.parametrize("cls", [Gradient, ScaledSchedule, ReadsTheKey, AsksForTheKey, OnlyInFullPass, LateAndEager])
def test_a_step_size_that_is_used(cls):
    assert not notes_on(cls(c0=0.1))


def test_a_decay_that_is_used():
    class Clipped(sgdip.SGD):
        def update(self, x, A, y, eta):
            return np.maximum(super().update(x, A, y, eta), 0)

    assert not notes_on(Clipped(alpha=0.3)) + notes_on(ScaledSchedule(alpha=0.3))


@pytest.mark.parametrize("verb", ["sweep", "tune"])
def test_a_study_shows_the_note(verb):
    sgdip.register_method("mine")(Projection)
    entry = {"method": "mine", verb: {"c0": ["c", "c/10"]}, "stop": {"rule": "fixed", "epochs": 1}}
    with pytest.warns(Note, match="c0 has no effect"):
        sgdip.run({"problem": {"name": "shaw", "n": 8}, "eps": 0.1, "runs": 2, "methods": entry})


def with_field(name, base=Gradient, **functions):
    return type("Mine", (base,), {"__annotations__": {name: float}, "__module__": __name__, name: 0.5} | functions)()


@pytest.mark.parametrize(
    ("name", "base"),
    [
        *((name, Gradient) for name in ("minibatch", "average", "bounds", "x0", "step")),
        ("bounds", METHODS["landweber"]),
        ("mirror", METHODS["heavy_ball"]),
    ],
)
def test_a_field_that_hides_a_key(name, base):
    [note] = notes_on(with_field(name, base))
    assert f"hides the shared key {name}" in note


def test_a_namesake_is_no_reading():
    def update(self, x, a, y, average):
        return x + np.average(y - a @ x) * a / 10

    assert notes_on(with_field("average", update=update))


def from_outside(method):
    return method.average


@pytest.mark.parametrize(
    "functions",
    [
        {"update": lambda self, x, average: average * x},
        {"update": lambda self, x: self.average * x},
        {"update": lambda self, x: from_outside(self) * x},
        {"update": lambda self, x: self.model_dump()["average"] * x},
        {"update": lambda self, x: sum(self.average * x for _ in range(2))},
        {"update": lambda self, x: self.half * x, "half": property(lambda self: self.average / 2)},
        {"update": lambda self, x, half: half * x, "half": sgdip.once(lambda self, average: average / 2)},
        {"output": lambda self, x: self.average * x},
    ],
)
def test_a_field_that_is_read(functions):
    assert not notes_on(with_field("average", **functions))


@pytest.mark.parametrize(("name", "method"), [("alpha", "sgd"), ("M", "svrg"), ("beta", "heavy_ball")])
def test_a_field_that_the_built_in_rule_reads(name, method):
    assert not notes_on(with_field(name, METHODS[method]))
