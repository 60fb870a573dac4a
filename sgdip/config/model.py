"""The keys of a config, and how a config is found and loaded."""

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, model_validator

from sgdip.common.errors import InputError, unknown
from sgdip.common.spec import KEYWORD, ONE_OR_MANY, Spec, bad_key, fold, one_of
from sgdip.config.overrides import override
from sgdip.config.plugins import import_plugin
from sgdip.config.presentation import FigureSpec, Image, Order, Shape, TableSpec
from sgdip.config.source import Source
from sgdip.formats.read import natural_order, read_matrix, read_vector
from sgdip.problems import PROBLEMS
from sgdip.problems.build import built_in
from sgdip.problems.noise import Noise
from sgdip.problems.problem import Problem
from sgdip.stopping import STOPS
from sgdip.stopping.measures import measure_named
from sgdip.stopping.oracle import Oracle
from sgdip.stopping.stop import Stop

_PACKAGE = Path(__file__).parents[1]
BUNDLED = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"

Nu = Annotated[float, Field(ge=0, le=100)]
Eps = Annotated[float, Field(ge=0, le=1e3)]
Size = Annotated[int, Field(ge=2, le=10**9)]
Runs = Annotated[int, Field(ge=1, le=100_000)]
Epochs = Annotated[float, Field(gt=0, le=1e9)]
RecordEvery = Annotated[int, Field(ge=1, le=10**12)]
CountOrDegrees = Annotated[int, Field(ge=1, le=10**6)] | Annotated[tuple[float, ...], Field(min_length=1)]
ValueLists = dict[str, Annotated[list[Any], ONE_OR_MANY, Field(min_length=1)]]
MeasureName = Annotated[str, KEYWORD, AfterValidator(lambda name: measure_named(name).name)]
StopRule = Annotated[Stop, one_of(STOPS, "rule", "stopping rule")]


class ProblemSpec(Spec):
    name: str | None = Field(default=None, description="A built-in or registered problem, or a name for `matrix`.")
    n: Size | Annotated[list[Size], Field(min_length=1)] | None = Field(
        default=None, description="The size of a built-in problem, or a list of sizes."
    )
    matrix: Path | None = Field(default=None, description="A file that holds A, relative to the config.")
    solution: Path | None = Field(
        default=None, description="A file that holds x; by default the variable x of `matrix`."
    )
    angles: CountOrDegrees | None = Field(
        default=None, description="For tomography: a count of views, or their degrees."
    )
    shape: Shape | None = Field(default=None, description="For `matrix`: the rows and columns of x as an image.")
    order: Order | None = Field(
        default=None, description="x lists that image by rows (C) or by columns (F, the default for a .mat file)."
    )
    normalise: bool | None = Field(default=None, description="Whether x is scaled to maximum norm one at nu = 0.")
    label: str | None = Field(default=None, min_length=1, description="Its name in the results.")

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"name": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _complete(self) -> "ProblemSpec":
        if self.matrix:
            if self.n:
                raise bad_key("n", "the size comes from the matrix")
            if self.order and not self.shape:
                raise bad_key("shape", "this key is required with order")
        elif self.solution or not self.name:
            raise bad_key("matrix" if self.solution else "name", "this key is required")
        elif fold(self.name) not in PROBLEMS:
            raise bad_key("name", unknown("problem", self.name, PROBLEMS))
        else:
            multiple = PROBLEMS[fold(self.name)].multiple_of
            for spec in self.by_size():
                if spec.size() % multiple:
                    raise bad_key("n", f"{self.name} needs a multiple of {multiple}, not {spec.n}")
        if isinstance(self.n, list) and len(set(self.n)) < len(self.n):
            raise bad_key("n", "a value is repeated")
        own = ("shape", "order") if self.matrix else PROBLEMS[fold(self.name)].options
        for key in ("angles", "shape", "order"):
            if getattr(self, key) is not None and key not in own:
                raise bad_key(key, f"{'a matrix' if self.matrix else self.name} does not take this key")
        return self

    def by_size(self) -> list["ProblemSpec"]:
        """Each size of a list is a problem of its own, such as `shaw n=100`."""
        if not isinstance(self.n, list):
            return [self]
        return [self.model_copy(update={"n": n, "label": f"{self.shown_name()} n={n}"}) for n in self.n]

    def size(self) -> int:
        assert not isinstance(self.n, list)
        return self.n or PROBLEMS[fold(self.name)].default_n

    def estimated_bytes(self) -> tuple[int, int]:
        """Return the memory that the built problem keeps, and the most that building it needs. 0 means unknown."""
        if self.matrix:
            return 0, 0
        recipe = PROBLEMS[fold(self.name)]
        peak = recipe.memory(self.size(), **self.model_dump(include=set(recipe.options), exclude_none=True))
        return peak // (2 if recipe.image else 5), peak

    def build(self, folder: Path) -> Problem:
        if not self.matrix:
            options = self.model_dump(include=set(PROBLEMS[fold(self.name)].options), exclude_none=True)
            return built_in(fold(self.name), self.size(), self.normalise, **options)
        matrix, solution = folder / self.matrix, folder / self.solution if self.solution else None
        image, A = self.image(folder), read_matrix(matrix)
        x = read_vector(solution, matrix, A, "solution", image.order if image else None)
        if self.shape and (pixels := math.prod(self.shape)) != len(x):
            raise InputError(f"shape: that is {pixels} pixels, and the matrix has {len(x)} columns")
        return Problem.of(A, x, normalise=self.normalise, shape=image.in_memory() if image else None)

    def image(self, folder: Path) -> Image | None:
        if not self.matrix:
            return Image(shape=(self.size(), self.size()), order="F") if PROBLEMS[fold(self.name)].image else None
        if not self.shape:
            return None
        from_matlab = any(natural_order(folder / file) == "F" for file in (self.matrix, self.solution) if file)
        return Image(shape=self.shape, order=self.order or ("F" if from_matlab else "C"))

    def shown_name(self) -> str:
        if self.matrix:
            return self.label or self.name or self.matrix.stem
        return self.label or fold(self.name)


class RunKeys(Spec):
    """The keys of an entry of `methods` that say how it is run. Unset ones come from the experiment."""

    stop: StopRule = Field(default=Oracle(), description="The stopping rule.")
    runs: Runs | None = None
    max_epochs: Epochs | None = None
    record_every: RecordEvery | None = None
    versus: str | None = Field(default=None, description="The id whose error this entry's is divided by, for `ratio`.")


class Sweep(Spec):
    sweep: ValueLists | None = Field(
        default=None, description="Keys with lists of values: the entry is run for each combination."
    )
    tune: ValueLists | None = Field(
        default=None, description="As sweep, but each cell keeps only the combination with the smallest error."
    )


class Config(Spec):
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
        default=[], description="Python files that register methods or problems."
    )
    methods: Annotated[list[Any], ONE_OR_MANY] = Field(min_length=1)
    published: Path | None = Field(default=None, description="A CSV file of printed numbers to score against.")
    math: bool = Field(default=False, description="Whether $…$ in labels and titles is mathematics.")
    table: TableSpec = TableSpec()
    figure: FigureSpec = FigureSpec()

    @model_validator(mode="before")
    @classmethod
    def _size_is_the_problems(cls, data: Any) -> Any:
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
        return any(isinstance(spec.n, list) for spec in self.problem)


@dataclass(frozen=True)
class Loaded:
    name: str
    source: Source
    config: Config
    overrides: list[str]

    @cached_property
    def problems(self) -> dict[str, tuple[int, ProblemSpec]]:
        """By its name in the results, each with its position in `problem` and with one size."""
        return {one.shown_name(): (at, one) for at, spec in enumerate(self.config.problem) for one in spec.by_size()}


def bundled() -> dict[str, Path]:
    """The bundled configs, the papers' tables first."""
    paths = sorted(BUNDLED.glob("*.yaml"), key=lambda path: ("table" not in path.stem, "_" in path.stem, path.stem))
    return {path.stem: path for path in paths}


def find(name: str | Path) -> Path:
    """A config's file, by its path or its bundled name."""
    path = Path(name)
    if path.is_file():
        return path
    if (stem := str(name).removesuffix(".yaml").removeprefix("configs/")) in bundled():
        return bundled()[stem]
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{name}: {'this is a folder' if path.is_dir() else 'no such file'}")
    raise InputError(unknown("experiment", name, bundled()))


def load(config: str | Path | Mapping[str, Any], overrides: Sequence[str] = ()) -> Loaded:
    if isinstance(config, Mapping):
        name, source = "experiment", Source.of("config", dict(config))
    else:
        path = find(config)
        name, source = path.stem, Source.read(path)
    if not isinstance(source.data, dict):
        raise source.error((), "a config is a set of keys with values, at least problem, eps and methods")
    for assignment in overrides:
        override(source, assignment)
    plugins = source.data.get("plugins", [])
    for plugin in plugins if isinstance(plugins, list) else [plugins]:
        file = source.folder / str(plugin)
        print(f"running the plugin {str(file)!r}", file=sys.stderr)  # a config from elsewhere runs code only openly
        with source.blaming("plugins"):
            import_plugin(file)
    return Loaded(name, source, source.validate(Config, source.data), list(overrides))
