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

FORMAT = 2  # of run.json and the files beside it
KEYS = list(Place._fields)
COLUMNS = always_in(TABLE, FORMAT)  # the swept keys follow
RUN_COLUMNS = always_in(RUNS, FORMAT)
OPTIONAL_CURVES = ["residual", *BAND]
_QUANTITIES_PRINTED_BY = {"steps": ["steps"], "steps_pm": ["steps", "steps_stderr"], "k_pm": ["k_stderr"]}

CellRow = dict[str, Any]  # a row of table.csv
Solutions = dict[tuple[Any, ...], Array]  # x† under (problem, nu), and a cell's iterate at its stop under its place


@dataclass(frozen=True, eq=False)
class PlainResult:
    """`table` has a row for each cell, `runs` one for each run, and `curves` the error along the way.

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
    return Place(*(row[key] for key in KEYS))


def cells_of(table: pd.DataFrame) -> dict[Place, CellRow]:
    return {place_of(cell): cell for cell in table.to_dict("records")}


def draws_of(result: PlainResult) -> int:
    return int(result.info["config"]["noise"]["draws"])


def layout_of(result: PlainResult) -> Layout:
    return Layout.model_validate(result.info["layout"])


def column_of(swept_key: str) -> str:
    """Its column in table.csv. A parameter named like a result, such as `k`, must not hide that."""
    return f"swept_{swept_key}" if swept_key in COLUMNS and swept_key != "c0" else swept_key


def columns_of(layout: Layout) -> dict[str, dict[str, CsvColumn]]:
    """Those that `table`, `curves` and `runs` may have."""
    steps = {column: STEP_COLUMNS[quantity] for column, quantity in _step_columns(layout).items()}
    parts = {"table": TABLE | steps | dict.fromkeys(_varied(layout), SWEPT), "curves": CURVES, "runs": RUNS}
    return {part: columns | dict.fromkeys(layout.measures, MEASURE_IN[part]) for part, columns in parts.items()}


def _varied(layout: Layout) -> dict[str, str]:
    """The swept and the tuned keys, by their columns. c0 has one anyway."""
    return {column_of(key): key for one in layout.methods for key in [*one.swept, *one.tuned] if key != "c0"}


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
    """What run.json repeats of the table."""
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
    solutions: Solutions = {place: np.array(first["x"]) for place, (first, *_) in draws.items() if "x" in first}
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
    curves, runs = _curves(means, experiment.layout.measures), _runs(draws)
    if experiment.sizes:
        for frame in (table, curves, runs):
            frame.insert(1, "n", frame["problem"].map(experiment.sizes))
    return PlainResult(table, curves, info | summary_of(table), runs, solutions)


def true_solutions(experiment: Experiment) -> Solutions:
    """Return x† in the user's variable. A random one is that of the first draw, like the stored iterates."""
    problems, cases = experiment.problems, dict.fromkeys(cell.place[:2] for cell in experiment.cells)
    seed = experiment.cells[0].job.noise.seed
    with single_blas_thread():
        return {(name, nu): problems[name].solution(nu, seed) / problems[name].root_weights for name, nu in cases}


def _table(experiment: Experiment, means: dict[Place, Outcome], draws: dict[Place, list[Outcome]]) -> pd.DataFrame:
    cells = {cell.place: cell for cell in experiment.cells}.values()
    table = pd.DataFrame([_row(cell, means[cell.place], draws) for cell in cells], columns=COLUMNS)
    table = table.astype({column: float for column in COLUMNS if table[column].isna().all() and column != "c0"})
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
    """Numbers if they all are. A cell that does not sweep the key has no value."""
    try:
        return [float(text or "nan") for text in texts]
    except ValueError:
        return texts


def _row(cell: Cell, mean: Outcome, draws: dict[Place, list[Outcome]]) -> dict[str, Any]:
    own, c0 = draws[cell.place], getattr(cell.job.method, "c0", None)
    row = cell.place._asdict() | mean
    row["c0"] = "" if c0 is None else f"{c0:g}" if isinstance(c0, float) else str(c0)
    if not isinstance(c0, str):  # a plugin's number, or no c₀ at all
        row["c0_value"] = c0 if isinstance(c0, int | float) else None
    row["failures"] = sum(outcome["status"] != "ok" for outcome in own)
    if mean["status"] != "diverged":
        row["minimum"] = min(mean["error"], *mean["curve"]["error"])
    if cell.versus:
        others = draws[cell.place._replace(id=cell.versus)]
        errors = np.array([[o.get("error", np.inf) for o in own], [o.get("error", np.nan) for o in others]])
        with np.errstate(all="ignore"):  # a user's measure may be negative, and then a larger ratio would not be worse
            ratios = np.divide(*np.where(errors < 0, np.nan, errors))
        row |= {"ratio": np.median(ratios), "worst_ratio": np.max(ratios)}
    return row


def _curves(means: dict[Place, Outcome], measures: list[str]) -> pd.DataFrame:
    curves = _stacked([(place, mean["curve"] | {"status": mean["status"]}) for place, mean in means.items()])
    last = [column for column in [*measures, *OPTIONAL_CURVES] if column in curves]
    return curves[[*curves.columns.drop(last), *last]]


def _runs(draws: dict[Place, list[Outcome]]) -> pd.DataFrame:
    """The runs of a diverged cell have no error and no k. The exact engine has no runs."""
    parts = []
    for place, outcomes in draws.items():
        for draw, outcome in enumerate(outcomes):
            blank = [np.nan] * outcome["runs"] if outcome["status"] == "diverged" else []
            each = outcome.get("each_run", {"error": blank, "k": blank})
            parts.append((place, each | {"draw": draw, "run": np.arange(len(each["k"])), "status": outcome["status"]}))
    runs = _stacked(parts)
    return runs[[*RUN_COLUMNS, *runs.columns.drop(RUN_COLUMNS)]]


def _stacked(parts: list[tuple[Place, dict[str, Any]]]) -> pd.DataFrame:
    """One frame from each cell's columns. It is many times quicker than a frame for each cell."""
    lengths = [len(part["k"]) for _, part in parts]
    frame = pd.DataFrame([place for place, _ in parts], columns=KEYS).iloc[np.repeat(range(len(parts)), lengths)]
    for name in dict.fromkeys(name for _, part in parts for name in part):
        values = zip((part.get(name, np.nan) for _, part in parts), lengths, strict=True)
        frame[name] = np.concatenate([np.broadcast_to(value, length) for value, length in values])
    return frame.reset_index(drop=True)
