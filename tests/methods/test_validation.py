"""What is found out about a user's rule before any run."""

import numpy as np
import pytest

import sgdip


class MeansSomethingElseWhenTraced(sgdip.RowAction):
    def update(self, x, A, y, eta):
        z = x - eta * A.T @ (A @ x - y)
        return z / 2 if isinstance(z, np.ndarray) else z


def test_a_wrong_graph_is_refused_before_any_cell_is_computed():
    started = []

    @sgdip.register_method("first")
    class First(sgdip.Method):
        def iterate(self, A, y):
            started.append(True)
            yield np.zeros(A.shape[1])

    sgdip.register_method("second")(MeansSomethingElseWhenTraced)
    study = {"problem": {"name": "shaw", "n": 8}, "eps": 0.1, "runs": 2, "methods": ["first", "second"]}
    with pytest.raises(sgdip.InputError, match=r"methods\.1: .*cannot be compiled"):
        sgdip.run(study, engine="numba")
    assert not started
