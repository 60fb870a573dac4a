"""A step of each baseline in sgdip and in JAX (jit, scan, float64), on one core and with the same random numbers.

JAX takes its runs by `vmap` and by `map`, and the quicker counts. Compiling and constants count on neither side.
sgdip runs on the rows as they are, and then also in the subspace that a study would choose, where there is one.
The two take turns, and each one's best time counts. Give names of methods to measure only those.
"""

import os
import sys
import tempfile
import time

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
SECONDS, ROUNDS, COMPARED = 0.1, 5, 20  # of one timing; timings; steps after which the iterates must agree


def in_sgdip(method, runs, rank):
    """A function that takes so many further steps."""
    trajectory, done = method.start(rank, Trials(runs, 0, True)), 0

    def further(steps):
        nonlocal done
        done += steps
        return trajectory.advance(np.array([done]))[0]

    return further


def in_jax(name, method, runs, over_runs):
    case, streams = method.case, method.streams(Trials(runs, 0, True))
    own = (method.method.penalty, case.shape or case.x_true.shape) if name == "tv" else ()
    first, known, step = getattr(jax_methods, name)(case.operator.A, case.y, method.batch, method.step_size, *own)
    known, draws = jax.device_put(known), {}

    @jax.jit
    def all_runs(known, draws):
        def run(draws):
            return jax.lax.scan(lambda state, drawn: (step(state, known, *drawn), None), first, draws)[0][0]

        return jax.vmap(run)(draws) if over_runs == "vmap" else jax.lax.map(run, draws)

    def from_the_start(steps):
        if steps not in draws:
            k = np.arange(1, steps + 1)
            u = [[uniform(key, k[:, None], draw, 1)[:, 0] for draw in (1, 2)] for key in streams.rng_keys[:, None]]
            draws[steps] = jax.device_put((np.tile(k, (runs, 1)), streams.draw(0, steps), np.swapaxes(u, 1, 2)))
            all_runs(known, draws[steps]).block_until_ready()
        return np.asarray(all_runs(known, draws[steps]))

    return from_the_start


def seconds(work, steps):
    start = time.process_time()
    work(steps)
    return time.process_time() - start


def nanoseconds(ways, runs):
    steps = [int(np.clip(COMPARED * SECONDS / seconds(way, COMPARED), COMPARED, 10**5)) for way in ways]
    rounds = [[seconds(way, count) / count for way, count in zip(ways, steps, strict=True)] for _ in range(ROUNDS)]
    return np.min(rounds, axis=0) / runs * 1e9


def row(name, problem, n, runs, batch):
    keys = {"batch": batch, "sampler": "uniform"} if name in ON_BLOCKS else {}
    keys |= {"penalty": 0.1} if name == "tv" else {}
    method = prepare(METHODS[name](**keys), built_in(problem, n).case(0, 0.01, Noise(kind="poisson")))
    runs = runs if method.is_random else 1
    ours = [in_sgdip(method, runs, None)]
    theirs = [in_jax(name, method, runs, way) for way in ("map", "vmap")[: 1 + (runs > 1)]]
    x, *others = (way(COMPARED) for way in ours + theirs)
    difference = max(np.linalg.norm(other - x) for other in others) / np.linalg.norm(x)
    rank = None
    if problem != "tomography" and method.is_equivariant:
        entry = {"method": name, "stop": {"rule": "fixed", "epochs": 100}} | keys
        rank = int(
            sgdip.run({"problem": {"name": problem, "n": n}, "eps": 0.01, "methods": entry}, jobs=1).table["rank"][0]
        )
        ours.append(in_sgdip(method, runs, rank))
    times = nanoseconds(ours + theirs, runs)
    peer, full, quickest = times[len(ours) :].min(), times[0], times[len(ours) - 1]
    return name, runs, f"{difference:.0e}", peer, full, peer / full, rank, peer / quickest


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
    with tempfile.TemporaryDirectory() as store:
        os.environ["SGDIP_CACHE"] = store
        main(sys.argv[1:] or NAMES)
