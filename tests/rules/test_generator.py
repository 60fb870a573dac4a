import numpy as np
import pytest
import scipy
from support.called import (
    DENSE,
    FIXED,
    SCALES,
    STUDY,
    generator_at,
    method_of,
)
from support.running import start

import sgdip
from sgdip.engines.trajectory import Trials
from sgdip.methods import prepare
from sgdip.methods.prepared import RuleTraits
from sgdip.problems.noise import Noise
from sgdip.problems.problem import Problem


def test_the_draws_have_their_distributions():
    draws = [generator_at(0, run, k) for run in range(40) for k in range(1, 101)]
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


def released_choice(run, k, *args, **options):
    """Since 0.3.0, a choice with a size is NumPy's own, seeded by the step's first uniform number."""
    return np.random.default_rng(int(generator_at(0, run, k).random() * 2**53)).choice(*args, **options)


@pytest.mark.parametrize("engine", ["compiled", "numpy", "eager"])
@pytest.mark.parametrize(
    ("population", "size", "options"),
    [
        (200, 10, {"replace": False}),
        (10, 10, {"replace": False}),
        (7, 1, {"replace": False}),
        (10_001, 201, {"replace": False}),  # NumPy then shuffles the population
        (10_001, 200, {"replace": False}),
        (3 * 2**22, 700, {}),  # Lemire's method then rejects some draws
        (1, 3, {}),
        (5, 7, {"p": [0.1, 0, 0.2, 0.3, 0.4]}),
        ([2.5, -1.0, 7.0], 2, {"replace": False}),
    ],
)
def test_a_choice_of_several_keeps_its_released_numbers(population, size, options, engine):
    case = Problem.of(np.ones((2, size)), np.ones(size)).case(0, 0, Noise())
    method = method_of(lambda x, rng: 0 * x + rng.choice(population, size, **options))
    prepared = prepare(method, case, RuleTraits(random=True, eager=engine == "eager"))
    steps = np.arange(1, 21)
    found = prepared.start(None, Trials(2, 0, engine == "compiled", checked=False)).advance(steps)
    expected = [[released_choice(run, k, population, size, **options) for run in range(2)] for k in steps]
    assert (found == expected).all()


def test_numpys_further_options_are_taken():
    assert (
        generator_at(0, 0, 1).integers(9, size=4, dtype=int).tolist()
        == generator_at(0, 0, 1).integers(9, size=4).tolist()
    )
    options = {"replace": False, "shuffle": False}
    assert (generator_at(0, 0, 1).choice(9, 4, **options) == released_choice(0, 1, 9, 4, **options)).all()


def test_batches_of_draws_equal_single_ones():
    def draws(rng, k):
        sizes = [rng.random(), *rng.standard_normal(1 + k // 50), rng.integers(9)]
        return [*sizes, *rng.permutation(rng.choice(9, 3))] if k % 7 else sizes

    batched = generator_at(0, 3, 0)
    for k in range(1, 200):
        batched.start_step(k, 0)
        assert draws(batched, k) == pytest.approx(draws(generator_at(0, 3, k), k), rel=1e-14)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, k: rng.integers(5, 5),
        lambda rng, k: rng.integers(0),
        lambda rng, k: rng.integers(5, 4, size=10),
        lambda rng, k: rng.choice(0),
        lambda rng, k: rng.choice(3, 4, replace=False).sum(),
        lambda rng, k: rng.normal(0, -1),
        lambda rng, k: rng.normal(0, SCALES - 0.9),
        lambda rng, k: rng.uniform(1, 0),
        lambda rng, k: rng.integers(k, 133),  # at a step that the self-check does not take
        lambda rng, k: rng.normal(0, 132 - k),
    ],
)
def test_what_numpys_generator_refuses_is_refused(draw, compiled):
    with pytest.raises(ValueError):
        draw(np.random.default_rng(0), 133)
    with pytest.raises(sgdip.InputError, match=r"test_generator.py, line \d+.*ValueError"):
        start(method_of(lambda x, rng, k: x + draw(rng, k)), DENSE, None, Trials(1, 0, compiled)).advance(
            np.array([135])
        )
