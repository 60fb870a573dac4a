"""A small system, and what a rule gives on it when it is simply called."""

import numpy as np
import scipy
from support.running import start

import sgdip
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Trials
from sgdip.methods import prepare
from sgdip.problems.noise import Noise
from sgdip.problems.problem import Problem

rng = np.random.default_rng(0)
A = rng.standard_normal((17, 10)) * (rng.random((17, 10)) < 0.5)
X, SCALES, ETA, STEPS = rng.standard_normal(10), rng.uniform(0.5, 1, 10), 0.03, 60
DENSE, SPARSE = (Problem.of(form, X).case(0, 0.1, Noise()) for form in (A, scipy.sparse.csr_array(A)))


def gradient(x, A, y):
    return A.T @ (A @ x - y)


def method_of(update, initial_state=lambda: {}, **keys):
    class Mine(sgdip.RowAction):
        pass

    Mine.update, Mine.initial_state = staticmethod(update), staticmethod(initial_state)
    return Mine(c0=ETA, **keys)


def simply_called(update, initial_state, batch, indices):
    def call(function, **values):
        return function(
            **{name: values[name] for name in function.__code__.co_varnames[: function.__code__.co_argcount]}
        )

    blocks = [slice(first, first + batch) for first in range(0, len(A), batch)]
    norms = np.array([np.linalg.norm(A[rows], 2) for rows in blocks])
    state = {"x": np.zeros(10)} | call(initial_state, x=np.zeros(10), y=DENSE.y, norm=norms)
    for k, i in enumerate(indices, start=1):
        parts = {"visits": i, "z": blocks[i]}
        own = {name: value[parts[name]] if name in parts else value for name, value in state.items()}
        for name, value in call(
            update, A=A[blocks[i]], y=DENSE.y[blocks[i]], eta=ETA, k=k, norm=norms[i], **own
        ).items():
            if name in parts:
                state[name][parts[name]] = value
            else:
                state[name] = value
    return state["x"]


def assert_as_called(update, initial_state, case, batch, compiled):
    method = method_of(update, initial_state, batch=batch)
    found = start(method, case, None, Trials(2, 0, compiled)).advance(np.array([STEPS]))[0]
    indices = Streams("uniform", 0, 2, prepare(method, case).block_norms).draw(0, STEPS)
    np.testing.assert_allclose(found, [simply_called(update, initial_state, batch, i) for i in indices], atol=1e-11)


STUDY = {"problem": {"name": "shaw", "n": 16}, "eps": 0.1, "runs": 3}
FIXED = {"stop": {"rule": "fixed", "epochs": 5}}
