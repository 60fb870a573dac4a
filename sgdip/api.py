"""The functions of the Python API."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from sgdip.common.errors import collecting_notes, exit_as_error
from sgdip.config.expand import expand
from sgdip.config.model import load
from sgdip.config.problem_data import Data, data_of
from sgdip.execution.cache import Cache
from sgdip.execution.runner import Runner
from sgdip.scorecard.printed import printed_for
from sgdip.solving import reconstruct
from sgdip.solving.reconstruct import Solution

if TYPE_CHECKING:
    from sgdip.folders.public_result import Result


@exit_as_error()
@collecting_notes()
def run(
    config: str | Path | Mapping[str, Any],
    *,
    out: str | Path | None = None,
    engine: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> "Result":
    """Run an experiment, given by its path, its bundled name, or the config as a dict.

    The result's `table`, `runs` and `curves` are DataFrames. Its files are written only if `out` names a folder.
    """
    experiment = expand(load(config, [f"engine={engine}"] if engine else []))
    paper, _ = printed_for(experiment)
    runner = Runner(Cache(reuse=not force), jobs, scheduler)
    [result] = runner.results([experiment])

    # These need pandas, which is imported while the cells are computed.
    from sgdip.folders.public_result import Result
    from sgdip.results.result import true_solutions
    from sgdip.scorecard.study import Study, store_ranges

    if out is not None:
        study = Study(experiment, result, Path(out), paper)
        study.keep()
        if study.has_own_paper():  # `sgdip report` does this for the bundled tables
            store_ranges([study], runner)
    return Result(result.table, result.curves, result.info, result.runs, true_solutions(experiment) | result.solutions)


@collecting_notes()
def problem(
    problem: str | Mapping[str, Any], nu: float = 0, eps: float = 0, noise: Mapping[str, Any] | None = None
) -> Data:
    """The `A`, `x`, `y` and `delta` that an experiment with these keys runs on."""
    return data_of({"problem": problem, "nu": nu, "eps": eps, "noise": noise or {}})


@exit_as_error()
@collecting_notes()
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
    return reconstruct.solve(A, y, method, options | parameters)
