"""The expansion of a config into cells. Everything that can be wrong with it shows here, before any work."""

import importlib.util
import math
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from sgdip.common.blas import single_blas_thread
from sgdip.common.errors import InputError, unknown
from sgdip.common.memory import require_memory
from sgdip.common.spec import Spec, fold
from sgdip.config.keys import Loaded, ProblemSpec, Schedule
from sgdip.config.layout import Heading, Layout
from sgdip.config.source import Keys, Source
from sgdip.experiment.job import Engine, Job
from sgdip.methods import METHODS
from sgdip.methods.base import Method
from sgdip.problems import PROBLEMS
from sgdip.problems.build import built_in, from_files
from sgdip.problems.problem import Problem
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


def resolve_engine(name: str) -> Engine:
    if name in ("numpy", "exact"):
        return "numpy" if name == "numpy" else "exact"
    if importlib.util.find_spec("numba"):
        return "numba"
    if name == "numba":
        raise InputError("the numba engine needs the package numba; the numpy engine does not")
    return "numpy"


def method_from(source: Source, name: Any, parameters: dict[Any, Any], keys: Keys = ()) -> Method:
    if fold(str(name)) not in METHODS:
        raise source.error((*keys, "method"), unknown("method", name, METHODS))
    return source.validate(METHODS[fold(name)], parameters, keys)


def expand(loaded: Loaded) -> Experiment:
    source, config = loaded.source, loaded.config
    count = len(config.problem) * len(config.nu) * len(config.eps) * len(config.methods) * config.noise.draws
    if count > MAX_CELLS:
        raise source.error((), f"an experiment may have {MAX_CELLS:,} cells, and this one has {count:,}")
    entries = [_entry(source, at, entry) for at, entry in enumerate(config.methods)]
    headings = [source.validate(Heading, _part(entry, Heading), ("methods", at)) for at, entry in enumerate(entries)]
    engine = resolve_engine(config.engine)
    cells = [
        cell
        for spec, nu, eps, at in product(config.problem, config.nu, config.eps, range(len(entries)))
        for cell in _cells(loaded, Place(spec.shown_name(), nu, eps, headings[at].id), at, entries[at], engine)
    ]
    _check_ids(loaded, headings, cells)
    problems = {spec.shown_name(): _problem(loaded, at, spec) for at, spec in enumerate(config.problem)}
    with single_blas_thread():  # the norms and SVDs that the checks compute are kept, and must have the workers' bits
        for cell in cells[:: config.noise.draws]:
            _check_cell(source, cell, problems[cell.place.problem])
    title = config.title or loaded.name
    images = {spec.shown_name(): image for spec in config.problem if (image := spec.image(source.folder))}
    layout = Layout(
        title=title, error=config.error, methods=headings, table=config.table, figure=config.figure, images=images
    )
    resolved = config.model_copy(update={"methods": entries}).model_dump(mode="json", exclude_none=True)
    published = (source.folder / config.published).absolute() if config.published else None
    return Experiment(loaded.name, engine, resolved, loaded.overrides, layout, problems, cells, published)


def _entry(source: Source, at: int, entry: Any) -> dict[Any, Any]:
    entry = {"method": entry} if isinstance(entry, str) else entry
    if not isinstance(entry, dict):
        raise source.error(("methods", at), "expected a method's name, or keys with values")
    method = METHODS.get(fold(str(entry.get("method"))))
    models: list[type[Spec]] = [Heading, Schedule, *([method] if method else METHODS.values())]
    known = dict.fromkeys(["method", *(key for model in models for key in model.model_fields)])
    for key in entry:
        if key not in map(fold, known) and (method or "method" not in entry):
            raise source.error(("methods", at, key), unknown("key", key, known))
    if "method" not in entry:
        raise source.error(("methods", at, "method"), "this key is required")
    name = fold(str(entry["method"]))
    return {"id": name, "label": entry.get("id", name)} | entry


def _part(entry: dict[Any, Any], model: type[Spec]) -> dict[str, Any]:
    return {key: value for key, value in entry.items() if key in model.model_fields}


def _cells(loaded: Loaded, place: Place, at: int, entry: dict[Any, Any], engine: Engine) -> list[Cell]:
    source, config, keys = loaded.source, loaded.config, ("methods", at)
    entry = {key: _select(loaded, value, place, (*keys, key)) for key, value in entry.items()}
    schedule = source.validate(Schedule, _part(entry, Schedule), keys)
    own = {"method", *Heading.model_fields, *Schedule.model_fields}
    method = method_from(source, entry["method"], {key: entry[key] for key in entry if key not in own}, keys)
    sampled = method.is_random() and engine != "exact"
    if engine == "exact" and not method.is_random():
        engine = resolve_engine("auto")
    job = Job(
        nu=place.nu,
        eps=place.eps,
        noise=config.noise,
        method=method,
        stop=schedule.stop,
        runs=schedule.runs or config.runs if sampled else 1,
        seed=config.seed if sampled else 0,
        max_epochs=schedule.max_epochs or config.max_epochs,
        record_every=schedule.record_every or config.record_every,
        error=config.error,
        engine=engine if method.draws_rows else "numpy",
        subspace=config.subspace,
    )
    draws = map(config.noise.draw, range(config.noise.draws))
    return [Cell(place, replace(job, noise=noise), at, schedule.versus) for noise in draws]


def _select(loaded: Loaded, value: Any, place: Place, keys: Keys) -> Any:
    """Resolve `{0: a, 1: b}` by ν, `{shaw: a, …}` by problem, and `{eps: {…}}` by ε."""
    if not isinstance(value, dict) or not value:
        return value
    names = {fold(spec.shown_name()) for spec in loaded.config.problem}
    if len(value) == 1 and (by := next(iter(value))) in ("nu", "eps") and isinstance(value[by], dict):
        value, keys = value[by], (*keys, by)
    elif all(_number(key) is not None for key in value):
        by = "nu"
    elif names & value.keys() or value.keys() <= PROBLEMS.keys():
        by = "problem"
    else:
        return {key: _select(loaded, item, place, (*keys, key)) for key, item in value.items()}
    wanted = getattr(place, by)
    for key, item in value.items():
        if (key if by == "problem" else _number(key)) == fold(wanted):
            return _select(loaded, item, place, (*keys, key))
    raise loaded.source.error(keys, f"there is no value for {by} = {wanted if by == 'problem' else f'{wanted:g}'}")


def _number(key: Any) -> float | None:
    try:
        return float(key)
    except (TypeError, ValueError):
        return None


def _check_ids(loaded: Loaded, headings: list[Heading], cells: list[Cell]) -> None:
    ids, figure = [heading.id for heading in headings], loaded.config.figure
    for at, name in enumerate(ids):
        if name in ids[:at]:
            raise loaded.source.error(("methods", at, "id"), f"'{name}' is repeated; give each entry its own id")
    uses: list[tuple[Keys, str | None]] = [(("figure", "mark"), figure.mark)]
    uses += [(("figure", "slopes", at, "along"), slope.along) for at, slope in enumerate(figure.slopes)]
    uses += [(("methods", cell.entry, "versus"), cell.versus) for cell in cells]
    for keys, used in uses:
        if used is not None and used not in ids:
            raise loaded.source.error(keys, unknown("id", used, ids))


def _problem(loaded: Loaded, at: int, spec: ProblemSpec) -> Problem:
    keys = ("problem", at) if isinstance(loaded.source.data["problem"], list) else ("problem",)
    try:
        return problem_from(spec, loaded.source.folder)
    except InputError as error:
        raise loaded.source.error(keys, str(error)) from None


def problem_from(spec: ProblemSpec, folder: Path) -> Problem:
    if not spec.matrix:
        return built_in(fold(spec.name), spec.size(), spec.normalise, **spec.options())
    problem = from_files(folder / spec.matrix, folder / spec.solution if spec.solution else None, spec.normalise)
    if spec.shape and (pixels := math.prod(spec.shape)) != len(problem.x_e):
        raise InputError(f"shape: that is {pixels} pixels, and the matrix has {len(problem.x_e)} columns")
    return problem


def _check_cell(source: Source, cell: Cell, problem: Problem) -> None:
    job, (rows, columns) = cell.job, problem.operator.A.shape
    try:
        # The state of a method, a record, a residual, and the bootstrap weights, for each run.
        require_memory(8 * job.runs * (8 * columns + 4 * rows + 2 * RESAMPLES), f"runs: {job.runs:,}")
        # A dense matrix takes any ν, and ν = 0 spares the check an SVD.
        job.check(problem.case(job.nu if problem.operator.sparse else 0, job.eps, job.noise))
    except InputError as error:
        raise source.error(("methods", cell.entry), str(error)) from None
