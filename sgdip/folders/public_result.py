"""A result as a Python program or a notebook sees it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from sgdip.common.errors import InputError, unknown
from sgdip.common.types import Array
from sgdip.config.presentation import LOOKS, NO_RATIO, NO_SINGLE_RUNS, FigureSpec
from sgdip.config.source import Source
from sgdip.config.sweeps import comparable
from sgdip.folders.result_folder import read_result
from sgdip.results.result import KEYS, PlainResult, layout_of
from sgdip.show.table import as_html, as_text, lay_out

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(PlainResult):
    """What `sgdip.run` gives.

    The DataFrame `table` has a row for each cell, `runs` one for each run, and `curves` the error along the way.
    `info` is what run.json holds.
    """

    @classmethod
    def read(cls, folder: str | Path) -> "Result":
        """A stored result."""
        return cls(**vars(read_result(Path(folder))))

    @property
    def notes(self) -> list[str]:
        """The notes."""
        return list(self.info.get("notes", []))

    def iterate(self, id: str | None = None, **columns: Any) -> Array:
        """The first run's x at its stop, for the one cell with these values in `table`: `iterate("sgd", eps=0.01)`."""
        cells = self.table
        for column, value in (columns | ({} if id is None else {"id": id})).items():
            if column not in cells:
                raise InputError(f"iterate: {unknown('column', column, cells)}")
            if not (matches := cells[column].map(comparable) == comparable(value)).any():
                raise InputError(f"iterate: {unknown(column, value, map(str, cells[column].unique()))}")
            cells = cells[matches]
        if len(cells) > 1:
            open_keys = ", ".join(key for key in KEYS if cells[key].nunique() > 1)
            raise InputError(f"iterate: {len(cells)} cells fit; choose one by {open_keys}")
        if (place := tuple(cells[KEYS].iloc[0])) not in self.solutions:
            raise InputError(f"iterate: {self._why_no_iterate(cells['status'].iloc[0])}")
        return self.solutions[place].copy()

    def _why_no_iterate(self, status: str) -> str:
        if status == "diverged":
            return "this cell diverged"
        if self.info["engine"] == "exact":
            return NO_SINGLE_RUNS
        return "iterates are stored only with `figure: {show: solution}`; sgdip.run(config) gives them from kept cells"

    def figure(self, *, ax: Any = None, panel: int | None = None, **keys: Any) -> "Figure":
        """The Matplotlib figure. Keys of the config's `figure` give another one: `figure(x="delta", width=3.4)`.

        `panel` chooses one panel, counted from 0. `ax` is your own axes to draw into, or one for each panel.
        """
        from sgdip.show.figure import draw, draw_into

        layout, source = layout_of(self), Source.of("figure", keys)
        given = source.validate(FigureSpec, source.data)
        looks = {key: getattr(given if key in given.model_fields_set else layout.figure, key) for key in LOOKS}
        content = layout.figure if given.model_fields_set <= set(LOOKS) else given
        layout = layout.model_copy(update={"figure": content.model_copy(update=looks)})
        for key in ("width", "style"):
            if ax is not None and getattr(given, key):
                raise source.error((key,), "your own axes keep their size and your rcParams")
        if content is given:
            for place, fault in layout.figure_faults():
                raise source.error(place, fault)
            if given.show == "ratio" and self.table["ratio"].isna().all():
                raise source.error(("show",), NO_RATIO)
            if given.needs_single_runs() and self.info["engine"] == "exact":
                raise source.error((), NO_SINGLE_RUNS)
        return draw(self, layout, panel) if ax is None else draw_into(ax, self, layout, panel)

    def __repr__(self) -> str:
        return as_text(lay_out(self))

    def _repr_html_(self) -> str:
        return as_html(lay_out(self))
