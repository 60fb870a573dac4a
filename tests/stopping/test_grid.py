"""The recorded steps do not depend on how they are batched."""

import numpy as np
import pytest

from sgdip.stopping.grid import Grid, LogGrid


@pytest.mark.parametrize("most", [1, 7, 10**6])
@pytest.mark.parametrize(
    "grid",
    [Grid(10, 0.008, 54_321), Grid(7, 0, 1000), Grid(64, 0.008, 54_321, 1001), LogGrid(1, 0, 54_321, 1001)],
    ids=["growing", "even", "every_step_first", "logarithmic"],
)
def test_batches_hold_the_steps_that_follow_one_another(grid, most):
    one_by_one, in_batches = [0], [0]
    while one_by_one[-1] < grid.last:
        one_by_one.append(grid.next(one_by_one[-1]))
    while in_batches[-1] < grid.last:
        in_batches += grid.after(in_batches[-1], 1.3 * in_batches[-1], most).tolist()
    assert in_batches == one_by_one
    first_steps = int(grid.every_step_until) + 1
    assert one_by_one[:first_steps] == list(range(first_steps))
    assert np.all(np.diff(one_by_one) <= [grid.gap(k) + 1 for k in one_by_one[:-1]])
