"""Well-known methods that sgdip does not bundle: each compiles as a paper has it, and gives its plain loop."""

import numpy as np
import pytest
from support.called import DENSE, SPARSE, assert_as_called, gradient

pytestmark = pytest.mark.filterwarnings("error::sgdip.common.errors.Note")


def sparse_kaczmarz(x, dual, a, y):
    dual = dual - (a @ x - y) / (a @ a) * a
    return {"dual": dual, "x": np.sign(dual) * np.maximum(abs(dual) - 0.1, 0)}


def averaged_block_kaczmarz(x, A, y, squares):
    return x - A.T @ ((A @ x - y) / squares) / len(y)


def mirror_descent(x, dual, A, y, eta):
    dual = dual - eta * gradient(x, A, y)
    return {"dual": dual, "x": np.exp(dual) / np.exp(dual).sum()}


def polyaks_step(x, A, y):
    r = A @ x - y
    g = A.T @ r
    return x - min(r @ r / (2 * g @ g), 0.1) * g


def sgd_in_lp(x, dual, A, y, eta):
    dual, q = dual - eta * gradient(x, A, y), 3
    return {"dual": dual, "x": np.linalg.norm(dual, q) ** (2 - q) * np.sign(dual) * abs(dual) ** (q - 1)}


def nu_method(x, previous, A, y, eta, k):
    nu = 1
    mu = (k - 1) * (2 * k - 3) * (2 * k + 2 * nu - 1) / ((k + 2 * nu - 1) * (2 * k + 4 * nu - 1) * (2 * k + 2 * nu - 3))
    omega = 4 * (2 * k + 2 * nu - 1) * (k + nu - 1) / ((k + 2 * nu - 1) * (2 * k + 4 * nu - 1))
    return {"x": x + mu * (x - previous) - omega * eta / 2 * gradient(x, A, y), "previous": x}


def loopless_katyusha(x, fast, anchor, g, A, y, eta, rng):
    i = rng.integers(len(y))
    mixed = 0.3 * fast + 0.5 * anchor + 0.2 * x
    step = eta * (A[i] @ (mixed - anchor) * A[i] + g)
    changes = {"x": mixed - 0.3 * step, "fast": fast - step}
    return changes | {"anchor": x, "g": gradient(x, A, y) / len(y)} if rng.random() < 1 / len(y) else changes


def spdhg(x, z, total, A, y, eta, n, norm):
    new = (z + (A @ x - y) / norm) / (1 + 1 / norm)
    change = A.T @ (new - z)
    return {"z": new, "total": total + change, "x": x - eta * (total + (1 + n) * change)}


def like_x(*names):
    return lambda x: dict.fromkeys(names, 0 * x)


METHODS = [
    (sparse_kaczmarz, like_x("dual"), 1, {}),
    (averaged_block_kaczmarz, like_x(), 4, {"per_block": {"squares": lambda A: (A**2).sum(axis=1)}}),
    (mirror_descent, like_x("dual"), 1, {}),
    (polyaks_step, like_x(), 4, {}),
    (sgd_in_lp, like_x("dual"), 1, {}),
    (nu_method, like_x("previous"), "all", {}),
    (loopless_katyusha, lambda x, A, y: {"fast": x, "anchor": x, "g": gradient(x, A, y) / len(y)}, "all", {}),
    (spdhg, lambda x, y: {"z": 0 * y, "total": 0 * x}, 4, {}),
]


@pytest.mark.parametrize("case", [DENSE, SPARSE], ids=["dense", "sparse"])
@pytest.mark.parametrize(("update", "first", "batch", "constants"), METHODS, ids=[m[0].__name__ for m in METHODS])
def test_it_compiles_as_it_is_written(update, first, batch, constants, case):
    assert_as_called(update, first, case, batch, True, **constants)
