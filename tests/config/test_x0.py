"""The start x0 from an array or a file, in a config."""

from pathlib import Path

import numpy as np
import pytest
import scipy
from click.testing import CliRunner
from conftest import SMALL, write_config

import sgdip
from sgdip.cli.program import cli

QUICK = SMALL | {"eps": 1e-2, "engine": "numpy", "max_epochs": 20}
THREE_EPOCHS = {"rule": "fixed", "epochs": 3}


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
