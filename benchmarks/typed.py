"""A step of each rule in typed_rules.py: in sgdip, in a bare Python loop over the same function, and in JAX.

The method is that of against_jax.py: one core, ten runs of a random rule, no subspace, and no compiling on either side.
JAX is handed the indices that sgdip draws, and the constants are folded for it by hand. sgdip's time includes drawing
and its self-check. The bare loop has its blocks cut beforehand, and NumPy's own generator. A second table has every
rule in eager mode. Give names of rules to measure only those.
"""

import os
import sys
import time
from functools import cache

import jax
import jax.numpy as jnp
import jax_methods
import numpy as np
import typed_rules
from against_jax import COMPARED_STEPS, UNROLLS, in_sgdip, nanoseconds
from common import show

from sgdip.common.errors import collecting_notes
from sgdip.common.libraries import single_blas_thread
from sgdip.common.signatures import arguments_of
from sgdip.engines.trajectory import Trials
from sgdip.methods import prepare
from sgdip.problems.build import built_in
from sgdip.problems.noise import Noise
from sgdip.rules.generator import CounterGenerator

RUNS = 10
TRIAL_STEPS = 2000  # with fewer, the time of a call would hide that of such short steps
SIDE = 32  # of the image
VIEW = 45  # rays
LINE = built_in("phillips", 200).case(0, 0.01, Noise())
SCAN = built_in("tomography", SIDE, angles=45).case(0, 0.01, Noise())
METHODS = {
    "skm": (typed_rules.SKM(), LINE),
    "twosub": (typed_rules.TwoSubspace(), LINE),
    "fdbk": (typed_rules.FDBK(), LINE),
    "red": (typed_rules.RED(batch=VIEW), SCAN),
    "proxtv": (typed_rules.ProxTV(batch=VIEW), SCAN),
    "rbk": (typed_rules.RBK(minibatch=10), LINE),
    "qrk": (typed_rules.QRK(), LINE),
}


# In JAX, each rule is a function of x, its constants, and the step's indices.


def skm(x, constants, sample):
    A, y, row_squares = constants
    residual = A[sample] @ x - y[sample]
    worst = jnp.argmax(jnp.abs(residual))
    return x - residual[worst] / row_squares[sample[worst]] * A[sample[worst]]


def twosub(x, constants, pair):
    A, y = constants  # with rows of norm one
    u, v = A[pair[0]], A[pair[1]]
    cosine = u @ v
    sine = jnp.sqrt(1 - cosine**2)
    z = x + (y[pair[1]] - v @ x) * v
    w = (u - cosine * v) / sine
    return z + ((y[pair[0]] - cosine * y[pair[1]]) / sine - w @ z) * w


def fdbk(x, constants, unused):
    A, y, row_squares = constants
    r = y - A @ x
    threshold = (jnp.max(r**2 / row_squares) + (r @ r) / row_squares.sum()) / 2
    large = jnp.where(r**2 >= threshold * row_squares, r, 0)
    direction = large @ A
    return x + (large @ r) / (direction @ direction) * direction


def gradient_step(x, constants, view):
    blocks, y, eta = constants
    block = blocks.at(view)
    return x - eta * block.transpose_times(block @ x - y[view])


def red(x, constants, view):
    u = x.reshape(SIDE, SIDE)
    denoised = (u + sum(jnp.roll(u, shift, axis) for shift in (1, -1) for axis in (0, 1))) / 5
    return gradient_step(x, constants, view) - constants[2] * (x - denoised.ravel())


def proxtv(x, constants, view):
    def divergence(p, q):
        return jnp.diff(jnp.pad(p[:-1], ((1, 1), (0, 0))), axis=0) + jnp.diff(jnp.pad(q[:, :-1], ((0, 0), (1, 1))))

    f = gradient_step(x, constants, view).reshape(SIDE, SIDE)
    weight = 0.1 * constants[2]
    p = q = jnp.zeros((SIDE, SIDE))
    for _ in range(10):
        u = divergence(p, q) - f / weight
        down = jnp.pad(jnp.diff(u, axis=0), ((0, 1), (0, 0)))
        right = jnp.pad(jnp.diff(u, axis=1), ((0, 0), (0, 1)))
        scale = 1 + jnp.sqrt(down**2 + right**2) / 8
        p, q = (p + down / 8) / scale, (q + right / 8) / scale
    return (f - weight * divergence(p, q)).ravel()


IN_JAX = {step.__name__: step for step in (skm, twosub, fdbk, red, proxtv)}
SAMPLE_SIZES = {"skm": 10, "twosub": 2}


def constants_of(name, method):
    A, y = method.case.operator.A, method.case.y
    if method.case is SCAN:
        return jax_methods.stacked(jax_methods.split(A, VIEW)), y.reshape(-1, VIEW), method.step_size
    row_squares = np.sum(A**2, axis=1)
    if name == "twosub":
        return A / np.sqrt(row_squares)[:, None], y / np.sqrt(row_squares)
    return A, y, row_squares


@cache
def indices_of(name, method, runs, steps):
    """Return the indices that sgdip draws, in the shape (runs, steps, …). Beyond those compared, any will do."""
    streams = method.streams(Trials(runs, 0, True))
    if name not in SAMPLE_SIZES:
        return jax.device_put(streams.draw(0, steps))

    def sample(key, k):
        return CounterGenerator(key, k, 0).choice(len(method.case.y), SAMPLE_SIZES[name], replace=False)

    drawn = [[sample(key, k) for k in range(1, min(steps, 500) + 1)] for key in streams.rng_keys[:, None]]
    return jax.device_put(np.array([np.resize(run, (steps, SAMPLE_SIZES[name])) for run in drawn]))


def in_jax(name, method, runs, over_runs, unroll):
    constants = jax.device_put(constants_of(name, method))

    @jax.jit
    def all_runs(constants, indices):
        def step(x, drawn):
            return IN_JAX[name](x, constants, drawn), None

        def run(indices):
            return jax.lax.scan(step, jnp.zeros_like(method.case.x_true), indices, unroll=unroll)[0]

        return jax.vmap(run)(indices) if over_runs == "vmap" else jax.lax.map(run, indices)

    return lambda steps: np.asarray(all_runs(constants, indices_of(name, method, runs, steps)))


def in_a_bare_loop(method, runs):
    A, y = method.case.operator.A, method.case.y
    update = method.method.update
    rng = np.random.default_rng(0)
    known = {"rng": rng, "eta": method.step_size, "shape": method.case.shape}
    fixed = {name: known[name] for name in arguments_of(update) if name in known}
    blocks = list(zip(jax_methods.split(A, method.batch), jax_methods.split(y, method.batch), strict=True))

    def drawn_blocks(steps):
        if method.keys.minibatch:
            return ((A[rows], y[rows]) for rows in rng.integers(len(y), size=(steps, method.keys.minibatch)))
        return (blocks[number] for number in rng.integers(len(blocks), size=steps).tolist())

    def loop(steps):
        for _ in range(runs):
            x = np.zeros(A.shape[1])
            for block, data in drawn_blocks(steps):
                x = update(x, block, data, **fixed)

    return loop


def rows_of(name):
    """Return the rule's row in the table of compiled rules, or None, and its row in the table of eager ones."""
    method = prepare(*METHODS[name])
    started = time.process_time()
    method = method.with_traits(method.validate(must_compile=name in IN_JAX))
    runs = RUNS if method.is_random else 1
    ours = in_sgdip(method, runs, None)
    compiling = time.process_time() - started

    eager = in_sgdip(method.with_traits(method.traits._replace(eager=True)), runs, None)
    eager_time, loop_time = nanoseconds([eager, in_a_bare_loop(method, runs)], runs) / 1000
    eager_row = name, loop_time, eager_time, eager_time / (1.3 * loop_time + 5)
    if name not in IN_JAX:
        return None, eager_row

    ways_over_runs = ("map", "vmap") if runs > 1 else ("map",)
    theirs = [in_jax(name, method, runs, over_runs, unroll) for over_runs in ways_over_runs for unroll in UNROLLS]
    x, *others = (work(COMPARED_STEPS) for work in (ours, *theirs))
    difference = max(np.linalg.norm(other - x) for other in others) / np.linalg.norm(x)
    for work in (ours, *theirs):  # so that JAX has compiled, and the self-check's early steps are past
        work(TRIAL_STEPS)
    our_time, *their_times = nanoseconds([ours, *theirs], runs, TRIAL_STEPS) / 1000
    peer = min(their_times)
    return (name, f"{difference:.0e}", compiling, loop_time, peer, our_time, peer / our_time), eager_row


def main(names):
    if hasattr(os, "sched_setaffinity"):  # before JAX starts its threads
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    single_blas_thread()
    with collecting_notes():
        compiled, eager = zip(*map(rows_of, names), strict=True)
    compiled = [row for row in compiled if row]
    if compiled:
        compiled.append(("geometric mean", *[None] * 5, np.exp(np.log([row[-1] for row in compiled]).mean())))
        show(compiled, "rule", "difference", "compiling, s", "bare loop, µs a step", "JAX", "sgdip", "× JAX")
    show(eager, "rule", "bare loop, µs a step", "eager mode", "over 1.3 × loop + 5 µs")


if __name__ == "__main__":
    main(sys.argv[1:] or METHODS)
