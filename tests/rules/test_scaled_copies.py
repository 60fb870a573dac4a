import numpy as np
import pytest
import scipy

from sgdip.rules.scaled_copies import is_scaled_copy

random = np.random.default_rng(0)
FULL = random.random((12, 12))
BANDED = np.triu(np.tril(random.standard_normal((12, 12)), 1), -1)
BANDED[5], BANDED[:, 5] = 0, 0  # which also cuts its graph in two
ROWS, COLUMNS = random.standard_normal((12, 1)), random.standard_normal(12)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("A", [FULL, BANDED], ids=["full", "banded"])
@pytest.mark.parametrize(
    ("other", "expected"),
    [
        (lambda A: A, True),
        (lambda A: -A.T / 7, True),
        (lambda A: ROWS * A * COLUMNS, True),
        (lambda A: (A * (COLUMNS > -1)).astype(np.float32), True),
        (lambda A: A**3, False),
        (lambda A: A * FULL[::-1], False),
        (lambda A: A + np.eye(12), False),
        (lambda A: np.triu(A), False),
        (lambda A: 0 * A, False),
        (lambda A: A[:6], False),
    ],
)
def test_only_scaled_rows_and_columns_count(other, expected, A, form):
    assert is_scaled_copy(form(other(A)), form(A)) == expected
