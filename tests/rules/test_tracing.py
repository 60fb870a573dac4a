"""Users' rules: whatever they may write gives, on every engine, what it gives when it is simply called."""

import numpy as np
import pytest
from support.called import DENSE, SCALES, SPARSE, STEPS, assert_as_called, gradient, method_of
from support.running import start

from sgdip.engines.llvm import config, launch
from sgdip.engines.trajectory import Trials
from sgdip.methods import METHODS, prepare
from sgdip.rules.analysis import changes_only, supports_of
from sgdip.rules.graph import COLUMNS


def is_local(method):
    """Whether a step changes x only in the columns of its sparse rows."""
    prepared = prepare(method, SPARSE)
    update = prepared.traced(prepared.full_system).update
    return any(changes_only(update, COLUMNS, support) for support in supports_of(update, COLUMNS))


def clipped_if_long(x, A, y, eta, k):
    g = gradient(x, A, y)
    if np.linalg.norm(g) > 1:
        g /= np.linalg.norm(g)
    elif k % 3 == 0:
        return {}
    return {"x": x - min(eta, 1 / k) * g}


def adam(x, A, y, eta, k, m, v):
    g = gradient(x, A, y)
    m, v = 0.9 * m + 0.1 * g, 0.99 * v + 0.01 * g**2
    return {"x": x - eta * m / (1 - 0.9**k) / (np.sqrt(v / (1 - 0.99**k)) + 1e-3), "m": m, "v": v}


def adagrad_norm(x, A, y, total):
    g = gradient(x, A, y)
    return {"x": x - g / np.sqrt(total + g @ g) / 4, "total": total + g @ g}


def by_visits(x, A, y, norm, visits):
    return {"x": x - gradient(x, A, y) / (norm**2 + 1) / (visits + 1), "visits": visits + 1}


def regularised_kaczmarz(x, A, y, eta, z):
    r = A @ x + z - y
    return {"x": x - eta * r @ A, "z": z - eta * r}


def all_functions(x, A, y, eta, k):
    u = x - eta * SCALES * gradient(x, A, y)
    small = np.exp(-(u**2)) + np.log1p(abs(u)) * np.cos(k) + np.sin(u) / (2 + np.tanh(u)) + np.arctan(u) + abs(u) ** 1.5
    small += np.where((u > 0.1) & ~(u > 0.5) | (u < -0.3), np.sign(u), np.floor(3 * u)) + u.max() - np.min(u)
    small += np.mean(np.hypot(u, 1)) + np.linalg.norm(u, 1) + np.log(1 + np.sum(u * u)) + np.max(abs(A @ x - y))
    return {"x": np.clip(u + 1e-3 * small, -0.7, 0.8)}


def in_place(x, A, y, eta):
    def step(z, g):
        z -= eta * g

    before, alias = x.copy(), x
    step(x, gradient(x, A, y))
    return {"x": (before + 3 * alias) / 4}


def booleans(x, A, y, eta):
    g = gradient(x, A, y)
    return {"x": x - eta * g * ((x >= 0) + (g < 0) + (g > 1) * (x < 1)) / (1 + np.sum(g > 0))}


def products(x, A, y, eta):
    r = np.dot(A, x) - y
    return {"x": x - np.dot(eta, np.dot(r, A)) / (1 + np.mean(r**2) + (r**2).mean()) + np.zeros_like(r) @ r * x}


def every_seventh(x, A, y, eta, t):
    return {"x": x - eta * (7 * t / 49 == np.floor(7 * t / 49)) * gradient(x, A, y), "t": t + 1}


def shared_product(x, A, y, eta):
    image = A @ x
    return {"x": x - eta * (A.T @ (image - y) + A.T @ (y - 2 * image) / 9) / (1 + np.sum(image**2))}


# Each rule, its first state, and whether it is invariant and keeps to a sparse row.
RULES = {
    "paper": (lambda x, A, y, eta: {"x": x - eta * (A.T @ A @ x - A.T @ y)}, lambda: {}, True, True),
    "if": (clipped_if_long, lambda: {}, True, True),
    "scalar state": (adagrad_norm, lambda: {"total": 1}, True, True),
    "block state": (by_visits, lambda norm: {"visits": 0 * norm}, True, True),
    "row state": (regularised_kaczmarz, lambda y: {"z": np.zeros_like(y)}, True, True),
    "decay": (lambda x, A, y, eta: {"x": x / (1 + x @ x / 99) - eta * gradient(x, A, y)}, lambda: {}, True, False),
    "sign": (lambda x, A, y, eta: {"x": x - eta * np.sign(gradient(x, A, y))}, lambda: {}, False, True),
    "scaled": (lambda x, A, y, eta: {"x": x - eta * SCALES * gradient(x, A, y)}, lambda: {}, False, True),
    "shifted": (lambda x, A, y, eta: {"x": x - eta * gradient(x, A, y) + 1e-3}, lambda: {}, False, False),
    "clip": (lambda x, A, y, eta: {"x": np.maximum(0, x - eta * gradient(x, A, y))}, lambda: {}, False, False),
    "adam": (adam, lambda x: {"m": 0 * x, "v": np.zeros_like(x)}, False, False),
    "in place": (in_place, lambda: {}, True, False),
    "booleans": (booleans, lambda: {}, False, True),
    "products": (products, lambda: {}, True, False),
    "shared product": (shared_product, lambda: {}, True, True),
    "counter": (every_seventh, lambda: {"t": 0.0}, True, True),
    "all functions": (all_functions, lambda: {}, False, False),
}


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("batch", [1, 4])
@pytest.mark.parametrize("case", [DENSE, SPARSE], ids=["dense", "sparse"])
@pytest.mark.parametrize("name", RULES)
def test_a_rule_does_what_its_text_says(name, case, batch, compiled):
    assert_as_called(*RULES[name][:2], case, batch, compiled)


@pytest.mark.parametrize("name", RULES)
def test_a_run_has_the_same_bits_in_a_pair_as_alone(name, monkeypatch):
    monkeypatch.setattr(config, "has_avx512", lambda: True)
    monkeypatch.setattr(launch, "_KERNELS", {})
    method, marks = method_of(*RULES[name][:2]), np.array([1, STEPS])
    paired = start(method, DENSE, None, Trials(7, 0, True)).advance(marks)
    assert [layout.paired for layout, *_ in launch._KERNELS] == [name != "all functions"]
    for run in range(7):
        assert (start(method, DENSE, None, Trials(1, 0, True, first_run=run)).advance(marks) == paired[:, [run]]).all()


@pytest.mark.parametrize("batch", [1, 4])
@pytest.mark.parametrize("name", RULES)
def test_what_is_read_off_a_rule(name, batch):
    method = method_of(*RULES[name][:2], batch=batch)
    assert (
        prepare(method, DENSE).is_equivariant,
        is_local(method),
    ) == RULES[name][2:]


@pytest.mark.parametrize("batch", [1, 4])
@pytest.mark.parametrize(
    ("name", "keys"),
    [(name, keys) for name in ("sgd", "kaczmarz", "svrg", "saga") for keys in ({}, {"bounds": [0, 1]})]
    + [("heavy_ball", {"mirror": mirror, "skip_tau": 1}) for mirror in (None, "nonnegative", "sparse")],
)
def test_built_in_steps_cost_a_sparse_rows_non_zeros(name, keys, batch):
    method = METHODS[name](batch=batch, **keys)
    assert is_local(method)


@pytest.mark.parametrize("compiled", [True, False])
def test_a_bound_does_not_hide_a_nan(compiled):
    method = method_of(lambda x: x + np.sqrt(x - 1), bounds=[0, 1])
    with np.errstate(invalid="ignore"):
        assert np.isnan(start(method, DENSE, None, Trials(1, 0, compiled)).advance(np.array([1]))).all()
