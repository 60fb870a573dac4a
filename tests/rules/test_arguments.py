import numpy as np
import pytest
from support.called import DENSE, A, method_of
from support.running import start

import sgdip
from sgdip.engines.trajectory import Trials
from sgdip.methods import prepare


@pytest.mark.parametrize(
    "iterate", [lambda self, A, y: iter([A.T @ y]), lambda self, A, y, *, rng: iter([A.T @ y + 0 * rng.random()])]
)
def test_iterate_gets_only_what_it_asks_for(iterate):
    sgdip.register_method("mine")(type("Mine", (sgdip.Method,), {"iterate": iterate, "__module__": __name__}))
    assert sgdip.solve(A, DENSE.y, "mine", stop="fixed", epochs=1).x == pytest.approx(A.T @ DENSE.y)


def test_new_names_give_way_to_a_users():
    class Huber(sgdip.RowAction):
        shape: float = 3.0

        def initial_state(self):
            return {"weights": 5.0}

        def update(self, x, shape, weights, delta=2.0, rng=None):
            return x + delta * shape * weights * (rng is None)

    assert (start(Huber(sampler="cyclic"), DENSE, None, Trials(1, 0, True)).advance(np.array([1])) == 30).all()
    assert not prepare(Huber(sampler="cyclic"), DENSE).is_random


@pytest.mark.parametrize("compiled", [True, False])
def test_an_argument_with_a_default_gets_its_value_if_there_is_one(compiled):
    class Shift(sgdip.RowAction):
        beta: float = 0.5

        def update(self, x, beta=0.5, k=1, own=10):
            return x + beta * k * own

        def output(self):
            return {}

    assert (start(Shift(beta=2), DENSE, None, Trials(1, 0, compiled)).advance(np.array([2])) == 60).all()


def test_a_field_cannot_be_taken_for_a_given_argument():
    class Own(sgdip.RowAction):
        eta: float = 0.3

        def update(self, x, eta):
            return x + eta

    class Schedule(sgdip.SGD):
        eta: str = "unused"

    with pytest.raises(sgdip.InputError, match="'eta' is a field, and also"):
        start(Own(), DENSE, None, Trials(1, 0, False))
    own, plain = (
        start(kind(), DENSE, None, Trials(1, 0, False)).advance(np.array([9])) for kind in (Schedule, sgdip.SGD)
    )
    assert (own == plain).all()


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    ("update", "keys", "message"),
    [
        (lambda x, etta: x, {}, "unknown argument 'etta'; did you mean 'eta'"),
        (lambda x: {"z": x}, {}, "'z', which is not part of its state"),
        (lambda x: (x, x), {}, "return the new x, or a dict"),
        (lambda x, a: x, {"batch": 2}, "a needs single rows"),
        (lambda x, A: A @ x, {"batch": 2}, "another shape"),
        (lambda x: x * undefined, {}, r"line \d+.*NameError"),  # noqa: F821
    ],
)
def test_slips_are_explained(update, keys, message, compiled):
    with pytest.raises(sgdip.InputError, match=message):
        start(method_of(update, **keys), DENSE, None, Trials(1, 0, compiled)).advance(np.array([1]))
