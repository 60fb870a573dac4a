import numpy as np
import pytest
import scipy
from support.called import (
    DENSE,
    FIXED,
    SPARSE,
    STUDY,
    A,
    gradient,
    method_of,
    solved,
)

import sgdip
from sgdip.common.errors import Note


@pytest.mark.parametrize("engine", ["numba", "numpy"])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_an_empty_row_is_named_and_left_out(form, engine):
    sgdip.register_method("mine")(type(method_of(lambda x, a, y, eta, norm: x - eta / norm**2 * (a @ x - y) * a)))
    holed, keys = form(A * (np.arange(17) != 5)[:, None]), {"stop": "fixed", "epochs": 3, "sampler": "cyclic"}
    with pytest.warns(Note, match="row 6 is empty.*0/0"):
        found = sgdip.solve(holed, DENSE.y, "mine", c0=1, engine=engine, **keys)
    np.testing.assert_allclose(found.x, sgdip.solve(holed, DENSE.y, "kaczmarz", **keys).x)


@pytest.mark.parametrize("engine", ["auto", "numpy"])
@pytest.mark.parametrize("case", [DENSE, SPARSE], ids=["dense", "sparse"])
def test_a_nan_is_told_from_divergence(case, engine):
    found, [note] = solved(lambda x, A, y, k: x - gradient(x, A, y) / 20 * ((k - 40) / (k - 40)), case, engine=engine)
    assert found.status == "diverged" and note in found.reason and "step 40, on row" in note and "0/0" in note
    found, notes = solved(lambda x, A, y: x - 1e30 * gradient(x, A, y), case, engine=engine)
    assert found.status == "diverged" and "smaller step" in found.reason and not notes


@pytest.mark.parametrize("engine", ["numba", "numpy"])
def test_an_output_that_divides_by_k(engine):
    @sgdip.register_method("mean")
    class Mean(sgdip.RowAction):
        def initial_state(self, x):
            return {"total": 0 * x}

        def update(self, x, total, A, y, eta):
            x = x - eta * gradient(x, A, y)
            return {"x": x, "total": total + x}

        def output(self, total, k):
            return total / k

    table = sgdip.run(
        STUDY | {"methods": [{"method": "mean"} | FIXED, {"method": "sgd", "average": True} | FIXED]}, engine=engine
    ).table
    assert table["error"][0] == pytest.approx(table["error"][1])
