"""Sweeps, noise and its draws, and the data behind a table."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy
from click.testing import CliRunner
from conftest import SMALL, write_config

import sgdip
from sgdip.cli.program import cli
from sgdip.common.columns import TABLE, always_in
from sgdip.config.expand import expand
from sgdip.config.model import bundled, load

QUICK = SMALL | {"eps": 1e-2, "engine": "numpy", "max_epochs": 20}
THREE_EPOCHS = {"rule": "fixed", "epochs": 3}
PLUGIN = """\
import sgdip

@sgdip.register_method("scaled")
class Scaled(sgdip.Method):
    sweep: float = 1
    c0: int = 1

    def iterate(self, A, y, rows):
        yield self.sweep * A.T @ y

@sgdip.register_method("shrunk")
class Shrunk(sgdip.Method):
    k: float = 1

    def iterate(self, A, y, rows):
        yield A.T @ y / self.k
"""


def cells(*methods, overrides=(), **changes):
    return expand(load(QUICK | {"methods": list(methods)} | changes, overrides)).cells


def test_a_sweep_is_its_entries_written_out():
    swept = sgdip.run(QUICK | {"methods": [{"method": "sgd", "sweep": {"c₀": ["c", "c/10"], "alpha": [0, 0.1]}}]}).table
    pairs = [(c0, alpha) for c0 in ("c", "c/10") for alpha in (0, 0.1)]
    entries = [{"method": "sgd", "id": f"sgd c0={c0} alpha={alpha}", "c0": c0, "alpha": alpha} for c0, alpha in pairs]
    pd.testing.assert_frame_equal(swept.drop(columns="alpha"), sgdip.run(QUICK | {"methods": entries}).table)
    assert list(zip(swept["c0"], swept["alpha"], strict=True)) == pairs
    assert list(swept.columns[:20]) == always_in(TABLE, 1)
    data = sgdip.problem(SMALL["problem"], eps=1e-2)
    assert swept["c0_value"].tolist() == pytest.approx(np.array([1, 1, 0.1, 0.1]) / np.sum(data.A**2, axis=1).max())
    assert set(swept["delta"]) == {data.delta}


def test_what_can_be_swept():
    found = cells({"sweep": {"method": ["sgd", "svrg"], "stop.tau": [1.5], "runs": 3}, "stop": "discrepancy"})
    assert [cell.place.id for cell in found] == ["sgd stop.tau=1.5 runs=3", "svrg stop.tau=1.5 runs=3"]
    assert [(type(c.job.method).__name__, c.job.stop.tau, c.job.runs) for c in found] == [
        ("SGD", 1.5, 3),
        ("SVRG", 1.5, 3),
    ]
    [cell] = cells({"method": "svrg", "id": "at {m} {other}", "sweep": {"M": [{"shaw": "3n"}]}})
    assert (cell.place.id, cell.job.method.M, cell.swept) == ("at {shaw: 3n} {other}", "3n", {"M": "3n"})
    entry = {"method": "sgd", "sweep": {"alpha": [0, 0.1]}, "c0": {"alpha": {0: "c", 0.1: {"shaw": "2c"}}}}
    assert [cell.job.method.c0 for cell in cells(entry)] == ["c", "2c"]
    [cell] = cells({"method": "sgd", "stop": "discrepancy"}, overrides=["methods.sgd.sweep.stop.tau=[2]"])
    assert cell.job.stop.tau == 2
    ids = {cell.place.id for cell in cells({"method": "sgd", "sweep": {"x0": np.eye(32)[-2:]}})}
    assert len(ids) == 2 and max(map(len, ids)) < 30


def test_versus_finds_the_same_swept_values():
    sweep = {"c0": ["c/2", "c/4"]}
    found = cells({"method": "sgd", "sweep": sweep}, {"method": "svrg", "sweep": sweep, "versus": "sgd"})
    assert [cell.versus for cell in found] == [None, None, "sgd c0=c/2", "sgd c0=c/4"]
    with pytest.raises(sgdip.InputError, match="name one of its ids, such as 'sgd c0=c/2'"):
        cells({"method": "sgd", "sweep": sweep}, {"method": "svrg", "versus": "sgd"})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sweep": {"alpah": [0]}}, "methods.0.sweep.alpah: unknown key 'alpah'; did you mean 'alpha'"),
        ({"sweep": {"c0": []}}, "methods.0.sweep.c0: the list is empty"),
        ({"sweep": ["c0"]}, "methods.0.sweep: "),
        ({"sweep": {"c0": ["c", "c"]}}, "list each value once"),
        ({"sweep": {"c0": ["c"]}, "c0": "c/2"}, "both set and swept"),
        ({"sweep": {"eps": [1]}}, "a key of the whole experiment"),
        ({"sweep": {"label": ["a"]}}, "cannot be swept"),
        ({"sweep": {"alpha": [0, 1]}}, "alpha: should be less than 1"),
        ({"sweep": {key: range(999) for key in ("alpha", "c0", "batch", "runs")}}, "may have 50,000 cells"),
    ],
)
def test_a_mistake_in_a_sweep_is_named(keys, message):
    with pytest.raises(sgdip.InputError, match=message):
        cells({"method": "sgd"} | keys)


def test_a_plugins_parameters_keep_their_meaning(capsys, monkeypatch):
    monkeypatch.setattr("sgdip.show.figure.figure_files", lambda result: {})
    Path("mine.py").write_text(PLUGIN)
    methods = [{"method": "scaled", "sweep": 3}, {"method": "shrunk", "sweep": {"k": [2, 4]}}]
    methods = [method | {"stop": {"rule": "fixed", "epochs": 1}} for method in methods]
    result, data = (
        sgdip.run(QUICK | {"plugins": "mine.py", "methods": methods}, out="out"),
        sgdip.problem(SMALL["problem"], eps=1e-2),
    )
    assert "running the plugin 'mine.py'" in capsys.readouterr().err
    assert result.iterate("scaled") == pytest.approx(3 * data.A.T @ data.y)
    assert result.iterate(swept_k=4) == pytest.approx(data.A.T @ data.y / 4)
    assert result.table["k"].tolist() == [1, 1, 1]


def test_each_noise_draw_has_its_own_row_indices():
    def seeds(seed):
        found = cells("sgd", "svrg", seed=seed, noise={"draws": 20})
        assert [cell.job.seed for cell in found[:20]] == [cell.job.seed for cell in found[20:]]  # for versus
        assert found[0].job.seed == seed
        return {cell.job.seed for cell in found}

    assert len(seeds(0) | seeds(1) | seeds(2)) == 60


@pytest.mark.parametrize("error", ["squared", "relative"])
def test_the_standard_error_over_draws_covers_the_sampling_error(error):
    entry = {"method": "sgd", "c0": "c/2", "stop": THREE_EPOCHS}
    config = QUICK | {"nu": 1, "eps": 0, "runs": 1, "error": error, "methods": [entry]}
    exact = sgdip.run(config | {"engine": "exact"}).table.iloc[0]
    result = sgdip.run(config | {"noise": {"draws": 60}})
    cell, end = result.table.iloc[0], result.curves.iloc[-1]
    assert abs(cell["error"] - exact["error"]) < 3 * cell["stderr"] < cell["error"] / 2
    assert (end["k"], end["error"], end["stderr"]) == pytest.approx((3, cell["error"], cell["stderr"]))
    assert end["worst"] == result.runs["error"].max() and result.runs["draw"].tolist() == list(range(60))


@pytest.mark.parametrize(("error", "power"), [("squared", 1), ("relative", 2)])
def test_the_curve_of_several_draws_is_their_mean_as_far_as_all_went(error, power):
    config = QUICK | {"error": error, "max_epochs": 1e4, "methods": [{"method": "landweber", "stop": "discrepancy"}]}
    result = sgdip.run(config | {"noise": {"draws": 4}})
    alone = [sgdip.run(config | {"noise": {"seed": seed}}) for seed in range(4)]
    curves = pd.concat([one.curves.set_index("k")["error"] for one in alone], axis=1)
    assert curves.isna().any(axis=None)
    expected = (curves.dropna() ** power).mean(axis=1) ** (1 / power)
    pd.testing.assert_series_equal(result.curves.set_index("k")["error"], expected, check_names=False)
    table = pd.concat(one.table for one in alone)
    expected = [(table["error"] ** power).mean() ** (1 / power), table["k"].mean(), table["delta"].mean()]
    assert result.table.loc[0, ["error", "k", "delta"]].tolist() == pytest.approx(expected)


def test_noise_by_norm():
    data, plain = (sgdip.problem("gravity", eps=0.03, noise={"scale": scale}) for scale in ("norm", "max"))
    noise = data.y - data.A @ data.x
    assert np.linalg.norm(noise) == pytest.approx(data.delta) == 0.03 * np.linalg.norm(data.A @ data.x)
    assert noise / data.delta == pytest.approx((plain.y - plain.A @ plain.x) / plain.delta)


def test_noise_from_a_file(rng):
    Path("study").mkdir()
    methods = [{"method": "landweber", "c0": 0.01, "stop": {"rule": "fixed", "epochs": 1}}]
    config, exact = (
        write_config("study/my", eps=0.1, noise={"file": "xi.csv"}, methods=methods),
        sgdip.problem(SMALL["problem"]),
    )
    for xi in rng.standard_normal((2, 32)):  # the second must not get the first one's kept cell
        np.savetxt("study/xi.csv", xi)
        y = exact.y + 0.1 * np.abs(exact.y).max() * xi
        assert sgdip.run(config).iterate() == pytest.approx(0.01 * exact.A.T @ y)
    scaled = sgdip.problem(SMALL["problem"], eps=0.1, noise={"file": "study/xi.csv", "scale": "norm"})
    assert scaled.y - exact.y == pytest.approx(0.1 * np.linalg.norm(exact.y) * xi / np.linalg.norm(xi))
    for values, message in ((np.ones(31), "31 values"), (np.zeros(32), "all its values are zero")):
        np.savetxt("study/xi.csv", values)
        with pytest.raises(sgdip.InputError, match=f"noise.file: .*{message}"):
            sgdip.run(config)
    with pytest.raises(sgdip.InputError, match=r"noise\.draws: the noise comes from the file"):
        cells("sgd", noise={"file": "xi.csv", "draws": 2})


@pytest.mark.parametrize(
    "problem", [{"name": "shaw", "n": 32}, {"name": "shb_density", "n": 32}, {"name": "tomography", "n": 8}]
)
def test_the_problem_is_the_one_that_an_experiment_solves(problem):
    data = sgdip.problem(problem, nu=1, eps=1e-2, noise={"seed": 3})
    assert np.linalg.norm(data.y - data.A @ data.x) == pytest.approx(data.delta)
    result = sgdip.run(QUICK | {"problem": problem, "nu": 1, "noise": {"seed": 3}, "methods": ["landweber"]})
    assert result.table.loc[0, "delta"] == data.delta
    assert result.table.loc[0, "error"] == pytest.approx(data.weights @ (result.iterate() - data.x) ** 2)


def test_changing_a_problems_matrix_changes_no_other():
    sgdip.problem(SMALL["problem"]).A[:] = 0
    assert sgdip.problem(SMALL["problem"]).A.any()


def test_the_runs_behind_a_table():
    methods = [{"method": "sgd", "stop": "discrepancy", "c0": "c/8"}, {"method": "sgd", "id": "wild", "c0": "9c"}]
    result = sgdip.run(QUICK | {"eps": [0.05, 0.1], "methods": methods})
    assert len(result.runs) == 4 * 8 and result.runs.query("id == 'wild'")["error"].isna().all()
    means = result.runs.groupby(["eps", "id"])[["error", "k"]].mean()
    np.testing.assert_allclose(means, result.table[["error", "k"]])
    x = sgdip.problem(SMALL["problem"]).x
    assert np.sum((result.iterate("sgd", eps=0.05) - x) ** 2) == pytest.approx(result.runs.loc[0, "error"])
    for name, eps, message in (
        ("sgd", {}, "choose one by eps"),
        ("wild", {"eps": 0.1}, "diverged"),
        ("sdg", {}, "unknown id"),
    ):
        with pytest.raises(sgdip.InputError, match=message):
            result.iterate(name, **eps)


def test_new_writes_a_config_and_overwrites_none():
    def new(*words):
        return CliRunner().invoke(cli, ["new", *words])

    assert new("mine").exit_code == new("copy.yaml", "--from", "table1").exit_code == 0
    assert expand(load("mine.yaml")).cells and Path("copy.yaml").read_bytes() == bundled()["table1"].read_bytes()
    assert "this file exists" in str(new("copy").exception)
    assert "did you mean 'stopping'" in str(new("other", "--from", "stoping").exception)
    assert Path("copy.yaml").read_bytes() == bundled()["table1"].read_bytes() and not Path("other.yaml").exists()


def test_x0_as_an_array_or_an_image_beside_the_config():
    problem = {"name": "tomography", "n": 8, "angles": 12}
    x = sgdip.problem(problem).x
    entry, config = {"method": "sgd", "stop": THREE_EPOCHS}, QUICK | {"problem": problem, "eps": 0, "runs": 1}
    Path("study").mkdir()
    scipy.io.savemat("study/start.mat", {"x0": x.reshape((8, 8), order="F")})
    saved = write_config("study/my", **config | {"methods": [entry | {"x0": "start.mat"}]})
    for started in (saved, config | {"methods": [entry | {"x0": x}]}):
        assert sgdip.run(started).iterate() == pytest.approx(x)


@pytest.mark.filterwarnings("ignore:.*taking the")
def test_an_image_of_known_shape_is_taken_in_the_order_of_the_matrix(rng):
    A, image = rng.standard_normal((9, 6)), rng.random((2, 3))
    scipy.io.savemat("scan.mat", {"A": A, "b": A @ image.ravel("F")})
    np.savetxt("image.csv", image, delimiter=",")
    problem = {"matrix": "scan.mat", "solution": "image.csv", "shape": [2, 3], "normalise": False}
    assert sgdip.problem(problem).x == pytest.approx(image.ravel("F"))
    entry = {"method": "landweber", "x0": "image.csv", "stop": THREE_EPOCHS}
    assert sgdip.run({"problem": problem, "eps": 0, "methods": entry}).table["error"][0] < 1e-25
    words = ["solve", "scan.mat", "--x0", "image.csv", "--shape", "2x3", "--stop", "fixed", "--epochs", "1"]
    assert CliRunner().invoke(cli, words).exit_code == 0
    assert np.load("results/solve/x.npy") == pytest.approx(image.ravel("F"))
