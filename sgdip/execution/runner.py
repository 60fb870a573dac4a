"""Running experiments: each distinct cell once, from the store where it can be."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack
from functools import cache
from typing import TYPE_CHECKING

from sgdip.cell.job import Job
from sgdip.cell.outcome import Outcome
from sgdip.common.libraries import single_blas_thread
from sgdip.config.expand import Experiment
from sgdip.execution.cache_key import key_of
from sgdip.execution.store import Store
from sgdip.problems.problem import Problem
from sgdip.results.tuning import note_ends, with_best_candidates

if TYPE_CHECKING:
    from sgdip.results.result import PlainResult

Task = tuple[Problem, Job]
OnProgress = Callable[[int, int], None]  # hears (done, total) of the cells that are not in the store

_EPOCHS_TIMES_EPS = 10  # about how far a stopping rule goes in the papers' tables


def silent(done: int, total: int) -> None:
    pass


def run_experiments(
    experiments: Sequence[Experiment],
    store: Store | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    on_progress: OnProgress = silent,
    meanwhile: Callable[[], object] = lambda: None,
) -> Generator["PlainResult", None, None]:
    """Yield each experiment's result, in order, while the later ones are still being computed.

    `meanwhile` is called once the work has started, if there is any: the time for slow imports.
    """
    experiments = tuned(experiments, store, jobs, scheduler, on_progress)
    groups = [[(one.problems[cell.place.problem], cell.job) for cell in one.cells] for one in experiments]
    with ExitStack() as stack:
        finished = _start(stack, groups, store, jobs, scheduler, on_progress, meanwhile)
        from sgdip.results.result import assemble

        for experiment, outcomes in zip(experiments, finished, strict=True):
            note_ends(experiment)
            yield assemble(experiment, outcomes)


def tuned(
    experiments: Sequence[Experiment], store: Store | None, jobs: int | None, scheduler: str | None,
    on_progress: OnProgress,
) -> list[Experiment]:  # fmt: skip
    """Run the trials of `tune`, and keep the best candidate at each place."""
    tasks = [(one.problems[cell.place.problem], cell.trial) for one in experiments for cell in one.cells if cell.trial]
    if not tasks:
        return list(experiments)
    outcomes = iter(run_jobs(tasks, store, jobs, scheduler, on_progress))
    return [with_best_candidates(one, outcomes) for one in experiments]


def run_jobs(
    tasks: Sequence[Task],
    store: Store | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    on_progress: OnProgress = silent,
) -> list[Outcome]:
    """The outcomes of jobs that belong to no experiment, in order."""
    with ExitStack() as stack:
        return next(_start(stack, [tasks], store, jobs, scheduler, on_progress, lambda: None))


def _start(
    stack: ExitStack,
    groups: Sequence[Sequence[Task]],
    store: Store | None,
    jobs: int | None,
    scheduler: str | None,
    on_progress: OnProgress,
    meanwhile: Callable[[], object],
) -> Iterator[list[Outcome]]:
    """Start the missing cells, until `stack` closes. Gives each group's outcomes as soon as it has them all."""
    digest = cache(Problem.digest)
    problems = {digest(problem): problem for group in groups for problem, _ in group}  # equal ones share an SVD
    keys = [[key_of(digest(problem), job) for problem, job in group] for group in groups]
    tasks = {
        key: (problems[digest(problem)], job)
        for group, needed in zip(groups, keys, strict=True)
        for key, (problem, job) in sorted(zip(needed, group, strict=True), key=lambda pair: _longest_first(pair[1][1]))
    }
    outcomes = {key: outcome for key in tasks if store and (outcome := store.get(key))}
    missing, reused = {key: task for key, task in tasks.items() if key not in outcomes}, len(outcomes)
    on_progress(0, len(missing))
    if missing:
        from sgdip.execution.cluster import on_cluster
        from sgdip.execution.workers import on_cores

        keep = store.put if store else lambda key, outcome: None
        stack.enter_context(single_blas_thread())
        watch = getattr(on_progress, "within_cells", lambda running: None)  # the progress bar has it
        work = on_cluster(missing, keep, scheduler) if scheduler else on_cores(missing, keep, jobs, watch)
        finished = stack.enter_context(work)
        meanwhile()

    def outcome_for(key: str) -> Outcome:
        while key not in outcomes:
            outcomes.update([next(finished)])
            on_progress(len(outcomes) - reused, len(missing))
        return outcomes[key]

    return ([outcome_for(key) for key in needed] for needed in keys)


def _longest_first(job: Job) -> tuple[float, ...]:
    """A guess, from the config alone. With the short cells last, the cores finish together."""
    epochs = getattr(job.stop, "epochs", None)
    if not isinstance(epochs, float):
        epochs = _EPOCHS_TIMES_EPS / job.eps if job.eps else job.max_epochs
    return -job.conduct.random, -job.runs * min(epochs, job.max_epochs), job.eps, job.nu
