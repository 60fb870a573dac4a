"""`sgdip solve`"""

import re
from pathlib import Path
from typing import Any

import click

from sgdip.cli.console import progress_bar, show, tell
from sgdip.cli.run import require_writable
from sgdip.common.errors import InputError, RunError


@click.command()
@click.argument("matrix", type=click.Path(path_type=Path, readable=False))
@click.argument("data", type=click.Path(path_type=Path, readable=False), required=False)
@click.option("--method", default="sgd", show_default=True, metavar="NAME", help="One of `sgdip list`.")
@click.option("--noise-level", type=float, metavar="DELTA", help="The norm of the noise in the data.")
@click.option(
    "--stop", metavar="RULE", help="discrepancy (the default with --noise-level), quasi_optimality (without), or fixed."
)
@click.option("--tau", type=float, help="The factor of the noise level in the discrepancy principle.  [default: 1.01]")
@click.option("--epochs", type=float, help="The most passes over the data; with --stop fixed, exactly that many.")
@click.option("--shape", metavar="ROWSxCOLUMNS", help="Draw x as an image.")
@click.option(
    "--order",
    type=click.Choice(["C", "F"], case_sensitive=False),
    default="C",
    help="x lists the image by rows (C, the default) or by columns (F, as MATLAB does).",
)
@click.option("--out", type=click.Path(path_type=Path), default="results/solve", metavar="DIR", show_default=True)
@click.option("--c0", metavar="STEP", help="The step size, such as 0.1, c/10 or s.")
@click.option("--mu0", type=float, help="In place of --c0: the row-normalised step.")
@click.option("--alpha", type=float, help="sgd: the decay of the step size.")
@click.option("--sampler", metavar="NAME", help="uniform, row_norm, shuffle or cyclic.")
@click.option("--batch", type=int, help="Rows in a block.")
@click.option("--skip-tau", type=float, help="No step where a row's residual is within this many noise levels.")
@click.option("--M", "--m", "M", metavar="STEPS", help="svrg, rsvrg: steps between full gradients.")
@click.option("--rank", metavar="J", help="rsvrg: a number, discrepancy or gcv.")
@click.option("--mirror", metavar="NAME", help="heavy_ball: nonnegative, sparse or entropy.")
@click.option(
    "--set", "settings", multiple=True, metavar="KEY=VALUE", help="Any other parameter, such as mirror.beta=5."
)
@click.option(
    "--plugin", "plugins", multiple=True, type=click.Path(path_type=Path), help="A Python file that registers a method."
)
@click.option("--seed", type=int, help="Of the row indices.")
@click.option("--engine", type=click.Choice(["auto", "numba", "numpy"], case_sensitive=False))
def solve(
    matrix: Path, data: Path | None, method: str, tau: float | None, shape: str | None, order: str, out: Path,
    settings: tuple[str, ...], plugins: tuple[Path, ...], **options: Any,
) -> None:  # fmt: skip
    """Reconstruct x from a matrix and measured data.

    Files may be .npy, .npz, .mat, Matrix Market, CSV or text. One .mat or .npz may hold both A and b;
    file.mat:NAME picks a variable.
    """
    from sgdip.config.overrides import override
    from sgdip.config.plugins import import_plugin
    from sgdip.config.source import Source
    from sgdip.experiment import solve as solving
    from sgdip.formats.files import read_matrix, read_vector

    for plugin in plugins:
        import_plugin(plugin)
    source = Source.of("solve", options)
    if source.data["stop"] and source.data["stop"].startswith("{"):  # as in a config
        source.data["stop"] = source.parse(source.data["stop"])
    if tau is not None:
        source.data["stop"] = source.data["stop"] or "discrepancy"
        settings += (f"stop.tau={tau}",)
    for assignment in settings:
        override(source, assignment)
    require_writable(out)
    A = read_matrix(matrix)
    y = read_vector(data, matrix, A, "data")
    image = _image_shape(shape, A.shape[1]) if shape else None
    with progress_bar("steps at most") as progress:
        solution = solving.solve(A, y, method, source.data, progress)
    if solution.status == "diverged":
        raise RunError(solution.reason)

    from sgdip.report.solution import write_solution

    show(f"{solution.info['method']} on a {A.shape[0]}×{A.shape[1]} matrix. {solution.reason}")
    show(f"The residual is {solution.residual:.4g}, or {solution.residual / (y @ y) ** 0.5:.2%} of the data.")
    write_solution(solution, out, image, order.upper(), {"matrix": str(matrix), "data": data and str(data)})
    tell(f"wrote x.csv, x.npy, figure.png and run.json to {out}")


def _image_shape(text: str, size: int) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(\d{1,9})\s*[xX×,]\s*(\d{1,9})\s*", text)
    if not match:
        raise InputError(f"--shape {text}: expected ROWSxCOLUMNS, such as 15x15")
    if (pixels := int(match[1]) * int(match[2])) != size:
        raise InputError(f"--shape {text}: that is {pixels} pixels, and the matrix has {size} columns")
    return int(match[1]), int(match[2])
