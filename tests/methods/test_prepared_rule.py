from pathlib import Path

import numpy as np
import pytest
from conftest import write_config
from support.called import DENSE, ETA, FIXED, SPARSE, STEPS, STUDY, A, gradient, method_of
from support.running import start

import sgdip
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Trials
from sgdip.methods import prepare


def test_a_full_pass_and_a_parameter_that_depends_on_the_step():
    class SARAH(sgdip.RowAction):
        M: str = "n/2"
        damping: str = "1 - 1/(k+1)"

        def initial_state(self, x):
            return {"previous": x, "v": 0 * x}

        def full_pass(self, x, A, y, n):
            return {"v": A.T @ (A @ x - y) / n, "previous": x}

        def update(self, x, a, eta, previous, v, damping):
            v = v + (a @ (x - previous)) * a
            return {"x": x - damping * eta * v, "previous": x, "v": v}

    x = np.zeros(10)
    for k, i in enumerate(Streams("uniform", 0, 1, np.ones(17)).draw(0, STEPS)[0], start=1):
        if k % 8 == 1:
            v, previous = A.T @ (A @ x - DENSE.y) / 17, x
        v = v + A[i] @ (x - previous) * A[i]
        x, previous = x - k / (k + 1) * ETA * v, x
    for case, compiled in ((DENSE, True), (SPARSE, True), (DENSE, False)):
        found = start(SARAH(c0=ETA), case, None, Trials(1, 0, compiled)).advance(np.array([STEPS]))
        np.testing.assert_allclose(found[0, 0], x, atol=1e-12)
    assert prepare(SARAH(), DENSE).epoch == pytest.approx(17 * 8 / (17 + 8))


def test_iterate_on_a_subclass_of_sgd_is_what_runs():
    @sgdip.register_method("still")
    class Still(sgdip.SGD):
        def iterate(self, A, y, rows):
            for _ in rows:
                yield np.zeros(A.shape[1])

    assert sgdip.run(STUDY | {"error": "relative", "methods": {"method": "still"} | FIXED}).table["error"][0] == 1
    with pytest.raises(sgdip.InputError, match="exact engine"):
        sgdip.run(STUDY | {"methods": "still"}, engine="exact")
    with pytest.raises(sgdip.InputError, match="bounds: Still has its own `iterate`"):
        sgdip.run(STUDY | {"methods": {"method": "still", "bounds": [0, 1]}})


def test_another_rule_on_a_subclass_of_sgd_gets_none_of_sgds_shortcuts():
    @sgdip.register_method("positive")
    class Positive(sgdip.SGD):
        def update(self, x, A, y, eta):
            return np.maximum(x - eta * gradient(x, A, y), 0)

    methods = [{"method": "positive"} | FIXED, {"method": "sgd", "bounds": [0, None]} | FIXED]
    table = sgdip.run(STUDY | {"methods": methods}).table
    assert table["error"][0] == pytest.approx(table["error"][1]) and (table["rank"] == 16).all()
    with pytest.raises(sgdip.InputError, match="exact engine"):
        sgdip.run(STUDY | {"methods": "positive"}, engine="exact")
    with pytest.raises(sgdip.InputError, match="depends on the coordinates"):
        sgdip.run(STUDY | {"methods": {"method": "positive", "rotated": True}})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bounds": [1, 0]}, "lower bound 1 is above"),
        ({"bounds": 0}, r"expected \[lower, upper\]"),
        ({"x0": [1, 2]}, "x0: it has 2 values, and the matrix has 16 columns"),
        ({"x0": "none.csv"}, "none.csv"),
        ({"method": "saga", "minibatch": 2}, "its blocks must stay"),
        ({"minibatch": 2, "batch": 2}, "neither batch nor mu0"),
        ({"method": "rsvrg", "bounds": [0, 1]}, "svrg takes this key"),
        ({"method": "heavy_ball", "mirror": "entropy", "x0": 1}, "the map sets the start"),
    ],
)
def test_keys_that_cannot_be_met(keys, message):
    with pytest.raises(sgdip.InputError, match=message):
        sgdip.run(STUDY | {"methods": {"method": "sgd"} | keys})


def test_x0_from_a_file_beside_the_config_and_in_a_weighted_space():
    Path("study").mkdir()
    np.savetxt("study/start.txt", x0 := np.linspace(0, 2, 16))
    entry = {"method": "sgd", "x0": "start.txt", "bounds": [0.5, ".inf"], "c0": 1e-12} | FIXED
    write_config("study/mine", problem={"name": "shb_density", "n": 16}, eps=0.1, methods=[entry])
    weights = np.r_[0.5, np.ones(14), 0.5] / 15
    expected = weights @ (np.maximum(x0, 0.5) - sgdip.problem({"name": "shb_density", "n": 16}).x) ** 2
    assert sgdip.run("study/mine.yaml").table["error"][0] == pytest.approx(expected)


def test_a_short_cell_that_draws_samples_of_rows_runs_at_full_rank():
    def update(x, A, y, eta, rng):
        S = rng.choice(len(y), 3, replace=False)
        return x - eta * gradient(x, A[S], y[S])

    prepared = prepare(method_of(update, batch="all"), DENSE)
    assert not prepared.plan(100, 10**3, oracle=False).untested
    assert prepared.plan(100, 10**8, oracle=False).untested


def test_norm_is_refused_where_it_would_be_wrong():
    with pytest.raises(sgdip.InputError, match="minibatch: this rule asks for norm"):
        sgdip.register_method("mine")(type(method_of(lambda x, norm: x + norm)))
        sgdip.run(STUDY | {"methods": {"method": "mine", "minibatch": 3}})


def test_a_rule_that_divides_by_a_faint_row_stays_out_of_the_subspace():
    @sgdip.register_method("projections")
    class Projections(sgdip.RowAction):
        def update(self, x, a, y):
            return x - (a @ x - y) / (a @ a) * a

    study = {"problem": {"name": "heat", "n": 100}, "eps": 0, "runs": 5, "methods": {"method": "projections"} | FIXED}
    errors = [sgdip.run(study | {"subspace": subspace}).table["error"][0] for subspace in (True, False)]
    assert errors[0] == pytest.approx(errors[1], rel=1e-3)
