import numpy as np
import pytest
from support.called import DENSE, SPARSE, A, method_of
from support.running import start

import sgdip
from sgdip.engines.trajectory import Trials


def test_a_constant_may_need_scipys_sparse_arrays():
    once = {"squares": lambda A: A.multiply(A).sum(axis=0)}
    found = start(method_of(lambda x, squares: x + squares, once=once), SPARSE, None, Trials(1, 0, True))
    np.testing.assert_allclose(found.advance(np.array([1]))[0, 0], (A**2).sum(axis=0))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"once": {"c": lambda A: A.nonsense}}, r"test_constants.py, line \d+.*AttributeError"),
        ({"once": {"c": lambda c: c}}, "depends on itself"),
        ({"once": {"c": lambda x: x}}, "unknown argument 'x'"),
        ({"per_block": {"c": lambda A: 1}, "minibatch": 2}, "the blocks must stay"),
    ],
)
def test_a_bad_constant_is_explained(keys, message):
    with pytest.raises(sgdip.InputError, match=message):
        start(method_of(lambda x, c: x + c, **keys), DENSE, None, Trials(1, 0, True))
