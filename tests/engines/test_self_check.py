"""A rule means what it says: where its graph would not, it runs in eager mode."""

import numpy as np
import pytest
from support.called import DENSE, SPARSE, STUDY, A, first_state, gradient, method_of, simply_called, solved

import sgdip
from sgdip.common.errors import Note


def halve(r):
    r *= 0.5


def type_test(x, A, y, eta):
    z = x - eta * gradient(x, A, y)
    return np.maximum(z, 0) if isinstance(z, np.ndarray) else z


def guarded(x, A, y, eta):
    try:
        return x - eta * gradient(x, A, y) / float(1 + x @ x)
    except Exception:
        return x


def helper_in_place(x, A, y, eta):
    halve(r := A @ x - y)
    return x - eta * A.T @ r


def state_in_place(x, m, A, y, eta):
    m *= 0.5
    m += gradient(x, A, y)
    return x - eta * m


def fused(x, A, y, eta):
    g = gradient(x, A, y)
    return x - eta * g * (g * g - (g * g).max() >= 0)


def late(x, A, y, eta, k):
    return type_test(x, A, y, eta) if 100 < k < 103 else x - eta * gradient(x, A, y)


def late_by_state(x, t, A, y, eta):
    return {"x": type_test(x, A, y, eta) if t > 165 else x - eta * gradient(x, A, y), "t": t + 1}


def once_by_state(x, t, A, y, eta):
    return {"x": type_test(x, A, y, eta) if t == 133 else x - eta * gradient(x, A, y), "t": t + 1}


def caught_late(x, t, A, y, eta):
    try:
        scale = 1 + float(x @ x)
    except Exception:
        scale = 1
    return {"x": x - eta * gradient(x, A, y) / np.where(t == 133, scale, 1), "t": t + 1}


def into_out(x, m, A, y, eta):
    np.multiply(gradient(x, A, y), eta, out=m, where=x < 0.1)
    x[::2] -= m[::2]
    return x - m


def rare(x, A, y, eta, rng):
    return type_test(x, A, y, eta) if rng.random() < 0.02 else x - eta * gradient(x, A, y)


TRAPS = {
    "non-zeros": lambda x, A, y, eta: x - eta * gradient(x, A, y) / np.maximum(np.sum(A != 0, axis=0), 1),
    "stages": lambda x, A, y, eta, k: x - eta * 0.1 ** ((k > 4) + (k > 8)) * gradient(x, A, y),
    "stages of a counter": lambda x, t, A, y, eta: {
        "x": x - eta * gradient(x, A, y) / (1 + ((t > 4) + (t > 8))),
        "t": t + 1,
    },
    "k is whole": lambda x, A, y, eta, k: x - eta * [1, 0.5, 0.1][k % 3] * (k & 1) * gradient(x, A, y),
    "periods": lambda x, t, A, y, eta, k: {
        "x": x - eta * ((k / 10) % 1.2 + (t * 0.1 // 0.3) % 2 + (-t) % 3) / 4 * gradient(x, A, y),
        "t": t + 1,
    },
    "pseudo-inverse": lambda x, A, y: x + np.linalg.pinv(A) @ (y - A @ x),
    "late stages": lambda x, t, A, y, eta: {
        "x": x - eta * gradient(x, A, y) / (1 + ((t == 133) + (t > 8))),
        "t": t + 1,
    },
    **{f.__name__: f for f in (type_test, guarded, caught_late, helper_in_place, state_in_place, into_out, fused)},
    **{f.__name__: f for f in (late, late_by_state, once_by_state, rare)},
}


def plain(update, batch=1, epochs=10):
    with np.errstate(all="ignore"):
        return simply_called(update, first_state, batch, 0, steps=epochs * -(-len(A) // batch))


@pytest.mark.parametrize("engine", ["auto", "numpy"])
@pytest.mark.parametrize(("case", "batch"), [(DENSE, 1), (SPARSE, 4)], ids=["dense", "sparse"])
@pytest.mark.parametrize("name", TRAPS)
def test_a_trap_gives_the_plain_loop(name, case, batch, engine):
    found, notes = solved(TRAPS[name], case, batch, engine, epochs=10 * batch)
    np.testing.assert_allclose(found.x, plain(TRAPS[name], batch, 10 * batch), atol=1e-11)
    assert len(notes) <= 1 and all("test_self_check.py, line" in note and "slower" in note for note in notes)
    assert not notes or name not in ("stages", "state_in_place", "periods")


@pytest.mark.parametrize("update", [type_test, late, once_by_state])
def test_the_compiled_engine_refuses_what_it_cannot_run(update):
    with pytest.raises(sgdip.InputError, match=r"line \d+.*would differ from what NumPy gives.*engine: auto"):
        solved(update, DENSE, engine="numba")


@pytest.mark.parametrize("update", [type_test, late])
def test_only_that_entry_runs_in_eager_mode(update):
    sgdip.register_method("mine")(type(method_of(update)))
    methods = [{"method": name, "x0": -1, "stop": {"rule": "fixed", "epochs": 3}} for name in ("mine", "sgd")]
    with pytest.warns(Note, match="slower") as notes:
        table = sgdip.run(STUDY | {"problem": {"name": "shaw", "n": 64}, "eps": [0.1, 0.2], "methods": methods}).table
    assert len({str(note.message) for note in notes}) == 1
    assert (table["rank"][table["id"] == "mine"] == 64).all() and (table["rank"][table["id"] == "sgd"] < 64).all()
