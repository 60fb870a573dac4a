"""sgdip against plainer ways of taking the same SGD steps, all measured in this one run."""

import tempfile
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from common import command, nanoseconds, plain_regressor, show

import sgdip
from sgdip.common.blas import single_blas_thread
from sgdip.engine.trajectory import Trials
from sgdip.engine.vectors import filled, inner, load, multiply_add
from sgdip.problems.build import built_in
from sgdip.problems.noise import Noise

TABLES = ["table1", "table2", "table3", "table4"]
CASE = built_in("phillips", 1000).case(0, 1e-2, Noise())
A, Y, ETA, RUNS = CASE.operator.A, CASE.y, 0.01, 100


def dense_numpy(steps=1000):
    rng, x = np.random.default_rng(0), np.zeros((RUNS, 1000))
    for _ in range(steps):
        i = rng.integers(0, 1000, RUNS)
        rows = A[i]
        x -= (ETA * (np.einsum("rj,rj->r", rows, x) - Y[i]))[:, None] * rows


@numba.njit(fastmath=True)
def dense_numba(A, y, indices):
    x = np.zeros(A.shape[1])
    for i in indices:
        residual = -y[i]
        for j in range(len(x)):
            residual += A[i, j] * x[j]
        for j in range(len(x)):
            x[j] -= ETA * residual * A[i, j]
    return x


@numba.njit
def multiply_adds(count, width):
    """Independent chains of multiply-adds in registers: the core's peak."""
    a, b = filled(0.999, width), filled(0.001, width)
    start = np.arange(float(len(width))).reshape(1, -1)
    x = load(start, 0, 0, width)
    for _ in range(count):
        x = multiply_add(x, a, b)
    return inner(x, x)


def engine(rank, compiled, runs=RUNS):
    steps = (10**7 if compiled else 10**5) // runs

    def work():
        sgdip.SGD(c0=ETA).start(CASE, rank, Trials(runs, 0, compiled)).advance(np.array([steps]))

    return nanoseconds(work, steps * runs)


def run(*words):
    """Seconds and peak megabytes of `sgdip run` from an empty store, and its tables."""
    with tempfile.TemporaryDirectory() as folder:
        seconds, peak, _ = command(folder, "run", *words)
        return seconds, peak / 1e6, pd.concat(map(pd.read_csv, Path(folder).rglob("table.csv")))


def main():
    single_blas_thread()
    baseline = nanoseconds(dense_numpy, 1000 * RUNS)
    indices = np.random.default_rng(0).integers(0, 1000, 10**6)
    regressor = plain_regressor(ETA, 100)
    peak = min(nanoseconds(lambda w=width: multiply_adds(10**7, (0,) * w), 10**7 * width) for width in (48, 96))
    ways = [
        ("dense NumPy, 100 runs at once", baseline, None),
        ("scikit-learn SGDRegressor", nanoseconds(lambda: regressor.fit(A, Y), 10**5), None),
        ("dense Numba loop", nanoseconds(lambda: dense_numba(A, Y, indices), 10**6), 1000),
        *((f"numpy engine, rank {rank}", engine(rank, False), None) for rank in (12, 48)),
        *((f"numba engine, rank {rank}", engine(rank, True), rank) for rank in (12, 24, 48)),
    ]
    show([(runs, engine(12, True, runs)) for runs in (1, 10, 100, 1000)], "runs", "ns a step, rank 12")

    run(*TABLES)  # so that the timings below load compiled kernels from the cache
    options = {"sampled": [], "sampled, --jobs 1": ["--jobs", "1"], "exact": ["--engine", "exact"]}
    timed = {name: run(*TABLES, *words) for name, words in options.items()}
    sampled = timed["sampled"][2].query("runs > 1 and id != 'sgd'")  # that column of Table 4 repeats Table 1's
    steps = (sampled["k"] * sampled["steps_per_epoch"] * sampled["runs"]).sum()
    print(f"Tables 1-4 take {steps:.3g} steps to the minima. A core's peak is {1 / peak:.1f} multiply-adds a ns.\n")
    show(
        [
            (name, ns, baseline / ns, rank and f"{2 * rank * peak / ns:.0%}", ns * steps / 6e10)
            for name, ns, rank in ways
        ],
        "one core",
        "ns a step",
        "× baseline",
        "of peak",
        "minutes for Tables 1-4",
    )
    show(
        [(name, seconds, baseline * steps / 1e9 / seconds, memory) for name, (seconds, memory, _) in timed.items()],
        "Tables 1-4",
        "seconds",
        "× baseline",
        "MB",
    )
    sizes = {
        n: run("table1", "--set", f"problem.n={n}", "--set", "nu=1", "--set", "eps=1e-2") for n in (1000, 3000, 10_000)
    }
    show([(n, seconds, memory) for n, (seconds, memory, _) in sizes.items()], "n (one row of Table 1)", "seconds", "MB")


if __name__ == "__main__":
    main()
