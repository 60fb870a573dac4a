"""Running experiments. Each distinct cell is computed once, or taken from the cache."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sgdip.cell.outcome import Outcome
from sgdip.common.errors import note
from sgdip.common.libraries import single_blas_thread
from sgdip.config.experiment import Experiment, Task
from sgdip.execution.cache import Cache
from sgdip.execution.cache_key import Keys
from sgdip.results.notes import notes_of_cells
from sgdip.results.tuning import with_best_candidates

if TYPE_CHECKING:
    from sgdip.execution.workers import Finished, Save, Tasks
    from sgdip.results.result import PlainResult

_EPOCHS_TIMES_EPS = 10  # a stop goes about this many epochs, divided by ε, in the papers' tables


@dataclass(frozen=True)
class Runner:
    """Computes cells on `jobs` cores or on a Dask `scheduler`, and writes each finished one to the `cache`.

    `on_progress(done, total)` counts the cells that were not in the cache. If it has a method `within_cells`, that is
    told how far the running cells have come.
    """

    cache: Cache | None = None
    jobs: int | None = None
    scheduler: str | None = None
    on_progress: Callable[[int, int], None] = lambda done, total: None

    def results(
        self, experiments: Sequence[Experiment], meanwhile: Callable[[], object] = lambda: None
    ) -> Generator["PlainResult", None, None]:
        """Yield each experiment's result, in order, while the later ones are still being computed.

        `meanwhile` is called once the work has started, if there is any. That is the time for slow imports.
        """
        experiments = self.tuned(experiments)
        groups = [list(map(experiment.task, experiment.cells)) for experiment in experiments]
        with self._started(groups, meanwhile) as pending_groups:
            from sgdip.results.result import assemble

            for experiment, pending in zip(experiments, pending_groups, strict=True):
                try:
                    outcomes = pending.wait()
                except Exception:  # there will be no result to carry the notes, and they may explain the error
                    for text in notes_of_cells(experiment, pending.so_far()):
                        note(text)
                    raise
                yield assemble(experiment, outcomes)

    def tuned(self, experiments: Sequence[Experiment]) -> list[Experiment]:
        """Run the trials of `tune`, and return the experiments with only the best candidate at each place."""
        tasks = [
            (experiment.problems[cell.place.problem], cell.trial)
            for experiment in experiments
            for cell in experiment.cells
            if cell.trial
        ]
        if not tasks:
            return list(experiments)
        outcomes = iter(self.outcomes(tasks))
        return [with_best_candidates(experiment, outcomes) for experiment in experiments]

    def outcomes(self, tasks: Sequence[Task]) -> list[Outcome]:
        """Return the outcomes of tasks that belong to no experiment, in order."""
        with self._started([tasks], lambda: None) as [pending]:
            return pending.wait()

    @contextmanager
    def _started(self, groups: Sequence[Sequence[Task]], meanwhile: Callable[[], object]) -> Iterator[list["_Pending"]]:
        """Start the work, and give the pending outcomes of each group. Leaving the block stops it."""
        keys = Keys()
        keys_by_group = [list(map(keys.of, group)) for group in groups]
        tasks = _distinct_tasks(groups, keys_by_group, keys)
        outcomes = self._cached(tasks)
        cached_count = len(outcomes)
        missing = {key: task for key, task in tasks.items() if key not in outcomes}
        self.on_progress(0, len(missing))

        def save(key: str, outcome: Outcome) -> None:
            if self.cache and keys.still_holds(key, tasks[key]):
                self.cache.put(key, outcome)

        def receive_next() -> None:
            key, outcome = next(finished)
            outcomes[key] = outcome
            self.on_progress(len(outcomes) - cached_count, len(missing))

        with ExitStack() as stack:
            if missing:
                stack.enter_context(single_blas_thread())
                finished = stack.enter_context(self._computing(missing, save))
                meanwhile()
            yield [_Pending(group_keys, outcomes, receive_next) for group_keys in keys_by_group]

    def _cached(self, tasks: "Tasks") -> dict[str, Outcome]:
        if self.cache is None:
            return {}
        return {key: outcome for key in tasks if (outcome := self.cache.get(key))}

    @contextmanager
    def _computing(self, tasks: "Tasks", save: "Save") -> Iterator["Finished"]:
        from sgdip.execution.cluster import on_cluster
        from sgdip.execution.workers import on_cores

        if self.scheduler:
            with on_cluster(tasks, save, self.scheduler) as finished:
                yield finished
        else:
            within_cells = getattr(self.on_progress, "within_cells", lambda running: None)
            with on_cores(tasks, save, self.jobs, within_cells) as finished:
                yield finished


@dataclass(frozen=True)
class _Pending:
    """The outcomes of a group of tasks, some of which may still be running."""

    keys: list[str]
    finished: dict[str, Outcome]  # of all groups, by key
    receive_next: Callable[[], None]  # waits for any one cell, and adds it to `finished`

    def wait(self) -> list[Outcome]:
        """Return the outcomes in order, once they are all there."""
        for key in self.keys:
            while key not in self.finished:
                self.receive_next()
        return self.so_far()

    def so_far(self) -> list[Outcome]:
        """Return the outcomes in order. That of an unfinished cell is empty."""
        return [self.finished.get(key, {}) for key in self.keys]


def _distinct_tasks(groups: Sequence[Sequence[Task]], keys_by_group: list[list[str]], keys: Keys) -> "Tasks":
    """Return the tasks by key, in the order in which they should start. Equal problems become one, with one SVD."""
    problems = {keys.problem_digest(problem): problem for group in groups for problem, _ in group}
    tasks = {}
    for group, group_keys in zip(groups, keys_by_group, strict=True):
        for key, (problem, job) in sorted(zip(group_keys, group, strict=True), key=_longest_first):
            tasks[key] = problems[keys.problem_digest(problem)], job
    return tasks


def _longest_first(keyed_task: tuple[str, Task]) -> tuple[float, ...]:
    """Rank a cell by a guess at its length. With the short cells last, the cores finish together."""
    _, (_, job) = keyed_task
    epochs = getattr(job.stop, "epochs", None)
    if not isinstance(epochs, float):
        epochs = _EPOCHS_TIMES_EPS / job.eps if job.eps else job.max_epochs
    return -job.traits.random, -job.runs * min(epochs, job.max_epochs), job.eps, job.nu
