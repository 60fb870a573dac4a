"""`sgdip solve`"""

import re
from pathlib import Path
from typing import Any

import click

from sgdip.cli.console import progress_bar, show, tell
from sgdip.cli.run import require_writable
from sgdip.common.errors import InputError, RunError
from sgdip.common.text import NUMBER

_BOUND = rf"{NUMBER}|[-+]?inf|null|none"


class _Command(click.Command):
    def parse_args(self, context: click.Context, words: list[str]) -> list[str]:
        """`--bounds 0 1` is `--bounds 0,1`."""
        at = words.index("--bounds") + 1 if "--bounds" in words else len(words)
        if len(ends := words[at : at + 2]) == 2 and all(re.fullmatch(_BOUND, end, re.IGNORECASE) for end in ends):
            words = [*words[:at], ",".join(ends), *words[at + 2 :]]
        return super().parse_args(context, words)


@click.command(cls=_Command)
@click.argument("matrix", type=click.Path(path_type=Path, readable=False))
@click.argument("data", type=click.Path(path_type=Path, readable=False), required=False)
@click.option("--method", default="sgd", show_default=True, metavar="NAME", help="One of `sgdip list`.")
@click.option("--noise-level", metavar="DELTA", help="The norm of the noise, or its share of the data's, such as 1%.")
@click.option(
    "--stop",
    metavar="RULE",
    help="discrepancy (the default with --noise-level), gcv (without), quasi_optimality or fixed.",
)
@click.option("--tau", type=float, help="The factor of the noise level in the discrepancy principle.  [default: 1.01]")
@click.option("--epochs", type=float, help="The most passes over the data; with --stop fixed, exactly that many.")
@click.option("--bounds", metavar="LOWER,UPPER", help="Clip x after each step. Either end may be left out.")
@click.option("--nonnegative", is_flag=True, help="The lower bound 0.")
@click.option("--x0", metavar="START", help="A number or a file.  [default: 0]")
@click.option("--shape", metavar="ROWSxCOLUMNS", help="x is an image: for its figure, and for tv.")
@click.option(
    "--order",
    type=click.Choice(["C", "F"], case_sensitive=False),
    help="x lists the image by rows (C) or by columns (F).  [default: F for a .mat file, else C]",
)
@click.option("--out", type=click.Path(path_type=Path), default="results/solve", metavar="DIR", show_default=True)
@click.option("--c0", metavar="STEP", help="The step size, such as 0.1, c/10 or s.")
@click.option("--mu0", type=float, help="In place of --c0: the row-normalised step.")
@click.option("--alpha", type=float, help="sgd: the decay of the step size.")
@click.option("--sampler", metavar="NAME", help="uniform, row_norm, shuffle or cyclic.")
@click.option("--batch", metavar="ROWS", help="Rows in a block, or all.")
@click.option("--penalty", metavar="LAMBDA", help="tv: the weight of the total variation.")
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
    matrix: Path, data: Path | None, method: str, tau: float | None, bounds: str | None, nonnegative: bool,
    x0: str | None, shape: str | None, order: str | None, out: Path,
    settings: tuple[str, ...], plugins: tuple[Path, ...], **options: Any,
) -> None:  # fmt: skip
    """Reconstruct x from a matrix and measured data.

    Files may be .npy, .npz, .mat, HDF5, Matrix Market, .xlsx, CSV or text. One file may hold both A and b.
    file.mat:Problem.A picks a variable or a field, and file.csv:signal or file.csv:2 a column.
    """
    from sgdip.config.overrides import override
    from sgdip.config.plugins import import_plugin
    from sgdip.config.presentation import Image
    from sgdip.config.source import Source
    from sgdip.formats.read import natural_order, read_matrix, read_values, read_vector
    from sgdip.formats.variable import Order
    from sgdip.solving import reconstruct

    for plugin in plugins:
        import_plugin(plugin)
    source = Source.of("solve", options | {"bounds": _bounds(bounds, nonnegative)})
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
    listing: Order = "F" if (order or natural_order(matrix)).upper() == "F" else "C"
    if x0 is not None:
        known_order = listing if image or order else None
        is_number = re.fullmatch(NUMBER, x0, re.IGNORECASE)
        source.data["x0"] = float(x0) if is_number else read_values(Path(x0), "start", A.shape[1], known_order)
    with progress_bar("steps at most") as progress:
        pixels = Image(shape=image, order=listing).in_memory() if image else None
        solution = reconstruct.solve(A, y, method, source.data, progress, pixels)
    if solution.status == "diverged":
        raise RunError(solution.reason)

    from sgdip.folders.solve_folder import write_solution

    show(f"{solution.info['method']} on a {A.shape[0]}×{A.shape[1]} matrix. {solution.reason}")
    show(f"The residual is {solution.residual:.4g}, or {solution.residual / (y @ y) ** 0.5:.2%} of the data.")
    if x0 is not None:
        solution.info["parameters"]["x0"] = x0  # a file's name, in place of all its values
    inputs = {"matrix": str(matrix), "data": data and str(data)}
    write_solution(solution, out, image, listing, inputs)
    tell(f"wrote x.csv, x.npy, figure.png and run.json to {out}")


def _bounds(text: str | None, nonnegative: bool) -> list[float | None] | None:
    if text is None:
        return [0, None] if nonnegative else None
    ends = [end.strip().lower() or "null" for end in re.split("[,:]", text.replace("−", "-").strip("[]() "))]
    if len(ends) != 2 or not all(re.fullmatch(_BOUND, end) for end in ends):
        raise InputError(f"--bounds {text}: expected LOWER,UPPER, such as 0,1 or 0,inf")
    lower, upper = (None if end in ("null", "none") else float(end) for end in ends)
    return [max(0, lower or 0) if nonnegative else lower, upper]


def _image_shape(text: str, size: int) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(\d{1,9})\s*[xX×,]\s*(\d{1,9})\s*", text)
    if not match:
        raise InputError(f"--shape {text}: expected ROWSxCOLUMNS, such as 15x15")
    if (pixels := int(match[1]) * int(match[2])) != size:
        raise InputError(f"--shape {text}: that is {pixels} pixels, and the matrix has {size} columns")
    return int(match[1]), int(match[2])
