"""The checks of an expanded config, which find what is wrong with it before any cell is computed."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from sgdip.cell.job import Job
from sgdip.common.errors import InputError
from sgdip.common.libraries import single_blas_thread
from sgdip.common.memory import require_memory
from sgdip.common.spec import fold
from sgdip.config.experiment import Cell, memory_for
from sgdip.config.model import Loaded
from sgdip.config.presentation import NO_RATIO, NO_SINGLE_RUNS, NO_SIZES, Layout
from sgdip.config.source import Source
from sgdip.methods.prepared import RuleTraits
from sgdip.problems.problem import Case, Problem


def check_columns(loaded: Loaded, layout: Layout) -> None:
    """Require that a figure against n has sizes, and that no swept or tuned key takes the column of another thing."""
    has_sizes = loaded.config.has_sizes()
    if layout.needs_sizes() and not has_sizes:
        raise loaded.source.error(("figure",), NO_SIZES)
    for method in layout.methods:
        for key in [*method.swept, *method.tuned]:
            if fold(key) in layout.measures:
                rival = f"the measure {fold(key)}"
            elif key == "n" and has_sizes:
                rival = "the list in problem.n"
            else:
                continue
            raise loaded.source.error(("methods", method.entry), f"its key {key} and {rival} need the same column")


def check_memory(loaded: Loaded) -> None:
    """Require that all problems fit in memory together, before any is built. One alone is checked as it is built."""
    estimates = [spec.estimated_bytes() for _, spec in loaded.problems.values()]
    if len(estimates) > 1:
        all_matrices = sum(kept for kept, _ in estimates)
        workspace = max(peak - kept for kept, peak in estimates)
        with loaded.source.blaming("problem"):
            require_memory(all_matrices + workspace, f"holding these {len(estimates):,} matrices at once")


def check_figure(loaded: Loaded, layout: Layout, cells: list[Cell]) -> None:
    """Require that the cells compute all that the table and the figure show."""
    source = loaded.source
    positions = {name: at for name, (at, _) in loaded.problems.items()}
    for keys, fault in layout.faults(problems=positions):
        raise source.error(keys, fault)
    if layout.figure.show == "ratio" and not any(cell.versus for cell in cells):
        raise source.error(("figure", "show"), NO_RATIO)
    if layout.figure.needs_single_runs() and any(cell.job.is_exact() for cell in cells):
        raise source.error(("figure", "band" if layout.figure.band else "show"), NO_SINGLE_RUNS)


def check_cells(source: Source, cells: list[Cell], problems: dict[str, Problem]) -> None:
    """Require that each cell fits in memory, and that its method and stop suit its problem. This may cost an SVD."""
    with single_blas_thread():  # the norms and SVDs are kept, and must have the bits that a worker would compute
        for cell in cells:
            problem = problems[cell.place.problem]
            with _blaming(source, cell):
                require_memory(memory_for(problem, cell.job), f"runs: {cell.job.runs:,}")
                cell.job.check(_cheap_case(problem, cell.job))


def validate_method(source: Source, cell: Cell, problem: Problem) -> RuleTraits:
    """Validate the cell's method, and return the traits of its rule. Only a user's rule has to be tried on data."""
    job = cell.job
    zero_data = Case(problem.operator, np.zeros(problem.operator.A.shape[0]), problem.root_weights)
    with _blaming(source, cell):
        method = job.prepared(zero_data)
        if not method.runs_users_code:
            return method.validate(job.must_compile)
        with single_blas_thread():
            return method.on(_cheap_case(problem, job)).validate(job.must_compile)


def _cheap_case(problem: Problem, job: Job) -> Case:
    """Return data that are good enough for a check. A dense matrix takes any ν, so ν = 0 will do, and needs no SVD."""
    nu = job.nu if problem.operator.sparse else 0
    return replace(problem.case(nu, job.eps, job.noise), nu=job.nu)


@contextmanager
def _blaming(source: Source, cell: Cell) -> Iterator[None]:
    """Give an error the place of the key with which its message starts, or else that of the cell's entry."""
    try:
        yield
    except InputError as error:
        key, _, cause = str(error).partition(": ")
        if key == "noise.kind":
            raise source.error(("noise", "kind"), cause) from None
        if key in cell.job.method.model_fields_set:
            raise source.error(("methods", cell.entry, key), cause) from None
        raise source.error(("methods", cell.entry), str(error)) from None
