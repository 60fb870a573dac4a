from pathlib import Path

import numpy as np
import pytest
import scipy

import sgdip
from sgdip.config.fingerprint import fingerprint
from sgdip.config.model import load

WIDE = {"name": "gaussian", "rows": 8, "n": 20}
CGLS = {"method": "cgls", "stop": {"rule": "fixed", "epochs": 30}}


def run(problem, **keys):
    return sgdip.run({"problem": problem, "eps": 0, "methods": [CGLS]} | keys)


def test_a_random_solution_is_new_for_each_draw_even_without_noise():
    problem = WIDE | {"solution": "random"}
    result = run(problem, noise={"draws": 3, "seed": 5}, figure={"show": "solution"})
    systems = [sgdip.problem(problem, noise={"seed": seed}) for seed in (5, 6, 7)]
    reached = [np.linalg.pinv(data.A) @ data.y for data in systems]
    errors = [np.sum((x - data.x) ** 2) for x, data in zip(reached, systems, strict=True)]
    assert result.runs["error"].tolist() == pytest.approx(errors) and len(set(errors)) == 3
    assert result.iterate() == pytest.approx(reached[0])
    assert result.solutions["gaussian", 0] == pytest.approx(systems[0].x)


@pytest.mark.parametrize("name", ["shaw", "shb_density"])
def test_a_random_solution_is_standard_normal_unless_it_is_normalised(name):
    problem = {"name": name, "n": 400, "solution": "random"}
    x = sgdip.problem(problem).x
    assert scipy.stats.kstest(x, "norm").pvalue > 0.001
    assert sgdip.problem(problem | {"normalise": True}).x == pytest.approx(x / np.abs(x).max())


def test_a_matrix_needs_no_file_for_a_random_solution_and_a_file_of_that_name_wins():
    np.save("A.npy", np.eye(3))
    problem = {"matrix": "A.npy", "solution": "random"}
    assert len(set(sgdip.problem(problem).x)) == 3
    Path("random").write_text("1\n2\n4\n")
    assert sgdip.problem(problem).x.tolist() == [0.25, 0.5, 1]


@pytest.mark.parametrize("keys", [{}, {"solution": "random"}, {"normalise": True}])
def test_the_minimum_norm_solution_is_the_one_that_methods_reach(keys):
    plain, projected = (sgdip.problem(WIDE | keys | {"minimum_norm": flag}) for flag in (False, True))
    assert projected.x == pytest.approx(np.linalg.pinv(plain.A) @ plain.y, abs=1e-13)
    assert projected.y == pytest.approx(plain.y, abs=1e-13)
    assert run(WIDE | keys).table["error"][0] > 0.1
    assert run(WIDE | keys | {"minimum_norm": True}).table["error"][0] < 1e-26


@pytest.mark.filterwarnings("ignore:.*taking the 4×4 array")
def test_a_built_in_problem_takes_a_users_solution(rng):
    image = rng.random((4, 4))
    np.save("image.npy", image)
    np.save("x.npy", image.ravel())
    scan = sgdip.problem({"name": "tomography", "n": 4, "solution": "image.npy", "normalise": False})
    assert scan.x.tolist() == image.ravel("F").tolist() and scan.y == pytest.approx(scan.A @ scan.x)
    assert sgdip.problem({"name": "shaw", "n": 16, "solution": "x.npy"}).x == pytest.approx(image.ravel() / image.max())
    assert sgdip.problem({"name": "shb_density", "n": 16, "solution": "x.npy"}).x == pytest.approx(image.ravel())
    assert sgdip.problem({"name": "shaw", "n": 16}).x[0] != pytest.approx(image[0, 0] / image.max())
    with pytest.raises(sgdip.InputError, match="16 values, and the 8×8 matrix has 8 columns"):
        sgdip.problem({"name": "shaw", "n": 8, "solution": "x.npy"})


@pytest.mark.filterwarnings("ignore:.*taking the 2×3 array")
@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("matrix", ["A.npy", "p.mat"])
@pytest.mark.parametrize("solution", ["x.npy", "p.mat"])
def test_images_give_the_shape_and_meet_the_solution_pixel_by_pixel(rng, transpose, matrix, solution):
    images, x = rng.random((7, 2, 3)), rng.random((2, 3))
    stored = images.transpose(1, 2, 0) if transpose else images
    np.save("A.npy", stored)
    np.save("x.npy", x)
    scipy.io.savemat("p.mat", {"A": stored, "x": x})
    problem = {"matrix": matrix, "solution": solution, "transpose": transpose, "normalise": False}
    assert sgdip.problem(problem).y == pytest.approx(np.sum(images * x, axis=(1, 2)))
    result = run(problem)
    [image] = result.info["layout"]["images"].values()
    assert result.iterate().reshape(image["shape"], order=image["order"]) == pytest.approx(x)


def test_a_users_problem_has_its_further_arguments_as_keys_and_its_name_wins():
    @sgdip.register_problem("gaussian")
    def mine(size=5, width=1.0, shape="flat", transpose=False, normalise=True, label=None, kernel=np.exp):
        assert (normalise, label, kernel) == (True, None, np.exp)
        return width * np.eye(size), np.full(size, len(shape) + transpose)

    keys = {"n": 2, "width": 3, "shape": "ramp!", "transpose": True, "normalise": False, "label": "mine"}
    assert sgdip.problem({"name": "gaussian"} | keys).y.tolist() == [18, 18]
    with pytest.raises(sgdip.InputError, match=r"problem\.rows: unknown key"):
        sgdip.problem({"name": "gaussian", "rows": 3})
    problems = [{"name": "gaussian", "n": 2, "width": width, "label": f"w{width}"} for width in (1, 2)]
    assert run(problems, eps=0.1).table["delta"].pct_change()[1] == pytest.approx(1)


def test_keys_that_are_not_given_leave_the_stored_config_as_it_was():
    sgdip.register_problem("mine")(lambda n, width=1.0: (np.eye(n), np.ones(n)))
    problems = [{"name": "mine", "n": 4}, {"name": "tomography", "angles": 90}, {"name": "shaw", "angles": None}]
    config = load({"problem": problems, "eps": 0, "methods": [CGLS]}).config.model_dump(mode="json", exclude_none=True)
    assert config["problem"] == [*problems[:2], {"name": "shaw"}]
    assert fingerprint(config) == fingerprint(config | {"noise": {}})


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ({"name": "shaw", "rays": 5}, r"problem\.rays: shaw does not take this key"),
        ({"name": "shaw", "transpose": True}, r"problem\.transpose: shaw does not take this key"),
        ({"matrix": "A.npy", "rows": 5}, r"problem\.rows: a matrix does not take this key"),
        ({"name": "tomography", "rays": 0}, r"problem\.rays: should be greater"),
        ({"name": "gaussian", "seed": 0.5}, r"problem\.seed: should be a valid integer"),
        ({"name": "gausian", "rows": 5}, r"problem\.name: .*did you mean 'gaussian'"),
        ({"matrix": "A.npy", "solution": "random", "shape": [3, 2]}, "holds images of 2×3"),
        ({"matrix": "none.npy"}, r"problem: none\.npy: No such file"),
    ],
)
def test_faults_are_explained(problem, message):
    np.save("A.npy", np.ones((4, 2, 3)))
    with pytest.raises(sgdip.InputError, match=message):
        run(problem)
