"""Running experiments: each distinct cell once, from the store where it can be."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing

from sgdip.common.blas import single_blas_thread
from sgdip.execution.cluster import on_cluster
from sgdip.execution.store import Store, key_of
from sgdip.execution.workers import Tasks, on_threads
from sgdip.experiment.cells import Experiment
from sgdip.experiment.result import Result, assemble


def run_experiments(
    experiments: Sequence[Experiment],
    store: Store | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Iterator[Result]:
    """Yield each experiment's result, in order, while the later ones are still being computed."""
    tasks: Tasks = {}
    keys = []
    for experiment in experiments:
        digests = {name: problem.digest() for name, problem in experiment.problems.items()}
        keys.append([key_of(digests[cell.place.problem], cell.job) for cell in experiment.cells])
        # Low noise means a long run, and long runs first keep the cores evenly busy to the end.
        for key, cell in sorted(zip(keys[-1], experiment.cells, strict=True), key=lambda pair: pair[1].place.eps):
            tasks[key] = experiment.problems[cell.place.problem], cell.job
    outcomes = {key: outcome for key in tasks if store and (outcome := store.get(key))}
    missing, reused = {key: task for key, task in tasks.items() if key not in outcomes}, len(outcomes)
    keep = store.put if store else lambda key, outcome: None
    finished = on_cluster(missing, keep, scheduler) if scheduler else on_threads(missing, keep, jobs)
    on_progress(0, len(missing))
    with single_blas_thread(), closing(finished):
        for experiment, needed in zip(experiments, keys, strict=True):
            for key in needed:
                while key not in outcomes:
                    outcomes.update([next(finished)])
                    on_progress(len(outcomes) - reused, len(missing))
            yield assemble(experiment, [outcomes[key] for key in needed])
