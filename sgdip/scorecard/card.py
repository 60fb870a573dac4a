"""The scorecard of a folder of results: its verdicts on printed numbers and on claims, as CSV and Markdown."""

import csv
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from tabulate import tabulate

from sgdip.common.errors import InputError
from sgdip.common.text import level, markdown, scientific
from sgdip.config.model import bundled, load
from sgdip.folders.result_folder import as_csv, holds, read_result
from sgdip.results.result import PlainResult, draws_of
from sgdip.scorecard import verdicts
from sgdip.scorecard.claims import CLAIMS, YARDSTICKS, judge_claims
from sgdip.scorecard.printed import Published, bundled_table, bundled_tables, is_experiment_of, why_not_scored
from sgdip.scorecard.ranges import read_ranges

FITTED = "rests on a constant that the paper does not print, and that was fitted to its printed numbers"


@dataclass(frozen=True, eq=False)
class Scorecard:
    """The results in a folder, with a row of `scores` for each printed number and one of `claims` for each claim."""

    results: dict[str, PlainResult]  # by the names of their folders
    scores: pd.DataFrame
    claims: pd.DataFrame
    unscored: dict[str, str]  # results that look like a paper's and are not judged, each with the reason
    without_ranges: dict[str, Published]  # those among them that lack only their ranges

    @classmethod
    def of(cls, folder: Path, verify: bool = True) -> "Scorecard":
        """Make the scorecard from the stored files alone. Nothing is run."""
        results = {name: read_result(folder / name, verify) for name in _stored_names(folder)}
        scores = []
        unscored = {}
        without_ranges = {}
        for name, result in results.items():
            paper, reason = _stands_for(result, folder / name)
            if reason:
                unscored[name] = reason
            if paper is None:
                continue
            ranges = read_ranges(folder / name, result)
            if ranges is None:
                unscored[name] = "its ranges are missing; run its config again, with --judge"
                without_ranges[name] = paper
            else:
                scores.append(verdicts.score(name, paper, result.table, ranges))
        claim_sources = {}
        for name, result in results.items():
            if not any(name in claim.sources for claim in CLAIMS):
                continue
            if is_experiment_of(load(bundled()[name]), result.info["config"]):
                claim_sources[name] = result
            else:
                unscored.setdefault(name, "it is not the bundled experiment that the paper's claims are tested on")
        all_scores = pd.concat(scores or [verdicts.as_frame([])], ignore_index=True)
        return cls(results, all_scores, judge_claims(claim_sources), unscored, without_ranges)

    def files(self) -> dict[str, str]:
        """Return the texts of scorecard.csv and scorecard.md."""
        return {"scorecard.csv": as_csv(self.scores), "scorecard.md": self._markdown()}

    def by_table(self) -> pd.DataFrame:
        """Return a row for each table, with the counts of its verdicts and what its ranges rest on."""
        rows = [
            (name, *verdicts.counts(scores), self._pools(name, scores))
            for name, scores in self.scores.groupby("table", sort=False)
        ]
        return pd.DataFrame(rows, columns=["table", *verdicts.VERDICTS, "a cell's ranges rest on"])

    def _pools(self, name: str, scores: pd.DataFrame) -> str:
        unit = "noise draws" if draws_of(self.results[name]) > 1 else "runs"
        kinds = []
        for exact_mean, pools in scores[scores["pool"] > 0].groupby("exact_mean")["pool"]:
            size = f"{pools.min():,} to {pools.max():,}" if pools.max() > pools.min() else f"{pools.min():,}"
            kinds.append(f"the exact expectation and {size} fresh {unit}" if exact_mean else f"{size} fresh {unit}")
        return ", or ".join(reversed(kinds)) or "–"

    def differing(self) -> pd.DataFrame:
        """Return the numbers that differ, with the evidence, as text."""

        def shown(value: float, quantity: str) -> str:
            return f"{value:.5g}" if quantity == "k" else scientific(value)

        rows = []
        for at, row in enumerate(self.scores[self.scores["verdict"] == "differs"].itertuples(), start=1):
            cell = f"{row.problem}, ν = {row.nu:g}, ε = {level(row.eps)}, {row.id}{'†' if row.fitted else ''}"
            span = f"{shown(row.low, row.quantity)} to {shown(row.high, row.quantity)}" if row.sampled else "–"
            ours = shown(row.ours, row.quantity)
            rows.append((at, row.table, cell, row.quantity, row.printed, ours, span, row.cause))
        return pd.DataFrame(rows, columns=["", "table", "cell", "number", "printed", "ours", "range", "likely cause"])

    def claims_tally(self) -> str:
        """Return the counts of the verdicts on claims, as a phrase."""
        counts = [(self.claims["verdict"] == verdict).sum() for verdict in ("holds", "holds in part", "does not hold")]
        return "{} claims in words: {} hold, {} hold in part, {} do not hold".format(len(self.claims), *counts)

    def _markdown(self) -> str:
        def table(frame: pd.DataFrame) -> str:
            return tabulate(frame.astype(str).map(markdown).to_numpy(), list(frame), "pipe", disable_numparse=True)

        parts = ["# Scorecard against the papers", f"{verdicts.tally(self.scores)}."]
        if len(self.scores):
            parts += [verdicts.kinds(self.scores), table(self.by_table()), "## The rule", verdicts.RULE]
            parts += ["`scorecard.csv` gives the verdict and the evidence for every number.", "## Numbers that differ"]
            differing = self.differing()
            parts.append(table(differing) if len(differing) else "None.")
            if any("†" in cell for cell in differing["cell"]):
                parts.append(f"† {FITTED}.")
        if len(self.claims):
            parts += ["## Claims", f"{self.claims_tally()}. {YARDSTICKS}", table(self.claims)]
        return "\n\n".join(parts) + "\n"


def _stored_names(folder: Path) -> list[str]:
    """Return the names of the results under `folder`, the bundled ones first."""
    order = {name: at for at, name in enumerate(bundled())}
    names = (path.parent.name for path in folder.glob("*/table.csv"))
    return sorted(names, key=lambda name: (order.get(name, len(order)), name))


def _stands_for(result: PlainResult, folder: Path) -> tuple[Published | None, str | None]:
    """Return the printed numbers that a stored result stands for, or else the reason why it stands for none.

    Both are None for a result that has nothing to do with a paper.
    """
    info = result.info
    name = folder.name
    if "printed" in info:
        paper = Published(folder / "run.json", str(info["printed"]))
    elif table := bundled_table(info["config"]):
        paper = table
        if name != table.path.stem and (folder.parent / table.path.stem / "table.csv").is_file():
            return None, f"it repeats {table.path.stem}"
    elif info["config"].get("published") or name in bundled_tables():
        return None, "it is not the experiment that the printed numbers are for"
    else:
        return None, None
    reason = why_not_scored(paper, info["config"], info["overrides"])
    return (None, reason) if reason else (paper, None)


def scorecard_faults(folder: Path, names: list[str] | None) -> tuple[list[str], str] | None:
    """Return the faults of the stored scorecard, and what to say if there are none.

    If only the results with these `names` are being checked, and the scorecard does not concern them, return None.
    """
    if names is not None and not any((folder / name).is_file() for name in ("scorecard.csv", "scorecard.md")):
        return None
    try:
        card = Scorecard.of(folder, verify=False)
    except (InputError, KeyError, ValueError) as error:
        # With names, the fault may lie in another result. If it lies in theirs, it has been reported.
        return None if names else ([f"it cannot be made from the stored results: {error}"], "")
    stored_rows = _rows(folder / "scorecard.csv")
    is_of_format_1 = all(result.info["format"] == 1 for result in card.results.values())
    if is_of_format_1 and stored_rows and "sampled" not in stored_rows[0]:
        return [], "not checked, as an older rule made it; `sgdip report` makes a new one"
    files = card.files()
    faults = [
        f"{name} does not follow from the stored results" for name in files if not holds(folder / name, files[name])
    ]
    if faults and names is not None and not _concerns(names, card, stored_rows):
        return None
    if faults:
        faults.append("`sgdip report` writes it anew")
    return faults, "agrees with the stored results"


def _concerns(names: list[str], card: Scorecard, stored_rows: list[list[str]]) -> bool:
    """Say whether the scorecard judges any of these results. A newer result leaves it merely incomplete."""
    judged = {row[0] for row in stored_rows} | set(", ".join(card.claims["tested on"]).split(", "))
    return not stored_rows or bool(judged & set(names))


def _rows(path: Path) -> list[list[str]]:
    try:
        return list(filter(None, csv.reader(path.read_text(encoding="utf-8", errors="replace").splitlines())))
    except (OSError, csv.Error):
        return []
