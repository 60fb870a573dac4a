from types import SimpleNamespace

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import sgdip
from sgdip.common.errors import Note

P = sgdip.problem({"name": "gravity", "n": 60}, eps=1e-2)
A, Y = P.A[:, :50], P.y
BLOCKS = [aslinearoperator(A[first : first + 25]) for first in range(0, 60, 25)]


def duck(matvec=lambda x: A @ x, rmatvec=lambda y: A.T @ y):
    return SimpleNamespace(shape=A.shape, matvec=matvec, rmatvec=rmatvec)


@pytest.mark.parametrize("operator", [aslinearoperator(A), duck(), BLOCKS], ids=["scipy", "duck", "list"])
@pytest.mark.parametrize("options", [{"method": "cgls"}, {"method": "landweber", "bounds": [0, None]}], ids=str)
def test_an_operator_gives_what_its_matrix_gives(operator, options):
    by_entries, by_products = (sgdip.solve(form, Y, epochs=100, **options) for form in (A, operator))
    assert by_products.k == by_entries.k and by_products.x == pytest.approx(by_entries.x, abs=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        *({"method": name, "c0": "c/2"} for name in ("sgd", "svrg", "saga", "heavy_ball")),
        {"method": "kaczmarz", "bounds": [0, 1]},
        {"method": "sgd", "c0": "c", "sampler": "row_norm", "skip_tau": 2, "noise_level": P.delta},
    ],
    ids=str,
)
def test_a_list_of_operators_are_the_blocks(options):
    fixed = {"stop": "fixed", "epochs": 7, **options}
    mixed = [A[:25], *BLOCKS[1:]]
    assert sgdip.solve(mixed, Y, **fixed).x == pytest.approx(sgdip.solve(A, Y, batch=25, **fixed).x, abs=1e-8)


@pytest.mark.parametrize("operator", [aslinearoperator(A), BLOCKS], ids=["one", "list"])
def test_a_step_on_all_rows_takes_any_operator(operator):
    by_entries, by_products = (sgdip.solve(form, Y, "nesterov", stop="fixed", epochs=7) for form in (A, operator))
    assert by_products.x == pytest.approx(by_entries.x, abs=1e-8)


def test_the_defaults_work_on_the_views_of_a_scan():
    scan = sgdip.problem({"name": "tomography", "n": 16, "angles": 20}, eps=1e-2)
    views = [aslinearoperator(scan.A[first : first + 23]) for first in range(0, 460, 23)]
    found = sgdip.solve(views, scan.y, bounds=[0, None], noise_level=scan.delta)
    assert found.status == "ok" and np.linalg.norm(found.x - scan.x) < 0.15 * np.linalg.norm(scan.x)


def test_an_operator_may_reuse_its_arrays():
    out = np.empty(60)

    def matvec(x):
        np.matmul(A, x, out=out)
        x[:] = np.nan
        return out

    assert sgdip.solve(duck(matvec), Y, "cgls").x == pytest.approx(sgdip.solve(A, Y, "cgls").x, abs=1e-5)


def test_a_wrong_transpose_is_noted():
    with pytest.warns(Note, match="not the transpose"):
        sgdip.solve(duck(rmatvec=lambda y: 2 * A.T @ y), Y, "cgls", epochs=1)


@pytest.mark.parametrize(
    ("operator", "options", "message"),
    [
        (duck(), {"method": "sgd"}, "use the method cgls or landweber, or give a list"),
        (duck(), {"method": "tikhonov"}, "SVD"),
        (BLOCKS, {"method": "rsvrg"}, "SVD"),
        (BLOCKS, {"method": "sgd", "rotated": True}, "SVD"),
        (BLOCKS, {"method": "sgd", "batch": 2}, "no batch"),
        (BLOCKS[:2], {}, "60 values"),
        ([*BLOCKS, np.eye(3)], {}, r"A\[3\]: it has 3 columns, and A\[0\] has 50"),
        (LinearOperator(A.shape, lambda x: A @ x), {}, "no rmatvec"),
        (duck(lambda x: x), {}, "a product with it failed: ValueError"),
        (duck(lambda x: 1j * (A @ x)), {}, "complex"),
        (duck(lambda x: np.full(60, np.nan)), {}, "not finite"),
        (aslinearoperator(0 * A), {}, "maps every vector to zero"),
    ],
)
def test_refusals(operator, options, message):
    with pytest.raises(sgdip.InputError, match=message):
        sgdip.solve(operator, Y, **{"method": "cgls"} | options)


@pytest.mark.parametrize("shape", [(30, 10), (10, 30), (5, 1), (1, 5)])
def test_landweber_on_a_small_operator(shape, rng):
    A = rng.standard_normal(shape)
    y = A @ np.ones(shape[1])
    operator = aslinearoperator(A)
    solution = sgdip.solve(operator, y, "landweber", noise_level=1e-9)
    assert solution.x == pytest.approx(np.linalg.pinv(A) @ y, abs=1e-6)
