"""A small system, and what a rule gives on it when it is simply called."""

import inspect
import warnings

import numpy as np
import scipy
from support.running import start

import sgdip
from sgdip.common.errors import Note
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Trials
from sgdip.problems.noise import Noise
from sgdip.problems.problem import Problem
from sgdip.rules.generator import CounterGenerator

rng = np.random.default_rng(0)
A = rng.standard_normal((17, 10)) * (rng.random((17, 10)) < 0.5)
X, SCALES, ETA, STEPS = rng.standard_normal(10), rng.uniform(0.5, 1, 10), 0.03, 60
DENSE, SPARSE = (Problem.of(form, X, shape=(2, 5)).case(0, 0.1, Noise()) for form in (A, scipy.sparse.csr_array(A)))


def gradient(x, A, y):
    return A.T @ (A @ x - y)


def method_of(update, initial_state=lambda: {}, once=None, per_block=None, **keys):
    def with_self(function):
        def method(self, **given):
            return function(**given)

        parameters = [inspect.Parameter("self", 1), *inspect.signature(function).parameters.values()]
        method.__signature__ = inspect.Signature(parameters)
        return method

    members = {"update": staticmethod(update), "initial_state": staticmethod(initial_state), "__module__": __name__}
    for decorator, functions in ((sgdip.once, once), (sgdip.per_block, per_block)):
        members |= {name: decorator(with_self(function)) for name, function in (functions or {}).items()}
    members |= {"__annotations__": {"c0": float | str}, "c0": ETA}
    return type("Mine", (sgdip.RowAction,), members)(**keys)


def generator_at(seed, run, k):
    """The `rng` of a step."""
    return CounterGenerator(Streams("uniform", seed, 1, np.ones(1), run).rng_keys, k, 0)


def simply_called(update, initial_state, batch, run, once=None, per_block=None, steps=STEPS):
    """State that is named `z` has a value for each row, and `visits` one for each block."""

    def call(function, **values):
        return function(**{name: values[name] for name in inspect.signature(function).parameters})

    batch, y = len(A) if batch == "all" else batch, DENSE.y
    blocks = [slice(first, first + batch) for first in range(0, len(A), batch)]
    norms = np.array([np.linalg.norm(A[rows], 2) for rows in blocks])
    fixed = {name: call(function, A=A, y=y) for name, function in (once or {}).items()}
    fixed |= {"eta": ETA, "n": len(blocks), "delta": DENSE.delta, "shape": (2, 5)}
    state = {"x": np.zeros(10)} | call(initial_state, x=np.zeros(10), A=A, y=y.copy(), norm=norms, **fixed)
    for k, i in enumerate(Streams("uniform", 0, 1, norms, run).draw(0, steps)[0], start=1):
        parts, block = {"visits": i, "z": blocks[i]}, {"A": A[blocks[i]], "y": y[blocks[i]].copy()}
        block |= {name: call(function, **block) for name, function in (per_block or {}).items()}
        own = {name: value[parts[name]] if name in parts else value for name, value in state.items()}
        changes = call(
            update, a=A[blocks[i]][0], k=k, norm=norms[i], rng=generator_at(0, run, k), **block, **fixed, **own
        )
        for name, value in (changes if isinstance(changes, dict) else {"x": changes}).items():
            if name in parts:
                state[name][parts[name]] = value
            else:
                state[name] = value
    return state["x"]


def assert_as_called(update, initial_state, case, batch, compiled, runs=2, **constants):
    """Under the compiled engine, the rule must compile."""
    method = method_of(update, initial_state, batch=batch, **constants)
    found = start(method, case, None, Trials(runs, 0, compiled)).advance(np.array([STEPS]))[0]
    with np.errstate(all="ignore"):
        expected = [simply_called(update, initial_state, batch, run, **constants) for run in range(runs)]
    assert np.isfinite(expected).all() and np.any(expected)
    np.testing.assert_allclose(found, expected, atol=1e-11)


STUDY = {"problem": {"name": "shaw", "n": 16}, "eps": 0.1, "runs": 3}
FIXED = {"stop": {"rule": "fixed", "epochs": 5}}


def first_state(x):
    return {"m": 0 * x, "t": 0}


def solved(update, case, batch=1, engine="auto", epochs=10):
    """x, and the notes."""
    sgdip.register_method("mine")(type(method_of(update, first_state)))
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        found = sgdip.solve(case.operator.A, case.y, "mine", batch=batch, stop="fixed", epochs=epochs, engine=engine)
    return found, [str(note.message) for note in heard if note.category is Note]
