"""Rules with constant matrices, single indices and random numbers compile, and give what their text gives."""

import numpy as np
import pytest
import scipy
from support.called import DENSE, SCALES, SPARSE, assert_as_called, gradient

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
