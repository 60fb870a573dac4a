from dataclasses import replace

import numpy as np
import pytest
from support.running import start

import sgdip
from sgdip.engines.trajectory import Trials
from sgdip.methods import METHODS
from sgdip.problems.build import built_in
from sgdip.problems.noise import Noise
from sgdip.stopping.gcv import MARGIN, PRICE, SPACING, signs


def study(methods, name="gravity", n=64, eps=1e-2, **keys):
    config = {"problem": {"name": name, "n": n}, "eps": eps, "error": "relative", "methods": methods}
    return sgdip.run(config | keys, jobs=1).table


def plain_choice(A, y, path, traces):
    """The index that the rule's formula picks among these iterates."""
    G = np.sum((path @ A.T - y) ** 2, axis=1) / (len(y) - traces) ** 2
    best = 0
    for at, x in enumerate(path):
        if len(y) * np.log(G[best] / G[at]) > MARGIN + PRICE * np.linalg.norm(x - path[best]) / np.linalg.norm(x):
            best = at
    return best


def candidates(last):
    steps = [1]
    while (following := int(SPACING * steps[-1]) + 1) <= last:
        steps.append(following)
    return np.array(steps)


def test_landweber_stops_where_its_filter_factors_say():
    case = built_in("phillips", 64).case(0, 1e-2, Noise())
    A, y = case.operator.A, case.y
    found = sgdip.solve(A, y, "landweber", stop="gcv")
    U, sigma, Vt = np.linalg.svd(A)
    steps = candidates(found.history[-1, 0])
    filters = 1 - (1 - (sigma / sigma[0]) ** 2) ** steps[:, None]
    path = filters * (U.T @ y / sigma) @ Vt
    traces = np.median([filters @ (U.T @ signs(probe, 64)) ** 2 for probe in range(4)], axis=0)
    assert (found.status, found.k) == ("ok", steps[plain_choice(A, y, path, traces)])


def test_each_run_of_a_study_is_probed_on_its_own_rows():
    case = built_in("phillips", 64).case(0, 5e-2, Noise())
    A, y, p, method = case.operator.A, case.y, signs(0, 64), METHODS["sgd"](c0="c/4")
    entry = {"method": "sgd", "c0": "c/4", "stop": {"rule": "gcv", "probes": 1}}
    row = study(entry, "phillips", eps=5e-2, runs=5, max_epochs=16, subspace=False).iloc[0]
    # SGD is linear in y, so the run on p itself gives the derivative.
    x, derivative = (
        start(method, replace(case, y=data), None, Trials(5, 0, False)).advance(64 * np.arange(1, 17))
        for data in (y, p)
    )
    chosen = [plain_choice(A, y, x[:, run], derivative[:, run] @ A.T @ p) for run in range(5)]
    assert len(set(chosen)) > 1 and row.k == pytest.approx(1 + np.mean(chosen))


@pytest.mark.parametrize(
    "method",
    [
        *({"method": name} for name in ("sgd", "svrg", "rsvrg", "landweber", "cgls", "tikhonov", "tsvd")),
        {"method": "heavy_ball", "mirror": "nonnegative", "c0": "c/20"},
    ],
    ids=str,
)
def test_every_method_stops_near_its_best(method):
    entries = [method | {"id": "best"}, method | {"stop": "gcv", "versus": "best"}]
    row = study(entries, "phillips", 200, runs=2, max_epochs=10_000).iloc[1]
    assert row.status == "ok" and row.ratio < 2


def test_cgls_is_not_lured_into_the_noise():
    entries = [{"method": "cgls", "id": "best"}, {"method": "cgls", "stop": "gcv", "versus": "best"}]
    row = study(entries, "wing", 500, 5e-2, noise={"draws": 20}).iloc[1]
    assert row.status == "ok" and row.worst_ratio < 1.5


@pytest.mark.parametrize("method", ["cgls", "landweber", "kaczmarz"])
def test_a_well_posed_system_is_solved_to_the_end(method):
    A = np.array([[4.0, 1, 0], [1, 3, 1], [0, 1, 5]])
    found = sgdip.solve(A, A @ [1, 2, 3], method, stop="gcv")
    assert found.status == "ok" and found.x == pytest.approx([1, 2, 3], abs=1e-6)
