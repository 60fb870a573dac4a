import numpy as np
import pytest
from support.called import method_of
from support.running import start

from sgdip.engines.trajectory import Trials
from sgdip.problems.noise import Noise
from sgdip.problems.problem import Problem


def on_one_row(columns):
    return Problem.of(np.ones((1, columns)), np.ones(columns)).case(0, 0, Noise())


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(("columns", "runs"), [(11, 7), (203, 1)])
@pytest.mark.parametrize("reduction", [np.max, np.min, np.argmax, np.argmin])
def test_a_reduction_keeps_a_nan_wherever_it_lies(reduction, columns, runs, compiled):
    """Step k has NaN at entry k − 1 and in the last one, and stores what the reduction gives."""
    values, positions = np.cos(np.arange(columns)), np.arange(columns)

    def update(x, k):
        holed = np.where((positions == k - 1) | ((positions == columns - 1) & (k % 2 == 0)), np.nan, values + 0 * x)
        return np.where(positions == k - 1, np.nan_to_num(reduction(holed), nan=-7), x)

    expected = np.zeros(columns)
    for k in range(1, columns + 1):
        expected = update(expected, k)
    trials = Trials(runs, 0, compiled, checked=False)
    found = start(method_of(update), on_one_row(columns), None, trials).advance(np.array([columns]))
    assert (found == expected).all()


def test_the_compiled_exponential_over_its_whole_range():
    x0 = np.r_[np.linspace(-760, 720, 997), 0, 1e-300, -1e300]
    trajectory = start(method_of(lambda x: np.exp(x), x0=x0), on_one_row(len(x0)), None, Trials(1, 0, True))
    with np.errstate(over="ignore"):
        np.testing.assert_allclose(trajectory.advance(np.array([1]))[0, 0], np.exp(x0), rtol=5e-16, atol=1e-320)
