"""The part of a config that says how results are shown. It is stored with them, and moves no number."""

import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PositiveFloat, PositiveInt, ValidationInfo, field_validator

from sgdip.common.errors import unknown
from sgdip.common.expression import parse
from sgdip.common.formulas import math_fault
from sgdip.common.spec import KEYWORD, ONE_OR_MANY, Spec, fold
from sgdip.config.style_sheet import StyleKey, StyleSheet
from sgdip.stopping.measures import MEASURES

Keys = tuple[Any, ...]  # the path to a value in a config
Fault = tuple[Keys, str]  # a place in a config, and what is wrong there

Word = Annotated[str, KEYWORD]
Scale = Annotated[Literal["log", "linear"] | None, KEYWORD]
Shape = Annotated[
    tuple[PositiveInt, PositiveInt],
    BeforeValidator(lambda value: re.split("[xX×]", value) if isinstance(value, str) else value),  # 15x15
]
Order = Annotated[Literal["C", "F"], BeforeValidator(lambda value: str(value).upper())]

# What an entry's `columns` and `figure.show` can name, beside the measures.
PRINTABLE = (
    "c0", "error", "stderr", "k", "limit", "rank", "ratio", "worst_ratio", "failures",
    "delta", "c0_value", "minimum", "parameter", "error_pm", "k_pm", "steps", "steps_pm",
)  # fmt: skip
DRAWABLE = ("error", "residual", "ratio", "k", "solution")
LOOKS = ("width", "title", "style", "letters")  # the keys of `figure` that do not change what it shows
SCALES = ("xscale", "yscale")
FACETS = ("panel", "problem", "nu", "eps")  # what can vary between panels, beside swept keys
TIME_AXES = ("epochs", "steps")
NOISE_AXES = ("eps", "delta")
MAX_POWER = 20  # of a reference line
NO_RATIO = "no entry has versus, so there is no ratio"
NO_SIZES = "n does not vary; give problem.n a list of sizes"
NO_SINGLE_RUNS = "the exact engine gives the expected error alone, and no single runs"


def _power(expression: float | str) -> float | str:
    if parse(expression).symbols - {"nu"}:
        raise ValueError(f"'{expression}' may depend on nu alone")
    if isinstance(expression, float) and abs(expression) > MAX_POWER:
        raise ValueError(f"should be between -{MAX_POWER} and {MAX_POWER}")
    return expression


def _latex_label(label: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9 :._+/-]*", label):
        raise ValueError("a LaTeX label may have only plain letters, digits and the signs : . _ + / -")
    return label


Power = Annotated[float | str, AfterValidator(_power)]
LatexLabel = Annotated[str, AfterValidator(_latex_label)]


class Heading(Spec):
    """How one entry of `methods` appears."""

    id: str = Field(min_length=1, description="Its name in the CSV files; by default the method's.")
    label: str = Field(description="Its name in tables and legends; by default the id.")
    columns: Annotated[list[Word], ONE_OR_MANY] = Field(default=["error", "k"], description="Its columns in the table.")
    panel: str = Field(default="", description="The row or column of panels that its curve belongs to.")


class Variant(Heading):
    """The heading of one combination of an entry's sweep, or of an entry that has none."""

    entry: int = 0  # the position in `methods`
    swept: list[str] = Field(default=[])
    unnamed: list[str] = Field(default=[])  # the swept keys whose values neither label nor panel shows
    tuned: list[str] = Field(default=[])  # the keys of which each cell keeps its best value

    def series(self) -> tuple[Any, ...]:
        """Return a key that is equal for the variants that share their columns in the table."""
        return (self.entry, self.label, self.panel) if self.unnamed else (self.id,)


class TableSpec(Spec):
    """The config's key `table`."""

    methods: Annotated[Literal["columns", "rows"], KEYWORD] = Field(
        default="columns", description="Whether the entries stand side by side, or each in a row of its own."
    )
    hide: Annotated[list[Word], ONE_OR_MANY] = Field(default=[], description="Keys whose columns are left out.")
    k_decimals: int = Field(default=2, ge=0, le=9)
    shared_c0: bool = Field(default=False, description="One column c₀ beside ε, for all methods.")
    note: str = Field(default="", description="A remark below the table.")
    bold: bool = Field(default=False, description="Each row's smallest error in bold.")
    math: bool = Field(default=False, description="In LaTeX, set numbers as mathematics.")
    label: LatexLabel = Field(default="", description="LaTeX's label, by which a paper refers to the table.")
    environment: Annotated[Literal["table", "table*", "none"], KEYWORD] = Field(
        default="table", description="LaTeX's environment; none gives the bare tabular."
    )


class Slope(Spec):
    """A reference line x^power, drawn beside a curve."""

    power: Power = Field(description="A number, or an expression in nu such as 2nu/(1+2nu).")
    along: str | None = Field(default=None, description="The id of that curve; by default a panel's first.")
    span: tuple[PositiveFloat, PositiveFloat] | None = Field(default=None, description="From and to, on the x axis.")
    offset: PositiveFloat = Field(default=4, description="The factor between the line and the curve.")


class FigureSpec(Spec):
    """The config's key `figure`."""

    show: Word = Field(default="error", description="error, residual, ratio, k, solution or a measure.")
    x: Word = Field(default="epochs", description="epochs, steps, eps, delta, nu, n or a swept key.")
    rows: Word | None = Field(default=None, description="What varies from one row of panels to the next.")
    columns: Word | None = Field(default=None, description="What varies from one column of panels to the next.")
    curves: bool = Field(default=True, description="False shows only where each rule stops.")
    band: bool = Field(default=False, description="Show the middle 80% of the runs, and the worst run.")
    xscale: Scale = Field(default=None, description="By default it suits what the axis shows.")
    yscale: Scale = Field(default=None, description="By default it suits what the axis shows.")
    x_min: PositiveFloat | None = None
    y_max: PositiveFloat | None = None
    mark: str | None = Field(
        default=None, description="An id whose stop is shown by cross-hairs, in place of its curve."
    )
    slopes: Annotated[list[Slope], ONE_OR_MANY] = Field(default=[])
    width: float | None = Field(default=None, ge=1, le=50, description="In inches; by default what the panels need.")
    title: bool = Field(default=True, description="False leaves out the heading, which a caption then replaces.")
    letters: bool = Field(default=False, description="Put (a), (b), … on the panels.")
    style: StyleKey = Field(
        default=None, description="A Matplotlib style's name, a file relative to the config, or a list of them."
    )

    def styles(self) -> list[StyleSheet]:
        """Return the styles in the order in which they are applied."""
        if isinstance(self.style, StyleSheet):
            return [self.style]
        return self.style or []

    def updated(self, given: "FigureSpec") -> "FigureSpec":
        """Return the figure that `result.figure(**keys)` draws, where `given` holds those keys.

        Keys that only adjust a figure are applied to this one. Any other key starts a new figure, with this one's
        `LOOKS`.
        """
        changes = {key: getattr(given, key) for key in given.model_fields_set}
        if changes.keys() <= {*LOOKS, *SCALES}:
            return self.model_copy(update=changes)
        looks = {key: getattr(self, key) for key in LOOKS if key not in changes}
        return given.model_copy(update=looks)

    def needs_single_runs(self) -> bool:
        return self.band or self.show in ("residual", "solution")

    def has_curves(self) -> bool:
        """Return whether a cell is a curve over k. Otherwise it is one point, or a picture."""
        return self.curves and self.x in TIME_AXES and self.show not in ("ratio", "k", "solution")


class Image(Spec):
    """How a problem's x lists the pixels of an image."""

    shape: Shape
    order: Order

    def in_memory(self) -> tuple[int, ...]:
        """Return the shape in which x, listed by rows, is the image or its transpose."""
        return tuple(self.shape[::-1] if self.order == "F" else self.shape)


def _not_shown(kind: str, name: str, choices: list[str]) -> str:
    return f"{name} is not measured; list it under measures" if name in MEASURES else unknown(kind, name, choices)


class Layout(Spec):
    """All that the table and the figure need to know of a config. A result stores it in run.json."""

    title: str
    error: str  # a built-in error, or a measure
    methods: list[Variant]
    math: bool = False  # whether $…$ in a user's text is mathematics
    table: TableSpec
    figure: FigureSpec
    images: dict[str, Image] = Field(default={})  # by problem
    measures: list[str] = Field(default=[])  # further columns of the table and the curves

    @field_validator("table")
    @classmethod
    def _math_by_default(cls, table: TableSpec, info: ValidationInfo) -> TableSpec:
        if info.data.get("math") and "math" not in table.model_fields_set:
            return table.model_copy(update={"math": True})
        return table

    def quantity(self) -> str:
        """Return the column that the figure shows. The measure that is the error goes by both names."""
        return "error" if self.figure.show == self.error else self.figure.show

    def swept(self) -> dict[str, str]:
        """Return every swept key, under its plain spelling."""
        return {fold(key): key for method in self.methods for key in method.swept}

    def needs_sizes(self) -> bool:
        """Return whether the figure names the problem's n. A method's own n comes first."""
        return "n" in (self.figure.x, self.figure.rows, self.figure.columns) and "n" not in self.swept()

    def texts(self) -> Iterator[tuple[Keys, str]]:
        """Yield the user's title, note, labels and panels, each with its place in the config."""
        yield ("title",), self.title
        yield ("table", "note"), self.table.note
        for method in self.methods:
            yield ("methods", method.entry, "label"), method.label
            yield ("methods", method.entry, "panel"), method.panel

    def faults(self, problems: Mapping[str, int] | None = None) -> Iterator[Fault]:
        """Yield what the config asks to show and cannot be shown.

        `problems` gives the position in `problem` of each problem's name.
        """
        yield from self._table_faults()
        for keys, fault in self.figure_faults():
            yield ("figure", *keys), fault
        if self.math:
            names = [(("problem", position, "label"), name) for name, position in (problems or {}).items()]
            for keys, text in [*self.texts(), *names]:
                if cause := math_fault(text):
                    yield keys, cause

    def _table_faults(self) -> Iterator[Fault]:
        printable = [*PRINTABLE, *self.measures]
        can_be_hidden = [*FACETS, "n", "method", "c0", *self.measures]
        for method in self.methods:
            can_be_hidden += map(fold, [*method.swept, *method.tuned, *method.columns])
            for column in method.columns:
                if column not in printable:
                    yield ("methods", method.entry, "columns"), _not_shown("column", column, printable)
        for key in self.table.hide:
            if key not in can_be_hidden:
                yield ("table", "hide"), unknown("column", key, dict.fromkeys(can_be_hidden))
        columns = {column for method in self.methods for column in method.columns}
        if columns and columns <= set(self.table.hide):
            yield ("table", "hide"), "this would leave no result in the table"

    def figure_faults(self) -> Iterator[Fault]:
        """Yield the faults of the figure, with their places within `figure`."""
        figure = self.figure
        ids = [method.id for method in self.methods]
        quantities = [*DRAWABLE, *self.measures]
        axes = [*TIME_AXES, *NOISE_AXES, "nu", "n", *self.swept()]
        facets = [*FACETS, "n", *self.swept()]
        if self.quantity() not in quantities:
            yield ("show",), _not_shown("quantity", figure.show, quantities)
        if figure.x not in axes:
            yield ("x",), unknown("axis", figure.x, axes)
        for key, facet in (("rows", figure.rows), ("columns", figure.columns)):
            if facet is not None and facet not in facets:
                yield (key,), unknown("key", facet, facets)
        if figure.mark is not None and figure.mark not in ids:
            yield ("mark",), unknown("id", figure.mark, ids)
        for position, slope in enumerate(figure.slopes):
            if slope.along is not None and slope.along not in ids:
                yield ("slopes", position, "along"), unknown("id", slope.along, ids)
        if figure.show == "residual" and not figure.has_curves():
            yield ("show",), "the residual is drawn as curves, against epochs or steps"
        if figure.band and not (self.quantity() == "error" and figure.has_curves()):
            yield ("band",), "a band goes around curves of the error, against epochs or steps"
