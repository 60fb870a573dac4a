"""The figure of reconstructions."""

import numpy as np
from conftest import SMALL
from support.showing import SHORT, has_line

import sgdip


def test_reconstructions_beside_the_true_solution():
    result = sgdip.run(SHORT | {"eps": 1e-2})
    [axes], index = result.figure(show="solution").axes, np.arange(1, 33)
    assert has_line(axes, index, sgdip.problem(SMALL["problem"]).x) and has_line(axes, index, result.iterate("sgd"))
    problem = {"name": "tomography", "n": 8, "angles": 12}
    result = sgdip.run(SHORT | {"problem": problem, "eps": 1e-2, "methods": ["cgls"]})
    truth, found = (axes.images[0] for axes in result.figure(show="solution").axes)
    assert np.array_equal(truth.get_array().ravel(order="F"), sgdip.problem(problem).x)
    assert np.array_equal(found.get_array().ravel(order="F"), result.iterate()) and truth.get_clim() == found.get_clim()
