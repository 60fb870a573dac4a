"""The result of an experiment: the outcomes of its cells, gathered into data frames."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sgdip import __version__
from sgdip.cell.curve import BAND
from sgdip.cell.outcome import Outcome
from sgdip.common.columns import CURVES, MEASURE_IN, RUNS, STEP_COLUMNS, SWEPT, TABLE, CsvColumn, always_in
from sgdip.common.errors import note
from sgdip.common.libraries import single_blas_thread, versions
from sgdip.common.types import Array
from sgdip.config.experiment import Cell, Experiment, Place
from sgdip.config.presentation import Layout
from sgdip.config.sweeps import as_text
from sgdip.results.noise_draws import merged
from sgdip.results.notes import notes_of_cells, notes_of_tuning

FORMAT = 2  # the version of run.json and of the files beside it
KEYS = list(Place._fields)  # the columns that name a cell
COLUMNS = always_in(TABLE, FORMAT)  # the columns of every table; those of steps, measures and swept keys follow
RUN_COLUMNS = always_in(RUNS, FORMAT)
OPTIONAL_CURVES = ["residual", *BAND]  # curves.csv has these only if the figure shows them
_QUANTITIES_PRINTED_BY = {"steps": ["steps"], "steps_pm": ["steps", "steps_stderr"], "k_pm": ["k_stderr"]}

CellRow = dict[str, Any]  # a row of table.csv
Solutions = dict[tuple[Any, ...], Array]  # x† under (problem, nu), and a cell's iterate at its stop under its place


@dataclass(frozen=True, eq=False)
class PlainResult:
    """The data of a result, without the methods that the public `Result` adds.

    `table` has a row for each cell, `runs` one for each run, and `curves` one for each stored record.
    `info` is what run.json holds.
    """

    table: pd.DataFrame
    curves: pd.DataFrame
    info: dict[str, Any]
    runs: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=RUN_COLUMNS), repr=False)
    solutions: Solutions = field(default_factory=dict, repr=False)


def describe(place: Iterable[Any]) -> str:
    """Return the values of the key columns as the start of a message."""
    return Place(*place).describe()


def place_of(row: Mapping[str, Any]) -> Place:
    """Return the place that a row of any of a result's frames belongs to."""
    return Place(*(row[key] for key in KEYS))


def cells_of(table: pd.DataFrame) -> dict[Place, CellRow]:
    """Return the rows of a table by their places."""
    return {place_of(cell): cell for cell in table.to_dict("records")}


def draws_of(result: PlainResult) -> int:
    """Return the number of noise draws."""
    return int(result.info["config"]["noise"]["draws"])


def layout_of(result: PlainResult) -> Layout:
    """Return how the result is to be shown."""
    return Layout.model_validate(result.info["layout"])


def column_of(swept_key: str) -> str:
    """Return a swept key's column in table.csv. A key named like a result, such as `k`, must not hide that."""
    return f"swept_{swept_key}" if swept_key in COLUMNS and swept_key != "c0" else swept_key


def columns_of(layout: Layout) -> dict[str, dict[str, CsvColumn]]:
    """Return the columns that `table`, `curves` and `runs` may have, under these three names."""
    steps = {column: STEP_COLUMNS[quantity] for column, quantity in _step_columns(layout).items()}
    parts = {"table": TABLE | steps | dict.fromkeys(_varied(layout), SWEPT), "curves": CURVES, "runs": RUNS}
    return {part: columns | dict.fromkeys(layout.measures, MEASURE_IN[part]) for part, columns in parts.items()}


def _varied(layout: Layout) -> dict[str, str]:
    """Return the swept and the tuned keys, by their columns. c0 is left out, since every table has that column."""
    keys = [key for method in layout.methods for key in [*method.swept, *method.tuned]]
    return {column_of(key): key for key in keys if key != "c0"}


def step_column(layout: Layout, quantity: str) -> str:
    """Return the column of table.csv for `steps`, `steps_stderr` or `k_stderr`.

    A measure, a swept key or a tuned key of that name keeps it, and the built-in quantity then has `mean_` before it.
    """
    column = quantity
    while column in layout.measures or column in _varied(layout):
        column = f"mean_{column}"
    return column


def _step_columns(layout: Layout) -> dict[str, str]:
    """Return the quantities of `STEP_COLUMNS` that the printed table needs, by their columns in table.csv."""
    printed = {name for method in layout.methods for name in method.columns if name not in layout.measures}
    needed = {quantity for name in printed for quantity in _QUANTITIES_PRINTED_BY.get(name, ())}
    return {step_column(layout, quantity): quantity for quantity in STEP_COLUMNS if quantity in needed}


def summary_of(table: pd.DataFrame) -> dict[str, Any]:
    """Return what run.json repeats of the table."""
    return {
        "rank": {name: ranks.tolist() for name, ranks in table.groupby("id", sort=False)["rank"]},
        "not_ok": table.loc[table["status"] != "ok", [*KEYS, "status"]].to_dict("records"),
    }


def assemble(experiment: Experiment, outcomes: list[Outcome]) -> PlainResult:
    """Gather the outcomes of an experiment's cells into its result, and issue the notes that came with them."""
    new_notes = [*notes_of_cells(experiment, outcomes), *notes_of_tuning(experiment)]
    for text in new_notes:
        note(text)
    draws: dict[Place, list[Outcome]] = defaultdict(list)
    for cell, outcome in zip(experiment.cells, outcomes, strict=True):
        draws[cell.place].append(outcome)
    means = {place: merged(own, experiment.layout.error) for place, own in draws.items()}
    table = _table(experiment, means, draws)
    solutions: Solutions = {place: np.array(own[0]["x"]) for place, own in draws.items() if "x" in own[0]}
    if experiment.layout.figure.show == "solution":
        solutions |= true_solutions(experiment)
    info = {
        "format": FORMAT,
        "name": experiment.name,
        "versions": {"sgdip": __version__, **versions()},
        "engine": experiment.engine,
        "config": experiment.config,
        "overrides": experiment.overrides,
        "layout": experiment.layout.model_dump(mode="json"),
        "notes": [*experiment.notes, *new_notes],
    }
    curves = _curves(means, experiment.layout.measures)
    runs = _runs(draws)
    if experiment.sizes:
        for frame in (table, curves, runs):
            frame.insert(1, "n", frame["problem"].map(experiment.sizes))
    return PlainResult(table, curves, info | summary_of(table), runs, solutions)


def true_solutions(experiment: Experiment) -> Solutions:
    """Return x† in the user's variable. A random one is that of the first draw, like the stored iterates."""
    problems = experiment.problems
    cases = dict.fromkeys((cell.place.problem, cell.place.nu) for cell in experiment.cells)
    seed = experiment.cells[0].job.noise.seed
    with single_blas_thread():
        return {(name, nu): problems[name].solution(nu, seed) / problems[name].root_weights for name, nu in cases}


def _table(experiment: Experiment, means: dict[Place, Outcome], draws: dict[Place, list[Outcome]]) -> pd.DataFrame:
    cells = {cell.place: cell for cell in experiment.cells}.values()  # one of each place's draws
    table = pd.DataFrame([_row(cell, means[cell.place], draws) for cell in cells], columns=COLUMNS)
    empty_columns = [column for column in COLUMNS if table[column].isna().all() and column != "c0"]
    table = table.astype(dict.fromkeys(empty_columns, float))
    for column, quantity in _step_columns(experiment.layout).items():
        table[column] = np.array([means[cell.place].get(quantity) for cell in cells], float)
    for name in experiment.layout.measures:
        table[name] = [means[cell.place]["measures"][name] for cell in cells]
    for column, key in _varied(experiment.layout).items():
        table[column] = swept_column([as_text(cell.swept.get(key, "")) for cell in cells])
    if any(method.tuned for method in experiment.layout.methods):
        table["tuned_at_end"] = [" ".join(cell.at_end) for cell in cells]
    return table


def swept_column(texts: list[str]) -> list[str] | list[float]:
    """Return a swept key's values as numbers, if they all are. A cell that does not sweep the key has no value."""
    try:
        return [float(text or "nan") for text in texts]
    except ValueError:
        return texts


def _row(cell: Cell, mean: Outcome, draws: dict[Place, list[Outcome]]) -> CellRow:
    """Return a cell's row of the table, from the `mean` of its draws. Keys that are no columns are dropped later."""
    row = cell.place._asdict() | mean
    c0 = getattr(cell.job.method, "c0", None)
    row["c0"] = _as_written(c0)
    if not isinstance(c0, str):  # a plugin's number, or no c₀ at all
        row["c0_value"] = c0 if isinstance(c0, int | float) else None
    row["failures"] = sum(outcome["status"] != "ok" for outcome in draws[cell.place])
    if mean["status"] != "diverged":
        row["minimum"] = min(mean["error"], *mean["curve"]["error"])
    if cell.versus:
        ratios = _ratios(draws[cell.place], draws[cell.place._replace(id=cell.versus)])
        row["ratio"] = np.median(ratios)
        row["worst_ratio"] = np.max(ratios)
    return row


def _as_written(c0: Any) -> str:
    if c0 is None:
        return ""
    return f"{c0:g}" if isinstance(c0, float) else str(c0)


def _ratios(outcomes: list[Outcome], versus: list[Outcome]) -> Array:
    """Return the ratio of two cells' errors on each draw. It is infinite if the first diverged, NaN if the second."""
    numerators = [outcome.get("error", np.inf) for outcome in outcomes]
    denominators = [outcome.get("error", np.nan) for outcome in versus]
    errors = np.array([numerators, denominators], float)  # (2, draws)
    errors[errors < 0] = np.nan  # a user's measure may be negative, and a larger ratio would then not be worse
    with np.errstate(all="ignore"):
        return errors[0] / errors[1]


def _curves(means: dict[Place, Outcome], measures: list[str]) -> pd.DataFrame:
    curves = _stacked([(place, mean["curve"] | {"status": mean["status"]}) for place, mean in means.items()])
    last_columns = [column for column in [*measures, *OPTIONAL_CURVES] if column in curves]
    return curves[[*curves.columns.drop(last_columns), *last_columns]]


def _runs(draws: dict[Place, list[Outcome]]) -> pd.DataFrame:
    """Return a row for each run. Those of a diverged cell have no error and no k, and the exact engine has none."""
    parts = []
    for place, outcomes in draws.items():
        for draw, outcome in enumerate(outcomes):
            blank = [np.nan] * outcome["runs"] if outcome["status"] == "diverged" else []
            each_run = outcome.get("each_run", {"error": blank, "k": blank})
            labels = {"draw": draw, "run": np.arange(len(each_run["k"])), "status": outcome["status"]}
            parts.append((place, each_run | labels))
    runs = _stacked(parts)
    return runs[[*RUN_COLUMNS, *runs.columns.drop(RUN_COLUMNS)]]


def _stacked(parts: list[tuple[Place, dict[str, Any]]]) -> pd.DataFrame:
    """Stack the columns of many cells into one frame, which is many times quicker than making a frame for each.

    A part's column is as long as its `k`, or is one value for all its rows. A column that a part lacks is NaN there.
    """
    lengths = [len(part["k"]) for _, part in parts]
    places = pd.DataFrame([place for place, _ in parts], columns=KEYS)
    frame = places.iloc[np.repeat(range(len(parts)), lengths)].reset_index(drop=True)
    for name in dict.fromkeys(name for _, part in parts for name in part):
        pieces = [np.broadcast_to(part.get(name, np.nan), len(part["k"])) for _, part in parts]
        frame[name] = np.concatenate(pieces)
    return frame
