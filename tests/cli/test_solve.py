import json
from pathlib import Path

import numpy as np
import pytest
import scipy
from click.testing import CliRunner

import sgdip
from sgdip.cli.solve import solve as solve_command
from sgdip.folders import solve_folder as solution_files
from sgdip.folders.solve_folder import _draw
from sgdip.problems.build import built_in
from sgdip.problems.noise import Noise

CASE = built_in("phillips", 200).case(0, 1e-2, Noise())


A, Y = CASE.operator.A, CASE.y


def in_process(words):
    return CliRunner().invoke(solve_command, words.split(), catch_exceptions=False).output


def test_the_command_writes_its_files():
    scipy.io.savemat("problem.mat", {"A": A, "b": Y})
    assert "discrepancy principle" in in_process(f"problem.mat --noise-level {CASE.delta} --shape 10x20 --out out")
    assert (np.loadtxt("out/x.csv") == np.load("out/x.npy")).all()
    assert np.load("out/x.npy") == pytest.approx(sgdip.solve(A, Y, noise_level=CASE.delta).x)
    assert json.loads(Path("out/run.json").read_text())["stop"] == {"rule": "discrepancy", "tau": 1.01}
    assert Path("out/figure.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(sgdip.InputError, match="200 columns"):
        in_process("problem.mat --shape 15x15")
    with pytest.raises(sgdip.RunError, match="Diverged"):
        in_process("problem.mat --c0 9c")


@pytest.fixture
def drawn(monkeypatch):
    """The figures of the command, which are not rendered."""
    figures = []
    monkeypatch.setattr(solution_files, "png", lambda figure: figures.append(figure) or b"")
    scipy.io.savemat("problem.mat", {"A": A, "b": Y})
    return figures


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("--nonnegative", {"bounds": [0, None]}),
        ("--bounds -0.01,0.5 --nonnegative", {"bounds": [0, 0.5]}),
        ("--bounds -1e-2 0.5", {"bounds": [-0.01, 0.5]}),
        ("--bounds [null,0.5]", {"bounds": [None, 0.5]}),
        ("--bounds 0.1,inf --x0 0.3", {"bounds": [0.1, None], "x0": 0.3}),
        ("--x0 start.csv", {"x0": np.linspace(0, 1, 200)}),
    ],
)
def test_the_commands_bounds_and_start(words, options, drawn):
    np.savetxt("start.csv", np.linspace(0, 1, 200))
    in_process(f"{words} problem.mat --noise-level 3% --epochs 50")  # some bounds keep it from that level
    x = np.load("results/solve/x.npy")
    assert (x == sgdip.solve(A, Y, noise_level=0.03 * np.linalg.norm(Y), epochs=50, **options).x).all()
    assert (x != sgdip.solve(A, Y, noise_level="3%", epochs=50).x).any()


@pytest.mark.parametrize("bounds", ["1", "0,1,2", "a,b", "2,1"])
def test_bad_bounds(bounds, drawn):
    with pytest.raises(sgdip.InputError, match="bounds"):
        in_process(f"problem.mat --bounds {bounds}")


@pytest.mark.parametrize(("words", "order"), [("problem.mat", "F"), ("problem.mat:A --order c", "C"), ("p.npz", "C")])
def test_an_image_is_drawn_in_the_order_of_its_file(words, order, drawn):
    np.savez("p.npz", A=A, b=Y)
    in_process(f"{words} --method cgls --shape 10x20")
    image = drawn[0].axes[0].images[0].get_array()
    assert (image == np.load("results/solve/x.npy").reshape((10, 20), order=order)).all()


def test_doubts_are_shown_and_recorded(drawn):
    output = in_process("problem.mat --method landweber --epochs 2")
    [doubt, *_] = json.loads(Path("results/solve/run.json").read_text())["doubts"]
    assert "has not converged" in doubt and f"Doubt: {doubt}" in output


@pytest.mark.parametrize("epochs", [6, 1000])
def test_the_residual_plot_shows_no_negative_epochs(epochs):
    found = sgdip.solve(A, Y, "landweber", noise_level=CASE.delta, stop="fixed", epochs=epochs)
    low, high = _draw(found, None, "F").axes[1].get_xlim()
    assert -1 < low <= 0 and high >= epochs


def test_a_residual_of_zero_throughout_is_in_view():
    found = sgdip.solve(np.eye(3), np.ones(3), x0=1, stop="fixed", epochs=1)
    low, high = _draw(found, None, "F").axes[1].get_ylim()
    assert low < 0 < high


@pytest.mark.parametrize("stored", [A.T[:, :150], A.T[:, :150].reshape(10, 20, 150)], ids=["matrix", "images"])
def test_a_transposed_matrix(stored, drawn):
    np.savez("p.npz", A=stored, b=Y[:150])
    if stored.ndim == 2:
        with pytest.raises(sgdip.InputError, match=r"is the matrix transposed\? .*--transpose"):
            in_process("p.npz")
    assert "150×200 matrix" in in_process("p.npz --transpose --method cgls")
    assert np.load("results/solve/x.npy") == pytest.approx(sgdip.solve(A[:150], Y[:150], "cgls").x)
    assert [image.get_array().shape for image in drawn[0].axes[0].images] == ([(10, 20)] if stored.ndim == 3 else [])


@pytest.mark.parametrize(
    ("words", "stop"),
    [
        ("--residual 0.05", {"rule": "tolerance", "residual": 0.05}),
        ("--stop tolerance --residual 5e-2", {"rule": "tolerance", "residual": 0.05}),
        ("--stop tolerance --set stop.residual=0.05", {"rule": "tolerance", "residual": 0.05}),
        ("--steps 30", {"rule": "fixed", "steps": 30}),
        ("--stop fixed --steps 3e1", {"rule": "fixed", "steps": 30}),
    ],
)
def test_the_flags_of_a_stop(words, stop, drawn):
    in_process(f"problem.mat {words}")
    assert json.loads(Path("results/solve/run.json").read_text())["stop"] == stop
    assert np.load("results/solve/x.npy").tolist() == sgdip.solve(A, Y, stop=stop).x.tolist()
