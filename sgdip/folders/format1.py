"""The check of a result of format 1. It has no checksums and no runs, and its version planned and set it otherwise."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from sgdip.common.text import latex, markdown
from sgdip.config.expand import Cell
from sgdip.folders.integrity import contradictions, essence
from sgdip.results.compare import differences
from sgdip.results.result import KEYS, PlainResult, describe
from sgdip.show.table import lay_out


def faults(folder: Path, stored: PlainResult, fresh: PlainResult, cells: list[Cell]) -> Iterator[str]:
    yield from differences(*_as_far_as_both_go(stored, fresh), cells, unchecked=("rank", "epochs_run"))
    if stored.info["config"]["noise"]["draws"] == 1:
        ends = stored.table.merge(stored.curves.groupby(KEYS, as_index=False).agg(end=("k", "max")))
        for place in ends.loc[~np.isclose(ends["epochs_run"], ends["end"]), KEYS].to_numpy():
            yield f"{describe(place)}: its stored curve does not end at its epochs_run"
    expected = essence(fresh.info)
    yield from (
        f"run.json: its {key} is not the config's" for key, own in essence(stored.info).items() if own != expected[key]
    )
    yield from contradictions(stored, lambda name, text: _has_the_numbers(folder / name, stored))


def _as_far_as_both_go(stored: PlainResult, fresh: PlainResult) -> tuple[PlainResult, PlainResult]:
    fresh = replace(fresh, table=fresh.table.filter(list(stored.table)), runs=stored.runs)

    def cut(result: PlainResult, other: PlainResult) -> PlainResult:
        ends = other.curves.groupby(KEYS, as_index=False)["k"].max()
        end = result.curves[KEYS].merge(ends, "left")["k"].fillna(np.inf).to_numpy()
        return replace(result, curves=result.curves[result.curves["k"] <= end * (1 + 1e-8)])  # k has nine digits

    return cut(stored, fresh), cut(fresh, stored)


def _has_the_numbers(path: Path, stored: PlainResult) -> bool:
    """Whether a table shows each of the result's numbers, wherever it puts them."""
    escaped, separator = (markdown, r"(?<!\\)\|") if path.suffix == ".md" else (latex, r" & | \\\\")
    fields = Counter(field.strip() for field in re.split(separator, path.read_text("utf-8", errors="replace")))
    entries = (entry for block in lay_out(stored).blocks for row in block for entry in row)
    return Counter(escaped(entry.text) for entry in entries if entry.source) <= fields
