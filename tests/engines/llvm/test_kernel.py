"""A kernel's result depends neither on its configuration nor on the processor."""

from functools import partial

import numpy as np
import pytest
from support import plain
from support.called import DENSE, SPARSE, assert_as_called, gradient
from support.running import start

from sgdip.engines.llvm import code, config, launch
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Trials
from sgdip.methods import METHODS
from sgdip.problems.noise import Noise
from sgdip.problems.problem import Problem

RUNS = 3
OUTPUT_STEPS = np.array([0, 1, 7, 46, 47, 300])


def with_every_kind_of_loop(x, A, y, eta, rng, shape):
    S = rng.choice(len(y), 7, replace=False)
    u = (x - eta * gradient(x, A[S], y[S])).reshape(shape)
    weights = np.exp(np.roll(u, 1, axis=1) - u.max())
    return (u + 1e-3 * weights / weights.sum() + 1e-3 * u[::-1, ::-1]).ravel()


@pytest.mark.parametrize("columns", [3, 8, 20, 41, 70, 150, 203])
def test_every_vector_width(columns):
    wide = np.random.default_rng(columns).standard_normal((9, columns))
    case = Problem.of(wide, np.ones(columns)).case(0, 0.1, Noise())
    found = start(METHODS["sgd"](c0=0.005), case, None, Trials(RUNS, 7, True)).advance(OUTPUT_STEPS)
    indices = Streams("uniform", 7, RUNS, np.ones(9)).draw(0, OUTPUT_STEPS[-1])
    blocks = plain.split(wide, case.y)
    expected = [[plain.sgd(blocks, run[:k], lambda *_: 0.005) for run in indices] for k in OUTPUT_STEPS]
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("columns", [12, 70, 203])
@pytest.mark.parametrize("name, keys", [("sgd", {}), ("heavy_ball", {"mirror": "entropy"})])
def test_prefetching_changes_no_bit(name, keys, columns, monkeypatch):
    case = Problem.of(np.random.default_rng(1).random((9, columns)), np.ones(columns) / columns).case(0, 0.1, Noise())
    begin = partial(start, METHODS[name](**keys), case, None, Trials(7, 0, True))
    near = begin().advance(OUTPUT_STEPS)
    monkeypatch.setattr(config, "_CACHE_BYTES", 0)
    assert (begin().advance(OUTPUT_STEPS) == near).all()


@pytest.mark.parametrize("name", ["sgd", "svrg", "heavy_ball"])
def test_chunking_changes_no_bit(name, monkeypatch):
    case, method = DENSE, METHODS[name]()
    whole = start(method, case, None, Trials(RUNS, 0, True)).advance(OUTPUT_STEPS)
    monkeypatch.setattr(launch, "_CHUNK_WORK", 1000)
    assert (start(method, case, None, Trials(RUNS, 0, True)).advance(OUTPUT_STEPS) == whole).all()


@pytest.mark.parametrize("width", [3, 8, 17, 20, 24])
@pytest.mark.parametrize("name", ["sgd", "svrg", "heavy_ball"])
def test_groups_of_runs_at_every_width(name, width, monkeypatch):
    monkeypatch.setattr(config, "has_avx512", lambda: True)
    case = Problem.of(np.random.default_rng(1).standard_normal((23, width)), np.ones(width)).case(0, 0.1, Noise())
    many, few, vectorised = (
        start(METHODS[name](), case, None, Trials(runs, 7, compiled)).advance(OUTPUT_STEPS)
        for runs, compiled in ((20, True), (RUNS, True), (20, False))
    )
    assert (many[:, :RUNS] == few).all()
    np.testing.assert_allclose(many, vectorised, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("has_avx512", [False, True])
def test_kernels_for_other_processors(monkeypatch, has_avx512):
    monkeypatch.setattr(config, "has_avx512", lambda: has_avx512)
    monkeypatch.setattr(code, "processor", lambda: {"cpu": "generic", "features": ""})
    monkeypatch.setattr(launch, "_KERNELS", {})
    for case in (DENSE, SPARSE):
        assert_as_called(with_every_kind_of_loop, lambda: {}, case, "all", compiled=True)
    for width in (19, 41):
        test_every_vector_width(width)
