"""The choice among the values of `tune`, from trial runs that are not reported."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from math import inf, isclose, isnan

from sgdip.cell.outcome import Outcome
from sgdip.common.errors import note
from sgdip.common.text import one_line
from sgdip.config.experiment import Experiment, Place
from sgdip.results.noise_draws import merged

_TIE = 1e-9  # relative; errors that differ by rounding must give the same choice on every CPU


def with_best_candidates(experiment: Experiment, trials: Iterator[Outcome]) -> Experiment:
    """Takes an outcome from `trials` for each cell that has a trial, in their order."""
    outcomes: dict[Place, dict[int | None, list[Outcome]]] = defaultdict(lambda: defaultdict(list))
    for cell in experiment.cells:
        if cell.trial:
            outcomes[cell.place][cell.candidate].append(next(trials))
    best = {}
    for place, candidates in outcomes.items():
        errors = {number: _error(merged(draws, experiment.layout.error)) for number, draws in candidates.items()}
        least = min(errors.values())
        best[place] = next(number for number, error in errors.items() if isclose(error, least, rel_tol=_TIE))
    cells = [
        replace(cell, trial=None) for cell in experiment.cells if not cell.trial or cell.candidate == best[cell.place]
    ]
    return replace(experiment, cells=cells)


def _error(outcome: Outcome) -> float:
    """A candidate that diverges, on any draw, loses."""
    return inf if outcome["status"] == "diverged" or isnan(outcome["error"]) else float(outcome["error"])


def note_ends(experiment: Experiment) -> None:
    """Say where a chosen value is the first or the last of its list."""
    cells = {cell.place: cell for cell in experiment.cells}.values()
    totals = Counter(cell.place.id for cell in cells)
    ends = Counter((cell.place.id, key) for cell in cells for key in cell.at_end)
    for (name, key), count in ends.items():
        note(
            f"{experiment.name}: {one_line(name)}: the best {key} is at the end of its list in {count} of "
            f"{totals[name]} cells, so a better one may lie beyond; the column tuned_at_end says where"
        )
