"""An epoch is one pass over the entries of A, whether a rule is compiled or not."""

import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st
from support.called import DENSE, SCALES, SPARSE, A, gradient, method_of
from support.running import start

import sgdip
from sgdip.common.errors import collecting_notes
from sgdip.engines.trajectory import Trials
from sgdip.methods import METHODS, prepare
from sgdip.problems.noise import Noise
from sgdip.problems.operator import Operator
from sgdip.problems.problem import Problem


@pytest.mark.parametrize("B", [lambda A: A.T.copy(), lambda A: A.T / 7, lambda A: np.diag(SCALES) @ A.T])
def test_a_full_residual_through_a_constant_is_not_cheap(B):
    method = method_of(lambda x, B: x - B @ (B.T @ x) / 99, once={"B": B})
    assert prepare(method, DENSE).epoch == prepare(method, SPARSE).epoch == 1


def test_each_inner_sweep_costs_a_pass():
    def update(x, A, y, eta):
        for _ in range(5):
            x = x - eta * gradient(x, A, y)
        return x

    sgdip.register_method("mine")(type(method_of(update)))
    found = sgdip.solve(A, DENSE.y, "mine", batch="all", c0="s", stop="fixed", epochs=20)
    assert found.x == pytest.approx(sgdip.solve(A, DENSE.y, "landweber", stop="fixed", epochs=20).x) and found.k == 20


def test_a_random_branch_costs_its_probability_however_it_is_written():
    def update(x, A, y, eta, rng):
        i = rng.integers(len(y))
        return x - eta * (gradient(x, A, y) if rng.integers(10) == 0 else (A[i] @ x - y[i]) * A[i])

    epoch = prepare(method_of(update, batch="all"), DENSE).epoch
    assert epoch == pytest.approx(1 / (0.9 / 17 + 0.1), rel=1e-3)


def test_a_class_can_state_its_cost():
    class Twice(sgdip.Method):
        @sgdip.cost
        def passes(self, A):
            return 2 / A.shape[1]

    assert prepare(Twice(), DENSE).epoch == 5


ROWS, COLUMNS = 60, 40
MATRIX = np.random.default_rng(1).random((ROWS, COLUMNS)) / 30
CASES = [
    Problem.of(form(MATRIX), np.ones(COLUMNS)).case(0, 0.1, Noise()) for form in (np.array, scipy.sparse.csr_array)
]

# Each statement, with the products with all of A and the share of its rows or columns that it takes.
STATEMENTS = {
    "x = x - eta * A.T @ (A @ x - y)": (2, 0),
    "x = x - eta * np.dot(A.T, A.dot(x) - y) + 1e-9 * np.sum(A @ x)": (2, 0),
    "x = x - eta * (A.T @ A @ x - A.T @ y) / np.sum(A**2)": (2, 0),
    "x = x - eta * scaled @ (A @ x - y)": (2, 0),
    "i = rng.integers(len(y)); x = x - eta * (A[i] @ x - y[i]) * A[i]": (0, 1 / ROWS),
    "j = rng.integers(len(x)); x = x - 1e-3 * (A[:, j] @ y)": (0, 1 / COLUMNS),
    "S = rng.choice(60, 6, replace=False); x = x - eta * A[S].T @ (A[S] @ x - y[S]) + 1e-9 * A[S[0]]": (0, 6 / ROWS),
    "x = 0.99 * (smoothing @ x) + 1e-3 * np.linalg.norm(A, axis=0) + 1e-9 * A[0]": (0, 0),
}
CONDITIONS = [
    "u < 0.3",
    "0.25 < u < 0.5",
    "u > 0.9",
    "v < 0.5",
    "u * v < 0.2",
    "k % 3 == 0",
    "k % 6 == 0",
    "t % 4 == 1",
]
statements = st.lists(st.sampled_from(list(STATEMENTS)), min_size=1, max_size=2)
branches = st.tuples(st.sampled_from(["if", "elif"]), st.sampled_from(CONDITIONS), statements)


def rule_text(branches, first_line, line_of):
    lines = [first_line, "u = rng.random(); v = rng.random()", line_of(list(STATEMENTS)[4]), "if False: pass"]
    for keyword, condition, body in branches:
        lines += [f"{keyword} {condition}:", *(f"    {line_of(statement)}" for statement in body)]
    header = "def update(x, t, A, y, eta, k, rng, scaled, smoothing):"
    return "\n    ".join([header, *lines, "return {'x': x, 't': t + 1}"])


def counted_in_a_plain_loop(branches):
    """The rule's control flow, with each statement replaced by its own count."""
    counts = []
    names = {"counts": counts}
    exec(rule_text(branches, "pass", lambda statement: f"counts.append({STATEMENTS[statement]})"), names)
    rng, steps = np.random.default_rng(0), 60_000
    for k in range(1, steps + 1):
        names["update"](None, k - 1, None, None, None, k, rng, None, None)
    products, shares = np.sum(counts, axis=0)
    return steps / (products / 2 + shares)


@settings(max_examples=25)
@given(st.lists(branches, min_size=1, max_size=3), st.sampled_from(CASES))
def test_the_epoch_of_a_generated_rule_is_that_of_a_plain_count(branches, case):
    constants = {"scaled": lambda A: (A / A.sum(axis=1)[:, None]).T, "smoothing": lambda: np.full((40, 40), 1 / 40)}
    expected = counted_in_a_plain_loop(branches)
    for first_line in ("pass", "x = x + 0 * np.sort(x)"):
        names = {"np": np, "__name__": __name__}
        exec(rule_text(branches, first_line, str), names)
        prepared = prepare(method_of(names["update"], lambda: {"t": 0}, once=constants, batch="all"), case)
        with collecting_notes():
            prepared = prepared.with_traits(prepared.validate(must_compile=False))
        assert prepared.traits.eager == (first_line != "pass")
        assert prepared.epoch == pytest.approx(expected, rel=0.05)


def epoch_and_notes(update, case=CASES[0], **keys):
    with collecting_notes() as notes:
        prepared = prepare(method_of(update, **keys), case)
        prepared = prepared.with_traits(prepared.validate(must_compile=False))
        prepared.start(None, Trials(1, 0, False))
    return prepared.epoch, [text for text in notes if "cost of a step" in text]


def eagerly(x):
    return x + 0 * np.sort(x)


def test_branches_on_one_random_number_are_not_independent():
    def update(x, A, y, eta, rng):
        u, i = rng.random(), rng.integers(len(y))
        if u < 0.49:
            return x + eta * (y[i] - A[i] @ x) * A[i]
        if u < 0.5:
            return x - eta * gradient(x, A, y)
        return x + eta * (y[-i] - A[-i] @ x) * A[-i]

    assert epoch_and_notes(update, batch="all") == (pytest.approx(1 / (0.01 + 0.99 / ROWS), rel=1e-12), [])


@pytest.mark.parametrize("keys", [{"minibatch": 6}, {"batch": 6}])
def test_loopless_svrg_is_charged_its_whole_block(keys):
    assert prepare(METHODS["loopless_svrg"](**keys), CASES[0]).epoch == 5


@pytest.mark.parametrize("mode", [lambda x: x, eagerly])
@pytest.mark.parametrize(("batch", "epoch"), [("all", 1 / 3), (ROWS, 1 / 3), (ROWS - 1, 2), (1, ROWS)])
def test_inner_sweeps_count_on_all_of_A_and_not_on_a_block(batch, epoch, mode):
    def update(x, A, y, eta):
        for _ in range(3):
            x = mode(x) - eta * gradient(x, A, y)
        return x

    assert epoch_and_notes(update, batch=batch) == (epoch, [])


@pytest.mark.parametrize("mode", [lambda x: x, eagerly])
def test_a_preconditioner_with_the_signs_of_A_costs_nothing(mode):
    case = Problem.of(MATRIX[:COLUMNS], np.ones(COLUMNS)).case(0, 0.1, Noise())
    once = {"C": lambda: MATRIX[-COLUMNS:]}
    assert epoch_and_notes(lambda x, A, y, C: mode(x) - C @ gradient(x, A, y), case, once=once) == (COLUMNS, [])


@pytest.mark.parametrize("mode", [lambda x: x, eagerly])
def test_a_row_of_A_and_that_column_of_a_scaled_transpose_count_once(mode):
    def update(x, A, y, eta, rng, B):
        i = rng.integers(len(y))
        return mode(x) - eta * (np.take(A, i, axis=0) @ x - y[i]) * B[:, i]

    assert epoch_and_notes(update, batch="all", once={"B": lambda A: A.T / 2}) == (ROWS, [])


@pytest.mark.parametrize("mode", [lambda x: x, eagerly])
def test_a_shifted_gram_matrix_costs_what_its_factors_do(mode):
    def update(x, A, y, eta):
        x = (np.eye(COLUMNS) - eta * A.T @ A) @ mode(x) + eta * A.T @ y
        return x - eta * (A.T @ A + np.eye(COLUMNS)) @ x

    assert epoch_and_notes(update, batch="all") == (0.5, [])


def test_a_row_of_a_sample_is_not_counted_again():
    def update(x, A, y, eta, rng):
        S = rng.choice(ROWS, 6, replace=False)
        return x - eta * gradient(x, A[S], y[S]) + 1e-9 * A[S[0]]

    assert epoch_and_notes(update, batch="all") == (10, [])


@pytest.mark.parametrize("mode", [lambda x: x, eagerly])
def test_the_absolute_value_of_a_positive_matrix_is_that_matrix(mode):
    def update(x, A, y, eta):
        return mode(x) - eta * gradient(x, A, y) - eta * gradient(x / 2, abs(A), y)

    assert epoch_and_notes(update, batch="all") == (1 / 2, [])


def test_a_full_pass_counts_what_it_reads():
    class Restarted(sgdip.SGD):
        M: int = 30

        def full_pass(self, x):
            return x / 2

    class Twice(Restarted):
        def full_pass(self, x, A, y, eta):
            return x - eta * gradient(x - eta * gradient(x, A, y), A, y)

    assert prepare(Restarted(), CASES[0]).epoch == ROWS
    assert prepare(Twice(), CASES[0]).epoch == 1 / (1 / ROWS + 2 / 30)


def by_the_iterate(x, A, y, eta, rng):
    i = rng.integers(len(y))
    return x - eta * (gradient(x, A, y) if A[i] @ x > y[i] else (A[i] @ x - y[i]) * A[i])


@pytest.mark.parametrize(
    ("update", "assumption"),
    [
        (by_the_iterate, "mean over the first"),
        (lambda x, A, y, k: x - (gradient(x, A, y) if k < 1000 else A[k % ROWS]) / 9, "changes with k"),
        (lambda x, A, y: x + np.linalg.lstsq(A, y - np.sort(x)[0], rcond=None)[0] / 9, "one pass is assumed"),
        (lambda x, A, y: x - gradient(x, A, y) / 9 + sum(a @ x * a for a in A) / 99, "the same 60 rows"),
        (lambda x, A, y: eagerly(x) - gradient(x, A, y) / 9 + sum(a @ a for a in A), "the same 60 rows"),
        (lambda x, A: x + np.sum(A**2), "each step counts as an epoch"),
    ],
)
def test_a_note_says_what_was_assumed(update, assumption):
    [note] = epoch_and_notes(update, batch="all")[1]
    assert assumption in note and "test_epoch.py, line" in note and "@sgdip.cost" in note


def test_the_products_with_an_operator_are_counted():
    def update(x, A, y, eta):
        return x - eta * gradient(x - eta * gradient(x, A, y), A, y)

    sgdip.register_method("mine")(type(method_of(update)))
    forms = (MATRIX, scipy.sparse.linalg.aslinearoperator(MATRIX))
    of_matrix, of_operator = (sgdip.solve(A, CASES[0].y, "mine", batch="all", stop="fixed", epochs=6) for A in forms)
    np.testing.assert_allclose(of_operator.x, of_matrix.x)


def test_the_norms_of_blocks_are_computed_only_for_a_rule_that_needs_them(monkeypatch):
    batches = []
    block_norms = Operator.block_norms
    monkeypatch.setattr(Operator, "block_norms", lambda self, batch: batches.append(batch) or block_norms(self, batch))
    start(METHODS["sart"](batch=7), CASES[1], None, Trials(1, 0, False))
    assert 7 not in batches
    start(METHODS["tv"](batch=7, penalty=1, c0=1), CASES[1], None, Trials(1, 0, False))
    assert 7 in batches
