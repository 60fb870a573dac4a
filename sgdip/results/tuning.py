"""The choice among the values of `tune`, from trial runs that are not reported."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from math import inf, isclose, isnan

from sgdip.cell.outcome import Outcome
from sgdip.config.experiment import Experiment, Place
from sgdip.results.noise_draws import merged
from sgdip.stopping.stop import Stop
from sgdip.stopping.tolerance import Tolerance

_TIE = 1e-9  # errors that differ by less than this share are equal, so that every CPU makes the same choice


def with_best_candidates(experiment: Experiment, trials: Iterator[Outcome]) -> Experiment:
    """Return the experiment with only the best candidate at each place.

    This takes one outcome from `trials` for each cell that has a trial, in the order of the cells.
    """
    draws: dict[Place, dict[int | None, list[Outcome]]] = defaultdict(lambda: defaultdict(list))
    stops: dict[Place, list[Stop]] = defaultdict(list)
    for cell in experiment.cells:
        if cell.trial:
            draws[cell.place][cell.candidate].append(next(trials))
            stops[cell.place].append(cell.trial.stop)
    best = {}
    all_diverged = {}
    all_tied = {}
    for place, candidates in draws.items():
        means = {number: merged(outcomes, experiment.layout.error) for number, outcomes in candidates.items()}
        winners = _smallest(_scores(means, stops[place]))
        best[place] = winners[0]
        all_tied[place] = len(winners) == len(means) > 1
        all_diverged[place] = all(mean["status"] == "diverged" for mean in means.values())
    cells = []
    for cell in experiment.cells:
        if not cell.trial:
            cells.append(cell)
        elif cell.candidate == best[cell.place]:
            place = cell.place
            cells.append(replace(cell, trial=None, all_diverged=all_diverged[place], all_tied=all_tied[place]))
    return replace(experiment, cells=cells)


def _scores(means: dict[int | None, Outcome], stops: list[Stop]) -> dict[int | None, float]:
    """Return the candidates' errors, or their epochs if some have reached a tolerance that they all share.

    Candidates that stop at one tolerance have about the same error, and differ in the work that it takes them.
    """
    if isinstance(stops[0], Tolerance) and all(stop == stops[0] for stop in stops):
        epochs = {number: mean["k"] for number, mean in means.items() if mean["status"] == "ok"}
        if epochs:
            return epochs
    return {number: _error(mean) for number, mean in means.items()}


def _smallest(scores: dict[int | None, float]) -> list[int | None]:
    """Return the candidates that tie for the smallest score, in their order."""
    least = min(scores.values())
    return [number for number, score in scores.items() if isclose(score, least, rel_tol=_TIE)]


def _error(outcome: Outcome) -> float:
    """Return a candidate's error. One that diverges, on any draw, loses against all others."""
    if outcome["status"] == "diverged" or isnan(outcome["error"]):
        return inf
    return float(outcome["error"])
