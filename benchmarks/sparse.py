"""A large sparse problem: the time of an SGD epoch against scikit-learn's, and the memory of `sgdip solve`."""

import sys
import tempfile

import numpy as np
import scipy
from common import command, nanoseconds, plain_regressor, show

from sgdip.engines.trajectory import Trials
from sgdip.methods import METHODS, prepare
from sgdip.problems.operator import Operator
from sgdip.problems.problem import Case

ROWS, COLUMNS, EPOCHS = 200_000, 50_000, 5


def problem(per_row):
    rng, band = np.random.default_rng(0), COLUMNS // per_row
    columns = rng.integers(0, band, (ROWS, per_row), np.int32) + band * np.arange(per_row, dtype=np.int32)
    starts = per_row * np.arange(ROWS + 1, dtype=np.int32)
    A = scipy.sparse.csr_array((rng.standard_normal(columns.size), columns.ravel(), starts), shape=(ROWS, COLUMNS))
    return A, A @ np.sin(np.arange(COLUMNS) / 1000) + 0.1 * rng.standard_normal(ROWS)


def epoch_milliseconds(A, y):
    case = Case(Operator(A), y, np.ones(COLUMNS))
    regressor = plain_regressor(1e-3, EPOCHS)

    def ours(name):
        prepare(METHODS[name](), case).start(None, Trials(1, 0, True)).advance(np.array([EPOCHS * ROWS]))

    works = [lambda: regressor.fit(A, y), *(lambda name=name: ours(name) for name in ("sgd", "svrg", "heavy_ball"))]
    return [nanoseconds(work, EPOCHS) / 1e6 for work in works]


def peak_bytes(A, y, save):
    """Of the whole command, reading the file included. Linux only."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/y.npy", y)
        with open(f"{folder}/A", "wb") as file:
            save(file, A)
        _, peak, out = command(folder, "solve", "A", "y.npy", "--noise-level", str(0.1 * len(y) ** 0.5))
    assert "by the discrepancy principle" in out
    return peak


if __name__ == "__main__":
    problems = [problem(10), problem(100)]
    rows = [(A.nnz, *epoch_milliseconds(A, y)) for A, y in problems]
    show(rows, "non-zeros", "SGDRegressor, ms for n steps", "sgd", "svrg", "heavy_ball")
    if sys.platform == "linux":
        A, y = problems[-1]
        formats = {
            ".npz": lambda file, A: scipy.sparse.save_npz(file, A, compressed=False),
            ".mat": lambda file, A: scipy.io.savemat(file, {"A": A}),
            "Matrix Market": scipy.io.mmwrite,
        }
        size = A.data.nbytes + A.indices.nbytes + A.indptr.nbytes
        # The same command on five rows measures the interpreter and its libraries.
        show(
            [
                (name, (peak_bytes(A, y, save) - peak_bytes(A[:5], y[:5], save)) / size)
                for name, save in formats.items()
            ],
            "file",
            "memory / CSR size",
        )
