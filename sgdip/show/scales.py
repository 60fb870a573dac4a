"""The axes of a figure of curves or points: what lies along x, and which scale each axis has."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sgdip.common.formulas import marked_up
from sgdip.common.text import ERROR_NAMES, swept_text
from sgdip.common.types import Array
from sgdip.config.presentation import NOISE_AXES, TIME_AXES, FigureSpec, Layout
from sgdip.results.result import CellRow, column_of
from sgdip.show.facets import Trace, key_name, value_name

_Y_NAMES = {"residual": "‖Ax − y‖", "ratio": "ratio of errors", "k": "epochs"}
_LOG_RANGE = 10  # values that span this factor get a logarithmic axis
_DODGE = 0.6  # the share of a category's width over which its points are set side by side


class XAxis(NamedTuple):
    name: str
    position: Callable[[Trace, CellRow], float]  # of a trace's cell; NaN if the cell does not sweep the axis' key
    scale: str = "log"
    categories: tuple[str, ...] = ()  # the words that it lists in place of numbers
    preferred_ticks: tuple[float, ...] = ()


def time_unit(cell: CellRow, spec: FigureSpec) -> float:
    """Return the length of the cell's epoch on an axis of epochs or steps."""
    return float(cell["steps_per_epoch"]) if spec.x == "steps" else 1


def lists_cases(spec: FigureSpec) -> bool:
    """Return whether the x axis lists the cases in place of the epochs, as a ratio or a k has no curve over them."""
    return spec.show in ("ratio", "k") and spec.x in TIME_AXES


def x_axis(table: pd.DataFrame, layout: Layout, traces: list[Trace]) -> XAxis:
    """Return the x axis, in the scale that the config asks for. An axis of words has no scale to choose."""
    axis = _default_x_axis(table, layout, traces)
    if layout.figure.xscale and not axis.categories:
        return axis._replace(scale=layout.figure.xscale)
    return axis


def _default_x_axis(table: pd.DataFrame, layout: Layout, traces: list[Trace]) -> XAxis:
    spec = layout.figure
    if lists_cases(spec):
        return _axis_of_cases(traces)
    if spec.x in TIME_AXES:
        return XAxis(spec.x, lambda _, cell: cell["k"] * time_unit(cell, spec))
    if spec.x == "n" and layout.needs_sizes():
        sizes = tuple(sorted(table["n"].unique()))
        return XAxis(key_name("n", layout), lambda _, cell: cell["n"], preferred_ticks=sizes)
    return _axis_of_a_key(table, layout)


def _axis_of_cases(traces: list[Trace]) -> XAxis:
    cases = list(dict.fromkeys(trace.name.detail for trace in traces))
    labels = list(dict.fromkeys(trace.name.label for trace in traces))

    def position(trace: Trace, cell: CellRow) -> float:
        offset = (labels.index(trace.name.label) + 0.5) / len(labels) - 0.5
        return cases.index(trace.name.detail) + _DODGE * offset

    return XAxis("", position, "linear", tuple(cases))


def _axis_of_a_key(table: pd.DataFrame, layout: Layout) -> XAxis:
    """Return the axis of ε, δ or ν, which every cell has, or of a key that some entries sweep."""
    spec = layout.figure
    key = layout.swept().get(spec.x, spec.x)
    if spec.x in (*NOISE_AXES, "nu"):
        ids = {method.id for method in layout.methods}
        column = key
    else:
        ids = {method.id for method in layout.methods if key in method.swept}
        column = column_of(key)
    cells = table[table["id"].isin(ids)]
    if key == "c0" and cells["c0_value"].notna().all():
        column = "c0_value"
    name = key_name(key, layout)
    values = cells[column]

    if not pd.api.types.is_numeric_dtype(values):
        words = list(values.unique())
        names = tuple(value_name(swept_text(word), layout) for word in words)
        return XAxis(name, lambda _, cell: words.index(cell[column]) if cell["id"] in ids else np.nan, "linear", names)
    is_wide = values.min() > 0 and values.max() >= _LOG_RANGE * values.min()
    scale = "log" if is_wide or spec.x in NOISE_AXES else "linear"
    return XAxis(name, lambda _, cell: cell[column] if cell["id"] in ids else np.nan, scale)


def y_name(layout: Layout) -> str:
    show = layout.figure.show
    name = ERROR_NAMES.get(layout.error, layout.error) if show == "error" else _Y_NAMES.get(show, show)
    return marked_up(name, layout.math)


def y_scale(values: Array, layout: Layout) -> dict[str, Any]:
    """Return the arguments of `set_yscale` for these values.

    By default the built-in quantities are logarithmic.
    A measure may be negative or zero, or be a logarithm itself, as PSNR is.
    """
    spec = layout.figure
    if spec.yscale:
        return {"value": spec.yscale}
    if spec.show in _Y_NAMES or (spec.show == "error" and layout.error in ERROR_NAMES):
        return {"value": "log"}
    values = values[np.isfinite(values)]
    positive = values[values > 0]
    if not len(positive) or (values < 0).any():
        return {"value": "linear"}
    if positive.max() < _LOG_RANGE * positive.min() and not spec.slopes:
        return {"value": "linear"}
    if len(positive) == len(values):
        return {"value": "log"}
    threshold = 10 ** np.floor(np.log10(positive.min()))  # the zeros, such as Landweber's variance, go below it
    decades = np.log10(positive.max() / threshold)
    return {"value": "symlog", "linthresh": threshold, "linscale": decades / 5}
