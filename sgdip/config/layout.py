"""The part of a config that says how results are shown. It is stored with them, and moves no number."""

import re
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt

from sgdip.common.spec import KEYWORD, ONE_OR_MANY, Spec
from sgdip.stopping.records import ErrorKind

Column = Annotated[Literal["c0", "error", "stderr", "k", "limit", "rank", "ratio", "worst_ratio", "failures"], KEYWORD]
Facet = Annotated[Literal["problem", "nu", "eps", "panel"], KEYWORD]
Shape = Annotated[
    tuple[PositiveInt, PositiveInt],
    BeforeValidator(lambda value: re.split("[xX×]", value) if isinstance(value, str) else value),  # 15x15
]
Order = Annotated[Literal["C", "F"], BeforeValidator(lambda value: str(value).upper())]


class Heading(Spec):
    """How one entry of `methods` appears."""

    id: str = Field(min_length=1, description="Its name in the CSV files; by default the method's.")
    label: str = Field(description="Its name in tables and legends; by default the id.")
    columns: Annotated[list[Column], ONE_OR_MANY] = Field(
        default=["error", "k"], description="Its columns in the table."
    )
    panel: str = Field(default="", description="The row or column of panels that its curve belongs to.")


class TableSpec(Spec):
    k_decimals: int = Field(default=2, ge=0, le=9)
    shared_c0: bool = Field(default=False, description="One column c₀ beside ε, for all methods.")


class Slope(Spec):
    """A reference line k^power, drawn beside a curve."""

    power: float = Field(ge=-20, le=20)
    along: str = Field(description="The id of that curve.")
    span: tuple[PositiveFloat, PositiveFloat] = Field(description="From and to, on the x axis.")
    offset: PositiveFloat = Field(default=4, description="The factor between the line and the curve.")


class FigureSpec(Spec):
    rows: Facet | None = Field(default=None, description="What varies from one row of panels to the next.")
    columns: Facet | None = Field(default=None, description="What varies from one column of panels to the next.")
    x: Annotated[Literal["epochs", "steps"], KEYWORD] = "epochs"
    curves: bool = Field(default=True, description="False shows only where each rule stops.")
    x_min: PositiveFloat | None = None
    y_max: PositiveFloat | None = None
    mark: str | None = Field(
        default=None, description="An id whose stop is shown by cross-hairs, in place of its curve."
    )
    slopes: Annotated[list[Slope], ONE_OR_MANY] = Field(default=[])


class Image(Spec):
    """How a problem's x lists the pixels of an image."""

    shape: Shape
    order: Order


class Layout(Spec):
    title: str
    error: ErrorKind
    methods: list[Heading]
    table: TableSpec
    figure: FigureSpec
    images: dict[str, Image] = Field(default={})  # by problem
