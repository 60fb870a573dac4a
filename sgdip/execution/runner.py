"""Running experiments: each distinct cell once, from the store where it can be."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

from sgdip.cell.job import Job
from sgdip.cell.outcome import Outcome
from sgdip.common.libraries import single_blas_thread
from sgdip.config.experiment import Experiment
from sgdip.execution.cache_key import key_of
from sgdip.execution.store import Store
from sgdip.problems.problem import Problem
from sgdip.results.tuning import note_ends, with_best_candidates

if TYPE_CHECKING:
    from sgdip.results.result import PlainResult

Task = tuple[Problem, Job]

_EPOCHS_TIMES_EPS = 10  # about how far a stopping rule goes in the papers' tables


@dataclass(frozen=True)
class Runner:
    """Computes on `jobs` cores or on a Dask `scheduler`, and keeps what it has finished in the `store`."""

    store: Store | None = None
    jobs: int | None = None
    scheduler: str | None = None
    on_progress: Callable[[int, int], None] = lambda done, total: None  # of the cells that are not in the store

    def results(
        self, experiments: Sequence[Experiment], meanwhile: Callable[[], object] = lambda: None
    ) -> Generator["PlainResult", None, None]:
        """Yield each experiment's result, in order, while the later ones are still being computed.

        `meanwhile` is called once the work has started, if there is any: the time for slow imports.
        """
        experiments = self.tuned(experiments)
        groups = [[(one.problems[cell.place.problem], cell.job) for cell in one.cells] for one in experiments]
        with self._started(groups, meanwhile) as finished:
            from sgdip.results.result import assemble

            for experiment, outcomes in zip(experiments, finished, strict=True):
                note_ends(experiment)
                yield assemble(experiment, outcomes)

    def tuned(self, experiments: Sequence[Experiment]) -> list[Experiment]:
        """Run the trials of `tune`, and keep the best candidate at each place."""
        tasks = [
            (one.problems[cell.place.problem], cell.trial) for one in experiments for cell in one.cells if cell.trial
        ]
        if not tasks:
            return list(experiments)
        outcomes = iter(self.outcomes(tasks))
        return [with_best_candidates(one, outcomes) for one in experiments]

    def outcomes(self, tasks: Sequence[Task]) -> list[Outcome]:
        """Of jobs that belong to no experiment, in order."""
        with self._started([tasks], lambda: None) as finished:
            return next(finished)

    @contextmanager
    def _started(
        self, groups: Sequence[Sequence[Task]], meanwhile: Callable[[], object]
    ) -> Iterator[Iterator[list[Outcome]]]:
        """Gives each group's outcomes as soon as it has them all. Leaving the block stops the work."""
        digest = cache(Problem.digest)
        problems = {digest(problem): problem for group in groups for problem, _ in group}  # equal ones share an SVD
        keys = [[key_of(digest(problem), job) for problem, job in group] for group in groups]
        tasks = {}
        for group, needed in zip(groups, keys, strict=True):
            for key, (problem, job) in sorted(zip(needed, group, strict=True), key=_longest_first):
                tasks[key] = problems[digest(problem)], job
        outcomes = {key: outcome for key in tasks if self.store and (outcome := self.store.get(key))}
        missing, reused = {key: task for key, task in tasks.items() if key not in outcomes}, len(outcomes)
        self.on_progress(0, len(missing))

        def outcome_for(key: str) -> Outcome:
            while key not in outcomes:
                outcomes.update([next(finished)])
                self.on_progress(len(outcomes) - reused, len(missing))
            return outcomes[key]

        with ExitStack() as stack:
            if missing:
                from sgdip.execution.cluster import on_cluster
                from sgdip.execution.workers import on_cores

                keep = self.store.put if self.store else lambda key, outcome: None
                stack.enter_context(single_blas_thread())
                if self.scheduler:
                    finished = stack.enter_context(on_cluster(missing, keep, self.scheduler))
                else:
                    on_progress = getattr(
                        self.on_progress, "within_cells", lambda running: None
                    )  # the progress bar has it
                    finished = stack.enter_context(on_cores(missing, keep, self.jobs, on_progress))
                meanwhile()
            yield ([outcome_for(key) for key in needed] for needed in keys)


def _longest_first(keyed: tuple[str, Task]) -> tuple[float, ...]:
    """A guess, from the config alone. With the short cells last, the cores finish together."""
    _, (_, job) = keyed
    epochs = getattr(job.stop, "epochs", None)
    if not isinstance(epochs, float):
        epochs = _EPOCHS_TIMES_EPS / job.eps if job.eps else job.max_epochs
    return -job.traits.random, -job.runs * min(epochs, job.max_epochs), job.eps, job.nu
