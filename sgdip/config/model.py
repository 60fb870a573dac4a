"""The keys of a config, and how a config is found and loaded."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, model_validator

from sgdip.common.errors import InputError, unknown
from sgdip.common.spec import KEYWORD, ONE_OR_MANY, Spec, bad_key, one_of
from sgdip.config.overrides import override
from sgdip.config.plugins import import_plugin
from sgdip.config.presentation import FigureSpec, TableSpec
from sgdip.config.problem_spec import ProblemSpec
from sgdip.config.source import Source
from sgdip.problems.noise import Noise
from sgdip.stopping import STOPS
from sgdip.stopping.measures import measure_named
from sgdip.stopping.oracle import Oracle
from sgdip.stopping.stop import Stop

_PACKAGE = Path(__file__).parents[1]
# In a wheel the configs lie inside the package, and in a checkout beside it.
BUNDLED = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"

Nu = Annotated[float, Field(ge=0, le=100)]
Eps = Annotated[float, Field(ge=0, le=1e3)]
Runs = Annotated[int, Field(ge=1, le=100_000)]
Epochs = Annotated[float, Field(gt=0, le=1e9)]
RecordEvery = Annotated[int, Field(ge=1, le=10**12)]
ValueLists = dict[str, Annotated[list[Any], ONE_OR_MANY, Field(min_length=1)]]
MeasureName = Annotated[str, KEYWORD, AfterValidator(lambda name: measure_named(name).name)]
StopRule = Annotated[Stop, one_of(STOPS, "rule", "stopping rule")]


class RunKeys(Spec):
    """The keys of an entry of `methods` that say how it is run. Unset ones come from the experiment."""

    stop: StopRule = Field(default=Oracle(), description="The stopping rule.")
    runs: Runs | None = None
    max_epochs: Epochs | None = None
    record_every: RecordEvery | None = None
    versus: str | None = Field(default=None, description="The id whose error this entry's is divided by, for `ratio`.")


class Sweep(Spec):
    """The keys of an entry of `methods` that run it with several values."""

    sweep: ValueLists | None = Field(
        default=None, description="Keys with lists of values: the entry is run for each combination."
    )
    tune: ValueLists | None = Field(
        default=None, description="As sweep, but each cell keeps only the combination with the smallest error."
    )


class Config(Spec):
    """The top-level keys. Each entry of `methods` is validated later, cell by cell, since its values may vary."""

    title: str | None = None
    problem: Annotated[list[ProblemSpec], ONE_OR_MANY] = Field(min_length=1)
    nu: Annotated[list[Nu], ONE_OR_MANY] = Field(
        default=[0.0], min_length=1, description="Smoothness: the solution is (AᵀA)^nu x."
    )
    eps: Annotated[list[Eps], ONE_OR_MANY] = Field(min_length=1, description="Relative noise levels.")
    noise: Noise = Noise()
    error: MeasureName = Field(
        default="squared", description="squared, relative, relative_squared, relative_squared_l1, or your measure."
    )
    measures: Annotated[list[MeasureName], ONE_OR_MANY] = Field(
        default=[], description="Further columns of the table and the curves: bias, variance, or your measures."
    )
    runs: Runs = 100
    seed: int = Field(default=0, ge=0, lt=2**63, description="Of the row indices.")
    max_epochs: Epochs = 9e5
    record_every: RecordEvery | None = Field(default=None, description="Steps between records of a row-action method.")
    engine: Annotated[Literal["auto", "numba", "numpy", "exact"], KEYWORD] = "auto"
    subspace: bool = Field(default=True, description="False iterates on the rows as they are.")
    plugins: Annotated[list[Path], ONE_OR_MANY] = Field(
        default=[], description="Python files that register methods, stops, measures, problems or noise."
    )
    methods: Annotated[list[Any], ONE_OR_MANY] = Field(min_length=1)
    published: Path | None = Field(default=None, description="A CSV file of printed numbers to score against.")
    math: bool = Field(default=False, description="Whether $…$ in labels and titles is mathematics.")
    table: TableSpec = TableSpec()
    figure: FigureSpec = FigureSpec()

    @model_validator(mode="before")
    @classmethod
    def _refuse_top_level_n(cls, data: Any) -> Any:
        if "n" in data:
            raise bad_key("n", "unknown key 'n'; did you mean 'problem.n'?")
        return data

    @model_validator(mode="after")
    def _no_repeats(self) -> "Config":
        names = [one.shown_name() for spec in self.problem for one in spec.by_size()]
        if len(set(names)) < len(names):
            raise bad_key("problem", "a value is repeated; tell problems apart by `label`")
        for key, values in (("nu", self.nu), ("eps", self.eps), ("measures", self.measures)):
            if len(set(values)) < len(values):
                raise bad_key(key, "a value is repeated")
        return self

    def has_sizes(self) -> bool:
        """Tell whether any problem has a list of n."""
        return any(isinstance(spec.n, list) for spec in self.problem)


@dataclass(frozen=True)
class Loaded:
    """A config whose top-level keys are validated and whose plugins have run."""

    name: str  # its file's stem
    source: Source
    config: Config
    overrides: list[str]  # the assignments of --set, which are already applied

    @cached_property
    def problems(self) -> dict[str, tuple[int, ProblemSpec]]:
        """The problems of one size each, by their names in the results, with their positions in `problem`."""
        problems = {}
        for position, spec in enumerate(self.config.problem):
            for sized in spec.by_size():
                problems[sized.shown_name()] = (position, sized)
        return problems


def bundled() -> dict[str, Path]:
    """Return the bundled configs by name, the papers' tables first."""
    paths = sorted(BUNDLED.glob("*.yaml"), key=lambda path: ("table" not in path.stem, "_" in path.stem, path.stem))
    return {path.stem: path for path in paths}


def find(name: str | Path) -> Path:
    """Return a config's file, by its path or its bundled name."""
    path = Path(name)
    if path.is_file():
        return path
    stem = str(name).removesuffix(".yaml").removeprefix("configs/")
    if stem in bundled():
        return bundled()[stem]
    if path.suffix or len(path.parts) > 1:  # it was meant as a path
        cause = "this is a folder" if path.is_dir() else "no such file"
        raise InputError(f"{name}: {cause}")
    raise InputError(unknown("experiment", name, bundled()))


def load(config: str | Path | Mapping[str, Any], overrides: Sequence[str] = ()) -> Loaded:
    """Read a config from a path, a bundled name or a dict, apply `overrides`, run its plugins, and validate it."""
    if isinstance(config, Mapping):
        name = "experiment"
        source = Source.of("config", dict(config))
    else:
        path = find(config)
        name = path.stem
        source = Source.read(path)
    if not isinstance(source.data, dict):
        raise source.error((), "a config is a set of keys with values, at least problem, eps and methods")
    for assignment in overrides:
        override(source, assignment)
    _run_plugins(source)  # first, since the other keys may use what they register
    return Loaded(name, source, source.validate(Config, source.data), list(overrides))


def _run_plugins(source: Source) -> None:
    plugins = source.data.get("plugins", [])
    if not isinstance(plugins, list):
        plugins = [plugins]
    for plugin in plugins:
        file = source.folder / str(plugin)
        print(f"running the plugin {str(file)!r}", file=sys.stderr)  # a config from elsewhere runs code only openly
        with source.blaming("plugins"):
            import_plugin(file)
