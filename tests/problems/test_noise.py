from pathlib import Path

import numpy as np
import pytest
from conftest import write_config

import sgdip
from sgdip.problems.noise import NOISES

SHAW = {"name": "shaw", "n": 20}
LANDWEBER = {"method": "landweber", "stop": {"rule": "fixed", "epochs": 5}}


def impulse(y, eps, rng, share=0.1, scale=1.0):
    y[rng.choice(len(y), round(share * len(y)), replace=False)] += scale * eps
    return y


def noise_of(eps=0.5, **keys):
    data = sgdip.problem(SHAW, eps=eps, noise=keys)
    return data.y - sgdip.problem(SHAW).y, data.delta


def test_each_built_in_kind_is_another_noise_whose_norm_is_delta():
    noises = [noise_of(kind=kind) for kind in NOISES]
    assert len({noise.tobytes() for noise, _ in noises}) == len(NOISES) >= 3
    for noise, delta in noises:
        assert np.linalg.norm(noise) == pytest.approx(delta)


def test_a_users_noise_gets_its_keys_and_the_generator_of_its_seed():
    sgdip.register_noise("Impulse")(impulse)
    noise, delta = noise_of(kind="impulse", share=0.2, scale=3, seed=7)
    assert noise == pytest.approx(impulse(np.zeros(20), 0.5, np.random.default_rng(7), 0.2, 3))
    assert delta == pytest.approx(2 * 1.5)


def test_a_users_noise_is_drawn_anew_for_each_draw_and_its_keys_are_recorded():
    sgdip.register_noise("impulse")(impulse)
    config = {"problem": SHAW, "eps": 0.5, "methods": [LANDWEBER]}
    result = sgdip.run(config | {"noise": {"kind": "impulse", "share": 0.2, "draws": 3}})
    alone = [sgdip.run(config | {"noise": {"kind": "impulse", "share": 0.2, "seed": seed}}) for seed in range(3)]
    assert result.runs["error"].tolist() == pytest.approx([one.table["error"][0] for one in alone])
    assert result.runs["error"].nunique() == 3 and result.table["delta"][0] == pytest.approx(1)
    assert result.info["config"]["noise"].items() >= {"share": 0.2, "generator": "numpy"}.items()


def test_a_changed_key_or_function_is_not_answered_from_the_cache():
    deltas = []
    for factor, size in ((1, 1), (1, 2), (3, 2)):
        code = f"import sgdip\nsgdip.register_noise('bias')(lambda y, size=5.0: y + {factor} * size)\n"
        Path("plugin.py").write_text(code)
        noise = {"kind": "bias", "size": size}
        config = write_config(problem=SHAW, eps=0, noise=noise, plugins="plugin.py", methods=[LANDWEBER])
        deltas.append(sgdip.run(config).table["delta"][0])
    assert deltas == pytest.approx(np.sqrt(20) * np.array([1, 2, 6]))


def test_a_users_name_wins():
    sgdip.register_noise("gaussian")(lambda y: y + 1)
    assert noise_of()[1] == noise_of(kind="gaussian")[1] == pytest.approx(np.sqrt(20))


@pytest.mark.parametrize(
    ("function", "keys", "message"),
    [
        (impulse, {"kind": "gausian"}, r"noise\.kind: unknown kind of noise 'gausian'; did you mean"),
        (impulse, {"shar": 1}, r"noise\.shar: .*did you mean 'share'"),
        (impulse, {"share": "much"}, r"noise\.share: should be a valid number"),
        (impulse, {"kind": "uniform", "share": 1}, "unknown key 'share'"),
        (impulse, {"generator": "matlab"}, "draws from NumPy's generator"),
        (impulse, {"file": "xi.csv"}, "the noise comes from the file"),
        (lambda y: y, {"scale": "norm"}, "decides the size of its noise"),
        (lambda y, sigma: y, {}, "unknown argument 'sigma'"),
        (lambda y: None, {}, "must return the noisy data"),
        (lambda y: y[1:], {}, "must return 20 noisy data, and it returned 19"),
        (lambda y: y * np.inf, {}, "entry 1: inf is not a finite number"),
        (lambda y: y.no_such, {}, "the noise mine failed: AttributeError"),
        (lambda y: y + np.random.default_rng().random(20), {}, "draw only from its argument rng"),
    ],
)
def test_faults_are_explained(function, keys, message):
    with pytest.raises(sgdip.InputError, match=message):
        sgdip.register_noise("mine")(function)
        noise_of(**{"kind": "mine"} | keys)


@pytest.mark.parametrize("kind", ["short", "poisson"])
def test_a_fault_is_placed_at_the_noise_and_not_at_a_method(kind):
    sgdip.register_noise("short")(lambda y: y[1:])
    with pytest.raises(sgdip.InputError, match=r"^config: noise\.kind: "):
        sgdip.run({"problem": "gaussian", "eps": 0.1, "noise": {"kind": kind}, "methods": "cgls"})
