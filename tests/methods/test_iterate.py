"""The arguments of a method that is written as a generator."""

import numpy as np
import pytest

import sgdip


def solved(iterate, **members):
    sgdip.register_method("mine")(type("Mine", (sgdip.Method,), {"iterate": iterate, "__module__": __name__} | members))
    return sgdip.solve(np.eye(3), np.ones(3), "mine", noise_level=0.25, stop="fixed", epochs=1).x


def test_the_rows_may_have_any_name_and_place():
    def by_position(self, matrix, data, indices=None):
        yield np.array([next(indices) for _ in range(3)]) + 1.5

    def by_name(self, matrix, data, delta, picks, one, rng=1):
        yield np.array([next(picks) for _ in range(3)]) + 2 * delta + one * rng

    np.testing.assert_array_equal(solved(by_name, one=sgdip.once(lambda self: 1.0)), solved(by_position))


@pytest.mark.parametrize(
    ("iterate", "message"),
    [
        (lambda self, A, y, rows, detla: iter(()), "Mine.iterate: unknown argument 'detla'; did you mean 'delta'"),
        (lambda self, A: iter(()), "Mine.iterate: its first two arguments must be A and y"),
    ],
)
def test_a_wrong_signature(iterate, message):
    with pytest.raises(sgdip.InputError, match=message):
        solved(iterate)
