"""How the traces of a figure are told apart, in black and white too."""

from itertools import count
from typing import Any

import matplotlib

from sgdip.show.chart import Legend, LineStyle
from sgdip.show.facets import TraceName
from sgdip.show.style import neutral_colour, palette

_DASHES: list[Any] = [
    "-",
    (0, (4, 1.5)),
    (0, (1, 1.2)),
    (0, (5, 1.5, 1, 1.5)),
    (0, (8, 2)),
    (0, (4, 1.2, 1, 1.2, 1, 1.2)),
    (0, (2, 3)),
]
_MARKERS = "os^Dv<>ph*"
_FILLS = ["full", "none", "left", "bottom", "right", "top"]


class LineStyles:
    """A style for each trace.

    Usually each trace has its own colour, dashes and marker. But the labels may be *crossed* with a detail, as when
    every method is drawn for every ε. Then the label chooses the dashes, and the detail the colour and the marker.
    Without lines, a marker's fill takes the place of the dashes.

    There may be more traces than dashes, but in `groups` that are never in one panel. Then the groups reuse each
    other's styles, and each needs a legend of its own. A trace that is in several groups keeps one style.

    The first `used` styles are skipped, since the user's axes hold curves in them already.
    """

    def __init__(self, groups: list[list[TraceName]], has_lines: bool = True, used: int = 0) -> None:
        names = [name for group in groups for name in group]
        self._groups = groups
        self._names = list(dict.fromkeys(names))
        self._labels = list(dict.fromkeys(name.label for name in names))
        self._details = list(dict.fromkeys(name.detail for name in names))
        self._has_lines = has_lines
        self._used = used
        has_all_pairs = len(self._names) == len(self._labels) * len(self._details)
        self._is_crossed = len(self._details) > 1 and (has_all_pairs or len(self._names) > len(_DASHES))
        self._indices = {name: index for index, name in enumerate(self._names)}
        if len(self._names) > len(_DASHES) and not self._is_crossed:
            self._indices = _greedy_colouring(groups)

    def are_reused(self) -> bool:
        """Return whether traces of different groups share a style."""
        return len(set(self._indices.values())) < len(self._indices)

    def need_markers(self) -> bool:
        """Return whether some curves have the same dashes, so that only markers tell them apart without colour."""
        legends = self._groups if self.are_reused() else [self._names]
        return any(len({self.of(name)["linestyle"] for name in names}) < len(set(names)) for names in legends)

    def of(self, name: TraceName) -> LineStyle:
        if not self._is_crossed:
            index = self._indices[name]
            return self._dashes(index, fill=0) | self._colour_and_marker(index, len(self._names))
        label = self._labels.index(name.label)
        detail = self._details.index(name.detail)
        dashes = self._dashes(label if len(self._labels) > 1 else detail, fill=label)
        style = dashes | self._colour_and_marker(detail, len(self._details))
        if not name.detail:  # an entry that stands beside a sweep
            style["color"] = neutral_colour()
        return style

    def legend(self, names: list[TraceName], has_markers: bool = True) -> Legend:
        """Return the legend of these traces. Crossed labels and details are explained apart, the labels first."""
        labels: Legend = {}
        details: Legend = {}
        for name in dict.fromkeys(names):
            style = self.of(name)
            if not has_markers:
                style["marker"] = ""
            if not self._is_crossed or not name.detail:
                labels[str(name)] = style
            elif len(self._labels) == 1:
                labels[name.label] = {"linestyle": ""}
                details[name.detail] = style
            else:
                labels[name.label] = style | {"color": neutral_colour(), "marker": "" if self._has_lines else "o"}
                details[name.detail] = style | {"linestyle": "", "fillstyle": "full"}
        return labels | details

    def _dashes(self, index: int, fill: int) -> LineStyle:
        if not self._has_lines:
            return {"linestyle": "", "fillstyle": _FILLS[fill % len(_FILLS)]}
        rounds, position = divmod(self._used + index, len(_DASHES))
        shift = 3 * rounds  # a colour that comes again gets other dashes
        return {"linestyle": _DASHES[(position + shift) % len(_DASHES)]}

    def _colour_and_marker(self, index: int, total: int) -> LineStyle:
        """The colour is the palette's, or for a sweep that is longer than the palette, one of a colour map."""
        colours = palette()
        position = self._used + index
        if self._is_crossed and total > len(colours):
            colour = matplotlib.colormaps["viridis"](0.9 * index / (total - 1))
        else:
            colour = colours[position % len(colours)]
        return {"color": colour, "marker": _MARKERS[position % len(_MARKERS)]}


def _greedy_colouring(groups: list[list[TraceName]]) -> dict[TraceName, int]:
    """Give each name the smallest index that no other name of its groups has."""
    indices: dict[TraceName, int] = {}
    for name in dict.fromkeys(name for group in groups for name in group):
        taken = {indices.get(other) for group in groups if name in group for other in group}
        indices[name] = next(index for index in count() if index not in taken)
    return indices
