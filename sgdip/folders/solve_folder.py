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

FORMAT = 1  # of run.json


def write_solution(
    solution: Solution, folder: Path, shape: tuple[int, int] | None, order: Any, inputs: dict[str, Any]
) -> None:
    binary = io.BytesIO()
    np.save(binary, solution.x)
    summary = {key: getattr(solution, key) for key in ("status", "reason", "doubts", "k", "residual")}
    info = {"format": FORMAT, "versions": {"sgdip": __version__, **versions()}, **inputs, **solution.info, **summary}
    with styled():
        picture = png(_draw(solution, shape, order))
    text = "".join(f"{value!r}\n" for value in solution.x.tolist())
    record = json.dumps(info, indent=1) + "\n"
    write_together(folder, {"x.csv": text, "x.npy": binary.getvalue(), "figure.png": picture, "run.json": record})


def _draw(solution: Solution, shape: tuple[int, int] | None, order: Any) -> Figure:
    figure = Figure(figsize=(8.5, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    if shape:
        figure.colorbar(left.imshow(solution.x.reshape(shape, order=order), cmap="viridis"))
        left.grid(False)
        left.locator_params(integer=True)
    else:
        left.plot(np.arange(1, len(solution.x) + 1), solution.x, color=COLOURS[0])
        left.set(xlabel="index", ylabel="x")
    chosen = [f"{name} = {value:.3g}" for name, value in solution.info.get("chosen", {}).items()]
    place = chosen[0] if chosen else f"epoch {solution.k:g}"
    left.set_title(literal(f"{solution.info['method']}: x at {place}"))
    epochs, residuals = solution.history.T
    # The scales come first, since a reference line fixes the margins in the scale that it finds.
    if epochs[-1] > 30:
        right.set_xscale("symlog", linthresh=1, linscale=0.6)  # so that epoch 0 shows
    right.set(yscale="log" if residuals.any() else "linear", xlabel="epochs", ylabel="‖Ax − y‖", title="residual")
    right.plot(epochs, residuals, color=COLOURS[0])
    verdict = "doubtful" if solution.doubts and solution.status == "ok" else solution.status
    right.axvline(solution.k, color=COLOURS[1], linestyle=":", label=f"x shown ({verdict})")
    if delta := solution.info["noise_level"]:
        right.axhline(delta, color="0.4", linestyle="--", linewidth=0.8, label="noise level δ")
    right.legend()
    return figure
