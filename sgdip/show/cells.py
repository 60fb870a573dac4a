"""What both the table and the figure need to know about a result's cells."""

import numpy as np
import pandas as pd

from sgdip.common.text import split_size
from sgdip.config.presentation import Layout
from sgdip.results.result import CellRow


def has_sizes(table: pd.DataFrame, layout: Layout) -> bool:
    """Return whether `problem.n` is a list. Otherwise a column n belongs to a method that varies its own key n."""
    method_varies_n = any("n" in [*method.swept, *method.tuned] for method in layout.methods)
    return "n" in table and not method_varies_n


def without_size(cell: CellRow) -> str:
    """Return the name of the cell's problem without its size: `shaw` for `shaw n=100`."""
    problem, size = split_size(cell["problem"])
    return problem if size == str(cell["n"]) else str(cell["problem"])


def fitted_slope(cells: list[CellRow]) -> float | None:
    """Return the slope of the least-squares line through ln e against ln ε, over the cells whose status is ok.

    δ is proportional to ε, so this is also the slope against ln δ. It is None if these cells determine no line.
    """
    usable = [cell for cell in cells if cell["status"] == "ok" and cell["eps"] > 0 and cell["error"] != 0]
    noise_levels = [cell["eps"] for cell in usable]
    errors = [cell["error"] for cell in usable]
    if len(set(noise_levels)) < 2 or not all(error > 0 for error in errors):
        return None
    slope, _ = np.polyfit(np.log(noise_levels), np.log(errors), 1)
    return float(slope)
