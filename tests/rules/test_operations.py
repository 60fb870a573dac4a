"""Every entry of the table of operations runs on both engines, and gives what NumPy gives."""

import numpy as np
import pytest
from support.called import DENSE, SPARSE, method_of

import sgdip
from sgdip.engines.trajectory import Trials
from sgdip.methods import METHODS, prepare
from sgdip.methods.prepared import RuleTraits
from sgdip.rules.operations import OPERATIONS

pytestmark = pytest.mark.filterwarnings("error::sgdip.common.errors.Note")
START = np.linspace(0.1, 0.9, 10)[[3, 1, 4, 0, 5, 9, 2, 6, 8, 7]]


def by_its_numpy_function(name):
    """Return a rule for an operation that a rule calls by its name. A new such entry needs no line in this file."""
    function = getattr(np, name)
    if name == "arccosh":
        return lambda x: function(1 + x)
    if getattr(function, "nin", 1) == 2:
        return lambda x: 1.0 * function(x, 1 - x / 2)
    return lambda x: x + function(x)


def with_entries_set(x, rng):
    x[rng.integers(10)] = 5
    x[rng.integers(10, size=3)] = x[:3] + 1
    return x


# The rules, and their keys, that emit the other operations.
RULES = {
    "where": (lambda x: np.where(x > 0.5, x, -x), {}),
    **dict.fromkeys(["at_least", "at_most"], (lambda x: x + START - 0.5, {"bounds": [0, 1]})),
    **dict.fromkeys(["input", "number", "array"], (lambda x: 2 * x + START, {})),
    "block_rows": (lambda x, A: x + A.T @ np.sum(A**2, axis=1), {"minibatch": 3}),
    "random": (lambda x, rng: x + rng.random(10), {}),
    "pcg_uniform": (lambda x, rng: x + rng.choice(2, 10, p=[0.3, 0.7]), {}),
    "pcg_integers": (lambda x, rng: x + rng.choice(7, 10), {}),
    "pcg_sample": (lambda x, rng: x + rng.choice(17, 10, replace=False), {}),
    "fill": (lambda x: np.full_like(x, x.sum()), {}),
    "cast": (lambda x, A: x + A.T @ ((A @ x) * START[:4]), {"minibatch": 4}),
    **dict.fromkeys(["unit", "put"], (with_entries_set, {})),
    "scatter_add": (lambda x, A, rng: x + A[:, rng.integers(10, size=9)].sum(axis=1) @ A, {"batch": 4}),
    "entry": (lambda x: x + x[3], {}),
    "take": (lambda x: x[::-1], {}),
    "shift": (lambda x: np.roll(x, 1), {}),
    "search": (lambda x, rng: x + rng.choice(10, p=x / x.sum()), {}),
    "row": (lambda x, a: x + a, {}),
    **dict.fromkeys(["times", "transposed_times"], (lambda x, A: A.T @ (A @ x), {"batch": 4})),
}


class Sorted(sgdip.Mirror):
    def primal(self, xi, weights):
        return np.partition(xi, 3, axis=-1)


def prepared_with(name):
    if name == "pattern":
        return prepare(METHODS["saga"](x0=START), SPARSE)
    if name == "opaque":
        return prepare(METHODS["heavy_ball"](mirror=Sorted()), DENSE)
    update, keys = RULES[name] if name in RULES else (by_its_numpy_function(name), {})
    return prepare(method_of(update, x0=START, **keys), DENSE)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("name", OPERATIONS)
def test_an_operation_gives_what_eager_mode_gives(name, compiled):
    prepared = prepared_with(name)
    assert any(node.op == name for node in prepared.traced(prepared.full_system).update.live.values())
    step = np.array([3 if name in ("pattern", "opaque") else 1])
    found = prepared.start(None, Trials(7, 0, compiled, checked=False)).advance(step)
    eager = prepared.with_traits(RuleTraits(eager=True))
    if name == "pattern":  # only a traced rule has its sparse form
        eager = prepare(eager.method, DENSE, eager.traits)
    expected = eager.start(None, Trials(7, 0, False, checked=False)).advance(step)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(found, expected, rtol=1e-13, atol=1e-15)
