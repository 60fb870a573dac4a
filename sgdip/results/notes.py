"""The notes of a result that come from its computed cells, each with the cells that it is about."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from sgdip.cell.outcome import Outcome
from sgdip.common.text import one_line
from sgdip.config.experiment import Experiment, Place


def notes_of_cells(experiment: Experiment, outcomes: list[Outcome]) -> Iterator[str]:
    """Yield each distinct note of the outcomes once, unless the experiment's checks have issued it already."""
    places_by_note: dict[str, dict[Place, None]] = defaultdict(dict)  # the inner dict is an ordered set
    for cell, outcome in zip(experiment.cells, outcomes, strict=True):
        for text in outcome.get("notes", ()):
            if text not in experiment.notes:
                places_by_note[text][cell.place] = None
    all_places = {cell.place for cell in experiment.cells}
    for text, places in places_by_note.items():
        if len(places) == len(all_places):
            yield text
        else:
            yield f"{_described(list(places), all_places)}: {text}"


def _described(places: list[Place], all_places: set[Place]) -> str:
    """Name some cells of an experiment: one by its place, and several by their entries."""
    ids = dict.fromkeys(place.id for place in places)
    cells_of_ids = sum(place.id in ids for place in all_places)
    entries = one_line(", ".join(ids))
    if len(places) == cells_of_ids:
        return entries
    if len(places) == 1:
        return places[0].describe()
    return f"{entries}, in {len(places)} of {cells_of_ids} cells"


def notes_of_tuning(experiment: Experiment) -> Iterator[str]:
    """Yield a note for each entry whose tuned values all diverged or tied, or whose best is at an end of its list."""
    cells = {cell.place: cell for cell in experiment.cells}.values()
    totals = Counter(cell.place.id for cell in cells)
    for name, count in Counter(cell.place.id for cell in cells if cell.all_diverged).items():
        yield (
            f"{experiment.name}: {one_line(name)}: every tuned value diverged in {count} of {totals[name]} cells, so "
            "the first is shown there; try other values, such as smaller steps"
        )
    finite = [cell for cell in cells if not cell.all_diverged]
    for name, count in Counter(cell.place.id for cell in finite if cell.all_tied).items():
        yield (
            f"{experiment.name}: {one_line(name)}: every tuned value gave the same result in {count} of "
            f"{totals[name]} cells, so the first is shown there"
        )
    ends = Counter((cell.place.id, key) for cell in finite if not cell.all_tied for key in cell.at_end)
    for (name, key), count in ends.items():
        yield (
            f"{experiment.name}: {one_line(name)}: the best {key} is at the end of its list in {count} of "
            f"{totals[name]} cells, so a better one may lie beyond; the column tuned_at_end says where"
        )
