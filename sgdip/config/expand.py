"""The expansion of a config into cells: one for each problem, ν, ε, entry, tuned candidate and noise draw.

`expand` also builds the problems and calls the checks of `checks.py`, so that an error comes before any work.
"""

import hashlib
import importlib.util
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import product
from typing import Any

from sgdip.cell.job import Engine, Job
from sgdip.common.errors import InputError, collecting_notes, unknown
from sgdip.common.signatures import is_built_in
from sgdip.common.spec import fold
from sgdip.common.value_digest import ValueDigests
from sgdip.config.checks import check_cells, check_columns, check_figure, check_memory, validate_method
from sgdip.config.experiment import Cell, Experiment, Place, Task
from sgdip.config.model import Loaded, RunKeys
from sgdip.config.presentation import Heading, Layout
from sgdip.config.source import Keys, Source
from sgdip.config.sweeps import Entry, part, select, size, swept_out, written
from sgdip.methods import METHODS
from sgdip.methods.method import Method
from sgdip.methods.prepared import RuleTraits
from sgdip.problems.problem import Problem

MAX_CELLS = 50_000

RunCheck = Callable[[Iterable[Task], Callable[[], None]], None]  # takes cells, and the function that checks them


def resolve_engine(name: str) -> Engine:
    """Return the engine that a config's word stands for. `auto` is the compiled one, if llvmlite is installed."""
    if name == "numpy":
        return "numpy"
    if name == "exact":
        return "exact"
    if importlib.util.find_spec("llvmlite"):
        return "numba"
    if name == "numba":
        raise InputError("the numba engine needs the package llvmlite; the numpy engine does not")
    return "numpy"


def method_from(source: Source, name: Any, parameters: dict[Any, Any], keys: Keys = (), **image: Any) -> Method:
    """Return the method of this name with these parameters. `keys` is their place in the config, for errors.

    If `image` gives the matrix's number of `columns`, and perhaps their `order`, a file for x0 may hold an image.
    """
    if fold(str(name)) not in METHODS:
        raise source.error((*keys, "method"), unknown("method", name, METHODS))
    return source.validate(METHODS[fold(name)], parameters, keys, **image)


def resolved_config(loaded: Loaded) -> dict[str, Any]:
    """Return the config as plain data with its defaults filled in, as run.json holds it."""
    config = loaded.config.model_copy(update={"methods": _written_methods(loaded)})
    return config.model_dump(mode="json", exclude_none=True)


def _always_check(tasks: Iterable[Task], check: Callable[[], None]) -> None:
    check()


def expand(loaded: Loaded, run_check: RunCheck = _always_check) -> Experiment:
    """Expand a config into an experiment, and check it.

    The check of the cells may cost an SVD. So it is handed to `run_check`, which can skip it if a cache has them all.
    """
    with collecting_notes() as notes:
        experiment = _expanded(loaded, run_check)
    return replace(experiment, notes=tuple(notes))


def _expanded(loaded: Loaded, run_check: RunCheck) -> Experiment:
    source = loaded.source
    config = loaded.config
    entries = _entries(loaded)
    layout = _layout(loaded, entries)
    engine = resolve_engine(config.engine)
    check_columns(loaded, layout)
    cells = _cells(loaded, entries, layout, engine)

    check_memory(loaded)
    problems = _problems(loaded)
    cells = _with_noise(loaded, cells, problems)
    cells = _with_traits(source, cells, problems)
    check_figure(loaded, layout, cells)
    first_draws = (_for_draw(cell, 0) for cell in cells)
    tasks = ((problems[cell.place.problem], cell.trial or cell.job) for cell in first_draws)
    run_check(tasks, lambda: check_cells(source, cells, problems))

    return Experiment(
        name=loaded.name,
        engine=engine,
        config=resolved_config(loaded),
        overrides=loaded.overrides,
        layout=layout,
        problems=problems,
        cells=[_for_draw(cell, draw) for cell in cells for draw in range(config.noise.draws)],
        published=(source.folder / config.published).absolute() if config.published else None,
        sizes=_sizes(loaded, problems) if config.has_sizes() else {},
    )


def _written_methods(loaded: Loaded) -> list[dict[Any, Any]]:
    return [written(loaded.source, at, entry) for at, entry in enumerate(loaded.config.methods)]


def _entries(loaded: Loaded) -> list[Entry]:
    """Return the entries of `methods`, with one for each combination of a sweep."""
    source = loaded.source
    config = loaded.config
    methods = _written_methods(loaded)
    variants = sum(size(source, at, method) for at, method in enumerate(methods))
    count = len(loaded.problems) * len(config.nu) * len(config.eps) * variants * config.noise.draws
    if count > MAX_CELLS:
        raise source.error((), f"an experiment may have {MAX_CELLS:,} cells, and this one has {count:,}")
    entries: dict[str, Entry] = {}
    for at, method in enumerate(methods):
        for entry in swept_out(source, at, method):
            name = entry.heading.id
            if name not in entries:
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
        math=config.math,
        images={name: image for name, image in images.items() if image},
    )


def _cells(loaded: Loaded, entries: list[Entry], layout: Layout, engine: Engine) -> list[Cell]:
    """Return a cell for each place and candidate. Its job still stands for all noise draws."""
    variants: dict[str, list[Entry]] = defaultdict(list)
    for entry in entries:
        variants[entry.name].append(entry)
    return [
        _cell(loaded, Place(name, nu, eps, entry.heading.id), entry, number, variants, layout, engine)
        for name, nu, eps, entry in product(loaded.problems, loaded.config.nu, loaded.config.eps, entries)
        for number in range(len(entry.candidates))
    ]


def _cell(
    loaded: Loaded,
    place: Place,
    entry: Entry,
    number: int,
    variants: dict[str, list[Entry]],
    layout: Layout,
    engine: Engine,
) -> Cell:
    """Return the cell of the entry's candidate with this number."""
    source = loaded.source
    config = loaded.config
    entry_keys = ("methods", entry.heading.entry)
    candidate = entry.candidates[number]
    varied = entry.swept | candidate.tuned
    selectors = _selectors(loaded, place, varied)

    def selected(values: dict[Any, Any]) -> dict[Any, Any]:
        return {key: select(loaded, value, selectors, (*entry_keys, key)) for key, value in values.items()}

    keys = selected(candidate.keys)
    swept = selected(varied)
    run_keys = source.validate(RunKeys, part(keys, RunKeys), entry_keys)
    not_parameters = {"method", *Heading.model_fields, *RunKeys.model_fields}
    parameters = {key: value for key, value in keys.items() if key not in not_parameters}
    image = layout.images.get(place.problem)
    pixels = {"columns": math.prod(image.shape), "order": image.order} if image else {}
    method = method_from(source, keys["method"], parameters, entry_keys, **pixels)
    job = Job(
        nu=place.nu,
        eps=place.eps,
        noise=config.noise,
        method=method,
        stop=run_keys.stop,
        runs=run_keys.runs or config.runs,
        seed=config.seed,
        max_epochs=run_keys.max_epochs or config.max_epochs,
        record_every=run_keys.record_every or config.record_every,
        error=config.error,
        engine=engine,
        measures=tuple(config.measures),
        subspace=config.subspace,
        must_compile=config.engine == "numba" and not is_built_in(type(method)),
    )
    return Cell(
        place=place,
        job=job,
        entry=entry.heading.entry,
        versus=None if run_keys.versus is None else _versus_id(source, entry, run_keys.versus, variants),
        swept=swept,
        candidate=number if candidate.tuned else None,
        at_end=candidate.at_end,
    )


def _selectors(loaded: Loaded, place: Place, varied: dict[str, Any]) -> dict[str, Any]:
    """Return all that a value of the entry may depend on: the problem, ν, ε, n, and the swept and tuned keys."""
    at, problem = loaded.problems[place.problem]
    selectors = {fold(key): value for key, value in varied.items()}
    selectors["problem"] = loaded.config.problem[at].shown_name()  # one name for all its sizes
    selectors["nu"] = place.nu
    selectors["eps"] = place.eps
    if loaded.config.has_sizes() and not problem.matrix:
        selectors["n"] = problem.size()
    return selectors


def _versus_id(source: Source, entry: Entry, versus: str, variants: dict[str, list[Entry]]) -> str:
    """Return the id that `versus` means. If that entry has a sweep, it is the variant with the same swept values."""
    keys = ("methods", entry.heading.entry, "versus")
    alike = [other for other in variants.get(versus, []) if other.swept.items() <= entry.swept.items()]
    if len(alike) == 1:
        return alike[0].heading.id
    ids = [other.heading.id for others in variants.values() for other in others]
    if versus in ids:
        return versus
    if versus in variants:
        example = variants[versus][0].heading.id
        raise source.error(keys, f"'{versus}' sweeps other values; name one of its ids, such as '{example}'")
    raise source.error(keys, unknown("id", versus, ids))


def _problems(loaded: Loaded) -> dict[str, Problem]:
    """Build the problems, and return them by their names in the results."""
    source = loaded.source
    problems = {}
    for name, (at, spec) in loaded.problems.items():
        keys = ("problem", at) if isinstance(source.data["problem"], list) else ("problem",)
        with source.blaming(*keys):
            problems[name] = spec.build(source.folder)
    return problems


def _sizes(loaded: Loaded, problems: dict[str, Problem]) -> dict[str, int]:
    """Return the n of each problem. For a matrix from a file, it is the number of columns."""
    return {
        name: len(problems[name].x_e) if spec.matrix else spec.size() for name, (_, spec) in loaded.problems.items()
    }


def _with_noise(loaded: Loaded, cells: list[Cell], problems: dict[str, Problem]) -> list[Cell]:
    """Return the cells with noise that needs no file, so that it can be sent to a worker."""
    source = loaded.source
    noise = loaded.config.noise
    with source.blaming("noise", "file"):
        noises = {name: noise.read(source.folder, problem.operator.A.shape[0]) for name, problem in problems.items()}
    return [replace(cell, job=replace(cell.job, noise=noises[cell.place.problem])) for cell in cells]


def _with_traits(source: Source, cells: list[Cell], problems: dict[str, Problem]) -> list[Cell]:
    """Return the cells with the traits of their rules. Each distinct method is validated once on each problem."""
    known: dict[tuple[str, ...], RuleTraits] = {}
    digests = ValueDigests()
    validated = []
    for cell in cells:
        key = (cell.place.problem, cell.place.id, digests.of(cell.job.method).digest)
        if key not in known:
            known[key] = validate_method(source, cell, problems[cell.place.problem])
        validated.append(replace(cell, job=_suited_to(known[key], cell.job)))
    return validated


def _suited_to(traits: RuleTraits, job: Job) -> Job:
    """Return the job with these traits, and with the runs, the seed and the engine that they call for."""
    job = replace(job, traits=traits)
    if job.is_exact() or not traits.random:  # nothing is sampled, so one run says all
        job = replace(job, runs=1, seed=0)
    if traits.random:
        return job
    if not job.method.draws_rows:  # whole products with A are left to BLAS
        return replace(job, engine="numpy")
    if job.is_exact():  # a deterministic run is its own expectation
        return replace(job, engine=resolve_engine("auto"))
    return job


def _for_draw(cell: Cell, draw: int) -> Cell:
    """Return the cell for one noise draw, with its trial if it is a candidate of `tune`.

    A trial has other row indices than any reported run. If the table averages over noise, it has other noise too.
    """
    trial = None
    if cell.candidate is not None:
        draws = cell.job.noise.draws
        unreported_draw = draws + draw
        trial = _with_seeds(cell.job, noise_draw=unreported_draw if draws > 1 else 0, index_draw=unreported_draw)
    return replace(cell, job=_with_seeds(cell.job, noise_draw=draw, index_draw=draw), trial=trial)


def _with_seeds(job: Job, noise_draw: int, index_draw: int) -> Job:
    """Return the job with these draws of the noise and of the row indices, which are the same for all entries.

    A later draw's seed is a hash, since seed + draw would give the seeds 0 and 1 nearly the same indices.
    """
    job = replace(job, noise=job.noise.draw(noise_draw))
    if index_draw > 0 and job.traits.random and not job.is_exact():
        digest = hashlib.sha256(f"{job.seed} {index_draw}".encode()).digest()
        job = replace(job, seed=int.from_bytes(digest[:8], "big") >> 1)
    return job
