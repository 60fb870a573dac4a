"""A verdict on every number that the papers print. `published.csv` holds those numbers."""

from collections.abc import Iterable
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy
from tabulate import tabulate

from sgdip.experiment.result import KEYS, Result
from sgdip.report.text import level, markdown, scientific

_LEVEL = 0.001
_MEASURED_RATE = 0.003  # by benchmarks/false_alarms.py
VERDICTS = ("exact", "consistent", "differs")
RULE = (
    "A number is exact if ours has the same printed digits. Otherwise it is consistent if "
    "|ln(printed/ours)| ≤ t·√2·s + r, and differs if not. Here s is the spread of the logarithm over 200 bootstrap "
    "resamples of our runs, each put through the same stopping rule, or the median of s in its column if that "
    "is larger; √2 allows for the paper's sample beside ours; "
    "t is Student's two-sided 0.1% quantile for the number of runs; and r is the printed rounding, plus one record "
    "for k. A deterministic number has s = r = 0, so it is exact or it differs."
)
FITTED = "rests on the constant c₁, which the paper does not print and which was fitted to its printed limits"


@cache
def published() -> pd.DataFrame:
    """One row a printed number, as the text that was printed."""
    frame = pd.read_csv(Path(__file__).with_name("published.csv"), dtype=str, comment="#")
    frame = frame.astype({"nu": float, "eps": float}).drop(columns="c0")
    numbers = frame.melt(["table", *KEYS], var_name="quantity", value_name="printed", ignore_index=False)
    return numbers.dropna().sort_index(kind="stable").reset_index(drop=True)


def judge(printed: str, ours: float, spread: float, runs: int, step: float = 0) -> tuple[str, float]:
    """The verdict, and the largest |ln(printed/ours)| that would be consistent."""
    half_digit = 10.0 ** int(Decimal(printed).as_tuple().exponent) / 2
    allowed = 0.0
    if runs > 1:
        t = scipy.special.stdtrit(runs - 1, 1 - _LEVEL / 2)
        allowed = t * np.sqrt(2) * spread + np.log1p((half_digit + step) / min(float(printed), ours or np.inf))
    if abs(ours - float(printed)) <= half_digit:
        return "exact", allowed
    return "consistent" if ours > 0 and abs(np.log(float(printed) / ours)) <= allowed else "differs", allowed


def steadied(table: pd.DataFrame) -> pd.DataFrame:
    """Raise each spread to the median of its column: one cell's bootstrap can come out far too small."""
    spreads = ["error_spread", "k_spread"]
    return table.assign(**np.maximum(table[spreads], table.groupby("id")[spreads].transform("median")))


def score(results: Iterable[Result]) -> pd.DataFrame:
    """The printed numbers of these results' tables. The exact engine has no sampling spread to judge by."""
    rows = []
    for result in results:
        cells = {tuple(cell[key] for key in KEYS): cell for cell in steadied(result.table).to_dict("records")}
        for number in published()[published()["table"] == result.info["name"]].to_dict("records"):
            cell = cells.get(tuple(number[key] for key in KEYS))
            if cell and result.info["engine"] != "exact":
                rows.append(number | _evidence(number, cell))
    return pd.DataFrame(
        rows, columns=[*published(), "ours", "verdict", "log_ratio", "allowed", "spread", "runs", "fitted"]
    )


def _evidence(number: dict[str, Any], cell: dict[str, Any]) -> dict[str, Any]:
    quantity = number["quantity"]
    ours, spread = cell[quantity], cell.get(f"{quantity}_spread", 0.0)
    runs = 1 if quantity == "limit" else int(cell["runs"])
    verdict, allowed = judge(number["printed"], ours, spread, runs, cell["k_step"] if quantity == "k" else 0)
    return {
        "ours": ours,
        "verdict": verdict,
        "log_ratio": round(np.log(float(number["printed"]) / ours), 4) if ours > 0 else np.nan,
        "allowed": round(allowed, 4),
        "spread": round(spread, 4),
        "runs": runs,
        "fitted": number["id"] == "rsvrg",
    }


def tally(scores: pd.DataFrame) -> str:
    counts = [int((scores["verdict"] == verdict).sum()) for verdict in VERDICTS]
    fitted = f" ({scores['fitted'].sum()} rest on a fitted constant)" if scores["fitted"].any() else ""
    return "{} printed numbers: {} exact, {} consistent, {} differ".format(len(scores), *counts) + fitted


def false_alarms(scores: pd.DataFrame) -> str:
    sampled = int((scores["runs"] > 1).sum())
    return (
        f"Expect about {_MEASURED_RATE * sampled:.1f} false alarms among the {sampled} sampled numbers, nearly all "
        f"in k. The level alone would give {_LEVEL * sampled:.1f}, but the bootstrap is approximate: judging our own "
        f"seeds against each other, the rule flags {_MEASURED_RATE:.1%}."
    )


def by_table(scores: pd.DataFrame) -> pd.DataFrame:
    counts = pd.crosstab(scores["table"], scores["verdict"])
    return counts.reindex(index=scores["table"].unique(), columns=VERDICTS, fill_value=0)


def differing(scores: pd.DataFrame) -> pd.DataFrame:
    """The numbers that differ, with the evidence, as text."""

    def shown(value: float, quantity: str) -> str:
        return f"{value:.5g}" if quantity == "k" else scientific(value)

    rows = [
        (
            row.table, f"{row.nu:g}", level(row.eps), row.id + "†" * row.fitted, row.quantity, row.printed,
            shown(row.ours, row.quantity),
            " to ".join(shown(row.ours * np.exp(sign * row.allowed), row.quantity) for sign in (-1, 1)),
        )
        for row in scores[scores["verdict"] == "differs"].itertuples()
    ]  # fmt: skip
    return pd.DataFrame(rows, columns=["table", "ν", "ε", "id", "number", "printed", "ours", "consistent range"])


def as_markdown(scores: pd.DataFrame) -> str:
    def table(frame: pd.DataFrame) -> str:
        return tabulate(frame.astype(str).map(markdown).to_numpy(), list(frame), "pipe", disable_numparse=True)

    return (
        f"# Scorecard against the papers\n\n{tally(scores)}.\n\n{table(by_table(scores).reset_index())}\n\n"
        f"## The rule\n\n{markdown(RULE)}\n\n{false_alarms(scores)}\n\n"
        f"## Numbers that differ\n\n{table(differing(scores))}\n\n† {FITTED}.\n\n"
        "`scorecard.csv` gives the verdict and the evidence for every number.\n"
    )
