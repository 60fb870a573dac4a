"""Constants, indices and chance: each rule compiles, and gives what it gives when it is simply called."""

import warnings

import numpy as np
import pytest
import scipy
from support.called import DENSE, FIXED, SCALES, SPARSE, STUDY, A, assert_as_called, chance, gradient, method_of
from support.running import start

import sgdip
from sgdip.engines.trajectory import Trials
from sgdip.methods import prepare

pytestmark = pytest.mark.filterwarnings("error::sgdip.common.errors.Note")
SMOOTHING = np.eye(10) / 2 + np.eye(10, k=1) / 4 + np.eye(10, k=-1) / 5
DIFFERENCES = scipy.sparse.csr_array(np.diff(np.eye(10), axis=0)[:7])


def rule(update, initial_state=lambda: {}, batches=(1, 4), **constants):
    return update, initial_state, batches, constants


def dual(x, v, A, y, eta, D):
    v = np.clip(v + D @ x / 4, -0.1, 0.1)
    return {"x": x - eta * (gradient(x, A, y) + v @ D), "v": v}


def largest_entry(x, A, y, eta):
    g = gradient(x, A, y)
    x[np.argmax(abs(g))] -= eta * g[abs(g).argmax()]
    return {}


def motzkin(x, A, y):
    r = A @ x - y
    i = np.argmax(abs(r))
    return x - r[i] / (A[i] @ A[i] + 1) * A[i, :]


def columns(x, r, A, rng):
    j = rng.integers(A.shape[1])
    t = A[:, j] @ r / (A[:, j] @ A[:, j])
    x[j] += t
    r -= t * A[:, j]
    return x


def loopless(x, anchor, g, A, y, eta, rng):
    i = rng.integers(len(y))
    new = x - eta * (A[i] @ (x - anchor) * A[i] + g)
    if rng.random() < 0.1:
        return {"x": new, "anchor": x, "g": gradient(x, A, y) / len(y)}
    return new


def typed_without_thinking(x, A, y, eta, delta):
    g = gradient(x, A, y) / len(x) + gradient(x, A, y) / x.shape[0] / len(y) / A.shape[0]
    small = A.sum(axis=0) + A.mean(axis=0) + A.sum(axis=1) @ y + np.linalg.norm(x, 1.5) + x.mean(axis=0) + np.sinh(x.T)
    small += (
        np.clip(x, a_min=-0.1, a_max=None) + x.size + x[0] + x[-1] + np.roll(x, 1) + np.diff(x).sum() + np.cumsum(x)
    )
    return x - eta * g + 1e-3 * delta * small + np.zeros(len(x))


def masked(x, A, y, eta):
    x -= eta * gradient(x, A, y)
    x[x < -0.2] = -0.2
    return x


def pointer(x, j, A, y, eta):
    x[j] -= eta * gradient(x, A, y)[j - 10]
    return {"j": (j + 3) % len(x)}


RULES = {
    "preconditioner": rule(lambda x, A, y, eta, L: x - eta * L @ gradient(x, A, y), once={"L": lambda: SMOOTHING}),
    "a global matrix": rule(lambda x, A, y, eta: x - eta * SMOOTHING.T @ A.T @ (A @ SMOOTHING @ x - y)),
    "state of another height": rule(dual, lambda D: {"v": np.zeros(D.shape[0])}, once={"D": lambda: DIFFERENCES}),
    "pseudo-inverse": rule(
        lambda x, A, y, L, P: x + L @ (P @ (y - A @ x)),
        batches=(1, 4, 5, "all"),
        once={"L": lambda: SMOOTHING},
        per_block={"P": lambda A: np.linalg.pinv(A)},
    ),
    "iterated tikhonov": rule(
        lambda x, A, y, G: x + A.T @ (G @ (y - A @ x)),
        batches=(1, 4, 5),
        per_block={"G": lambda A: np.linalg.inv(A @ A.T + np.eye(len(A)))},
    ),
    "square for each block": rule(
        lambda x, A, y, G: G @ (x + A.T @ y), per_block={"G": lambda A: np.linalg.inv(A.T @ A + np.eye(10))}
    ),
    "sums": rule(
        lambda x, A, y, R, C, size: x + np.where(C > 0, A.T @ ((y - A @ x) / R) / C, 0) / size,
        batches=(1, 4, 5, "all"),
        per_block={"R": lambda A: abs(A).sum(axis=1), "C": lambda A: abs(A).sum(axis=0), "size": lambda y: 1 + y @ y},
    ),
    "largest entry": rule(largest_entry),
    "motzkin": rule(motzkin, batches=(1, 4, "all")),
    "columns": rule(columns, lambda y: {"r": y}, batches=["all"]),
    "loopless": rule(loopless, lambda x: {"anchor": x, "g": 0 * x}, batches=["all"]),
    "weighted rows": rule(
        lambda x, A, y, p, rng: x - 0.1 * (A[i := rng.choice(17, p=p)] @ x - y[i]) * A[i],
        batches=["all"],
        once={"p": lambda A: (A**2).sum(axis=1) / (A**2).sum()},
    ),
    "langevin": rule(lambda x, A, y, eta, rng: x - eta * gradient(x, A, y) + rng.standard_normal(len(x)) / 99),
    "dropout": rule(lambda x, A, y, eta, rng: x - eta * A.T @ ((A @ x - y) * (rng.random(len(y)) < 0.7))),
    "typed without thinking": rule(typed_without_thinking, batches=(1, 4, "all")),
    "mask": rule(masked),
    "a draw for each entry": rule(lambda x, A, y, eta, rng: x - eta * rng.uniform(0, SCALES) * gradient(x, A, y)),
    "a choice of values": rule(lambda x, A, y, rng: x - rng.choice([0.01, 0.03]) * gradient(x, A, y)),
    "without NaN": rule(lambda x, A, y, eta: x - eta * np.nan_to_num((g := gradient(x, A, y)) / abs(g)).ravel()),
    "pointer": rule(pointer, lambda: {"j": 0}),
    "ones in a last block of one row": rule(
        lambda x, A, y: x + A.T @ ((y - A @ x) / (9 + A @ np.ones(len(x)))) / (9 + A.T @ np.ones(len(y)))
    ),
    "the row": rule(lambda x, a, y, eta: x - eta * a.T * (a.T @ x - y[0]), batches=[1]),
}


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("case", [DENSE, SPARSE], ids=["dense", "sparse"])
@pytest.mark.parametrize(("name", "batch"), [(name, batch) for name, entry in RULES.items() for batch in entry[2]])
def test_it_compiles_and_does_what_its_text_says(name, batch, case, compiled):
    update, initial_state, _, constants = RULES[name]
    assert_as_called(update, initial_state, case, batch, compiled, **constants)


@pytest.mark.parametrize(
    ("name", "epoch"), [("motzkin", 1), ("columns", 10), ("weighted rows", 17), ("loopless", 1 / (1 / 17 + 0.1))]
)
def test_the_cost_is_read_off_the_rule(name, epoch):
    update, initial_state, _, constants = RULES[name]
    assert prepare(method_of(update, initial_state, batch="all", **constants), SPARSE).epoch == pytest.approx(epoch)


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


def test_a_cost_that_cannot_be_read_is_named():
    sgdip.register_method("mine")(type(method_of(lambda x, A, rng: x + A[int(rng.integers(17))])))
    with pytest.warns(UserWarning) as notes:
        sgdip.solve(A, DENSE.y, "mine", batch="all", stop="fixed", epochs=2)
    assert any("each step counts as an epoch" in str(note.message) for note in notes)


@pytest.mark.parametrize(
    "iterate", [lambda self, A, y: iter([A.T @ y]), lambda self, A, y, *, rng: iter([A.T @ y + 0 * rng.random()])]
)
def test_iterate_gets_only_what_it_asks_for(iterate):
    sgdip.register_method("mine")(type("Mine", (sgdip.Method,), {"iterate": iterate, "__module__": __name__}))
    assert sgdip.solve(A, DENSE.y, "mine", stop="fixed", epochs=1).x == pytest.approx(A.T @ DENSE.y)


def test_a_coin_costs_its_odds_however_it_is_written():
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


def test_the_draws_have_their_distributions():
    draws = [chance(0, run, k) for run in range(40) for k in range(1, 101)]
    p = np.array([0.5, 0, 0.2, 0.3])
    assert scipy.stats.kstest([rng.random() for rng in draws], "uniform").pvalue > 0.01
    assert scipy.stats.kstest(np.ravel([rng.standard_normal(3) for rng in draws]), "norm").pvalue > 0.01
    np.testing.assert_allclose(np.bincount([rng.choice(4, p=p) for rng in draws]) / len(draws), p, atol=0.025)
    assert set(np.ravel([rng.integers(2, 5, size=2) for rng in draws])) == {2, 3, 4}


@pytest.mark.parametrize("base", [sgdip.Method, sgdip.RowAction])
def test_a_method_that_takes_rng_is_random_and_the_same_on_any_cores(base):
    class Walk(sgdip.Method):
        def iterate(self, A, y, rng):
            while True:
                yield rng.standard_normal(A.shape[1])

    class Steps(sgdip.RowAction):
        sampler: str = "cyclic"

        def update(self, x, rng):
            return x + rng.standard_normal(len(x))

    sgdip.register_method("walk")(Walk if base is sgdip.Method else Steps)
    study = STUDY | {"runs": 6, "methods": {"method": "walk"} | FIXED}
    one, two, reseeded = (sgdip.run(study | {"seed": seed}, jobs=jobs).runs for seed, jobs in ((0, 1), (0, 2), (1, 1)))
    assert one["error"].nunique() == 6 and one.equals(two) and not set(one["error"]) & set(reseeded["error"])


def test_the_row_indices_may_be_named_rng():
    def walked(iterate):
        kind = type("Walk", (sgdip.Method,), {"iterate": iterate, "draws_rows": True, "__module__": __name__})
        return start(kind(), DENSE, None, Trials(2, 0, True)).advance(np.array([1, 2, 3]))

    by_rows = walked(lambda self, A, y, rows: (A[i] + A[next(rows)] for i in rows))
    assert (walked(lambda self, A, y, rng: (A[i] + A[next(rng)] for i in rng)) == by_rows).all()


def test_new_names_give_way_to_a_users():
    class Huber(sgdip.RowAction):
        shape: float = 3.0

        def initial_state(self):
            return {"weights": 5.0}

        def update(self, x, shape, weights, delta=2.0, rng=None):
            return x + delta * shape * weights * (rng is None)

    assert (start(Huber(sampler="cyclic"), DENSE, None, Trials(1, 0, True)).advance(np.array([1])) == 30).all()
    assert not prepare(Huber(sampler="cyclic"), DENSE).is_random


def test_a_constant_may_need_scipys_sparse_arrays():
    once = {"squares": lambda A: A.multiply(A).sum(axis=0)}
    found = start(method_of(lambda x, squares: x + squares, once=once), SPARSE, None, Trials(1, 0, True))
    np.testing.assert_allclose(found.advance(np.array([1]))[0, 0], (A**2).sum(axis=0))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"once": {"c": lambda A: A.nonsense}}, r"test_mechanisms.py, line \d+.*AttributeError"),
        ({"once": {"c": lambda c: c}}, "depends on itself"),
        ({"once": {"c": lambda x: x}}, "unknown argument 'x'"),
        ({"per_block": {"c": lambda A: 1}, "minibatch": 2}, "the blocks must stay"),
    ],
)
def test_a_bad_constant_is_explained(keys, message):
    with pytest.raises(sgdip.InputError, match=message):
        start(method_of(lambda x, c: x + c, **keys), DENSE, None, Trials(1, 0, True))


def test_an_index_out_of_range_is_no_crash_and_no_number():
    method = method_of(lambda x, A, k: x + A[k // 100] * 1e-3, batch="all")
    with warnings.catch_warnings(), pytest.raises(sgdip.InputError, match="IndexError"):
        warnings.simplefilter("ignore")
        start(method, DENSE, None, Trials(1, 0, True)).advance(np.array([10_000]))
