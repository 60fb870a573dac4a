"""The text of one number in a printed table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sgdip.common.text import scientific
from sgdip.results.result import KEYS

CellRow = dict[str, Any]  # a row of table.csv

FOOTNOTES = {
    "max_epochs": ("*", "reached max_epochs before its stopping rule decided"),
    "unreached": ("†", "never reached its target; its best error is shown"),
}


@dataclass(frozen=True)
class TableEntry:
    text: str
    source: tuple[Any, ...] = ()  # problem, nu, eps, id and column of the number that it shows


def cell_entry(cell: CellRow | None, column: str, k_decimals: int) -> TableEntry:
    if cell is None:
        return TableEntry("")
    return TableEntry(_shown(cell, column, k_decimals), (*(cell[key] for key in KEYS), column))


def _shown(cell: CellRow, column: str, k_decimals: int) -> str:
    value = cell[column]
    if column == "error" and cell["status"] == "diverged":
        return "diverged"
    if pd.isna(value) or value == "":
        return "–"
    mark = FOOTNOTES[cell["status"]][0] if column == "error" and cell["status"] in FOOTNOTES else ""
    if column in ("error", "stderr", "limit", "minimum", "delta", "c0_value"):
        return scientific(value) + mark
    if column == "k":
        return f"{value:.{0 if cell['steps_per_epoch'] == 1 else k_decimals}f}"
    if column.endswith("ratio"):
        return f"{value:.2f}" if value < 1000 else scientific(value, 2)
    if column == "parameter":  # Tikhonov's α, or a rank
        return f"{value:.4g}" if 1 <= value < 1e4 else scientific(value)
    return str(value) if column == "c0" else f"{value:.0f}"


def fitted_slope(cells: list[CellRow]) -> float | None:
    """Of the least-squares line through ln e against ln ε, or ln δ, over the cells whose status is ok."""
    sound = [cell for cell in cells if cell["status"] == "ok" and cell["eps"] > 0 and cell["error"] > 0]
    eps, errors = [cell["eps"] for cell in sound], [cell["error"] for cell in sound]
    if len(set(eps)) < 2:
        return None
    return float(np.polyfit(np.log(eps), np.log(errors), 1)[0])
