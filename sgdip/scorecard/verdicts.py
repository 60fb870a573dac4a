"""The verdict on a printed number."""

import math
from decimal import Decimal
from typing import Any

import pandas as pd

from sgdip.cell.repeats import LEVEL, REPEATS
from sgdip.results.result import KEYS, CellRow, cells_of, place_of
from sgdip.scorecard.printed import Printed, Published

WIDEST = 3  # a range that reaches further than this factor to either side of its middle says little
VERDICTS = ("exact", "consistent", "inconclusive", "differs")
RULE = (
    "A deterministic number is exact if ours has every printed digit, and differs if not. "
    f"A sampled number is held against {REPEATS:,} repeats of its experiment. Each repeat takes as many runs as the "
    "paper did, at random from a pool of fresh ones, and applies the stopping rule to their mean. "
    f"The number's range holds the middle {1 - LEVEL:.1%} of the repeats, widened for the pool's limited size and for "
    "the printed rounding. A number outside its range differs. A number inside it is consistent, or inconclusive if "
    f"the range reaches more than a factor of {WIDEST} to either side. "
    "A few sampled numbers in a thousand differ by chance."
)
COLUMNS = [
    "table", *KEYS, "quantity", "printed", "ours", "verdict", "log_ratio", "allowed", "spread", "runs", "fitted",
    "sampled", "low", "high", "pool", "exact_mean", "cause",
]  # fmt: skip

_JUST_OUTSIDE = 0.2  # the share of a range's half-width, in ln, by which chance may exceed it


def half_digit(printed: str) -> float:
    """Return half a unit of the last printed digit, which is the most that rounding has changed the number."""
    return 10.0 ** int(Decimal(printed).as_tuple().exponent) / 2


def judge(printed: str, low: float, high: float, sampled: bool) -> tuple[str, float, float]:
    """Return the verdict, and the range of what could have been printed. A deterministic number has low = high."""
    low = max(low - half_digit(printed), 0)
    high = high + half_digit(printed)
    if not low <= float(printed) <= high:
        return "differs", low, high
    if not sampled:
        return "exact", low, high
    if high > WIDEST**2 * low:
        return "inconclusive", low, high
    return "consistent", low, high


def score(name: str, paper: Published, table: pd.DataFrame, ranges: pd.DataFrame | None) -> pd.DataFrame:
    """Return a row for each printed number. Without `ranges`, only limits and cells of a single run are judged."""
    cells = cells_of(table)
    known = [] if ranges is None else ranges.to_dict("records")
    spans = {(place_of(span), span["quantity"]): span for span in known}
    rows = [
        {"table": name} | _evidence(number, cells[number.place], spans.get((number.place, number.quantity)))
        for number in paper.numbers(cells)
        if ranges is not None or cells[number.place]["runs"] == 1 or number.quantity == "limit"
    ]
    return as_frame(rows)


def as_frame(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Return rows of scores as a frame, which has its columns even if it is empty."""
    return pd.DataFrame(rows, columns=COLUMNS).astype({"fitted": bool, "sampled": bool})


def _evidence(number: Printed, cell: CellRow, span: dict[str, Any] | None) -> dict[str, Any]:
    """Return a number's row of scorecard.csv. `span` is its row of ranges.csv, if it has one."""
    ours = cell[number.quantity]
    printed = float(number.text)
    sampled = span is not None or (cell["runs"] > 1 and number.quantity != "limit")
    span = span or {"low": ours, "high": ours, "spread": 0.0, "pool": 0, "exact_mean": False}
    verdict, low, high = judge(number.text, span["low"], span["high"], sampled)
    allowed = math.log(high / low) / 2 if low else math.inf
    return number.place._asdict() | {
        "quantity": number.quantity,
        "printed": number.text,
        "ours": ours,
        "verdict": verdict,
        "log_ratio": round(math.log(printed / ours), 4) if printed > 0 and ours > 0 else math.nan,
        "allowed": round(allowed, 4) if sampled else 0.0,
        "spread": round(span["spread"], 4),
        "runs": 1 if number.quantity == "limit" else int(cell["runs"]),
        "fitted": number.fitted,
        "sampled": sampled,
        "low": float(f"{low:.6g}"),
        "high": float(f"{high:.6g}"),
        "pool": int(span["pool"]),
        "exact_mean": span["exact_mean"],
        "cause": _likely_cause(number, cell["status"], low, high, sampled) if verdict == "differs" else "",
    }


def _likely_cause(number: Printed, status: str, low: float, high: float, sampled: bool) -> str:
    printed = float(number.text)
    if status != "ok":
        return f"our cell has the status {status}"
    if number.note:
        return number.note
    if high <= WIDEST * low and any(low <= printed * 10.0**shift <= high for shift in (-2, -1, 1, 2)):
        return "a misprinted exponent: the digits fit"
    if sampled and low > 0:
        margin = (high / low) ** (_JUST_OUTSIDE / 2)
        if low / margin <= printed <= high * margin:
            return "chance: it is only just outside the range"
    elif abs(printed - (low + high) / 2) <= high - low:
        return "the rounding of its last digit"
    return "unknown"


def counts(scores: pd.DataFrame) -> list[int]:
    """Return how many numbers have each of the `VERDICTS`."""
    return [int((scores["verdict"] == verdict).sum()) for verdict in VERDICTS]


def tally(scores: pd.DataFrame) -> str:
    """Return the counts of the verdicts, as a phrase."""
    exact, consistent, inconclusive, differing = counts(scores)
    verdicts = f"{exact} exact, {consistent} consistent, {inconclusive} inconclusive, {differing} differ"
    return f"{len(scores)} printed numbers: {verdicts}"


def kinds(scores: pd.DataFrame) -> str:
    """Return sentences that count the deterministic numbers apart from the sampled and the fitted ones."""
    deterministic = scores[~scores["sampled"]]
    exact = (deterministic["verdict"] == "exact").sum()
    text = f"Of the {len(deterministic)} deterministic numbers, {exact} are exact."
    if sampled := scores["sampled"].sum():
        text += f" The {sampled} sampled ones can be no more than consistent."
    if fitted := scores["fitted"].sum():
        text += f" {fitted} numbers rest on a fitted constant."
    return text
