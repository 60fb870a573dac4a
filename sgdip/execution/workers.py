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
from sgdip.common.errors import exit_as_error
from sgdip.common.memory import fitting_at_once
from sgdip.config.experiment import memory_for
from sgdip.execution import forks
from sgdip.execution.sharing import Sharing
from sgdip.problems.problem import Problem

Tasks = dict[str, tuple[Problem, Job]]  # by key, in the order in which they should start
Keep = Callable[[str, Outcome], None]
Finished = Iterator[tuple[str, Outcome]]
ProgressCallback = Callable[
    [list[tuple[float, float]]], None
]  # hears each running cell's steps, and its last step or 0

_GLANCE_SECONDS = 0.2
_WORKER_BYTES = 50e6  # what a worker needs beside its cell
_LAST_CELLS_A_CORE = 3  # the cells before these end while every core is still busy
_FEWEST_RUNS = 2  # of a part of a cell


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def on_cores(tasks: Tasks, keep: Keep, jobs: int | None, on_progress: ProgressCallback) -> Iterator[Finished]:
    """Starts the work, and gives the outcomes as they finish. Leaving the block stops it."""
    cores = jobs or usable_cores()
    count = _cells_at_once(tasks, cores, asked=jobs is not None)
    parts, idle_cores = _parts(tasks, cores), _semaphore(cores - count)
    abandoned, board = threading.Event(), _Board(list(tasks))

    def poll() -> None:
        if abandoned.is_set():
            raise CancelledError

    def work(key: str) -> Outcome:
        with exit_as_error(), Sharing(parts.get(key, 1), idle_cores) as launcher:
            outcome = compute(*tasks[key], poll, launcher, partial(board.post, key))
        board.post(key, 0, None)
        keep(key, outcome)
        return outcome

    with ExitStack() as stack:
        workers: list[Callable[[str], Outcome]] = [work] * count
        if forks.can_fork() and (count > 1 or parts):
            forks.note_shared_generators()
            _learn_what_cells_share(tasks, count)
            workers = [stack.enter_context(forks.forked(work)) for _ in range(count)]
        stack.callback(abandoned.set)
        yield _dealt_out(list(tasks), workers, idle_cores, abandoned, lambda: on_progress(board.running()))


class _Board:
    """How far each cell has come, in memory that the forks share."""

    def __init__(self, keys: list[str]) -> None:
        self.rows = {key: row for row, key in enumerate(keys)}
        self.steps = np.frombuffer(mmap.mmap(-1, 16 * len(keys)), float).reshape(-1, 2)

    def post(self, key: str, done: int, last: int | None) -> None:
        self.steps[self.rows[key]] = done, last or 0

    def running(self) -> list[tuple[float, float]]:
        return [(done, last) for done, last in self.steps.tolist() if done]


def _dealt_out(
    keys: list[str],
    workers: list[Callable[[str], Outcome]],
    idle_cores: Any,
    abandoned: threading.Event,
    glance: Callable[[], None],
) -> Finished:
    """The threads keep the workers busy while the caller does something else, such as drawing."""
    waiting, replies = deque(keys), SimpleQueue[Any]()

    def serve(worker: Callable[[str], Outcome]) -> None:
        while not abandoned.is_set():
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
                reply = replies.get(timeout=_GLANCE_SECONDS)  # on Windows, an endless wait ignores Ctrl-C
            except Empty:
                glance()
                continue
            if isinstance(reply, BaseException):
                raise reply
            return reply

    for worker in workers:
        threading.Thread(target=serve, args=[worker], daemon=True).start()
    return (next_reply() for _ in keys)


def _cells_at_once(tasks: Tasks, cores: int, asked: bool) -> int:
    matrices = {id(problem): problem.operator.A for problem, _ in tasks.values()}
    in_use = sum(8 * A.size for A in matrices.values())  # the workers share them
    fitting = fitting_at_once((memory_for(*task) + _WORKER_BYTES for task in tasks.values()), in_use)
    wanted = min(cores, len(tasks))
    if asked and fitting < wanted:
        warnings.warn(f"the memory holds only {fitting} of these cells at once, not {wanted}", stacklevel=1)
    return min(wanted, fitting)


def _parts(tasks: Tasks, cores: int) -> dict[str, int]:
    """The cells that may be running when a core falls idle, and into how many parts their runs are split."""
    sampled = [(key, job) for key, (_, job) in tasks.items() if job.runs > 1]
    parts = {}
    for key, job in sampled[-_LAST_CELLS_A_CORE * cores :]:
        # A NumPy step takes almost as long for a part as for the whole, so each part needs a core from the start.
        most = cores // len(sampled) if job.engine == "numpy" else cores
        parts[key] = min(most, job.runs // _FEWEST_RUNS)
    return {key: count for key, count in parts.items() if count > 1}


def _semaphore(value: int) -> Any:
    if forks.can_fork():
        with suppress(OSError, ImportError):  # no shared memory; then each fork counts for itself
            return multiprocessing.get_context("fork").Semaphore(value)
    return threading.Semaphore(value)


def _learn_what_cells_share(tasks: Tasks, threads: int) -> None:
    """Take one cell of each kind up to its first step, so that the forks inherit its SVD and its kernel."""

    def leave() -> None:
        raise CancelledError

    kinds = defaultdict(list)
    for problem, job in tasks.values():
        kinds[id(problem), job.nu > 0, type(job.method), frozenset(job.method.model_fields_set)].append((problem, job))
    # A second cell of a problem would only wait for the first one's SVD, so a thread takes all of them in turn.
    by_problem: dict[int, list[tuple[Problem, Job]]] = {}
    for *others, (problem, job) in kinds.values():
        if others or id(problem) not in by_problem:  # a cell that is alone of its kind can compile beside the rest
            by_problem.setdefault(id(problem), []).append((problem, job))

    def rehearse(cells: list[tuple[Problem, Job]]) -> None:
        for problem, job in cells:
            with suppress(Exception):  # an error comes again when the cell is computed
                compute(problem, job, leave)

    pool = ThreadPoolExecutor(threads)
    try:
        rehearsals = [pool.submit(rehearse, cells) for cells in by_problem.values()]
        import_module("pandas")  # results need it, and an SVD leaves the interpreter free
        wait(rehearsals)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
