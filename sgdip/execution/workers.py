"""Computing cells on this machine's cores.

Each core has a thread that takes the next cell, and hands it to a fork of this process. Where there are no forks,
the threads compute the cells themselves; then only kernels and BLAS, which release the interpreter's lock, overlap.
"""

import mmap
import multiprocessing
import os
import threading
import warnings
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib import import_module
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np

from sgdip.cell.compute import compute
from sgdip.cell.job import Job
from sgdip.cell.outcome import Outcome
from sgdip.common.errors import collecting_notes, exit_as_error
from sgdip.common.memory import fitting_at_once
from sgdip.config.experiment import Task, memory_for
from sgdip.execution import forks
from sgdip.execution.sharing import Sharing
from sgdip.problems.problem import Problem

Tasks = dict[str, Task]  # by cache key, in the order in which they should start
Save = Callable[[str, Outcome], None]  # writes a cell's outcome to the cache, under its key
Finished = Iterator[tuple[str, Outcome]]  # the key and the outcome of each cell, in the order in which they finish
Worker = Callable[[str], Outcome]  # computes the cell with this key
Running = list[tuple[float, float]]  # for each running cell: its steps so far, and its last step or 0 if none is fixed

_PROGRESS_SECONDS = 0.2  # between two reports on the running cells
_WORKER_BYTES = 50e6  # the memory that a worker needs beside its cell
_LAST_CELLS_PER_CORE = 3  # the cells before these finish while every core is still busy
_FEWEST_RUNS = 2  # in a part of a cell


def usable_cores() -> int:
    """Return the number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def compute_with_notes(problem: Problem, job: Job, *callbacks: Any) -> Outcome:
    """Compute a cell. Its notes go into its outcome, so that they come again whenever the cache gives that."""
    with exit_as_error(), collecting_notes(silently=True) as notes:
        outcome = compute(problem, job, *callbacks)
    return outcome | {"notes": notes} if notes else outcome


@contextmanager
def on_cores(tasks: Tasks, save: Save, jobs: int | None, on_progress: Callable[[Running], None]) -> Iterator[Finished]:
    """Start the work, and give the outcomes as they finish. Leaving the block stops it."""
    cores = jobs or usable_cores()
    count = _cells_at_once(tasks, cores, asked=jobs is not None)
    parts = _parts(tasks, cores)
    idle_cores = _semaphore(cores - count)
    cancelled = threading.Event()
    progress = _SharedProgress(list(tasks))

    def poll() -> None:
        if cancelled.is_set():
            raise CancelledError

    def work(key: str) -> Outcome:
        with Sharing(parts.get(key, 1), idle_cores) as launcher:
            outcome = compute_with_notes(*tasks[key], poll, launcher, partial(progress.update, key))
        progress.update(key, 0, None)
        save(key, outcome)
        return outcome

    with ExitStack() as stack:
        workers: list[Worker] = [work] * count
        if forks.can_fork() and (count > 1 or parts):
            forks.remember_generators()
            _warm_up(tasks, count)
            workers = [stack.enter_context(forks.forked(work)) for _ in range(count)]
        stack.callback(cancelled.set)
        yield _dispatch(list(tasks), workers, idle_cores, cancelled, lambda: on_progress(progress.running()))


class _SharedProgress:
    """How far each cell has come, in memory that the forks share."""

    def __init__(self, keys: list[str]) -> None:
        self.rows = {key: row for row, key in enumerate(keys)}
        self.steps = np.frombuffer(mmap.mmap(-1, 16 * len(keys)), float).reshape(-1, 2)  # (cells, 2)

    def update(self, key: str, done: int, last: int | None) -> None:
        self.steps[self.rows[key]] = done, last or 0

    def running(self) -> Running:
        return [(done, last) for done, last in self.steps.tolist() if done]


def _dispatch(
    keys: list[str],
    workers: list[Worker],
    idle_cores: Any,
    cancelled: threading.Event,
    report_progress: Callable[[], None],
) -> Finished:
    """Start a thread for each worker. The threads keep them busy while the caller does something else, like drawing."""
    waiting = deque(keys)
    replies = SimpleQueue[Any]()

    def serve(worker: Worker) -> None:
        while not cancelled.is_set():
            try:
                key = waiting.popleft()
            except IndexError:
                idle_cores.release()
                return
            try:
                replies.put((key, worker(key)))
            except BaseException as error:
                replies.put(error)
                return

    def next_reply() -> tuple[str, Outcome]:
        while True:
            try:
                reply = replies.get(timeout=_PROGRESS_SECONDS)  # on Windows, an endless wait ignores Ctrl-C
            except Empty:
                report_progress()
                continue
            if isinstance(reply, BaseException):
                raise reply
            return reply

    for worker in workers:
        threading.Thread(target=serve, args=[worker], daemon=True).start()
    return (next_reply() for _ in keys)


def _cells_at_once(tasks: Tasks, cores: int, asked: bool) -> int:
    """Return how many cells the cores and the memory allow at once. Warn if the user has `asked` for more."""
    matrices = {id(problem): problem.operator.A for problem, _ in tasks.values()}
    shared_bytes = sum(8 * A.size for A in matrices.values())
    fitting = fitting_at_once((memory_for(*task) + _WORKER_BYTES for task in tasks.values()), shared_bytes)
    wanted = min(cores, len(tasks))
    if asked and fitting < wanted:
        warnings.warn(f"the memory holds only {fitting} of these cells at once, not {wanted}", stacklevel=1)
    return min(wanted, fitting)


def _parts(tasks: Tasks, cores: int) -> dict[str, int]:
    """Return into how many parts a cell's runs are split, for the cells that may be running when a core falls idle."""
    sampled = [(key, job) for key, (_, job) in tasks.items() if job.runs > 1]
    parts = {}
    for key, job in sampled[-_LAST_CELLS_PER_CORE * cores :]:
        # A NumPy step takes almost as long for a part as for the whole, so each part needs a core from the start.
        most = cores // len(sampled) if job.engine == "numpy" else cores
        parts[key] = min(most, job.runs // _FEWEST_RUNS)
    return {key: count for key, count in parts.items() if count > 1}


def _semaphore(value: int) -> Any:
    """Return a semaphore that forks share. Where the system has no shared memory, each fork counts for itself."""
    if forks.can_fork():
        with suppress(OSError, ImportError):
            return multiprocessing.get_context("fork").Semaphore(value)
    return threading.Semaphore(value)


def _warm_up(tasks: Tasks, threads: int) -> None:
    """Take one cell of each kind up to its first step, so that the forks inherit its SVD and its kernel."""
    kinds = defaultdict(list)
    for problem, job in tasks.values():
        kind = id(problem), job.nu > 0, type(job.method), frozenset(job.method.model_fields_set)
        kinds[kind].append((problem, job))
    # A second cell of a problem would only wait for the first one's SVD, so one thread takes all of them in turn.
    by_problem: dict[int, list[Task]] = {}
    for *others, (problem, job) in kinds.values():
        if others or id(problem) not in by_problem:  # a cell that is alone of its kind can compile beside the rest
            by_problem.setdefault(id(problem), []).append((problem, job))

    def cancel() -> None:
        raise CancelledError

    def start_each(cells: list[Task]) -> None:
        for problem, job in cells:
            with suppress(Exception):  # an error comes again when the cell is computed, and so do its notes
                compute_with_notes(problem, job, cancel)

    pool = ThreadPoolExecutor(threads)
    try:
        started = [pool.submit(start_each, cells) for cells in by_problem.values()]
        import_module("pandas")  # results need it, and an SVD leaves the interpreter free
        wait(started)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
