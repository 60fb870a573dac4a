"""The panels of curves and points that the config's `figure` describes."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sgdip.common.errors import InputError
from sgdip.common.text import ERROR_NAMES, SYMBOLS, swept_text
from sgdip.common.types import Array
from sgdip.config.presentation import NO_SIZES, NOISE_AXES, TIME_AXES, FigureSpec, Layout
from sgdip.results.result import KEYS, CellRow, PlainResult, column_of, draws_of, place_of
from sgdip.show import marks
from sgdip.show.chart import Chart, Legend, Plot
from sgdip.show.facets import Panel, Styles, Trace, TraceName, arranged, full_name
from sgdip.show.style import ink
from sgdip.show.cells import fitted_slope, has_sizes
from sgdip.show.ticks import plain_ticks

_Y_NAMES = {"residual": "‖Ax − y‖", "ratio": "ratio of errors", "k": "epochs"}
_LOG_RANGE = 10  # values that span this factor get a logarithmic axis
_RATIO_MARGIN = 1.2
_DODGE = 0.6  # the share of a category's room over which its points are spread


class XAxis(NamedTuple):
    name: str
    place: Callable[[Trace, CellRow], float]  # of a trace's cell; NaN for one that does not sweep this key
    scale: str = "log"
    categories: tuple[str, ...] = ()
    ticks: tuple[float, ...] = ()  # if they fit


class Graphs:
    """What the panels of a figure share."""

    def __init__(self, result: PlainResult, layout: Layout, taken: int) -> None:
        spec = layout.figure.model_copy(update={"show": layout.quantity()})
        self.result, self.layout, self.spec = result, layout.model_copy(update={"figure": spec}), spec
        self.draws = draws_of(result)
        self.table = _with_spread(_drawn_cells(result, self.layout), result, spec)
        self.curves = result.curves.groupby(KEYS)
        self.panels = arranged(self.table, self.layout)
        self.traces = [trace for row in self.panels for panel in row for trace in self._styled(panel)]
        self.x_axis = _x_axis(self.table, self.layout, self.traces)
        self.y_scale = _y_scale(self._values(), self.layout)
        are_single = not spec.has_curves() and all(len(trace.cells) == 1 for trace in self.traces)
        has_lines = not (are_single and spec.x in TIME_AXES)
        self.styles = Styles(list(map(self._name, self.traces)), has_lines, taken)

    def chart(self) -> Chart:
        plots = [list(map(self._plot, row)) for row in self.panels]
        return Chart(plots, self._remark(), self._legend(self.traces), self.x_axis.categories)

    def _styled(self, panel: Panel) -> list[Trace]:
        return [trace for trace in panel.traces if trace.first()["id"] != _mark(self.spec)]

    def _name(self, trace: Trace) -> TraceName:
        return trace.label, "" if _by_case(self.spec) else trace.rest

    def _values(self) -> Array:
        """All that the y axes have to show."""
        if not self.spec.has_curves():
            return np.array(self.table[self.spec.show], float)
        curves = self.result.curves
        return np.array(curves.loc[(curves["k"] > 0) & (curves["status"] != "diverged"), self.spec.show], float)

    def _has_slopes(self) -> bool:
        return self.spec.x in NOISE_AXES and self.spec.show == "error"

    def _plot(self, panel: Panel) -> Plot:
        slopes = {}
        for trace in self._styled(panel):
            if self._has_slopes() and (slope := fitted_slope(trace.cells)) is not None:
                slopes[full_name(self._name(trace))] = self.styles.of(self._name(trace)), f"{slope:.2f}"
        show, error = self.spec.show, self.layout.error
        y_name = ERROR_NAMES.get(error, error) if show == "error" else _Y_NAMES.get(show, show)
        legend = self._legend(self._styled(panel))
        return Plot(partial(self._fill, panel), panel.title, self.x_axis.name, y_name, legend, slopes)

    def _legend(self, traces: list[Trace]) -> Legend:
        spec, neutral = self.spec, {"color": ink()}
        has_stops = any(marks.stops_early(cell) for trace in self.traces for cell in trace.cells)
        has_markers = has_stops or not spec.has_curves() or self.styles.need_markers()
        legend = self.styles.legend(list(map(self._name, traces)), has_markers)
        legend |= {method.label: marks.CROSS_HAIRS for method in self.layout.methods if method.id == _mark(spec)}
        if spec.band:
            sample = "draws" if self.draws > 1 else "runs"
            legend[f"middle 80% of the {sample}"] = neutral | {"alpha": marks.BAND_OPACITY, "linewidth": 7}
            legend["worst run"] = marks.WORST | neutral
        if spec.show == "residual" and (self.table["eps"] > 0).any():
            legend["noise level δ"] = marks.NOISE_LEVEL | neutral
        statuses = {cell["status"] for trace in traces for cell in trace.cells}
        return legend | {status: style | neutral for status, style in marks.FAILURES.items() if status in statuses}

    def _remark(self) -> str:
        """What the curves are, where they are not the means of sampled runs on one noise draw."""
        spec, table, info, remarks = self.spec, self.table, self.result.info, []
        if info["engine"] == "exact":
            remarks.append("Exact expectations over the row indices, with no sampling.")
        if self.draws > 1 and spec.show == "ratio":
            remarks.append(f"Markers: the median of {self.draws} noise draws. Lines: up to the worst draw.")
        elif self.draws > 1 and spec.has_curves() and info["format"] == 1:
            remarks.append("Curves: the first noise draw.")
        elif self.draws > 1:
            remarks.append(f"Means over {self.draws} noise draws.")
        stop_apart = ~table[marks.TOGETHER] & (table["k"] < table["epochs_run"])
        if spec.has_curves() and spec.show in table and stop_apart.any():
            remarks.append("Markers: the mean stop, with a thin line to the value in the table.")
        if not spec.has_curves() and (table[marks.BAR] > 0).any():
            remarks.append("Bars: one standard error each way.")
        if self._has_slopes():
            remarks.append("Slopes are least-squares fits.")
        return " ".join(remarks)

    def _fill(self, panel: Panel, axes: Axes) -> None:
        spec, drawn = self.spec, []
        if axes.get_xscale() != self.x_axis.scale:  # which would forget another result's ticks
            axes.set_xscale(self.x_axis.scale)
        axes.set_yscale(**self.y_scale)
        plain_ticks(axes.yaxis)
        plain_ticks(axes.xaxis, self.x_axis.ticks)
        for trace in panel.traces:
            if trace.first()["id"] == _mark(spec):
                marks.cross_hairs(axes, trace.first(), spec)
                continue
            style = self.styles.of(self._name(trace))
            if spec.has_curves():
                for cell in trace.cells:
                    records = self.curves.get_group(place_of(cell))
                    line = marks.curve(axes, cell, records, style, spec, self.styles.need_markers())
            else:
                x = np.array([self.x_axis.place(trace, cell) for cell in trace.cells], float)
                line = marks.points(axes, trace.cells, x, style, spec)
            drawn.append((trace, line))
        _add_references(axes, drawn, spec)
        if spec.show == "ratio":  # ratios are alike in all panels, so they get one scale
            ratios = np.append(self.table[["ratio", "worst_ratio"]].to_numpy(float), 1)
            ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
            axes.set_ylim(ratios.min() / _RATIO_MARGIN, ratios.max() * _RATIO_MARGIN)
            axes.axhline(1, color="0.45", linewidth=0.8)
        _crop(axes, spec)


def _add_references(axes: Axes, drawn: list[tuple[Trace, marks.Points]], spec: FigureSpec) -> None:
    for slope in spec.slopes:
        beside: dict[Any, marks.Points] = {}
        for trace, line in drawn:
            if slope.along is None and len(line[0]):  # the first curve of each ν
                beside.setdefault((trace.first()["nu"], ""), line)
            elif slope.along in (cell["id"] for cell in trace.cells):
                beside[trace.first()["nu"], trace.rest] = line
        for (nu, _), line in beside.items():
            marks.reference(axes, slope, nu, line, spec)


def _crop(axes: Axes, spec: FigureSpec) -> None:
    corner, is_log = axes.dataLim.get_points()[1], np.array([axes.get_xscale(), axes.get_yscale()]) == "log"
    if not np.isfinite(corner).all() or (corner[is_log] <= 0).any():
        axes.autoscale(False)  # there is nothing to show
        axes.set(xlim=(1, 10), ylim=(1, 10))
    low, high = axes.get_ylim()
    if spec.y_max and low < high and spec.y_max < high:
        least = 10 * low if axes.get_yscale() == "log" else low + (high - low) / 10
        axes.set_ylim(top=min(high, max(spec.y_max, least)))


def _y_scale(values: Array, layout: Layout) -> dict[str, Any]:
    """The arguments of `set_yscale`. A measure may be negative or zero, or be a logarithm itself, as PSNR is."""
    spec, values = layout.figure, values[np.isfinite(values)]
    if spec.show in _Y_NAMES or (spec.show == "error" and layout.error in ERROR_NAMES):
        return {"value": "log"}
    positive = values[values > 0]
    if not len(positive) or (values < 0).any():
        return {"value": "linear"}
    if positive.max() < _LOG_RANGE * positive.min() and not spec.slopes:
        return {"value": "linear"}
    if len(positive) == len(values):
        return {"value": "log"}
    least = 10 ** np.floor(np.log10(positive.min()))  # the zeros, such as Landweber's variance, go below it
    return {"value": "symlog", "linthresh": least, "linscale": np.log10(positive.max() / least) / 5}


def _with_spread(table: pd.DataFrame, result: PlainResult, spec: FigureSpec) -> pd.DataFrame:
    """With the error bar of what is shown, and whether all runs of a cell stop together, at one k."""
    draws, runs, places = draws_of(result), result.runs, pd.MultiIndex.from_frame(table[KEYS])
    is_single = (draws == 1) & ((table["runs"] == 1) | (result.info["engine"] == "exact"))
    together, bar = is_single.to_numpy(), np.nan
    if len(runs):
        together = together | (runs.groupby(KEYS)["k"].nunique().reindex(places) == 1).to_numpy()
    if spec.show == "error":
        bar = table["stderr"]
    elif len(runs) and spec.show in runs:  # the runs of one draw share its noise, so only their mean is a sample
        samples = runs.groupby([*KEYS, "draw" if draws > 1 else "run"])[spec.show].mean()
        bar = samples.groupby(KEYS).sem().reindex(places).to_numpy()
    return table.assign(**{marks.TOGETHER: together, marks.BAR: bar})


def _drawn_cells(result: PlainResult, layout: Layout) -> pd.DataFrame:
    table, spec = result.table, layout.figure
    has_samples = draws_of(result) > 1 or (table["runs"] > 1).any()
    for name, is_missing in (
        ("residual", spec.show == "residual" and "residual" not in result.curves),
        ("band", spec.band and has_samples and "worst" not in result.curves),
        (spec.show, spec.show in layout.measures and spec.show not in (result.curves if spec.has_curves() else table)),
        ("δ", spec.x == "delta" and "delta" not in table),
    ):
        if is_missing:
            raise InputError(f"figure: this result holds no {name}; ask for this figure in the config, and run that")
    if layout.needs_sizes() and not has_sizes(table, layout):
        raise InputError(f"figure: {NO_SIZES}")
    if spec.x in NOISE_AXES and (table["eps"] > 0).any():  # a logarithmic axis has no place for exact data
        table = table[table["eps"] > 0]
    compared = table["id"].isin(table.loc[table["ratio"].notna(), "id"])
    return table[compared] if spec.show == "ratio" and compared.any() else table


def _mark(spec: FigureSpec) -> str | None:
    """The id that is shown by cross-hairs, which need k along the x axis."""
    return spec.mark if spec.x in TIME_AXES and not _by_case(spec) else None


def _by_case(spec: FigureSpec) -> bool:
    """A ratio or a k has no course over the epochs, so the x axis lists the cases."""
    return spec.show in ("ratio", "k") and spec.x in TIME_AXES


def _x_axis(table: pd.DataFrame, layout: Layout, traces: list[Trace]) -> XAxis:
    spec, key = layout.figure, layout.swept().get(layout.figure.x, layout.figure.x)

    if _by_case(spec):
        cases = list(dict.fromkeys(trace.rest for trace in traces))
        labels = list(dict.fromkeys(trace.label for trace in traces))

        def place(trace: Trace, cell: CellRow) -> float:
            return cases.index(trace.rest) + _DODGE * ((labels.index(trace.label) + 0.5) / len(labels) - 0.5)

        return XAxis("", place, "linear", tuple(cases))
    if spec.x in TIME_AXES:
        return XAxis(spec.x, lambda _, cell: cell["k"] * marks.time_unit(cell, spec))
    if spec.x == "n" and layout.needs_sizes():
        return XAxis("n", lambda _, cell: cell["n"], ticks=tuple(sorted(table["n"].unique())))
    is_swept = spec.x not in (*NOISE_AXES, "nu")
    ids = {method.id for method in layout.methods if key in method.swept or not is_swept}
    name, column = SYMBOLS.get(key, key), column_of(key) if is_swept else key
    if key == "c0" and table.loc[table["id"].isin(ids), "c0_value"].notna().all():
        column = "c0_value"
    values = table.loc[table["id"].isin(ids), column]
    if not pd.api.types.is_numeric_dtype(values):
        words = list(values.unique())
        names = tuple(map(swept_text, words))
        return XAxis(name, lambda _, cell: words.index(cell[column]) if cell["id"] in ids else np.nan, "linear", names)
    is_wide = values.min() > 0 and values.max() >= _LOG_RANGE * values.min()
    scale = "log" if is_wide or spec.x in NOISE_AXES else "linear"
    return XAxis(name, lambda _, cell: cell[column] if cell["id"] in ids else np.nan, scale)
