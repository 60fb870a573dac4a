"""Rules that cannot be compiled, or that would silently mean something else if they were."""

from pathlib import Path

import numpy as np
import pytest
import scipy
from conftest import cli, write_config
from support.called import DENSE, FIXED, assert_as_called, gradient

import sgdip
from sgdip.common.errors import Note


def shrinking(x, A, y, eta):
    g = gradient(x, A, y)
    while g @ g > 1:
        g = g / 2
    return {"x": x - eta * g}


def guarded(x, A, y, eta):
    assert x @ x < 1e9
    return {"x": x - eta * gradient(x, A, y)}


@pytest.mark.parametrize(
    ("update", "cause"),
    [
        (lambda x, A, y, eta: np.sort(x - eta * gradient(x, A, y)), r"np.sort is not compiled"),
        (shrinking, r"\(while g @ g > 1:\).*decisions"),
        (lambda x, A, y, k: x - gradient(x, A, y) / list(range(9, 99))[k % 90], "a list's index"),
        (lambda x, A, y, k: x - gradient(x, A, y) / 9 + x[: 1 + k % 9].sum() / 99, "a slice's bound is computed"),
        (lambda x, A, y: x - gradient(x, A, y) / 9 - len(x[x > 0]) / 999, "entries that meet a condition"),
        (
            lambda x, A, y: x - gradient(x, A, y) / 9 / np.linalg.cond(np.diag(1 + x * x)),
            "np.linalg.cond is not compiled",
        ),
        (lambda x, A, y: x - gradient(x, A, y) / (9 + np.linalg.norm(A * x)), "np.linalg.norm is not compiled with"),
        (lambda x, A, y: x - gradient(x, A, y) / 9 - x[x.argsort()] / 99, r"\.argsort\(\) is not compiled"),
        (
            lambda x, A, y: scipy.ndimage.median_filter(x - gradient(x, A, y) / 9, 3),
            "scipy.ndimage.median_filter is not",
        ),
        (lambda x, A, y, rng: x - gradient(x, A, y) / 9 * rng.exponential(), "rng.exponential is not compiled"),
        (guarded, "may raise an error"),
    ],
)
@pytest.mark.parametrize("batch", [1, 4])
def test_a_rule_that_cannot_be_compiled_runs_in_eager_mode(update, cause, batch):
    with pytest.raises(sgdip.InputError, match=rf"test_fall_back.py, line \d+.*{cause}.*engine: auto"):
        assert_as_called(update, lambda: {}, DENSE, batch, compiled=True)
    with pytest.warns(Note, match="slower"):
        assert_as_called(update, lambda: {}, DENSE, batch, compiled=False)


def test_the_command_names_the_line_before_any_work():
    Path("mine.py").write_text(
        "import numpy, sgdip\n@sgdip.register_method('mine')\nclass Mine(sgdip.RowAction):\n"
        "    def update(self, x, A, y, eta):\n        return numpy.sort(x - eta * A.T @ (A @ x - y))\n"
    )
    config = write_config(plugins="mine.py", runs=2, methods=[{"method": "mine"} | FIXED])
    assert "mine.py, line 5 (return numpy.sort" in cli("run", config, "--engine", "numba", status=2).stderr
    assert cli("run", config).stderr.count("mine.py, line 5") == 1
