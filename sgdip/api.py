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
from sgdip.formats.arrays import as_matrix, as_vector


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
    noise_level: float | None = None,
    seed: int = 0,
    engine: str = "auto",
    **parameters: Any,
) -> Solution:
    """Reconstruct x from Ax ≈ y, for a dense or SciPy sparse A. `parameters` are the method's.

    `noise_level` is the norm of the noise. With it the stop is the discrepancy principle, and without
    it quasi-optimality. `epochs` is the most that are run; with `stop="fixed"`, exactly that many.
    """
    matrix = as_matrix(A, "A")
    options = {"stop": stop, "epochs": epochs, "noise_level": noise_level, "seed": seed, "engine": engine}
    return solving.solve(matrix, as_vector(y, "y", matrix, axis=0), method, options | parameters)
