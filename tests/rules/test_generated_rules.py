"""Generated rules give their plain loops on both engines, whether they compile or fall back to eager mode."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from support.called import DENSE, SPARSE, method_of, simply_called

import sgdip
from sgdip.common.errors import collecting_notes

# Every rule that is made of these compiles.
NUMBERS = [
    "0.3",
    "eta",
    "1 / k",
    "norm",
    "k % 3",
    "x @ x",
    "t",
    "len(x)",
    "len(y)",
    "r.max()",
    "rng.random()",
    "x[k % 10]",
]
NUMBERS += [
    "np.sum(A != 0)",
    "np.linalg.norm(A, 2)",
    "np.sum(A**2, axis=1).max()",
    "np.median(A.sum(axis=0))",
]  # folded
NUMBERS += ["u[1, 2]", "np.linalg.norm(u)"]  # of an image
NUMBERS += ["float(x[1])", "g[int(J[0])]", "x[J].sum()", "r[rng.integers(len(y), size=2)].min()"]  # by indices
VECTORS = ["x", "m", "g", "A.sum(axis=0)", "(g > 0) * 1.0", "(g > 0) + (x > 0) + 0.0", "A[0]"]
VECTORS += ["abs(A).max(axis=0)", "np.linalg.pinv(A) @ r", "np.sort(np.linalg.norm(A, axis=0))"]
VECTORS += ["x[::-1]", "u.T.ravel()", "np.pad(np.diff(u, axis=1), ((0, 0), (1, 0))).ravel()"]
VECTORS += ["x[rng.integers(10, size=10)]", "g[rng.choice(10, 10, replace=False)]"]
FORMS = ["np.tanh({v})", "{v} + {w}", "{v} * {w}", "({n}) * {v}", "{v} / (1 + abs({n}))", "np.maximum({v}, {w})"]
FORMS += ["np.where({v} > 0.01, {w}, {n})", "({v} if ({n}) > 0.4321 else {w})"]
FORMS += [
    "np.roll({v}.reshape(shape), 1, axis=1).ravel()",
    "np.diff({v}, prepend={n})",
    "np.pad({v}[2:] * {w}[:-2], 1)",
]
STATEMENTS = ["pass", "m *= 0.5; m += g", "halve(r); g = A.T @ r", "m[k % 10] = r.sum()", "g[g < -0.1] = 0", "halve(m)"]
STATEMENTS += ["u[:, 1:] -= g.reshape(shape)[:, :-1] / 99", "m[J] = g[J]", "m = np.zeros(10); m[1:] = g[:-1]"]
ON_ALL_OF_A = ["S = rng.choice(17, 4, replace=False); g = A[S].T @ (A[S] @ x - y[S])", "g[J] = A[:, J].T @ r"]

# These cannot be traced, or would mean something else if they were.
TRAP_NUMBERS = ["(k > 4) + (k > 8)", "(t > 2) + (t > 5)", "isinstance(k, int)", "np.median(x)"]
TRAP_VECTORS = ["np.sort(g)", "(x if isinstance(x, np.ndarray) else g)", "(m if hasattr(m, 'flags') else g)"]


def expressions(numbers, vectors):
    def combined(inner):
        def filled(form, v, w, n):
            return form.format(v=f"({v})", w=f"({w})", n=n)

        return st.builds(filled, st.sampled_from(FORMS), inner, inner, st.sampled_from(numbers))

    return st.recursive(st.sampled_from(vectors), combined, max_leaves=5)


def halve(r):
    r *= 0.5


def assert_equals_plain_loop(expression, statement, batch, case, compiled):
    names = {"np": np, "halve": halve, "__name__": __name__}
    text = f"""def update(x, m, t, A, y, eta, k, norm, rng, shape):
        r = A @ x - y; g = A.T @ r; u = x.reshape(shape); J = rng.choice(10, 3, replace=False); {statement}
        return {{"x": x - eta * g / 4 + np.tanh({expression}) / 50, "t": t + 1}}"""
    exec(text, names)

    def first_state(x):
        return {"m": 0 * x, "t": 0}

    sgdip.register_method("mine")(type(method_of(names["update"], first_state)))
    keys = {
        "batch": batch,
        "stop": {"rule": "fixed", "steps": 30},
        "shape": (2, 5),
        "engine": "auto" if compiled else "numpy",
    }
    with collecting_notes() as notes:
        found = sgdip.solve(case.operator.A, case.y, "mine", **keys)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found.x, simply_called(names["update"], first_state, batch, 0, steps=30), atol=1e-9)
    return notes


@settings(max_examples=60)
@given(
    expressions(NUMBERS, VECTORS),
    st.data(),
    st.sampled_from([1, 4, 17]),
    st.sampled_from([DENSE, SPARSE]),
    st.booleans(),
)
def test_a_generated_rule_compiles_and_equals_its_plain_loop(expression, data, batch, case, compiled):
    statement = data.draw(st.sampled_from(STATEMENTS + ON_ALL_OF_A * 3 * (batch == 17)))
    notes = assert_equals_plain_loop(expression, statement, batch, case, compiled)
    assert not [text for text in notes if "eager" in text]


@settings(max_examples=25)
@given(
    expressions(NUMBERS[:8] + TRAP_NUMBERS, VECTORS[:3] + TRAP_VECTORS),
    st.sampled_from(STATEMENTS),
    st.sampled_from([1, 4, 17]),
    st.sampled_from([DENSE, SPARSE]),
    st.booleans(),
)
def test_a_generated_rule_with_traps_equals_its_plain_loop(expression, statement, batch, case, compiled):
    assert_equals_plain_loop(expression, statement, batch, case, compiled)
