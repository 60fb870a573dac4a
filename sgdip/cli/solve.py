"""`sgdip solve`"""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sgdip.cli.console import progress_bar, show, tell
from sgdip.cli.run import require_writable
from sgdip.common.errors import InputError, RunError
from sgdip.common.text import NUMBER

if TYPE_CHECKING:
    from sgdip.config.source import Source

_BOUND = rf"{NUMBER}|[-+]?inf|null|none"

# The flags that set a key of the stop, each with the rule that it implies if --stop is not given.
_KEYS_OF_THE_STOP = {"tau": "discrepancy", "residual": "tolerance", "steps": "fixed"}


class _Command(click.Command):
    def parse_args(self, context: click.Context, words: list[str]) -> list[str]:
        """Take `--bounds 0 1` for `--bounds 0,1`."""
        if "--bounds" in words:
            first = words.index("--bounds") + 1
            ends = words[first : first + 2]
            if len(ends) == 2 and all(re.fullmatch(_BOUND, end, re.IGNORECASE) for end in ends):
                words = [*words[:first], ",".join(ends), *words[first + 2 :]]
        return super().parse_args(context, words)


@click.command(cls=_Command)
@click.argument("matrix", type=click.Path(path_type=Path, readable=False))
@click.argument("data", type=click.Path(path_type=Path, readable=False), required=False)
@click.option("--method", default="sgd", show_default=True, metavar="NAME", help="One of `sgdip list`.")
@click.option("--noise-level", metavar="DELTA", help="The norm of the noise, or its share of the data's, such as 1%.")
@click.option(
    "--stop",
    metavar="RULE",
    help="discrepancy (the default with --noise-level), gcv (without), quasi_optimality, tolerance or fixed.",
)
@click.option("--tau", type=float, help="The factor of the noise level in the discrepancy principle.  [default: 1.01]")
@click.option("--residual", type=float, metavar="TOLERANCE", help="Stop once ‖Ax − y‖/‖y‖ is at most this.")
@click.option("--steps", type=float, metavar="COUNT", help="Stop after exactly this many steps.")
@click.option("--epochs", type=float, help="The most passes over the data; with --stop fixed, exactly that many.")
@click.option("--bounds", metavar="LOWER,UPPER", help="Clip x after each step. Either end may be left out.")
@click.option("--nonnegative", is_flag=True, help="The lower bound 0.")
@click.option("--x0", metavar="START", help="A number or a file.  [default: 0]")
@click.option("--transpose", is_flag=True, help="The file holds the transpose of A.")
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
    "--plugin",
    "plugins",
    multiple=True,
    type=click.Path(path_type=Path),
    help="A Python file that registers a method or a stop.",
)
@click.option("--seed", type=int, help="Of the row indices.")
@click.option("--engine", type=click.Choice(["auto", "numba", "numpy"], case_sensitive=False))
def solve(
    matrix: Path,
    data: Path | None,
    method: str,
    x0: str | None,
    transpose: bool,
    shape: str | None,
    order: str | None,
    out: Path,
    settings: tuple[str, ...],
    plugins: tuple[Path, ...],
    **flags: Any,
) -> None:
    """Reconstruct x from a matrix and measured data.

    Files may be .npy, .npz, .mat, HDF5, Matrix Market, .xlsx, CSV or text. One file may hold both A and b.
    file.mat:Problem.A picks a variable or a field, and file.csv:signal or file.csv:2 a column.
    An array of m×ny×nx is a matrix of m rows, each of them an image.
    """
    from sgdip.config.plugins import import_plugin
    from sgdip.config.presentation import Image
    from sgdip.formats.read import natural_order, read_matrix, read_values, read_vector, shape_of_rows
    from sgdip.formats.variable import Order
    from sgdip.solving import reconstruct

    for plugin in plugins:
        import_plugin(plugin)
    options = _options(flags, settings).data
    require_writable(out)

    pixel_order: Order = "F" if (order or natural_order(matrix)).upper() == "F" else "C"
    A = read_matrix(matrix, transpose, pixel_order)
    y = read_vector(data, matrix, A, "data")
    image_shape = _image_shape(shape, shape_of_rows(matrix, transpose), A.shape[1])
    if x0 is not None and re.fullmatch(NUMBER, x0, re.IGNORECASE):
        options["x0"] = float(x0)
    elif x0 is not None:
        known_order = pixel_order if image_shape or order else None
        options["x0"] = read_values(Path(x0), "start", A.shape[1], known_order)

    shape_in_memory = Image(shape=image_shape, order=pixel_order).in_memory() if image_shape else None
    with progress_bar("steps at most") as progress:
        solution = reconstruct.solve(A, y, method, options, progress, shape_in_memory)
    if solution.status == "diverged":
        raise RunError(solution.reason)

    from sgdip.folders.solve_folder import write_solution

    percent = 100 * solution.residual / (y @ y) ** 0.5
    percent_text = f"{percent:.2f}" if percent >= 0.01 else f"{percent:.2g}"
    show(f"{solution.info['method']} on a {A.shape[0]}×{A.shape[1]} matrix. {solution.reason}")
    show(f"The residual is {solution.residual:.4g}, or {percent_text}% of the data.")
    if x0 is not None:
        solution.info["parameters"]["x0"] = x0  # a file's name, in place of all its values
    inputs: dict[str, Any] = {"matrix": str(matrix), "data": data and str(data)}
    if transpose:
        inputs["transpose"] = True
    write_solution(solution, out, image_shape, pixel_order, inputs)
    tell(f"wrote x.csv, x.npy, figure.png and run.json to {out}")


def _options(flags: dict[str, Any], settings: tuple[str, ...]) -> "Source":
    """Turn the flags, and the assignments of --set, into the keys that `sgdip.solve` takes."""
    from sgdip.config.overrides import override
    from sgdip.config.source import Source

    flags = dict(flags)
    flags["bounds"] = _bounds(flags["bounds"], flags.pop("nonnegative"))
    of_the_stop = {key: flags.pop(key) for key in _KEYS_OF_THE_STOP}
    source = Source.of("solve", flags)
    if source.data["stop"] and source.data["stop"].startswith("{"):  # as in a config
        source.data["stop"] = source.parse(source.data["stop"])
    assignments = list(settings)
    for key, value in of_the_stop.items():
        if value is not None:
            source.data["stop"] = source.data["stop"] or _KEYS_OF_THE_STOP[key]
            assignments.append(f"stop.{key}={value}")
    for assignment in assignments:
        override(source, assignment)
    return source


def _bounds(text: str | None, nonnegative: bool) -> list[float | None] | None:
    """Return [lower, upper] from --bounds and --nonnegative. None stands for no bound."""
    if text is None:
        return [0, None] if nonnegative else None
    plain = text.replace("−", "-").strip("[]() ")
    ends = [end.strip().lower() or "null" for end in re.split("[,:]", plain)]
    if len(ends) != 2 or not all(re.fullmatch(_BOUND, end) for end in ends):
        raise InputError(f"--bounds {text}: expected LOWER,UPPER, such as 0,1 or 0,inf")
    lower, upper = (None if end in ("null", "none") else float(end) for end in ends)
    if nonnegative:
        lower = max(0, lower or 0)
    return [lower, upper]


def _image_shape(text: str | None, stored: tuple[int, int] | None, columns: int) -> tuple[int, int] | None:
    """Return the shape of x as an image, from --shape or from the images that the matrix's file holds."""
    if not text:
        return stored
    match = re.fullmatch(r"\s*(\d{1,9})\s*[xX×,]\s*(\d{1,9})\s*", text)
    if not match:
        raise InputError(f"--shape {text}: expected ROWSxCOLUMNS, such as 15x15")
    shape = (int(match[1]), int(match[2]))
    pixels = shape[0] * shape[1]
    if pixels != columns:
        raise InputError(f"--shape {text}: that is {pixels} pixels, and the matrix has {columns} columns")
    if stored and shape != stored:
        raise InputError(f"--shape {text}: the file of the matrix holds images of {stored[0]}×{stored[1]}")
    return shape
