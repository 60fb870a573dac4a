"""The scorecard of a folder of results: its verdicts on printed numbers and on claims, as CSV and Markdown."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from tabulate import tabulate

from sgdip.common.text import level, markdown, scientific
from sgdip.config.model import bundled, load
from sgdip.folders.integrity import read_stored
from sgdip.folders.printed import Published, bundled_table, bundled_tables, is_experiment_of, why_not_scored
from sgdip.folders.result_folder import as_csv
from sgdip.folders.update import read_ranges
from sgdip.results.result import Result
from sgdip.scorecard import verdicts
from sgdip.scorecard.claims import CLAIMS, YARDSTICKS, judge_claims

FITTED = "rests on a constant that the paper does not print, and that was fitted to its printed numbers"


@dataclass(frozen=True, eq=False)
class Scorecard:
    results: dict[str, Result]  # by the names of their folders
    scores: pd.DataFrame
    claims: pd.DataFrame
    unscored: dict[str, str]  # results that look like a paper's and are not judged, each with the reason

    @classmethod
    def of(cls, folder: Path, verify: bool = True) -> "Scorecard":
        """From the stored files alone. Nothing is run."""
        results = {name: read_stored(folder / name, verify) for name in stored_names(folder)}
        scores, unscored = [], {}
        for name, result in results.items():
            paper, reason = stands_for(result, folder / name)
            ranges = read_ranges(folder / name, result) if paper else None
            if paper and ranges is not None:
                scores.append(verdicts.score(name, paper, result.table, ranges))
            elif paper or reason:
                unscored[name] = reason or "its ranges are missing; run its config again, with --judge"
        sources = {}
        for name in filter({name for claim in CLAIMS for name in claim.sources}.__contains__, results):
            if is_experiment_of(load(bundled()[name]), results[name].info["config"]):
                sources[name] = results[name]
            else:
                unscored.setdefault(name, "it is not the bundled experiment that the paper's claims are tested on")
        claims = judge_claims(sources)
        return cls(results, pd.concat(scores or [verdicts.as_frame([])], ignore_index=True), claims, unscored)

    def files(self) -> dict[str, str]:
        return {"scorecard.csv": as_csv(self.scores), "scorecard.md": self._markdown()}

    def by_table(self) -> pd.DataFrame:
        """The counts of the verdicts, and what each table's ranges rest on."""
        rows = [
            (name, *((scores["verdict"] == verdict).sum() for verdict in verdicts.VERDICTS), self._pools(name, scores))
            for name, scores in self.scores.groupby("table", sort=False)
        ]
        return pd.DataFrame(rows, columns=["table", *verdicts.VERDICTS, "a cell's ranges rest on"])

    def _pools(self, name: str, scores: pd.DataFrame) -> str:
        unit = "noise draws" if self.results[name].info["config"]["noise"]["draws"] > 1 else "runs"
        kinds = []
        for exact_mean, pools in scores[scores["pool"] > 0].groupby("exact_mean")["pool"]:
            size = f"{pools.min():,}" + f" to {pools.max():,}" * bool(pools.max() > pools.min())
            kinds.append("the exact expectation and " * bool(exact_mean) + f"{size} fresh {unit}")
        return ", or ".join(reversed(kinds)) or "–"

    def differing(self) -> pd.DataFrame:
        """The numbers that differ, with the evidence, as text."""

        def shown(value: float, quantity: str) -> str:
            return f"{value:.5g}" if quantity == "k" else scientific(value)

        rows = [
            (
                at, row.table, f"{row.problem}, ν = {row.nu:g}, ε = {level(row.eps)}, {row.id}" + "†" * row.fitted,
                row.quantity, row.printed, shown(row.ours, row.quantity),
                f"{shown(row.low, row.quantity)} to {shown(row.high, row.quantity)}" if row.sampled else "–", row.cause,
            )
            for at, row in enumerate(self.scores[self.scores["verdict"] == "differs"].itertuples(), start=1)
        ]  # fmt: skip
        return pd.DataFrame(rows, columns=["", "table", "cell", "number", "printed", "ours", "range", "likely cause"])

    def claims_tally(self) -> str:
        counts = [(self.claims["verdict"] == verdict).sum() for verdict in ("holds", "holds in part", "does not hold")]
        return "{} claims in words: {} hold, {} hold in part, {} do not hold".format(len(self.claims), *counts)

    def _markdown(self) -> str:
        def table(frame: pd.DataFrame) -> str:
            return tabulate(frame.astype(str).map(markdown).to_numpy(), list(frame), "pipe", disable_numparse=True)

        parts = ["# Scorecard against the papers", f"{verdicts.tally(self.scores)}."]
        if len(self.scores):
            parts += [verdicts.kinds(self.scores), table(self.by_table()), "## The rule", verdicts.RULE]
            parts += ["`scorecard.csv` gives the verdict and the evidence for every number.", "## Numbers that differ"]
            parts += [table(differing) if len(differing := self.differing()) else "None."]
            parts += [f"† {FITTED}."] * any("†" in cell for cell in differing["cell"])
        if len(self.claims):
            parts += ["## Claims", f"{self.claims_tally()}. {YARDSTICKS}", table(self.claims)]
        return "\n\n".join(parts) + "\n"


def stored_names(folder: Path) -> list[str]:
    """The results under `folder`, the bundled ones first."""
    order = {name: at for at, name in enumerate(bundled())}
    names = (path.parent.name for path in folder.glob("*/table.csv"))
    return sorted(names, key=lambda name: (order.get(name, len(order)), name))


def stands_for(result: Result, folder: Path) -> tuple[Published | None, str | None]:
    """The printed numbers that a stored result stands for, or why it stands for none."""
    info, name = result.info, folder.name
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
