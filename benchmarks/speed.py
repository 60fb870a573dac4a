"""sgdip against plainer ways of taking the same SGD steps, all measured in this one run."""

import os
import tempfile
import time
from pathlib import Path
from unittest import mock

import numba
import numpy as np
import pandas as pd
from common import command, nanoseconds, plain_regressor, show

import sgdip
from sgdip.common.libraries import single_blas_thread
from sgdip.engines.llvm import launch
from sgdip.engines.llvm.arithmetic import constant, multiply_add
from sgdip.engines.llvm.code import Code
from sgdip.engines.trajectory import Trials
from sgdip.methods import prepare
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


def multiply_add_nanoseconds(vectors, count=10**7):
    """Independent chains of multiply-adds in registers: the core's peak."""
    code, values = Code({"values": "float64"}), np.arange(8.0 * vectors)
    given, chains = code.arrays["values"], code.local(8 * vectors)
    for at in range(0, len(values), 8):
        chains[at] = given.load(at, 8)
    with code.loop(0, count):
        for at in range(0, len(values), 8):
            chains[at] = multiply_add(code.builder, chains.load(at, 8), constant(0.999, 8), constant(0.001, 8))
    for at in range(0, len(values), 8):
        given[at] = chains.load(at, 8)
    kernel = code.compile()
    return nanoseconds(lambda: kernel(np.array([values.ctypes.data], np.uintp)), count * len(values))


def engine(rank, compiled, runs=RUNS):
    steps = (10**7 if compiled else 10**5) // runs

    def work():
        prepare(sgdip.SGD(c0=ETA), CASE).start(rank, Trials(runs, 0, compiled)).advance(np.array([steps]))

    return nanoseconds(work, steps * runs)


def compiling_seconds():
    """What the first `sgdip run table1` of a new user, like every later one, spends on making its kernels."""
    seconds, compile_kernel = [], launch.compile_kernel

    def timed(*arguments):
        start = time.perf_counter()
        kernel = compile_kernel(*arguments)
        seconds.append(time.perf_counter() - start)
        return kernel

    with (
        mock.patch.multiple(launch, compile_kernel=timed, _KERNELS={}),
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, SGDIP_CACHE=folder),
    ):
        sgdip.run("table1", jobs=1)
    return len(seconds), sum(seconds)


def seconds_with_all_cells_kept():
    with tempfile.TemporaryDirectory() as folder:
        return min([command(folder, "run", "table1")[0] for _ in range(4)][1:])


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
    peak = min(map(multiply_add_nanoseconds, (6, 12)))
    ways = [
        ("dense NumPy, 100 runs at once", baseline, None),
        ("scikit-learn SGDRegressor", nanoseconds(lambda: regressor.fit(A, Y), 10**5), None),
        ("dense Numba loop", nanoseconds(lambda: dense_numba(A, Y, indices), 10**6), 1000),
        *((f"numpy engine, rank {rank}", engine(rank, False), None) for rank in (12, 48)),
        *((f"numba engine, rank {rank}", engine(rank, True), rank) for rank in (12, 24, 48)),
    ]
    show([(runs, engine(12, True, runs)) for runs in (1, 10, 100, 1000)], "runs", "ns a step, rank 12")

    options = {"sampled": [], "sampled, --jobs 1": ["--jobs", "1"], "exact": ["--engine", "exact"]}
    timed, around = {}, {}
    for name, words in options.items():  # the machine's speed drifts, so the baseline is taken before and after
        before = nanoseconds(dense_numpy, 1000 * RUNS)
        timed[name] = run(*TABLES, *words)
        around[name] = (before + nanoseconds(dense_numpy, 1000 * RUNS)) / 2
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
        [(name, seconds, around[name] * steps / 1e9 / seconds, memory) for name, (seconds, memory, _) in timed.items()],
        "Tables 1-4",
        "seconds",
        "× baseline",
        "MB",
    )
    print("table1 compiles {} kernels in {:.2f} s,".format(*compiling_seconds()), end=" ")
    print(f"and answers in {seconds_with_all_cells_kept():.2f} s when all its cells are kept.\n")
    sizes = {
        n: run("table1", "--set", f"problem.n={n}", "--set", "nu=1", "--set", "eps=1e-2") for n in (1000, 3000, 10_000)
    }
    show([(n, seconds, memory) for n, (seconds, memory, _) in sizes.items()], "n (one row of Table 1)", "seconds", "MB")


if __name__ == "__main__":
    main()
