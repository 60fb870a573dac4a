"""A step of each baseline in sgdip and in JAX (jit, scan, float64), on one core and with the same random numbers.

JAX takes its runs by `vmap` and by `map`, with and without unrolling, and the quickest counts. Compiling and constants
count on neither side. JAX is handed its random numbers and indices, while sgdip's time includes drawing them.
sgdip runs on the rows as they are, and then also in the subspace that a study would choose, where there is one.
The two take turns, and each one's best time counts. Give names of methods to measure only those.
"""

import os
import sys
import tempfile
import time
from functools import cache

import jax
import jax_methods
import numpy as np
from common import show

import sgdip
from sgdip.common.libraries import single_blas_thread
from sgdip.engines.trajectory import Trials
from sgdip.methods import METHODS, prepare
from sgdip.problems.build import built_in
from sgdip.problems.noise import Noise
from sgdip.rules.generator import uniform

SETTINGS = [("phillips", 1000, 100, 20), ("tomography", 64, 1, 91)]  # problem, n, runs, rows of a block
ON_BLOCKS = ("sart", "osem", "block_kaczmarz", "tv")
NAMES = (*ON_BLOCKS, "nesterov", "extended_kaczmarz", "greedy_kaczmarz", "coordinate_descent", "loopless_svrg")
UNROLLS = (1, 4)
SECONDS = 0.1  # of one timing
ROUNDS = 5
COMPARED_STEPS = 20  # after which the iterates of both sides are compared


def in_sgdip(method, runs, rank):
    """Return a function that takes so many further steps, and gives the iterates."""
    trajectory = method.start(rank, Trials(runs, 0, True))
    done = 0

    def further(steps):
        nonlocal done
        done += steps
        return trajectory.advance(np.array([done]))[0]

    return further


def draws_of(streams, steps):
    k = np.arange(1, steps + 1)

    def uniform_numbers(draw):
        return np.array([uniform(key, k[:, None], draw, 1)[:, 0] for key in streams.rng_keys[:, None]])

    return jax_methods.Draws(np.tile(k, (streams.runs, 1)), streams.draw(0, steps), *map(uniform_numbers, (1, 2)))


def in_jax(name, method, runs, over_runs, unroll):
    """Return a function that takes so many steps from the start. It compiles when it first sees a number of steps."""
    case = method.case
    streams = method.streams(Trials(runs, 0, True))
    further_arguments = (method.keys.penalty, case.shape or case.x_true.shape) if name == "tv" else ()
    scan = getattr(jax_methods, name)(case.operator.A, case.y, method.batch, method.step_size, *further_arguments)
    constants = jax.device_put(scan.constants)

    @jax.jit
    def all_runs(constants, inputs):
        def step(state, inputs):
            return scan.step(state, constants, inputs), None

        def run(inputs):
            state, _ = jax.lax.scan(step, scan.start, inputs, unroll=unroll)
            return state[0]

        return jax.vmap(run)(inputs) if over_runs == "vmap" else jax.lax.map(run, inputs)

    @cache
    def inputs_of(steps):
        return jax.device_put(scan.inputs(draws_of(streams, steps)))

    return lambda steps: np.asarray(all_runs(constants, inputs_of(steps)))


def seconds(work, steps):
    start = time.process_time()
    work(steps)
    return time.process_time() - start


def nanoseconds(contenders, runs, trial_steps=COMPARED_STEPS):
    """Return each one's best time for a step of one run. A trial of so many steps sets the length of a timing."""
    counts = []
    for work in contenders:
        count = int(np.clip(trial_steps * SECONDS / seconds(work, trial_steps), COMPARED_STEPS, 10**5))
        work(count)  # so that JAX has compiled, and has its inputs
        counts.append(count)
    rounds = [
        [seconds(work, count) / count for work, count in zip(contenders, counts, strict=True)] for _ in range(ROUNDS)
    ]
    return np.min(rounds, axis=0) / runs * 1e9


def rank_in_a_study(name, keys, problem, n):
    entry = {"method": name, "stop": {"rule": "fixed", "epochs": 100}} | keys
    result = sgdip.run({"problem": {"name": problem, "n": n}, "eps": 0.01, "methods": entry}, jobs=1)
    return int(result.table["rank"][0])


def row(name, problem, n, runs, batch):
    keys = {"batch": batch, "sampler": "uniform"} if name in ON_BLOCKS else {}
    if name == "tv":
        keys["penalty"] = 0.1
    method = prepare(METHODS[name](**keys), built_in(problem, n).case(0, 0.01, Noise(kind="poisson")))
    if not method.is_random:
        runs = 1

    ours = [in_sgdip(method, runs, None)]
    ways_over_runs = ("map", "vmap") if runs > 1 else ("map",)
    theirs = [in_jax(name, method, runs, over_runs, unroll) for over_runs in ways_over_runs for unroll in UNROLLS]
    x, *others = (work(COMPARED_STEPS) for work in ours + theirs)
    difference = max(np.linalg.norm(other - x) for other in others) / np.linalg.norm(x)

    rank = None
    if problem != "tomography" and method.is_equivariant:
        rank = rank_in_a_study(name, keys, problem, n)
        ours.append(in_sgdip(method, runs, rank))

    our_times, their_times = np.split(nanoseconds(ours + theirs, runs), [len(ours)])
    peer = their_times.min()
    return name, runs, f"{difference:.0e}", peer, our_times[0], peer / our_times[0], rank, peer / our_times[-1]


def main(names):
    if hasattr(os, "sched_setaffinity"):  # before JAX starts its threads
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    single_blas_thread()
    for problem, *setting in SETTINGS:
        rows = [row(name, problem, *setting) for name in names]
        means = np.exp(np.log([(row[5], row[7]) for row in rows]).mean(axis=0))
        rows.append(("geometric mean", None, None, None, None, means[0], None, means[1]))
        show(rows, problem, "runs", "difference", "JAX, ns a step", "sgdip", "× JAX", "rank", "× JAX, in a study")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["SGDIP_CACHE"] = folder
        main(sys.argv[1:] or NAMES)
