"""A rule means what it says: where its graph would not, it runs as it is written."""

import os
import random
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st
from support.called import DENSE, ETA, FIXED, SPARSE, STUDY, A, gradient, method_of, simply_called
from support.coin import coin

import sgdip
from sgdip.common.errors import Note
from sgdip.execution import forks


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


def first_state(x):
    return {"m": 0 * x, "t": 0}


def solved(update, case, batch=1, engine="auto", epochs=10):
    """x, and the notes."""
    sgdip.register_method("mine")(type(method_of(update, first_state)))
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        found = sgdip.solve(
            case.operator.A, case.y, "mine", c0=ETA, batch=batch, stop="fixed", epochs=epochs, engine=engine
        )
    return found, [str(note.message) for note in heard if note.category is Note]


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
    with pytest.raises(sgdip.InputError, match=r"line \d+.*otherwise than as written.*engine: auto"):
        solved(update, DENSE, engine="numba")


@pytest.mark.parametrize("update", [type_test, late])
def test_only_that_entry_runs_as_written(update):
    sgdip.register_method("mine")(type(method_of(update)))
    methods = [{"method": name, "x0": -1, "stop": {"rule": "fixed", "epochs": 3}} for name in ("mine", "sgd")]
    with pytest.warns(Note, match="slower") as notes:
        table = sgdip.run(STUDY | {"problem": {"name": "shaw", "n": 64}, "eps": [0.1, 0.2], "methods": methods}).table
    assert len({str(note.message) for note in notes}) == 1
    assert (table["rank"][table["id"] == "mine"] == 64).all() and (table["rank"][table["id"] == "sgd"] < 64).all()


NUMBERS = ["0.3", "eta", "1 / k", "norm", "(k > 4) + (k > 8)", "k % 3", "x @ x", "t", "len(x)", "len(y)", "r.max()"]
NUMBERS += ["rng.random()", "(t > 2) + (t > 5)", "float(x[1])", "np.sum(A != 0)", "isinstance(k, int)", "x[k % 10]"]
VECTORS = ["x", "m", "g", "A.sum(axis=0)", "(g > 0) * 1.0", "np.sort(g)", "x[::-1]", "(g > 0) + (x > 0) + 0.0", "A[0]"]
FORMS = ["np.tanh({v})", "{v} + {w}", "{v} * {w}", "({n}) * {v}", "{v} / (1 + abs({n}))", "np.maximum({v}, {w})"]
FORMS += [
    "np.where({v} > 0.01, {w}, {n})",
    "({v} if ({n}) > 0.4321 else {w})",
    "(+{v} if hasattr({v}, 'dtype') else {w})",
]
STATEMENTS = ["pass", "m *= 0.5; m += g", "halve(r); g = A.T @ r", "m[k % 10] = r.sum()", "g[g < -0.1] = 0", "halve(m)"]
expressions = st.recursive(
    st.sampled_from(VECTORS),
    lambda inner: st.builds(
        lambda form, v, w, n: form.format(v=f"({v})", w=f"({w})", n=n),
        st.sampled_from(FORMS),
        inner,
        inner,
        st.sampled_from(NUMBERS),
    ),
    max_leaves=5,
)


@settings(max_examples=60)
@given(
    expressions,
    st.sampled_from(STATEMENTS),
    st.sampled_from([1, 4, 17]),
    st.booleans(),
    st.sampled_from(["auto", "numpy"]),
)
def test_generated_rules_equal_their_plain_loops(expression, statement, batch, is_sparse, engine):
    names = {"np": np, "halve": halve, "__name__": __name__}
    text = f"""def update(x, m, t, A, y, eta, k, norm, rng):
        r = A @ x - y; g = A.T @ r; {statement}
        return {{"x": x - eta * g / 4 + np.tanh({expression}) / 50, "t": t + 1}}"""
    exec(text, names)
    found, _ = solved(names["update"], SPARSE if is_sparse else DENSE, batch, engine, epochs=2 * batch)
    np.testing.assert_allclose(found.x, plain(names["update"], batch, 2 * batch), atol=1e-9)


@pytest.mark.parametrize(
    "toss",
    [
        lambda: coin(1e-9),
        lambda: np.random.rand() < 1e-9,
        lambda: random.random() < 1e-9,
        lambda: np.random.default_rng().random() < 1e-9,
        lambda: os.urandom(8) == bytes(8),
    ],
)
def test_a_hidden_coin_makes_a_rule_random(toss):
    sgdip.register_method("mine")(type(method_of(lambda x, k: x + 1 if k > 30 and toss() else x)))
    before = np.random.get_state()[1].copy()
    with pytest.warns(Note, match=r"test_self_check.py, line \d+.*random numbers"):
        table = sgdip.run(
            STUDY | {"methods": {"method": "mine", "sampler": "cyclic", "stop": {"rule": "fixed", "epochs": 1}}}
        ).table
    assert table["runs"][0] == 3 and (np.random.get_state()[1] == before).all()


@pytest.mark.parametrize("draw", [lambda: np.random.rand(), lambda: coin(0.5)])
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


def test_an_import_that_reads_the_clock_is_no_coin(monkeypatch):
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


@pytest.mark.parametrize("engine", ["numba", "numpy"])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_an_empty_row_is_named_and_left_out(form, engine):
    sgdip.register_method("mine")(type(method_of(lambda x, a, y, eta, norm: x - eta / norm**2 * (a @ x - y) * a)))
    holed, keys = form(A * (np.arange(17) != 5)[:, None]), {"stop": "fixed", "epochs": 3, "sampler": "cyclic"}
    with pytest.warns(Note, match="row 5 .* is empty.*0/0"):
        found = sgdip.solve(holed, DENSE.y, "mine", c0=1, engine=engine, **keys)
    np.testing.assert_allclose(found.x, sgdip.solve(holed, DENSE.y, "kaczmarz", **keys).x)


@pytest.mark.parametrize("engine", ["auto", "numpy"])
@pytest.mark.parametrize("case", [DENSE, SPARSE], ids=["dense", "sparse"])
def test_a_nan_is_told_from_divergence(case, engine):
    found, [note] = solved(lambda x, A, y, k: x - gradient(x, A, y) / 20 * ((k - 40) / (k - 40)), case, engine=engine)
    assert found.status == "diverged" and note in found.reason and "step 40, on row" in note and "0/0" in note
    found, notes = solved(lambda x, A, y: x - 1e30 * gradient(x, A, y), case, engine=engine)
    assert found.status == "diverged" and "smaller step" in found.reason and not notes


@pytest.mark.parametrize("engine", ["numba", "numpy"])
def test_an_output_that_divides_by_k(engine):
    @sgdip.register_method("mean")
    class Mean(sgdip.RowAction):
        def initial_state(self, x):
            return {"total": 0 * x}

        def update(self, x, total, A, y, eta):
            x = x - eta * gradient(x, A, y)
            return {"x": x, "total": total + x}

        def output(self, total, k):
            return total / k

    table = sgdip.run(
        STUDY | {"methods": [{"method": "mean"} | FIXED, {"method": "sgd", "average": True} | FIXED]}, engine=engine
    ).table
    assert table["error"][0] == pytest.approx(table["error"][1])


def test_norm_is_refused_where_it_would_be_wrong():
    with pytest.raises(sgdip.InputError, match="minibatch: this rule asks for norm"):
        sgdip.register_method("mine")(type(method_of(lambda x, norm: x + norm)))
        sgdip.run(STUDY | {"methods": {"method": "mine", "minibatch": 3}})
