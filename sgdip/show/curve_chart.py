"""The panels of curves or points that the config's `figure` describes."""

from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sgdip.common.errors import InputError
from sgdip.common.spec import fold
from sgdip.common.types import Array
from sgdip.config.presentation import NO_SIZES, NOISE_AXES, TIME_AXES, FigureSpec, Layout
from sgdip.results.result import KEYS, PlainResult, draws_of, place_of
from sgdip.show import marks, scales
from sgdip.show.cells import fitted_slope, has_sizes
from sgdip.show.chart import Chart, Legend, Plot
from sgdip.show.facets import Panel, Trace, TraceName, panels_of
from sgdip.show.line_styles import LineStyles
from sgdip.show.style import neutral_colour
from sgdip.show.ticks import plain_ticks

_RATIO_MARGIN = 1.2


def curve_chart(result: PlainResult, layout: Layout, used_styles: int) -> Chart:
    spec = layout.figure.model_copy(update={"show": layout.quantity()})
    return _CurveChart(result, layout.model_copy(update={"figure": spec}), used_styles).chart()


class _CurveChart:
    """What the panels of a figure share: the cells, the axes and the line styles."""

    def __init__(self, result: PlainResult, layout: Layout, used_styles: int) -> None:
        self.result = result
        self.layout = layout
        self.spec = layout.figure
        self.draws = draws_of(result)
        _require_columns(result, layout)
        self.table = _with_drawing_columns(_shown_cells(result.table, self.spec), result, layout)
        self.curves = result.curves.groupby(KEYS)
        self.panels = panels_of(self.table, layout)
        self.traces = [trace for row in self.panels for panel in row for trace in self._lines(panel)]
        self.x_axis = scales.x_axis(self.table, layout, self.traces)
        self.y_scale = scales.y_scale(self._y_values(), layout)
        are_single_points = not self.spec.has_curves() and all(len(trace.cells) == 1 for trace in self.traces)
        has_lines = not (are_single_points and self.spec.x in TIME_AXES)
        self.groups: dict[str, list[Trace]] = defaultdict(list)
        for row in self.panels:
            for panel in row:
                self.groups[panel.group] += self._lines(panel)
        names = [[self._name(trace) for trace in traces] for traces in self.groups.values()]
        self.styles = LineStyles(names, has_lines, used_styles)

    def chart(self) -> Chart:
        plots = [[self._plot(panel) for panel in row] for row in self.panels]
        if self.styles.are_reused():
            legends = {group: self._legend(traces) for group, traces in self.groups.items()}
            return Chart(plots, self._remark(), categories=self.x_axis.categories, group_legends=legends)
        return Chart(plots, self._remark(), self._legend(self.traces), self.x_axis.categories)

    def _lines(self, panel: Panel) -> list[Trace]:
        """Return the panel's traces that have a line style, which are all but the cross-hairs."""
        return [trace for trace in panel.traces if not self._is_cross_hairs(trace.cells[0]["id"])]

    def _is_cross_hairs(self, id: str) -> bool:
        """Return whether this id is shown by cross-hairs. They need k along the x axis."""
        return id == self.spec.mark and self.spec.x in TIME_AXES and not scales.lists_cases(self.spec)

    def _name(self, trace: Trace) -> TraceName:
        """Return the name of the trace's style. A detail that the x axis lists needs no style of its own."""
        return trace.name._replace(detail="") if scales.lists_cases(self.spec) else trace.name

    def _y_values(self) -> Array:
        """Return all the values that the y axes have to show."""
        if not self.spec.has_curves():
            return np.array(self.table[self.spec.show], float)
        curves = self.result.curves
        is_shown = (curves["k"] > 0) & (curves["status"] != "diverged")
        return np.array(curves.loc[is_shown, self.spec.show], float)

    def _has_slopes(self) -> bool:
        return self.spec.x in NOISE_AXES and self.spec.show == "error"

    def _plot(self, panel: Panel) -> Plot:
        traces = self._lines(panel)
        slopes = {}
        for trace in traces if self._has_slopes() else []:
            slope = fitted_slope(trace.cells)
            if slope is not None:
                slopes[str(trace.name)] = self.styles.of(trace.name), f"{slope:.2f}"
        y_name = scales.y_name(self.layout)
        draw = partial(self._draw, panel)
        return Plot(draw, panel.title, self.x_axis.name, y_name, self._legend(traces), slopes, panel.group)

    def _legend(self, traces: list[Trace]) -> Legend:
        spec = self.spec
        neutral = {"color": neutral_colour()}
        has_stops = any(cell[marks.HAS_STOP_MARKER] for trace in self.traces for cell in trace.cells)
        has_markers = has_stops or not spec.has_curves() or self.styles.need_markers()
        legend = self.styles.legend([self._name(trace) for trace in traces], has_markers)
        for method in self.layout.methods:
            if self._is_cross_hairs(method.id):
                legend[method.label] = marks.CROSS_HAIRS
        if spec.band:
            samples = "draws" if self.draws > 1 else "runs"
            legend[f"middle 80% of the {samples}"] = neutral | {"alpha": marks.BAND_OPACITY, "linewidth": 7}
            legend["worst run"] = marks.WORST_RUN | neutral
        if spec.show == "residual" and (self.table["eps"] > 0).any():
            legend["noise level δ"] = marks.NOISE_LEVEL | neutral
        statuses = {cell["status"] for trace in traces for cell in trace.cells}
        for status, style in marks.FAILURES.items():
            if status in statuses:
                legend[status] = style | neutral
        return legend

    def _remark(self) -> str:
        """Say what is drawn, where it is not simply the mean of sampled runs on one noise draw."""
        spec = self.spec
        table = self.table
        draws = f"{self.draws} noise draws" if (table["eps"] > 0).any() else f"{self.draws} draws"
        remarks = []
        if self.result.info["engine"] == "exact":
            remarks.append("Exact expectations over the row indices, with no sampling.")
        if self.draws > 1 and spec.show == "ratio":
            remarks.append(f"Markers: the median of {draws}. Lines: up to the worst draw.")
        elif self.draws > 1 and spec.has_curves() and self.result.info["format"] == 1:
            remarks.append("Curves: the first noise draw.")
        elif self.draws > 1:
            remarks.append(f"Means over {draws}.")
        stop_apart = ~table[marks.RUNS_STOP_TOGETHER] & table[marks.HAS_STOP_MARKER]
        if spec.has_curves() and spec.show in table and stop_apart.any():
            remarks.append("Markers: the mean stop. Thin lines lead to the table's values.")
        if not spec.has_curves() and (table[marks.ERROR_BAR] > 0).any():
            remarks.append("Bars: one standard error each way.")
        if self._has_slopes():
            remarks.append("Slopes are least-squares fits.")
        if self._leaves_out_values():
            remarks.append("Values that are not positive have no place on a logarithmic axis.")
        return " ".join(remarks)

    def _leaves_out_values(self) -> bool:
        """Return whether a logarithmic scale that the config asks for hides some values."""
        hides_y = self.spec.yscale == "log" and (self._y_values() <= 0).any()
        if self.spec.xscale != "log" or self.spec.has_curves() or self.x_axis.categories:
            return bool(hides_y)
        positions = [self.x_axis.position(trace, cell) for trace in self.traces for cell in trace.cells]
        return bool(hides_y or any(x <= 0 for x in positions))

    def _draw(self, panel: Panel, axes: Axes) -> None:
        if axes.get_xscale() != self.x_axis.scale:  # setting it anew would forget another result's ticks
            axes.set_xscale(self.x_axis.scale)
        axes.set_yscale(**self.y_scale)
        plain_ticks(axes.yaxis)
        plain_ticks(axes.xaxis, self.x_axis.preferred_ticks)

        drawn = []
        for trace in panel.traces:
            if self._is_cross_hairs(trace.cells[0]["id"]):
                marks.cross_hairs(axes, trace.cells[0], self.spec)
            else:
                drawn.append((trace, self._draw_trace(trace, axes)))
        _draw_reference_lines(axes, drawn, self.spec)

        if self.spec.show == "ratio":  # ratios are alike in all panels, so they get one range
            ratios = np.append(self.table[["ratio", "worst_ratio"]].to_numpy(float), 1)
            ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
            axes.set_ylim(ratios.min() / _RATIO_MARGIN, ratios.max() * _RATIO_MARGIN)
            axes.axhline(1, color="0.45", linewidth=0.8)
        _crop(axes, self.spec)

    def _draw_trace(self, trace: Trace, axes: Axes) -> marks.Points:
        """Draw the trace, and return the points of its line, or of its last curve."""
        style = self.styles.of(self._name(trace))
        if not self.spec.has_curves():
            x = np.array([self.x_axis.position(trace, cell) for cell in trace.cells], float)
            return marks.points(axes, trace.cells, x, style, self.spec)
        for cell in trace.cells:
            records = self.curves.get_group(place_of(cell))
            points = marks.curve(axes, cell, records, style, self.spec, self.styles.need_markers())
        return points


def _draw_reference_lines(axes: Axes, drawn: list[tuple[Trace, marks.Points]], spec: FigureSpec) -> None:
    """Draw each of `figure.slopes` beside the curves of the id that it names, or beside the first curve of each ν."""
    for slope in spec.slopes:
        neighbours: dict[Any, marks.Points] = {}
        for trace, points in drawn:
            nu = trace.cells[0]["nu"]
            if slope.along is None and len(points.x):
                neighbours.setdefault((nu, ""), points)
            elif any(cell["id"] == slope.along for cell in trace.cells):
                neighbours[nu, trace.name.detail] = points
        for (nu, _), points in neighbours.items():
            marks.reference_line(axes, slope, nu, points, spec)


def _crop(axes: Axes, spec: FigureSpec) -> None:
    """Apply `figure.y_max`, and give limits to a panel that has nothing to show."""
    largest = axes.dataLim.get_points()[1]
    is_log = np.array([axes.get_xscale(), axes.get_yscale()]) == "log"
    if not np.isfinite(largest).all() or (largest[is_log] <= 0).any():
        axes.autoscale(False)
        axes.set(xlim=(1, 10), ylim=(1, 10))
    low, high = axes.get_ylim()
    if spec.y_max and low < high and spec.y_max < high:
        lowest_top = 10 * low if axes.get_yscale() == "log" else low + (high - low) / 10
        axes.set_ylim(top=min(high, max(spec.y_max, lowest_top)))


def _require_columns(result: PlainResult, layout: Layout) -> None:
    """A stored result holds only what its own figure needs, so another figure may ask for more."""
    spec = layout.figure
    has_samples = draws_of(result) > 1 or (result.table["runs"] > 1).any()
    source = result.curves if spec.has_curves() else result.table
    is_missing = {
        "residual": spec.show == "residual" and "residual" not in result.curves,
        "band": spec.band and has_samples and "worst" not in result.curves,
        "δ": spec.x == "delta" and "delta" not in result.table,
    }
    if spec.show in layout.measures:
        is_missing[spec.show] = spec.show not in source
    for name in is_missing:
        if is_missing[name]:
            raise InputError(f"figure: this result holds no {name}; ask for this figure in the config, and run that")
    if layout.needs_sizes() and not has_sizes(result.table, layout):
        raise InputError(f"figure: {NO_SIZES}")


def _shown_cells(table: pd.DataFrame, spec: FigureSpec) -> pd.DataFrame:
    is_logarithmic_in_noise = spec.x in NOISE_AXES and spec.xscale != "linear"
    if is_logarithmic_in_noise and (table["eps"] > 0).any():  # such an axis has no place for exact data
        table = table[table["eps"] > 0]
    compared_ids = table.loc[table["ratio"].notna(), "id"]
    if spec.show == "ratio" and len(compared_ids):
        table = table[table["id"].isin(compared_ids)]
    return table


def _with_drawing_columns(table: pd.DataFrame, result: PlainResult, layout: Layout) -> pd.DataFrame:
    """Add the columns that `marks` needs beside those of table.csv."""
    spec = layout.figure
    draws = draws_of(result)
    runs = result.runs
    places = pd.MultiIndex.from_frame(table[KEYS])

    has_one_sample = (draws == 1) & ((table["runs"] == 1) | (result.info["engine"] == "exact"))
    stop_together = has_one_sample.to_numpy()
    if len(runs):
        distinct_stops = runs.groupby(KEYS)["k"].nunique().reindex(places)
        stop_together = stop_together | (distinct_stops == 1).to_numpy()

    error_bar = np.nan
    if spec.show == "error":
        error_bar = table["stderr"]
    elif len(runs) and spec.show in runs:  # the runs of one draw share its noise, so only their mean is a sample
        samples = runs.groupby([*KEYS, "draw" if draws > 1 else "run"])[spec.show].mean()
        error_bar = samples.groupby(KEYS).sem().reindex(places).to_numpy()

    # A rule that decides at the last record has a marker too. The end of a fixed run needs none.
    entries = result.info["config"]["methods"]
    fixed_ids = [method.id for method in layout.methods if _has_a_fixed_stop(entries[method.entry])]
    was_stopped = (table["status"] == "ok") & ~table["id"].isin(fixed_ids)
    has_marker = was_stopped | (table["k"] < table["epochs_run"])
    return table.assign(
        **{marks.RUNS_STOP_TOGETHER: stop_together, marks.ERROR_BAR: error_bar, marks.HAS_STOP_MARKER: has_marker}
    )


def _has_a_fixed_stop(entry: dict[str, Any]) -> bool:
    """Return whether every cell of this entry of `methods` runs for a fixed time."""
    varied = {*(entry.get("sweep") or {}), *(entry.get("tune") or {})}
    if varied & {"stop", "stop.rule"}:
        return False
    stop = entry.get("stop")
    rule = stop.get("rule") if isinstance(stop, dict) else stop
    return bool(fold(rule) == "fixed")
