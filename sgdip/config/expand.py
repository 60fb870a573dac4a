"""The expansion of a config into cells. Everything that can be wrong with it shows here, before any work."""

import hashlib
import importlib.util
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sgdip.cell.job import Engine, Job
from sgdip.common.errors import InputError, unknown
from sgdip.common.libraries import single_blas_thread
from sgdip.common.memory import require_memory
from sgdip.common.signatures import is_built_in
from sgdip.common.spec import fold
from sgdip.config.model import Loaded, ProblemSpec, RunKeys
from sgdip.config.presentation import NO_RATIO, NO_SINGLE_RUNS, NO_SIZES, Heading, Layout
from sgdip.config.source import Keys, Source
from sgdip.config.sweeps import Entry, part, select, size, swept_out, written
from sgdip.methods import METHODS
from sgdip.methods.method import Method
from sgdip.methods.prepared import RuleTraits
from sgdip.problems.problem import Case, Problem
from sgdip.stopping.records import RESAMPLES

MAX_CELLS = 50_000


class Place(NamedTuple):
    """A row of table.csv."""

    problem: str
    nu: float
    eps: float
    id: str


@dataclass(frozen=True)
class Cell:
    place: Place
    job: Job  # one for each noise draw
    entry: int  # the position in `methods`
    versus: str | None
    swept: dict[str, Any] = field(default_factory=dict, compare=False)  # the tuned values too
    # With `tune`, a place has a cell for each candidate, until the errors of their trials have chosen one.
    candidate: int | None = None
    trial: Job | None = None
    at_end: tuple[str, ...] = ()  # the tuned keys whose value is the first or the last of its list


@dataclass(frozen=True)
class Experiment:
    name: str
    engine: Engine
    config: dict[str, Any]  # with its defaults filled in
    overrides: list[str]
    layout: Layout
    problems: dict[str, Problem]
    cells: list[Cell]
    published: Path | None = None  # the printed numbers to score against
    sizes: dict[str, int] = field(default_factory=dict)  # the n of every problem, if any has a list of them


def resolve_engine(name: str) -> Engine:
    if name in ("numpy", "exact"):
        return "numpy" if name == "numpy" else "exact"
    if importlib.util.find_spec("llvmlite"):
        return "numba"
    if name == "numba":
        raise InputError("the numba engine needs the package llvmlite; the numpy engine does not")
    return "numpy"


def method_from(source: Source, name: Any, parameters: dict[Any, Any], keys: Keys = (), **image: Any) -> Method:
    """If `image` gives the matrix's number of `columns`, and perhaps their `order`, a file for x0 may hold an image."""
    if fold(str(name)) not in METHODS:
        raise source.error((*keys, "method"), unknown("method", name, METHODS))
    return source.validate(METHODS[fold(name)], parameters, keys, **image)


def memory_for(problem: Problem, job: Job) -> float:
    """The bytes of a running cell: for each run a method's state, a record, a residual and the bootstrap weights."""
    rows, columns = problem.operator.A.shape
    return float(8 * job.runs * (8 * columns + 4 * rows + 2 * RESAMPLES))


def expand(loaded: Loaded, has_run: Callable[[Problem, Job], bool] = lambda problem, job: False) -> Experiment:
    """A cell that `has_run` before needs no check, which may cost an SVD."""
    source, config = loaded.source, loaded.config
    methods = [written(source, at, entry) for at, entry in enumerate(config.methods)]
    entries = _entries(loaded, methods)
    layout, engine = _layout(loaded, entries), resolve_engine(config.engine)
    _check_columns(loaded, layout)
    named: dict[str, list[Entry]] = defaultdict(list)
    for entry in entries:
        named[entry.name].append(entry)
    cells = [
        _cell(loaded, Place(name, nu, eps, entry.heading.id), entry, number, named, layout, engine)
        for name, nu, eps, entry in product(loaded.problems, config.nu, config.eps, entries)
        for number in range(len(entry.candidates))
    ]
    problems = {name: _problem(loaded, at, spec) for name, (at, spec) in loaded.problems.items()}
    with source.blaming("noise", "file"):
        noises = {name: config.noise.read(source.folder, one.operator.A.shape[0]) for name, one in problems.items()}
    cells = [replace(cell, job=replace(cell.job, noise=noises[cell.place.problem])) for cell in cells]
    cells = _examined(source, cells, problems)
    _check_figure(source, layout, cells)
    first_draws = (_for_draw(cell, 0) for cell in cells)
    if not all(has_run(problems[cell.place.problem], cell.trial or cell.job) for cell in first_draws):
        with single_blas_thread():  # the norms and SVDs of the checks are kept, and must have the workers' bits
            for cell in cells:
                _check(source, cell, problems[cell.place.problem])
    cells = [_for_draw(cell, draw) for cell in cells for draw in range(config.noise.draws)]
    resolved = config.model_copy(update={"methods": methods}).model_dump(mode="json", exclude_none=True)
    published = (source.folder / config.published).absolute() if config.published else None
    sizes = _sizes(loaded, problems) if config.has_sizes() else {}
    return Experiment(loaded.name, engine, resolved, loaded.overrides, layout, problems, cells, published, sizes)


def _entries(loaded: Loaded, methods: list[dict[Any, Any]]) -> list[Entry]:
    source, config = loaded.source, loaded.config
    variants = sum(size(source, at, method) for at, method in enumerate(methods))
    count = len(loaded.problems) * len(config.nu) * len(config.eps) * variants * config.noise.draws
    if count > MAX_CELLS:
        raise source.error((), f"an experiment may have {MAX_CELLS:,} cells, and this one has {count:,}")
    entries: dict[str, Entry] = {}
    for at, method in enumerate(methods):
        for entry in swept_out(source, at, method):
            if (name := entry.heading.id) not in entries:
                entries[name] = entry
            elif entries[name].heading.entry == at:
                raise source.error(("methods", at, "sweep"), f"'{name}' is repeated; list each value once")
            else:
                raise source.error(("methods", at, "id"), f"'{name}' is repeated; give each entry its own id")
    return list(entries.values())


def _layout(loaded: Loaded, entries: list[Entry]) -> Layout:
    config = loaded.config
    images = {name: spec.image(loaded.source.folder) for name, (_, spec) in loaded.problems.items()}
    return Layout(
        title=config.title or loaded.name,
        error=config.error,
        measures=config.measures,
        methods=[entry.heading for entry in entries],
        table=config.table,
        figure=config.figure,
        images={name: image for name, image in images.items() if image},
    )


def _check_columns(loaded: Loaded, layout: Layout) -> None:
    """A figure's must be there, and no two things may want the same one."""
    if layout.needs_sizes() and not loaded.config.has_sizes():
        raise loaded.source.error(("figure",), NO_SIZES)
    for method in layout.methods:
        for key in [*method.swept, *method.tuned]:
            if fold(key) in layout.measures or (key == "n" and loaded.config.has_sizes()):
                other = "the list in problem.n" if key == "n" else f"the measure {fold(key)}"
                raise loaded.source.error(("methods", method.entry), f"its key {key} and {other} need the same column")


def _cell(
    loaded: Loaded,
    place: Place,
    entry: Entry,
    number: int,
    named: dict[str, list[Entry]],
    layout: Layout,
    engine: Engine,
) -> Cell:
    source, config, here = loaded.source, loaded.config, ("methods", entry.heading.entry)
    candidate = entry.candidates[number]
    varied = entry.swept | candidate.tuned
    known = {fold(key): value for key, value in varied.items()} | place._asdict()
    del known["id"]
    at, problem = loaded.problems[place.problem]
    known["problem"] = config.problem[at].shown_name()  # for all its sizes
    if config.has_sizes() and not problem.matrix:
        known["n"] = problem.size()
    keys, swept = (
        {key: select(loaded, value, known, (*here, key)) for key, value in values.items()}
        for values in (candidate.keys, varied)
    )
    schedule = source.validate(RunKeys, part(keys, RunKeys), here)
    image = layout.images.get(place.problem)
    pixels = {"columns": math.prod(image.shape), "order": image.order} if image else {}
    own = {"method", *Heading.model_fields, *RunKeys.model_fields}
    method = method_from(source, keys["method"], {key: keys[key] for key in keys if key not in own}, here, **pixels)
    job = Job(
        nu=place.nu,
        eps=place.eps,
        noise=config.noise,
        method=method,
        stop=schedule.stop,
        runs=schedule.runs or config.runs,
        seed=config.seed,
        max_epochs=schedule.max_epochs or config.max_epochs,
        record_every=schedule.record_every or config.record_every,
        error=config.error,
        engine=engine,
        measures=tuple(config.measures),
        subspace=config.subspace,
        must_compile=config.engine == "numba" and not is_built_in(type(method)),
    )
    versus = None if schedule.versus is None else _opponent(source, entry, schedule.versus, named)
    return Cell(
        place, job, entry.heading.entry, versus, swept, number if candidate.tuned else None, at_end=candidate.at_end
    )


def _opponent(source: Source, entry: Entry, versus: str, named: dict[str, list[Entry]]) -> str:
    """The id that `versus` means. Of an entry with a sweep, it is the variant with the same swept values."""
    keys = ("methods", entry.heading.entry, "versus")
    alike = [other for other in named.get(versus, []) if other.swept.items() <= entry.swept.items()]
    if len(alike) == 1:
        return alike[0].heading.id
    ids = [other.heading.id for others in named.values() for other in others]
    if versus in ids:
        return versus
    if versus in named:
        example = named[versus][0].heading.id
        raise source.error(keys, f"'{versus}' sweeps other values; name one of its ids, such as '{example}'")
    raise source.error(keys, unknown("id", versus, ids))


def _for_draw(cell: Cell, draw: int) -> Cell:
    """A trial has other row indices than any reported run. If the table averages over noise, it has other noise too."""
    draws = cell.job.noise.draws
    trial = _drawn(cell.job, draws + draw if draws > 1 else 0, draws + draw) if cell.candidate is not None else None
    return replace(cell, job=_drawn(cell.job, draw, draw), trial=trial)


def _drawn(job: Job, noise: int, indices: int) -> Job:
    """With these draws of the noise and of the row indices, which are the same for all entries.

    A later draw's seed is a hash, since seed + draw would give the seeds 0 and 1 nearly the same indices.
    """
    job = replace(job, noise=job.noise.draw(noise))
    if indices > 0 and job.traits.random and not job.is_exact():
        digest = hashlib.sha256(f"{job.seed} {indices}".encode()).digest()
        job = replace(job, seed=int.from_bytes(digest[:8], "big") >> 1)
    return job


def _check_figure(source: Source, layout: Layout, cells: list[Cell]) -> None:
    for keys, fault in layout.faults():
        raise source.error(keys, fault)
    if layout.figure.show == "ratio" and not any(cell.versus for cell in cells):
        raise source.error(("figure", "show"), NO_RATIO)
    if layout.figure.needs_single_runs() and any(cell.job.is_exact() for cell in cells):
        raise source.error(("figure", "band" if layout.figure.band else "show"), NO_SINGLE_RUNS)


def _problem(loaded: Loaded, at: int, spec: ProblemSpec) -> Problem:
    keys = ("problem", at) if isinstance(loaded.source.data["problem"], list) else ("problem",)
    with loaded.source.blaming(*keys):
        return spec.build(loaded.source.folder)


def _sizes(loaded: Loaded, problems: dict[str, Problem]) -> dict[str, int]:
    """That of a matrix from a file is its number of columns."""
    return {
        name: len(problems[name].x_e) if spec.matrix else spec.size() for name, (_, spec) in loaded.problems.items()
    }


def _examined(source: Source, cells: list[Cell], problems: dict[str, Problem]) -> list[Cell]:
    """Each job with the runs, the seed and the engine that its method's conduct calls for."""
    known: dict[tuple[str, str], RuleTraits] = {}
    examined = []
    for cell in cells:
        job = cell.job
        if (key := (cell.place.problem, cell.place.id + repr(job.method))) not in known:
            with _blaming(source, cell):
                known[key] = _conduct(job, problems[cell.place.problem])
        job = replace(job, traits=known[key])
        if job.is_exact() or not job.traits.random:
            job = replace(job, runs=1, seed=0)
        if not job.traits.random and (job.is_exact() or not job.method.draws_rows):
            job = replace(job, engine=resolve_engine("auto" if job.method.draws_rows else "numpy"))
        examined.append(replace(cell, job=job))
    return examined


def _conduct(job: Job, problem: Problem) -> RuleTraits:
    """Only a user's rule has to be tried on data."""
    method = job.prepared(Case(problem.operator, np.zeros(problem.operator.A.shape[0]), problem.root_weights))
    if not method.runs_users_code:
        return method.validate(job.must_compile)
    with single_blas_thread():
        return method.on(_rough_case(problem, job)).validate(job.must_compile)


def _check(source: Source, cell: Cell, problem: Problem) -> None:
    with _blaming(source, cell):
        require_memory(memory_for(problem, cell.job), f"runs: {cell.job.runs:,}")
        cell.job.check(_rough_case(problem, cell.job))


def _rough_case(problem: Problem, job: Job) -> Case:
    """A dense matrix takes any ν, and ν = 0 spares a check the SVD."""
    return replace(problem.case(job.nu if problem.operator.sparse else 0, job.eps, job.noise), nu=job.nu)


@contextmanager
def _blaming(source: Source, cell: Cell) -> Iterator[None]:
    """An error is the entry's, or that of the key that its message starts with."""
    try:
        yield
    except InputError as error:
        key, _, cause = str(error).partition(": ")
        if key in cell.job.method.model_fields_set:
            raise source.error(("methods", cell.entry, key), cause) from None
        raise source.error(("methods", cell.entry), str(error)) from None
