"""From a config to its cells, and the error for each mistake on the way."""

from pathlib import Path

import numpy as np
import pytest
import scipy
import yaml
from conftest import SMALL, write_config
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support.clean_config import CLEAN, jobs

from sgdip import InputError
from sgdip.config.expand import expand
from sgdip.config.model import load


def test_numbers_and_values_for_each_nu():
    sgd0, _, sgd1, _ = jobs(CLEAN)
    assert (sgd0.eps, sgd0.max_epochs, sgd0.method.c0, sgd1.method.c0) == (0.001, 900_000, "4c/n", "c/(30n)")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("alpha", "alpah", "my.yaml, line 7: methods.0.alpah: unknown key 'alpah'; did you mean 'alpha'?"),
        ("max_epochs", "max_epoch", "line 4: max_epoch: unknown key 'max_epoch'; did you mean 'max_epochs'?"),
        ("max_epochs: 9e5", "ν: 1", "line 4: nu: this key is repeated"),
        ("method: svrg", "method: svgr", "line 9: methods.1.method: unknown method 'svgr'; did you mean 'svrg'?"),
        ("n: 16", "n: 15", "line 1: problem.n: shaw needs a multiple of 2, not 15"),
        ("n: 16", "n: 1000000", "n: 1,000,000 needs about 40,000.0 GB of memory"),
        ("max_epochs: 9e5", "runs: 1e12", "line 4: runs: should be less than or equal to 100000"),
        ("max_epochs: 9e5", "runs: true", "runs: true and false are not values"),
        ("(30n)", "30n", "line 8: methods.0.c0: bad expression 'c/30n': a product after '/' is ambiguous"),
        ("4c/n", "__import__", "unexpected 'import'"),
        ("4c/n", "-c", "must be positive"),
        ("0: 4c/n, ", "", "methods.0.c0: there is no value for nu = 0"),
        ("alpha: 0.1", "mu0: 1", "give either c0 or mu0"),
        ("alpha: 0.1", "alpha: 1", "alpha: should be less than 1"),
        ("alpha: 0.1", "stop: {rule: fixed}", "methods.0.stop.epochs: this key is required"),
        ("alpha: 0.1", "stop: match_landweber", "match_landweber is for rsvrg"),
        ("alpha: 0.1", "id: svrg", "'svrg' is repeated"),
        ("alpha: 0.1", "versus: nobody", "unknown id 'nobody'"),
        ("[1e-3]", "[0,001]", "decimal comma"),
        ("[1e-3]", "[nan]", "finite"),
        ("[1e-3]", "[1e-3", "not valid YAML"),
        ("eps: [1e-3]\n", "", "eps: this key is required"),
        ("[1e-3]", "!!python/object/apply:os.getcwd []", "the tag"),
        pytest.param("[1e-3]", "[\n " * 3000, "nested more than", id="too deep for the parser"),
        ("[1e-3]", "&loop [*loop]", "nested more than"),
        ("9e5", "9e5 #" + "x" * 300_000, "may have 200,000 bytes"),
        ("[1e-3]", str(list(range(20))) + "\nnoise: {draws: 1000}", "may have 50,000 cells"),
        ("4c/n", "c" + "*c" * 200, "may have 200 characters"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_mistake_is_named(old, new, message):
    with pytest.raises(InputError) as error:
        jobs(CLEAN.replace(old, new))
    assert message in str(error.value)


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-2, 40)
    | st.floats()
    | st.sampled_from(["sgd", "shaw", "c", "fixed", "", "x"]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(
            st.sampled_from(["name", "rule", "n", "method", "eps", "shaw", "slopes", "stop.tau", "x", 0, None]),
            inner,
            max_size=2,
        )
    ),
    max_leaves=4,
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=300)
@given(
    st.sampled_from(["problem", "nu", "eps", "noise", "methods", "figure", "table", "plugins", "title", "engine"]).map(
        lambda key: (key,)
    )
    | st.sampled_from(["method", "c0", "stop", "id", "label", "columns", "mirror", "runs", "versus", "sweep"]).map(
        lambda key: ("entry", key)
    ),
    VALUES,
)
def test_any_config_loads_or_is_explained(place, value):
    change = {"methods": [{"method": "heavy_ball", place[1]: value}]} if len(place) == 2 else {place[0]: value}
    try:
        assert jobs(yaml.safe_dump(SMALL | change, sort_keys=False))
    except InputError as error:
        assert str(error).startswith("my.yaml")


def test_a_problems_own_keys():
    def problem(keys):
        experiment = expand(load(SMALL | {"problem": keys}))
        [built] = experiment.problems.values()
        return built.operator.A.shape, [dict(image) for image in experiment.layout.images.values()]

    assert problem({"name": "tomography", "n": 8, "angles": 5}) == ((55, 64), [{"shape": (8, 8), "order": "F"}])
    assert problem({"name": "tomography", "angles": [0, 22.5]})[0] == (182, 4096)
    np.savez("mine.npz", A=np.eye(6), x=np.arange(6))
    scipy.io.savemat("mine.mat", dict(np.load("mine.npz")))
    assert problem({"matrix": "mine.npz", "shape": "2x3"})[1] == [{"shape": (2, 3), "order": "C"}]
    assert problem({"matrix": "mine.mat:A", "shape": [3, 2]})[1] == [{"shape": (3, 2), "order": "F"}]
    for keys, message in (
        ({"name": "shaw", "angles": 5}, "problem.angles: shaw does not take this key"),
        ({"name": "tomography", "angles": 0}, "problem.angles: should be greater"),
        ({"name": "tomography", "n": 10**5}, "GB of memory"),
        ({"matrix": "mine.npz", "shape": [2, 2]}, "4 pixels, and the matrix has 6 columns"),
    ):
        with pytest.raises(InputError, match=message):
            problem(keys)


def test_files_are_relative_to_the_config():
    Path("paper").mkdir()
    config = write_config("paper/mine", published="printed.csv")
    assert expand(load(config)).published == Path("paper/printed.csv").absolute()
