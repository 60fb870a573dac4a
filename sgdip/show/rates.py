"""The rate at which the error falls with the noise level."""

import numpy as np
import pandas as pd


def fitted_slope(cells: pd.DataFrame) -> float | None:
    """Of the least-squares line through ln e against ln ε, or ln δ, over the cells whose status is ok."""
    sound = cells[(cells["status"] == "ok") & (cells["eps"] > 0) & (cells["error"] > 0)]
    if sound["eps"].nunique() < 2:
        return None
    return float(np.polyfit(np.log(sound["eps"]), np.log(sound["error"]), 1)[0])
