import numpy as np
import pytest
import scipy

import sgdip

P = sgdip.problem({"name": "phillips", "n": 200}, eps=1e-2)


def relative_error(x):
    return np.linalg.norm(x - P.x) / np.linalg.norm(P.x)


@pytest.mark.parametrize("method", ["sgd", "landweber", "cgls", "tikhonov"])
@pytest.mark.parametrize("factor", [0.1, 0.7])
def test_a_noise_level_that_is_too_low_stalls(method, factor):
    found = sgdip.solve(P.A, P.y, method, noise_level=factor * P.delta)
    assert found.status == "unreached" and "the residual stalls at" in found.reason
    assert relative_error(found.x) < 0.06 and found.history[-1, 0] < 5000


def test_a_number_of_epochs_overrides_the_stall():
    found = sgdip.solve(P.A, P.y, "cgls", noise_level=P.delta / 10, epochs=100)
    assert (found.status, found.k) == ("max_epochs", 100) and "amplified noise" in found.reason


def test_a_noise_level_that_is_too_high_leaves_signal_in_the_residual():
    found = sgdip.solve(P.A, P.y, "landweber", noise_level=5 * P.delta)
    assert found.status == "ok" and [doubt[:30] for doubt in found.doubts] == ["The residual is far from white"]


def test_a_noise_level_above_the_data_is_doubted_and_a_good_start_is_not():
    assert "no better than the start" in sgdip.solve(P.A, P.y, noise_level=1e3).doubts[0]
    found = sgdip.solve(P.A, P.y, noise_level=P.delta, x0=P.x)
    assert (found.k, found.doubts) == (0, ())


@pytest.mark.parametrize("seed", range(5))
def test_correlated_noise_is_doubted_and_kept_in_check(seed):
    wing = sgdip.problem({"name": "wing", "n": 200}, eps=1e-3)
    noise = scipy.signal.lfilter([1], [1, -0.9], np.random.default_rng(seed).standard_normal(200))
    found = sgdip.solve(wing.A, wing.A @ wing.x + wing.delta * noise / np.linalg.norm(noise), "cgls")
    assert "far from white" in found.reason and np.linalg.norm(found.x - wing.x) < 2 * np.linalg.norm(wing.x)


def test_a_method_that_is_too_slow_is_told_to_be_cgls(rng):
    """Half of the singular values are so small that SGD comes to rest before it feels them."""
    U, V = (np.linalg.qr(rng.standard_normal((rows, 20)))[0] for rows in (40, 20))
    A = U * np.repeat([1, 1e-2], 10) @ V.T
    x = V @ np.repeat([1, 30], 10)
    found = sgdip.solve(A, A @ x, "landweber", c0="s/2")
    assert found.status == "unreached" and "has not converged" in found.reason and "Use the method cgls" in found.reason
    assert sgdip.solve(A, A @ x, "cgls").x == pytest.approx(x)


def test_a_stop_that_explains_little_of_the_data_is_doubted(rng):
    assert "% of the data" in sgdip.solve(np.eye(50), rng.standard_normal(50), "tsvd").doubts[0]


@pytest.mark.parametrize("options", [{}, {"stop": "fixed", "epochs": 3}])
def test_subsets_with_few_counts_are_blamed_on_batch(options):
    scan = sgdip.problem({"name": "tomography", "n": 16, "angles": 12}, eps=0.9, noise={"kind": "poisson"})
    assert any("batch" in doubt for doubt in sgdip.solve(scan.A, scan.y, "osem", batch=23, **options).doubts)
    assert not any("batch" in doubt for doubt in sgdip.solve(scan.A, scan.y, "osem", **options).doubts)


@pytest.mark.parametrize(("method", "epochs", "doubt"), [("cgls", 200, "has stalled"), ("landweber", 4, "improving")])
def test_a_missed_tolerance_is_told_from_a_run_that_was_too_short(method, epochs, doubt):
    data = sgdip.problem({"name": "gaussian", "rows": 40, "n": 10}, eps=0.05)
    found = sgdip.solve(data.A, data.y, method, stop={"rule": "tolerance", "residual": 1e-6}, epochs=epochs)
    assert [doubt in text for text in found.doubts] == [True]
