"""The result of an experiment: the outcomes of its cells, gathered into two data frames."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sgdip import __version__
from sgdip.common.versions import versions
from sgdip.config.layout import Layout
from sgdip.experiment.cells import Cell, Experiment, Place
from sgdip.experiment.outcome import Outcome
from sgdip.stopping.records import standard_error

FORMAT = 1  # of run.json and the files beside it
KEYS = list(Place._fields)
COLUMNS = [
    *KEYS, "error", "stderr", "k", "limit", "status", "c0", "rank", "runs", "steps_per_epoch", "epochs_run",
    "k_step", "error_spread", "k_spread", "failures", "ratio", "worst_ratio",
]  # fmt: skip


@dataclass(frozen=True, eq=False)
class Result:
    """`table` has a row for each cell, `curves` the error along the way, and `info` what run.json holds."""

    table: pd.DataFrame
    curves: pd.DataFrame
    info: dict[str, Any]


def layout_of(result: Result) -> Layout:
    return Layout.model_validate(result.info["layout"])


def assemble(experiment: Experiment, outcomes: list[Outcome]) -> Result:
    draws: dict[Place, list[Outcome]] = defaultdict(list)
    for cell, outcome in zip(experiment.cells, outcomes, strict=True):
        draws[cell.place].append(outcome)
    cells = {cell.place: cell for cell in experiment.cells}
    table = pd.DataFrame([_row(cell, draws) for cell in cells.values()], columns=COLUMNS)
    table = table.astype({column: float for column in COLUMNS if table[column].isna().all() and column != "c0"})
    curves = pd.concat(
        [
            pd.DataFrame(place._asdict() | first["curve"] | {"status": first["status"]})
            for place, (first, *_) in draws.items()
        ],
        ignore_index=True,
    )
    info = {
        "format": FORMAT,
        "name": experiment.name,
        "versions": {"sgdip": __version__, **versions()},
        "engine": experiment.engine,
        "config": experiment.config,
        "overrides": experiment.overrides,
        "layout": experiment.layout.model_dump(mode="json"),
        "rank": {name: ranks.tolist() for name, ranks in table.groupby("id", sort=False)["rank"]},
        "not_ok": table.loc[table["status"] != "ok", [*KEYS, "status"]].to_dict("records"),
    }
    return Result(table, curves, info)


def _row(cell: Cell, draws: dict[Place, list[Outcome]]) -> dict[str, Any]:
    own = draws[cell.place]
    statuses = [outcome["status"] for outcome in own]
    c0 = getattr(cell.job.method, "c0", None)
    row = cell.place._asdict() | own[0] | {"c0": f"{c0:g}" if isinstance(c0, float) else c0 or ""}
    row["failures"] = len(own) - statuses.count("ok")
    if len(own) > 1:
        row |= _over_draws(own) | {"status": next(s for s in ("diverged", "max_epochs", "ok") if s in statuses)}
    if cell.versus:
        others = draws[cell.place._replace(id=cell.versus)]
        with np.errstate(all="ignore"):
            ratios = np.divide([o.get("error", np.inf) for o in own], [o.get("error", np.nan) for o in others])
        row |= {"ratio": np.median(ratios), "worst_ratio": np.max(ratios)}
    return row


def _over_draws(outcomes: list[Outcome]) -> dict[str, Any]:
    """Means over the noise draws that did not diverge."""
    frame = pd.DataFrame(outcomes, columns=COLUMNS)
    errors = frame["error"].dropna().to_numpy()
    return {
        **frame[["error", "k", "limit"]].astype(float).mean().to_dict(),
        "epochs_run": frame["epochs_run"].max(),
        "rank": int(frame["rank"].max()),
        "stderr": standard_error(errors) if len(errors) else None,
        "error_spread": None,
        "k_spread": None,
    }
