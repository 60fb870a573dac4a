"""A list for `problem.n`."""

import pandas as pd
import pytest
from conftest import SMALL, write_config
from support.in_process import invoke

import sgdip

SIZES = {"problem": {"name": "shaw", "n": [16, 32]}, "eps": 5e-2}


def test_each_size_has_the_numbers_that_it_has_alone():
    both = sgdip.run(SMALL | SIZES)
    for n in (16, 32):
        alone = sgdip.run(SMALL | SIZES | {"problem": {"name": "shaw", "n": n}})
        for part in ("table", "curves", "runs"):
            frame, expected = getattr(both, part), getattr(alone, part)
            own = frame[frame["n"] == n].reset_index(drop=True)
            assert set(own["problem"]) == {f"shaw n={n}"} and "n" not in expected
            pd.testing.assert_frame_equal(own.drop(columns=["problem", "n"]), expected.drop(columns="problem"))
        assert (both.iterate("sgd", n=n) == alone.iterate("sgd")).all()


def test_a_parameter_can_depend_on_the_problem_and_on_its_size():
    problems = [SIZES["problem"], {"name": "tomography", "n": 4}]
    c0 = {"shaw": {"n": {16: "c/2", 32: "c/3"}}, "tomography": "c/5"}
    table = sgdip.run(
        SMALL | SIZES | {"problem": problems, "max_epochs": 2, "methods": {"method": "sgd", "c0": c0}}
    ).table
    assert table[["n", "c0"]].to_numpy().tolist() == [[16, "c/2"], [32, "c/3"], [4, "c/5"]]


def test_it_is_stored_and_checked():
    invoke("run", write_config(**SIZES, figure={"show": "solution"}))
    stored = sgdip.Result.read("results/small")
    assert stored.table["n"].tolist() == [16, 16, 32, 32] and len(stored.iterate("sgd", n=16)) == 16
    assert stored.curves["n"].dtype == stored.runs["n"].dtype == "int64"
    assert "4 cells agree" in invoke("check", "small.yaml")


@pytest.mark.parametrize(
    ("n", "message"),
    [([16, 16], "n: a value is repeated"), ([16, 17], "multiple of 2, not 17"), ([16, 0], r"n\.1: should be greater")],
)
def test_a_wrong_list_is_explained(n, message):
    with pytest.raises(sgdip.InputError, match=message):
        sgdip.run(SMALL | {"problem": {"name": "shaw", "n": n}})


def test_the_data_of_one_problem_have_one_size():
    with pytest.raises(sgdip.InputError, match="choose one size"):
        sgdip.problem(SIZES["problem"])


def test_the_memory_of_all_sizes_is_estimated_before_any_is_built(monkeypatch):
    monkeypatch.setattr("sgdip.common.memory.available_bytes", lambda: 2e9)
    monkeypatch.setattr("sgdip.config.problem_spec.ProblemSpec.build", None)
    sizes = list(range(3000, 3400, 4))
    for problem in ({"name": "gravity", "n": sizes}, [{"name": "shaw", "n": n, "label": f"s{n}"} for n in sizes]):
        with pytest.raises(sgdip.InputError, match=r"problem: holding these 100 matrices at once needs about 8\.\d GB"):
            sgdip.run({"problem": problem, "eps": 0.1, "methods": "cgls"})
