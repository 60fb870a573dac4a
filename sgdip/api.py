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
    """Run an experiment, as `sgdip run` does.

    An experiment has a cell for each problem, smoothness ν, noise level ε and entry of `methods`. A cell that is in the
    cache is not computed again. Notes are issued as warnings, and kept in `Result.notes`.

    Parameters
    ----------
    config : str, path or dict
        A YAML file, the name of a bundled config such as ``"table1"``, or the config's keys as a dict. The files that a
        dict names are relative to the working directory.
    out : str or path, optional
        The folder for the tables, the figure and run.json. Without it, no result files are written.
    engine : {"auto", "numba", "numpy", "exact"}, optional
        Replaces the config's `engine`. ``"numba"`` compiles the methods, and ``"auto"`` does so where it can.
        ``"exact"`` gives the expected error of SGD without sampling.
    jobs : int, optional
        The number of cores to use, by default all. The numbers do not depend on it.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then compute the cells.
    force : bool, default False
        Compute every cell, even if the cache has it.

    Returns
    -------
    Result
        The table, the runs and the error curves as DataFrames, with the figure and the iterates.

    Raises
    ------
    InputError
        If the config, or a file that it names, is wrong.
    RunError
        If the work cannot be finished.

    Examples
    --------
    >>> import sgdip
    >>> result = sgdip.run({
    ...     "problem": {"name": "shaw", "n": 32},
    ...     "eps": [1e-2, 5e-2],
    ...     "error": "relative",
    ...     "methods": [{"method": "cgls", "stop": "discrepancy"}],
    ... })
    >>> result.table[["eps", "id", "error", "k", "status"]].round(2)
        eps    id  error    k status
    0  0.01  cgls   0.17  4.0     ok
    1  0.05  cgls   0.25  3.0     ok
    """
    overrides = [f"engine={engine}"] if engine else []
    experiment = expand(load(config, overrides))
    published, _ = printed_for(experiment)
    runner = Runner(Cache(reuse=not force), jobs, scheduler)
    [result] = runner.results([experiment])

    # These need pandas, which is imported while the cells are computed.
    from sgdip.folders.public_result import Result
    from sgdip.folders.result_folder import with_notes_on_text
    from sgdip.results.result import true_solutions
    from sgdip.scorecard.study import Study, write_ranges

    result = with_notes_on_text(result)
    if out is not None:
        study = Study(experiment, result, Path(out), published)
        study.write()
        if study.has_own_paper():  # `sgdip report` does this for the bundled tables
            write_ranges([study], runner)
    solutions = true_solutions(experiment) | result.solutions
    return Result(result.table, result.curves, result.info, result.runs, solutions)


@collecting_notes()
def problem(
    problem: str | Mapping[str, Any], nu: float = 0, eps: float = 0, noise: Mapping[str, Any] | None = None
) -> Data:
    """Build the matrix, the true solution and the noisy data that an experiment with these keys runs on.

    Parameters
    ----------
    problem : str or dict
        The name of a built-in or registered problem, or the keys of a config's `problem`, such as
        ``{"name": "shaw", "n": 200}``. It must have a single size.
    nu : float, default 0
        The smoothness ν. The true solution is (AᵀA)^ν applied to the problem's own, scaled to maximum norm one.
    eps : float, default 0
        The relative noise level ε. By default the noise is ε‖Ax‖∞ times a standard normal vector.
    noise : dict, optional
        The keys of a config's `noise`, such as ``{"kind": "uniform", "seed": 3}``. It must have a single draw.

    Returns
    -------
    data
        An object with these attributes. The arrays are yours to change.

        - ``A``: the matrix, dense or sparse, of shape (rows, columns).
        - ``x``: the true solution, of shape (columns,).
        - ``y``: the data Ax + noise, of shape (rows,).
        - ``delta``: the norm of the noise.
        - ``weights``: the quadrature weights of a problem in L², and otherwise ones, of shape (columns,).

    Raises
    ------
    InputError
        If a key, or a file that it names, is wrong.

    Examples
    --------
    >>> import numpy as np
    >>> import sgdip
    >>> data = sgdip.problem({"name": "shaw", "n": 32}, nu=1, eps=0.01)
    >>> data.A.shape
    (32, 32)
    >>> bool(np.isclose(np.linalg.norm(data.y - data.A @ data.x), data.delta))
    True
    """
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
    """Reconstruct x from measured data y ≈ Ax, as `sgdip solve` does.

    One run of the method is regularised by stopping it early. Read the solution's `doubts` before you trust its `x`.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator, or a list of these
        The matrix, of shape (rows, columns). The operators of a list are the blocks Aᵢ, one above the other.
    y : array_like
        The data, of shape (rows,).
    method : str, default "sgd"
        The name of a built-in or registered method. `sgdip list` names the built-in ones.
    stop : str or dict, optional
        The stopping rule, by its name or with its keys, such as ``{"rule": "discrepancy", "tau": 1.5}``. By default it
        is the discrepancy principle if `noise_level` is given, and otherwise generalised cross-validation, ``"gcv"``.
    epochs : float, optional
        The most epochs that are run; with ``stop="fixed"``, exactly that many. By default the limit follows from the
        cost of an epoch.
    noise_level : float or str, optional
        The norm δ of the noise, or its share of ‖y‖ such as ``"1%"``.
    seed : int, default 0
        The seed of the random row indices.
    engine : {"auto", "numba", "numpy"}, default "auto"
        ``"numba"`` compiles the method, and ``"auto"`` does so where it can.
    **parameters
        The method's keys, such as `c0`, `batch`, `bounds` and `x0`.

    Returns
    -------
    Solution
        The reconstruction `x`, the epoch `k` at which the run stopped, why it stopped, and any doubts.

    Raises
    ------
    InputError
        If the matrix, the data or an option is wrong.

    Examples
    --------
    >>> import numpy as np
    >>> import sgdip
    >>> data = sgdip.problem({"name": "phillips", "n": 64}, eps=0.01)
    >>> solution = sgdip.solve(data.A, data.y, "cgls", noise_level=data.delta)
    >>> solution.status
    'ok'
    >>> bool(np.linalg.norm(solution.x - data.x) < 0.1 * np.linalg.norm(data.x))
    True
    """
    options = {"stop": stop, "epochs": epochs, "noise_level": noise_level, "seed": seed, "engine": engine}
    return reconstruct.solve(A, y, method, options | parameters)
