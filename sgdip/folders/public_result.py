"""A result as a Python program or a notebook sees it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from sgdip.common.errors import InputError, collecting_notes, unknown
from sgdip.common.types import Array
from sgdip.config.presentation import NO_RATIO, NO_SINGLE_RUNS, FigureSpec
from sgdip.config.source import Source
from sgdip.config.sweeps import comparable
from sgdip.folders.result_folder import read_result
from sgdip.results.result import KEYS, PlainResult, layout_of
from sgdip.show.table import as_html, as_text, lay_out, terminal_width

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(PlainResult):
    """The result of an experiment, as `run` returns it and `Result.read` reads it.

    Printing it gives the table that `sgdip run` prints, and a notebook shows that as HTML. In each DataFrame, the
    columns `problem`, `nu`, `eps` and `id` name the cell.

    Attributes
    ----------
    table : DataFrame
        A row for each cell, as in table.csv: the mean `error` at the stop, its `stderr`, the epoch `k`, the `status`,
        and more.
    runs : DataFrame
        A row for each run of each noise draw, as in runs.csv: its own `error` and `k` at the stop.
    curves : DataFrame
        The mean `error` at the recorded epochs `k`, as in curves.csv. A fresh result also has the `residual` and the
        band of the runs, which are stored only if the figure shows them.
    info : dict
        What run.json holds: the config with its defaults, the versions of the libraries, and the notes.

    Examples
    --------
    >>> import sgdip
    >>> stop = {"rule": "fixed", "epochs": 10}
    >>> config = {"problem": {"name": "shaw", "n": 32}, "eps": 0.01, "runs": 5}
    >>> result = sgdip.run(config | {"methods": [{"method": "sgd", "stop": stop}, {"method": "cgls", "stop": stop}]})
    >>> result.table[["id", "k", "runs", "status"]]
         id     k  runs status
    0   sgd  10.0     5     ok
    1  cgls  10.0     1     ok
    >>> len(result.runs)
    6
    >>> result.curves.query("id == 'cgls'")["k"].tolist()[:3]
    [0.0, 1.0, 2.0]
    >>> result.info["config"]["seed"]
    0
    """

    @classmethod
    def read(cls, folder: str | Path) -> "Result":
        """Read a result that this release or an earlier one has stored. Nothing is computed, and no plugin is run.

        Parameters
        ----------
        folder : str or path
            The folder that holds run.json, such as ``"results/table1"``.

        Returns
        -------
        Result
            The stored result. Its curves and runs have the six digits that are stored.

        Raises
        ------
        InputError
            If a file is missing or damaged, or is not the one that was written with run.json.

        Examples
        --------
        >>> import sgdip
        >>> fresh = sgdip.run({"problem": {"name": "shaw", "n": 32}, "eps": 0.01, "methods": "cgls"}, out="study")
        >>> sgdip.Result.read("study").table.equals(fresh.table)
        True
        """
        return cls(**vars(read_result(Path(folder))))

    @property
    def notes(self) -> list[str]:
        """The notes that came with the result, such as that a setting does not do what it seems to.

        They are the same whether the cells were computed or came from the cache.

        Returns
        -------
        list of str
            One text for each distinct note. It is empty for a result that a release before 0.4 has stored.

        Examples
        --------
        >>> import sgdip
        >>> entry = {"method": "sart", "stop": {"rule": "fixed", "epochs": 2}}
        >>> sgdip.run({"problem": {"name": "shaw", "n": 32}, "eps": 0.01, "runs": 2, "methods": entry}).notes
        ['sart on single rows is a poor method; ...']
        """
        return list(self.info.get("notes", []))

    def iterate(self, id: str | None = None, **columns: Any) -> Array:
        """Return the first run's x at its stop, for one cell.

        A stored result has iterates only if its config has ``figure: {show: solution}``.

        Parameters
        ----------
        id : str, optional
            The cell's `id`. It may be left out if the other values leave only one cell.
        **columns
            The cell's values in any columns of `table`, such as ``eps=0.01``.

        Returns
        -------
        ndarray
            A copy of the iterate, of shape (columns,).

        Raises
        ------
        InputError
            If no cell or several cells fit, or the cell has no iterate.

        Examples
        --------
        >>> import sgdip
        >>> result = sgdip.run({"problem": {"name": "shaw", "n": 32}, "eps": [0.01, 0.05], "methods": ["cgls", "tsvd"]})
        >>> result.iterate("cgls", eps=0.01).shape
        (32,)
        """
        wanted = columns if id is None else columns | {"id": id}
        cells = self.table
        for column, value in wanted.items():
            if column not in cells:
                raise InputError(f"iterate: {unknown('column', column, cells)}")
            matches = cells[column].map(comparable) == comparable(value)
            if not matches.any():
                raise InputError(f"iterate: {unknown(column, value, map(str, cells[column].unique()))}")
            cells = cells[matches]
        if len(cells) > 1:
            open_keys = ", ".join(key for key in KEYS if cells[key].nunique() > 1)
            raise InputError(f"iterate: {len(cells)} cells fit; choose one by {open_keys}")
        place = tuple(cells[KEYS].iloc[0])
        if place not in self.solutions:
            raise InputError(f"iterate: {self._why_no_iterate(cells['status'].iloc[0])}")
        return self.solutions[place].copy()

    def _why_no_iterate(self, status: str) -> str:
        if status == "diverged":
            return "this cell diverged"
        if self.info["engine"] == "exact":
            return NO_SINGLE_RUNS
        return "iterates are stored only with `figure: {show: solution}`; sgdip.run(config) gives them from the cache"

    @collecting_notes()
    def figure(self, *, ax: Any = None, panel: int | None = None, **keys: Any) -> "Figure":
        """Draw the result's figure, or another one of the same numbers.

        Parameters
        ----------
        ax : Axes or a list of Axes, optional
            Your own Matplotlib axes to draw into, one for each panel. They keep their size and your rcParams.
        panel : int, optional
            Draw only this panel, counted from 0.
        **keys
            Keys of a config's `figure`. `width`, `title`, `style`, `letters`, `xscale` and `yscale` adjust the config's
            figure. Any other key, such as ``x="delta"``, starts a new one.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Save it with its method `savefig`.

        Raises
        ------
        InputError
            If a key is wrong, or asks for something that the result does not hold.

        Examples
        --------
        >>> import sgdip
        >>> result = sgdip.run({"problem": {"name": "shaw", "n": 32}, "eps": [0.01, 0.05], "methods": "cgls"})
        >>> len(result.figure().axes)  # a panel for each noise level
        2
        >>> figure = result.figure(x="delta", width=3.4)
        >>> float(figure.get_figwidth())
        3.4
        """
        from sgdip.show.figure import draw, draw_into

        source = Source.of("figure", keys)
        given = source.validate(FigureSpec, source.data)
        for key in ("width", "style"):
            if ax is not None and getattr(given, key):
                raise source.error((key,), "your own axes keep their size and your rcParams")
        layout = layout_of(self)
        figure = layout.figure.updated(given)
        layout = layout.model_copy(update={"figure": figure})
        for place, fault in layout.figure_faults():
            raise source.error(place, fault)
        if given.show == "ratio" and self.table["ratio"].isna().all():
            raise source.error(("show",), NO_RATIO)
        if figure.needs_single_runs() and self.info["engine"] == "exact":
            raise source.error((), NO_SINGLE_RUNS)
        if ax is None:
            return draw(self, layout, panel)
        return draw_into(ax, self, layout, panel)

    def __repr__(self) -> str:
        return as_text(lay_out(self), terminal_width())

    def _repr_html_(self) -> str:
        return as_html(lay_out(self))
