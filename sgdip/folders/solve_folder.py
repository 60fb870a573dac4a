"""The files of `sgdip solve`."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sgdip import __version__
from sgdip.common.files import write_together
from sgdip.common.libraries import versions
from sgdip.show.lettering import literal
from sgdip.show.style import COLOURS, png, styled
from sgdip.solving.reconstruct import Solution

FORMAT = 1  # the version of run.json
_MOST_LINEAR_EPOCHS = 30  # a longer run gets a logarithmic axis


def write_solution(
    solution: Solution, folder: Path, shape: tuple[int, int] | None, order: Any, inputs: dict[str, Any]
) -> None:
    """Write x as text and as an array, its figure, and run.json, which also holds the command's `inputs`."""
    binary = io.BytesIO()
    np.save(binary, solution.x)
    summary = {key: getattr(solution, key) for key in ("status", "reason", "doubts", "k", "residual")}
    info = {"format": FORMAT, "versions": {"sgdip": __version__, **versions()}, **inputs, **solution.info, **summary}
    with styled():
        picture = png(_draw(solution, shape, order))
    text = "".join(f"{value!r}\n" for value in solution.x.tolist())
    run_json = json.dumps(info, indent=1) + "\n"
    write_together(folder, {"x.csv": text, "x.npy": binary.getvalue(), "figure.png": picture, "run.json": run_json})


def _draw(solution: Solution, shape: tuple[int, int] | None, order: Any) -> Figure:
    figure = Figure(figsize=(8.5, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    _draw_x(left, solution, shape, order)
    _draw_residuals(right, solution)
    return figure


def _draw_x(axes: Any, solution: Solution, shape: tuple[int, int] | None, order: Any) -> None:
    """Draw x as an image if it has a `shape`, and otherwise against its index."""
    if shape:
        axes.figure.colorbar(axes.imshow(solution.x.reshape(shape, order=order), cmap="viridis"))
        axes.grid(False)
        axes.locator_params(integer=True)
    else:
        axes.plot(np.arange(1, len(solution.x) + 1), solution.x, color=COLOURS[0])
        axes.set(xlabel="index", ylabel="x")
    parameters = [f"{name} = {value:.3g}" for name, value in solution.info.get("chosen", {}).items()]
    stop = parameters[0] if parameters else f"epoch {solution.k:g}"
    axes.set_title(literal(f"{solution.info['method']}: x at {stop}"))


def _draw_residuals(axes: Any, solution: Solution) -> None:
    """Draw the residual's norm against the epochs, with the stop and the noise level."""
    epochs, residuals = solution.history.T
    # The scales come first, since a reference line fixes the margins in the scale that it finds.
    if epochs[-1] > _MOST_LINEAR_EPOCHS:
        axes.set_xscale("symlog", linthresh=1, linscale=0.6)  # so that epoch 0 shows
    axes.set(yscale="log" if residuals.any() else "linear", xlabel="epochs", ylabel="‖Ax − y‖", title="residual")
    axes.plot(epochs, residuals, color=COLOURS[0])
    verdict = "doubtful" if solution.doubts and solution.status == "ok" else solution.status
    axes.axvline(solution.k, color=COLOURS[1], linestyle=":", label=f"x shown ({verdict})")
    if delta := solution.info["noise_level"]:
        axes.axhline(delta, color="0.4", linestyle="--", linewidth=0.8, label="noise level δ")
    axes.legend()
