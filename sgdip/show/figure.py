"""A result's figure: a grid of panels, as the config's `figure` describes it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sgdip.common.errors import InputError
from sgdip.common.text import ERROR_NAMES, SYMBOLS, swept_text
from sgdip.common.types import Array
from sgdip.config.presentation import NOISE_AXES, TIME_AXES, FigureSpec, Layout
from sgdip.results.result import KEYS, Result, column_of, layout_of
from sgdip.show import marks
from sgdip.show.facets import NEUTRAL, Panel, Trace, arranged, styles_of
from sgdip.show.sheet import Frame, Style, sheet
from sgdip.show.solutions import draw_solutions
from sgdip.show.style import literal, pdf, plain_log_ticks, png, styled
from sgdip.show.table_entries import CellRow

_FRAME = Frame(width=2.1, height=1.6, left=0.55, below=0.27, above=0.27)
_HEIGHT_OF_ONE_ROW, _HEIGHT_OF_ONE_PANEL = 2.2, 3
_TICK_LINE = 0.13  # inches
_LOG_RANGE = 10  # values that span this factor get a logarithmic axis
_RATIO_MARGIN = 1.2
_DODGE = 0.6  # the share of a category's room over which its points are spread


class XAxis(NamedTuple):
    name: str
    place: Callable[[Trace], Array]  # of each of its cells; NaN for one that does not sweep this key
    scale: str = "log"
    categories: tuple[str, ...] = ()


def figure_files(result: Result) -> dict[str, bytes]:
    with styled():
        figure = draw(result)
        return {"figure.png": png(figure), "figure.pdf": pdf(figure)}


def draw(result: Result, layout: Layout | None = None) -> Figure:
    layout = layout or layout_of(result)
    with styled():
        return draw_solutions(result, layout) if layout.figure.show == "solution" else _draw_panels(result, layout)


def _draw_panels(result: Result, layout: Layout) -> Figure:
    spec, table = layout.figure, _drawn_cells(result, layout)
    panels = arranged(table, layout)
    traces = [trace for row in panels for panel in row for trace in panel.traces if trace.first()["id"] != _mark(spec)]
    x_axis = _x_axis(table, layout, traces)
    styles, legend = _styles(result, table, layout, traces)
    shape = len(panels), len(panels[0])
    frame = _frame(shape, x_axis)
    figure, grid = sheet(shape, frame, layout.title, _remark(result, spec), legend)
    curves = _curves(result) if spec.has_curves() else {}
    for axes, panel in zip(grid.flat, (panel for row in panels for panel in row), strict=True):
        axes.set(xscale=x_axis.scale, yscale="log", title=literal(panel.title))
        _fill(axes, panel, x_axis, curves, styles, spec)
    if spec.show == "ratio":  # ratios are alike in all panels, so they get one scale
        limits = np.array([axes.get_ylim() for axes in grid.flat])
        for axes in grid.flat:
            axes.set_ylim(limits.min(), limits.max())
    for axes in grid.flat:
        _finish(axes, x_axis, spec)
    for axes in grid[-1]:
        axes.set_xlabel(literal(x_axis.name))
    y_names = {
        "error": ERROR_NAMES.get(layout.error, layout.error),
        "residual": "‖Ax − y‖",
        "ratio": "ratio of errors",
        "k": "epochs",
    }
    for axes in grid[:, 0]:
        axes.set_ylabel(y_names[spec.show])
        axes.yaxis.set_label_coords(-frame.left / (axes.get_position().width * figure.get_figwidth()), 0.5)
    return figure


def _frame(shape: tuple[int, int], x_axis: XAxis) -> Frame:
    height = _HEIGHT_OF_ONE_PANEL if shape == (1, 1) else _HEIGHT_OF_ONE_ROW if shape[0] == 1 else _FRAME.height
    further_lines = max((category.count("\n") for category in x_axis.categories), default=0)
    return _FRAME._replace(height=height, below=_FRAME.below + _TICK_LINE * further_lines)


def _drawn_cells(result: Result, layout: Layout) -> pd.DataFrame:
    table, spec = result.table, layout.figure
    has_samples = result.info["config"]["noise"]["draws"] > 1 or (table["runs"] > 1).any()
    for name, is_missing in (
        ("residual", spec.show == "residual" and "residual" not in result.curves),
        ("band", spec.band and has_samples and "worst" not in result.curves),
        ("δ", spec.x == "delta" and "delta" not in table),
    ):
        if is_missing:
            raise InputError(f"figure: this result holds no {name}; ask for this figure in the config, and run that")
    if spec.x in NOISE_AXES and (table["eps"] > 0).any():  # a logarithmic axis has no place for exact data
        table = table[table["eps"] > 0]
    compared = table["id"].isin(table.loc[table["ratio"].notna(), "id"])
    return table[compared] if spec.show == "ratio" and compared.any() else table


def _curves(result: Result) -> dict[tuple[object, ...], dict[str, Array]]:
    columns = {name: result.curves[name].to_numpy() for name in result.curves.columns.difference([*KEYS, "status"])}
    columns.setdefault("worst", np.full(len(result.curves), np.nan))
    rows = result.curves.groupby(KEYS).indices
    return {place: {name: values[at] for name, values in columns.items()} for place, at in rows.items()}


def _mark(spec: FigureSpec) -> str | None:
    """The id that is shown by cross-hairs, which need k along the x axis."""
    return spec.mark if spec.x in TIME_AXES and not _by_case(spec) else None


def _by_case(spec: FigureSpec) -> bool:
    """A ratio or a k has no course over the epochs, so the x axis lists the cases."""
    return spec.show in ("ratio", "k") and spec.x in TIME_AXES


def _x_axis(table: pd.DataFrame, layout: Layout, traces: list[Trace]) -> XAxis:
    spec, key = layout.figure, layout.swept().get(layout.figure.x, layout.figure.x)

    def each(value: Callable[[CellRow], float]) -> Callable[[Trace], Array]:
        return lambda trace: np.array([value(cell) for cell in trace.cells], float)

    if _by_case(spec):
        cases, labels = (list(dict.fromkeys(getattr(trace, name) for trace in traces)) for name in ("rest", "label"))

        def place(trace: Trace) -> Array:
            shift = _DODGE * ((labels.index(trace.label) + 0.5) / len(labels) - 0.5)
            return np.full(len(trace.cells), cases.index(trace.rest) + shift)

        return XAxis("", place, "linear", tuple("\n".join(map(literal, case.split(", "))) for case in cases))
    if spec.x in TIME_AXES:
        return XAxis(spec.x, each(lambda cell: cell["k"] * marks.time_unit(cell, spec)))
    is_swept = spec.x not in (*NOISE_AXES, "nu")
    ids = {method.id for method in layout.methods if key in method.swept or not is_swept}
    name, column = SYMBOLS.get(key, key), column_of(key) if is_swept else key
    if key == "c0" and table.loc[table["id"].isin(ids), "c0_value"].notna().all():
        column = "c0_value"
    values = table.loc[table["id"].isin(ids), column]
    if not pd.api.types.is_numeric_dtype(values):
        words = list(values.unique())
        place_of_word = each(lambda cell: words.index(cell[column]) if cell["id"] in ids else np.nan)
        return XAxis(name, place_of_word, "linear", tuple(literal(swept_text(word)) for word in words))
    is_wide = values.min() > 0 and values.max() >= _LOG_RANGE * values.min()
    scale = "log" if is_wide or spec.x in NOISE_AXES else "linear"
    return XAxis(name, each(lambda cell: cell[column] if cell["id"] in ids else np.nan), scale)


def _styles(
    result: Result, table: pd.DataFrame, layout: Layout, traces: list[Trace]
) -> tuple[dict[tuple[str, str], Style], dict[str, Style]]:
    spec, base = layout.figure, {}
    if spec.has_curves() and not any(marks.stops_early(cell) for trace in traces for cell in trace.cells):
        base = {"marker": ""}
    elif spec.x in TIME_AXES and not spec.has_curves() and all(len(trace.cells) == 1 for trace in traces):
        base = {"linestyle": ""}
    styles, legend = styles_of([(trace.label, "" if _by_case(spec) else trace.rest) for trace in traces], base)
    legend |= {method.label: marks.CROSS_HAIRS for method in layout.methods if method.id == _mark(spec)}
    if spec.band:
        sample = "draws" if result.info["config"]["noise"]["draws"] > 1 else "runs"
        legend[f"middle 80% of the {sample}"] = {"color": NEUTRAL, "alpha": marks.BAND_OPACITY, "linewidth": 7}
        legend["worst run"] = marks.WORST | {"color": NEUTRAL}
    if spec.show == "residual" and (table["eps"] > 0).any():
        legend["noise level δ"] = marks.NOISE_LEVEL | {"color": NEUTRAL}
    statuses = [status for status in marks.FAILURES if (table["status"] == status).any()]
    return styles, legend | {status: marks.FAILURES[status] | {"color": NEUTRAL} for status in statuses}


def _remark(result: Result, spec: FigureSpec) -> str:
    """What the curves are, where they are not the means of sampled runs on one noise draw."""
    draws, remarks = result.info["config"]["noise"]["draws"], []
    if result.info["engine"] == "exact":
        remarks.append("Exact expectations over the row indices, with no sampling.")
    if draws > 1 and spec.show == "ratio":
        remarks.append(f"Markers: the median of {draws} noise draws. Lines: up to the worst draw.")
    elif draws > 1 and spec.has_curves() and result.info["format"] == 1:
        remarks.append("Curves: the first noise draw. Markers: the mean of all.")
    elif draws > 1:
        remarks.append(f"Means over {draws} noise draws.")
    if spec.x in NOISE_AXES and spec.show == "error":
        remarks.append("Slopes are least-squares fits.")
    return " ".join(remarks)


def _fill(
    axes: Axes, panel: Panel, x_axis: XAxis, curves: dict[tuple[object, ...], dict[str, Array]],
    styles: dict[tuple[str, str], Style], spec: FigureSpec,
) -> None:  # fmt: skip
    drawn = []
    for trace in panel.traces:
        if trace.first()["id"] == _mark(spec):
            marks.cross_hairs(axes, trace.first(), spec)
            continue
        style = styles[trace.label, "" if _by_case(spec) else trace.rest]
        if spec.has_curves():
            for cell in trace.cells:
                line = marks.curve(axes, cell, curves[tuple(cell[key] for key in KEYS)], style, spec)
        else:
            line = marks.points(axes, trace, x_axis.place(trace), style, spec)
        drawn.append((trace, style, line))
    for slope in spec.slopes:
        beside: dict[Any, marks.Points] = {}
        for trace, _, line in drawn:
            if slope.along is None and len(line[0]):  # the first curve of each ν
                beside.setdefault((trace.first()["nu"], ""), line)
            elif slope.along in (cell["id"] for cell in trace.cells):
                beside[trace.first()["nu"], trace.rest] = line
        for (nu, _), line in beside.items():
            marks.reference(axes, slope, nu, line, spec)
    if spec.x in NOISE_AXES and spec.show == "error":
        marks.fitted_slopes(axes, [trace for trace, _, _ in drawn], [style for _, style, _ in drawn])
    if spec.show == "ratio":
        axes.set_ylim(min(axes.dataLim.minposy, 1) / _RATIO_MARGIN, max(axes.dataLim.y1, 1) * _RATIO_MARGIN)
        axes.axhline(1, color="0.45", linewidth=0.8)


def _finish(axes: Axes, x_axis: XAxis, spec: FigureSpec) -> None:
    corner = axes.dataLim.get_points()[1]
    if not np.isfinite(corner).all() or corner[1] <= 0 or (x_axis.scale == "log" and corner[0] <= 0):
        axes.autoscale(False)  # there is nothing to show
        axes.set(xlim=(1, 10), ylim=(1, 10))
    low, high = axes.get_ylim()
    axes.set_ylim(top=min(high, max(spec.y_max or np.inf, 10 * low)))
    plain_log_ticks(axes.yaxis, crowded=False)
    if x_axis.categories:
        axes.set_xticks(range(len(x_axis.categories)), x_axis.categories, fontsize=8)
        axes.set_xlim(-0.5, len(x_axis.categories) - 0.5)
        axes.grid(False, axis="x")
    elif x_axis.scale == "log":
        plain_log_ticks(axes.xaxis, crowded=True)
