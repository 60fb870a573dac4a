"""Randomised Kaczmarz on a Gaussian matrix, against a plain loop and against the theory."""

import numpy as np
import pytest

import sgdip

PROBLEM = {"name": "gaussian", "rows": 200, "n": 20}
RUNS = 200


def study(stop, **keys):
    entry = {"method": "kaczmarz", "sampler": "row_norm", "stop": stop}
    return sgdip.run({"problem": PROBLEM, "eps": 0, "runs": RUNS, "error": "relative_squared", "methods": entry} | keys)


def steps_of_a_plain_loop(A, x_true, tolerance, rng):
    squares = (A**2).sum(axis=1)
    y = A @ x_true
    x = np.zeros_like(x_true)
    for step, i in enumerate(rng.choice(len(A), 10**4, p=squares / squares.sum()), start=1):
        x += (y[i] - A[i] @ x) / squares[i] * A[i]
        if np.sum((x - x_true) ** 2) <= tolerance * np.sum(x_true**2):
            return step
    raise AssertionError("the tolerance was not reached")


def test_the_steps_to_a_tolerance_are_those_of_a_plain_loop(rng):
    data = sgdip.problem(PROBLEM, eps=0)
    expected = [steps_of_a_plain_loop(data.A, data.x, 1e-12, rng) for _ in range(RUNS)]
    result = study({"rule": "tolerance", "error": 1e-12})
    steps = result.runs["k"] * len(data.y)
    standard_error = np.hypot(np.std(expected), np.std(steps)) / np.sqrt(RUNS)
    assert standard_error < 0.01 * np.mean(expected)
    assert np.mean(steps) == pytest.approx(np.mean(expected), abs=3 * standard_error)


def test_the_mean_error_keeps_to_the_bound_of_strohmer_and_vershynin():
    """E‖xₖ − x†‖² ≤ (1 − σ²_min/‖A‖_F²)ᵏ ‖x†‖². The same with σ_max is a lower bound."""
    A = sgdip.problem(PROBLEM, eps=0).A
    sigma = np.linalg.svd(A, compute_uv=False)
    curve = study({"rule": "fixed", "steps": 400}, record_every=20).curves.query("k > 0")
    steps = curve["k"] * len(A)
    slowest, fastest = 1 - sigma[[-1, 0]] ** 2 / np.sum(sigma**2)
    assert len(curve) > 10 and steps.max() == 400
    assert (curve["error"] <= slowest**steps).all() and (curve["error"] >= fastest**steps).all()
