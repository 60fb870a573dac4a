"""The two functions of the Python API."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from sgdip.config.keys import load
from sgdip.execution.runner import run_experiments
from sgdip.execution.store import Store
from sgdip.experiment import solve as solving
from sgdip.experiment.cells import expand
from sgdip.experiment.result import Result
from sgdip.experiment.solve import Solution


def run(
    config: str | Path | Mapping[str, Any],
    *,
    out: str | Path | None = None,
    engine: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> Result:
    """Run an experiment, given by its path, its bundled name, or the config as a dict.

    The result's `table` and `curves` are DataFrames. Its files are written only if `out` names a folder.
    """
    experiment = expand(load(config, [f"engine={engine}"] if engine else []))
    [result] = run_experiments([experiment], Store(reuse=not force), jobs, scheduler)
    if out is not None:
        from sgdip.report.files import write_result

        write_result(result, Path(out))
    return result


def solve(
    A: Any,
    y: ArrayLike,
    method: str = "sgd",
    *,
    stop: str | Mapping[str, Any] | None = None,
    epochs: float | None = None,
    noise_level: float | str | None = None,
    seed: int = 0,
    engine: str = "auto",
    **parameters: Any,
) -> Solution:
    """Reconstruct x from Ax ≈ y. `parameters` are the method's, such as `c0`, `bounds` and `x0`.

    A is a dense or sparse matrix, a SciPy LinearOperator, or a list of operators, which are then the blocks Aᵢ.
    `noise_level` is the norm of the noise, or its share of ‖y‖ such as "1%". With it the stop is the discrepancy
    principle, and without it `gcv`. `epochs` is the most that are run; with `stop="fixed"`, exactly that many.
    Read the solution's `doubts` before you trust its `x`.
    """
    options = {"stop": stop, "epochs": epochs, "noise_level": noise_level, "seed": seed, "engine": engine}
    return solving.solve(A, y, method, options | parameters)
