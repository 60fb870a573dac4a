import numpy as np
import pytest
import scipy

from sgdip.problems.matlab_random import matlab_randn
from sgdip.problems.noise import Noise


def test_matlab_normal_numbers():
    xi = matlab_randn(0, 1000)
    assert xi[:4] == pytest.approx([0.5377, 1.8339, -2.2588, 0.8622], abs=5e-5)
    assert (xi[-1], np.linalg.norm(xi), xi.sum()) == pytest.approx((-1.14650763, 31.5911163, -32.6319601), abs=1e-7)


def test_matlab_normal_numbers_have_the_right_tail():
    xi = matlab_randn(1, 100_000)
    assert scipy.stats.kstest(xi, "norm").pvalue > 0.01
    assert 10 < np.sum(np.abs(xi) > 3.6542) < 45  # 25.8 are expected beyond the last layer


def test_matlab_uniform_numbers():
    xi = Noise(kind="uniform").added_to(np.ones(2), 1).y - 1
    assert xi == pytest.approx(2 * np.array([0.8147, 0.9058]) - 1, abs=1e-4)
